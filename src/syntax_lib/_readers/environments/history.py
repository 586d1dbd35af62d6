"""A file of past patients as the subpopulations of an environment, and the rows that it draws from."""

from dataclasses import replace

import numpy as np

from ..._core.environments.history import RESAMPLINGS
from ..._core.environments.history.resampling import Resampling
from ..._core.environments.history.sample import NO_OUTCOME, NO_PRE, Covariates, Sample
from ..._core.model.covariates import columns_of_all, side_by_side
from ..._core.support.errors import InputError, first_few
from ..._core.support.remarks import Remarks
from ..control_columns import CONTROL_COLUMNS
from ..feature_columns import RESERVED
from ..messages import remark_about
from ..patient_log import Patients
from ..patients import read_patients
from ..population import NoPatients, Population, read_population
from ..sources import Source
from .entry import EnvironmentEntry, History


def read_history(layout: History, source: Source) -> Patients:
    unread = ("position", "enrolled", "p_treatment")
    try:
        return read_patients(source, None, layout, optional=("patient", "arm"), unread=unread)
    except NoPatients as error:  # a table of subpopulations is no remedy for a history
        raise InputError(error.problem) from None


def resampling_of(
    patients: Patients, labels: tuple[str, ...], settings: EnvironmentEntry, layout: History
) -> Resampling:
    try:
        return RESAMPLINGS[settings.outcome_type](_sample_of(patients, labels, layout.fewest_rows))
    except InputError as error:
        raise InputError(f"{layout.file}: {error}") from None


def population_of(patients: Patients, settings: EnvironmentEntry, layout: History) -> Population:
    """The subpopulations of the patients, with what a table adds to them."""
    doubts = patients.type_doubts(settings.outcome_type)
    if column := patients.unread_like.get("arm"):
        doubts.append(
            f"every row stands for an untreated patient, but column {column!r} may hold arms. "
            "If it does, give it as `arm`, so that only the controls are used"
        )
    remarks = Remarks(patients.remarks)
    remarks.extend(remark_about(str(layout.file), doubt, is_warning=True) for doubt in doubts)
    found = replace(patients.population, remarks=remarks)
    if isinstance(settings.subpopulations, int):
        return found
    table = read_population(settings.subpopulations, keys=layout.subpopulation or ["subpopulation"])
    _check_same_labels(found, table, str(settings.subpopulations))
    return _joined(found, table)


def _check_same_labels(found: Population, table: Population, file: str) -> None:
    lacking = [repr(label) for label in found.labels if label not in table]
    extra = [repr(label) for label in table.labels if label not in found]
    problems = []
    if lacking:
        problems.append(f"{file} lacks subpopulations of the history: {first_few(lacking)}")
    if extra:
        problems.append(f"{file} has subpopulations that the history lacks: {first_few(extra)}")
    if problems:
        raise InputError("; ".join(problems))


def _joined(found: Population, table: Population) -> Population:
    """The history's population, with the table's reserved columns and further features."""
    order = [table.index(label) for label in found.labels]
    known = {name.casefold() for name in found.feature_names}
    added = [d for d, name in enumerate(table.feature_names) if name.casefold() not in known]
    reserved = {name: getattr(table, name) for name in (*RESERVED, *CONTROL_COLUMNS)}
    return replace(
        found,
        features=np.column_stack([found.features, table.features[order][:, added]]),
        feature_names=(*found.feature_names, *(table.feature_names[d] for d in added)),
        remarks=Remarks([*found.remarks, *table.remarks]),
        factors={**table.factors, **found.factors},
        **{name: column[order] for name, column in reserved.items() if column is not None},
    )


def _sample_of(patients: Patients, labels: tuple[str, ...], fewest: int) -> Sample:
    """`labels` are the subpopulations that can be recruited from."""
    position = {label: i for i, label in enumerate(labels)}
    renumbered = np.array([position.get(label, -1) for label in patients.population.labels])
    subpopulation = renumbered[patients.subpopulation]
    usable, left_out = _usable_rows(patients, is_recruitable=subpopulation >= 0)
    values = np.column_stack([patients.pre, patients.outcome]) + 0.0  # so that -0.0 has the digest of 0.0
    sort_keys = [*values.T, subpopulation]  # the last comes first
    if patients.event is not None:
        sort_keys.insert(0, patients.event)
    rows = np.flatnonzero(usable)
    keys = np.column_stack(sort_keys)[rows]
    columns = _covariate_columns(patients, rows, keys)
    order = np.lexsort([*columns.T, *keys.T])
    rows = rows[order]
    covariates = None
    if patients.covariate_values is not None:
        levels = {covariate.name: covariate.levels for covariate in patients.covariates}
        covariates = Covariates(levels, patients.covariate_values[rows], columns[order])
    sample = Sample(
        labels=labels,
        subpopulation=subpopulation[rows],
        values=values[rows],
        event=None if patients.event is None else patients.event[rows],
        names=(*patients.pre_names, patients.outcome_name),
        control=patients.arm_names[0] if patients.arm_names else None,
        fewest=fewest,
        patients=np.bincount(subpopulation[subpopulation >= 0], minlength=len(labels)),
        left_out=left_out,
        covariates=covariates,
    )
    if not len(rows):
        raise InputError(f"there is no row to draw from: {sample.account}")
    return sample


def _covariate_columns(patients: Patients, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    if patients.covariate_values is None:
        return np.empty((len(rows), 0))
    values = patients.covariate_values[rows] + 0.0
    is_category = [covariate.levels is not None for covariate in patients.covariates]
    return side_by_side(columns_of_all(values, is_category, others), len(rows))


def _usable_rows(patients: Patients, is_recruitable: np.ndarray) -> tuple[np.ndarray, dict[str, int]]:
    """Marks the rows to draw from, and counts each of the others under the first reason that it has."""
    left_out = {
        "not randomised": patients.flow.not_randomised,
        "in other arms": patients.flow.other_arms,
        "without a subgroup": patients.flow.no_subpopulation,
    }
    usable = np.ones(len(patients.ids), dtype=bool)
    for reason, applies in [
        ("in the treated arm", patients.arm == 1),
        ("in a subgroup that cannot be recruited from", ~is_recruitable),
        (NO_OUTCOME, np.isnan(patients.outcome)),
        (NO_PRE, np.isnan(patients.pre).any(axis=1)),
    ]:
        left_out[reason] = int((usable & applies).sum())
        usable &= ~applies
    return usable, {reason: count for reason, count in left_out.items() if count}
