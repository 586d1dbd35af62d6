"""The one reader of users' tables, and the one CSV writer. docs/input-files.md is the reference."""

from .patients import MAX_PERIODS, Patients, read_patients
from .population import MAX_FEATURES, MAX_SUBPOPULATIONS, Population, read_population
from .sources import MAX_BYTES, MAX_CELLS, MAX_COLUMNS, MAX_ROWS, Source
from .text import csv_text, first_few

__all__ = [
    "MAX_BYTES",
    "MAX_CELLS",
    "MAX_COLUMNS",
    "MAX_FEATURES",
    "MAX_PERIODS",
    "MAX_ROWS",
    "MAX_SUBPOPULATIONS",
    "Patients",
    "Population",
    "Source",
    "csv_text",
    "first_few",
    "read_patients",
    "read_population",
]
