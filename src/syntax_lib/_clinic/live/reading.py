"""A real trial from the user's files and arguments."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._core.support.errors import InputError
from ..._core.support.remarks import Kind, Remarks
from ..._readers import LayoutSource, MissingColumns, Population, Source, load_layout, read_patients, read_population
from ..._readers.account import account_of, unstated_direction
from ..._readers.control_columns import CONTROL_COLUMNS
from ..._readers.text import normalise
from .covariates import with_covariates
from .design_file import SUBPOPULATIONS_FILE, PathLike
from .live_trial import LiveTrial
from .planned_columns import check_coding, planned_columns
from .settings import TrialSettings, design_of, load_settings


def read_subpopulations(table: Source, settings: TrialSettings, keys: Sequence[str] = ("subpopulation",)) -> Population:
    """Earlier releases took a control column for a feature. It stays one for a design that was not planned with it."""
    file = settings.design_file
    planned = [name for name in CONTROL_COLUMNS if file is None or isinstance(file.assumed.get(name), list)]
    population = read_population(table, keys=keys, control_columns=planned)
    return population if population.factors else _with_factors(population, settings.factors)


def _with_factors(population: Population, planned: Mapping[str, Mapping[str, str]]) -> Population:
    """Those of the design file, which a design may borrow by. A row that it does not list can only be a closed one."""
    factors = {}
    for name, levels in planned.items():
        by_label = {normalise(label): level for label, level in levels.items()}
        factors[name] = {label: by_label.get(normalise(label), "not planned") for label in population.labels}
    return replace(population, factors=factors)


def read_trial(
    subpopulations: Source | None,
    patients: Source | None,
    design: PathLike | None = None,
    layout: LayoutSource = None,
    *,
    is_blinded: bool = False,
    **options: Any,
) -> LiveTrial:
    """A single table is the patients'. `options` replace the design file's settings.

    A reader who `is_blinded` is not shown the outcomes of each arm.
    """
    if patients is None:
        subpopulations, patients = None, subpopulations
    if patients is None:
        raise InputError("patients: give the patient log, as a path or a data frame")
    settings = load_settings(design, **options)
    layout = load_layout(layout)
    if layout.covariates is None:
        layout = with_covariates(layout, settings.covariates)
    lacks_dates = settings.is_event_driven and layout.enrolled is None and design_of(settings).decides
    if lacks_dates:
        layout = layout.model_copy(update={"enrolled": "enrolled"})
    remarks = Remarks()
    for warning in settings.departure_warnings:
        remarks.warn(warning, Kind.DEPARTURE)
    if subpopulations is None and design is not None:
        beside = Path(design).with_name(SUBPOPULATIONS_FILE)
        if beside.is_file():
            subpopulations = beside
            remarks.note(f"the subgroups are those of {beside}, beside the design file", Kind.READING)
    try:
        keys = layout.subpopulation or ["subpopulation"]
        population = None if subpopulations is None else read_subpopulations(subpopulations, settings, keys)
        has_subgroups = population is not None and len(population.labels) > 1
        log = read_patients(patients, population, layout, other_names=planned_columns(settings, has_subgroups))
    except MissingColumns as error:
        if lacks_dates and "enrolled" in error.missing:
            raise InputError(
                f"{error}. The looks of this trial are on the dates of events, so name the column of the patients' "
                "dates or times of enrolment as `enrolled`"
            ) from None
        if settings.subpopulations and "subpopulation" in error.missing:
            example = settings.subpopulations[0].label
            raise InputError(
                f"{error}. Use labels such as {example!r}, as in the {SUBPOPULATIONS_FILE} beside {design}"
            ) from None
        raise
    remarks.extend(account_of(log, settings.outcome, settings.lower_is_better, by_arm=not is_blinded))
    check_coding(settings, layout, log, remarks)
    if "lower_is_better" not in settings.model_fields_set:
        remarks.extend(unstated_direction(log, settings.outcome))
    return LiveTrial(settings, log, population is not None, factors=layout.subpopulation or (), remarks=remarks)


def trial_of_call(arguments: Mapping[str, Any]) -> LiveTrial:
    """From the arguments of `analyze` or `next_patients`. Those with the name of a setting are taken as one."""
    options = {name: value for name, value in arguments.items() if name in TrialSettings.model_fields}
    subpopulations = options.pop("subpopulations")  # here the table, and not the design file's list
    options.pop("populations", None)  # those that `analyze` is asked about, and not those that the design tests
    options["is_blinded"] = not arguments.get("show_estimates", True)
    return read_trial(subpopulations, arguments["patients"], arguments["design"], arguments["layout"], **options)
