"""The one reader of users' tables, and the one CSV writer. See docs/reference/input-files.md.

A file is read in three steps:

1. `sources` turns any format into `grids` of text, through `delimited`, `workbooks`, `xls`, `datasets` or
   `frames`.
2. `headers` finds the `table` in them. Its cells are read by `text`, `numerals`, `dates` and `times`.
3. `patients`, `population` and `panels` make arrays of a table, as the user's `layout` says.

`environments` makes a simulated world of those arrays.
"""

from .covariates import Covariate
from .headers import MissingColumns
from .layout import Layout, LayoutSource, PanelLayout, load_layout
from .patient_log import Flow, Patients
from .patients import read_patients
from .population import Population, read_population
from .sources import Source
from .writing import csv_text

__all__ = [
    "Covariate",
    "Flow",
    "Layout",
    "LayoutSource",
    "MissingColumns",
    "PanelLayout",
    "Patients",
    "Population",
    "Source",
    "csv_text",
    "load_layout",
    "read_patients",
    "read_population",
]
