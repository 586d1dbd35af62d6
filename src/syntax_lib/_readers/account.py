"""What was read from a file of patients, in the file's own words. It comes with every analysis, import and plan."""

import numpy as np

from .._core.outcomes.outcome import OutcomeType
from .._core.support.errors import first_few
from .._core.support.remarks import Kind, Remark, Remarks
from .messages import quoted, remark_about
from .patient_log import FileWords, Patients


def account_of(
    patients: Patients, outcome: OutcomeType | None, lower_is_better: bool = False, *, by_arm: bool = True
) -> Remarks:
    """Without an `outcome`, none was read. Unless `by_arm`, nothing is shown that compares the arms' outcomes."""
    words = patients.words
    if words is None:
        return Remarks()
    lines = [_rows(patients, words)]
    for arm, name in enumerate(patients.arm_names or ()):
        among = patients.arm == arm
        line = f"the {('control', 'treatment')[arm]} is {quoted(name)} in {words.arm!r}: {_counted(among)}"
        lines.append(f"{line}; {_outcomes(patients, words, outcome, among)}" if outcome and by_arm else line)
    if outcome:
        if not (patients.arm_names and by_arm):
            lines.append(_outcomes(patients, words, outcome, np.ones(len(patients.ids), dtype=bool)))
        lines.append(_direction(patients, words, outcome, lower_is_better))
        lines += _without_outcome(patients, words)
    first = remark_about(words.file, lines[0], sheet=words.sheet, kind=Kind.READING)
    return Remarks([first, *(Remark(line, Kind.READING) for line in lines[1:])])


def account_lines(remarks: Remarks) -> list[str]:
    """For a terminal."""
    return [f"Read: {line}" for line in remarks.of_kind(Kind.READING).notes]


def unstated_direction(patients: Patients, outcome: OutcomeType) -> Remarks:
    """A 1 is as often a death as a cure, so the default deserves a warning."""
    words = patients.words
    if words is None or not outcome.is_binary:
        return Remarks()
    text = (
        f"{_one(patients, words)} is taken as a benefit, since no direction is given. If it is a harm, such as death, "
        "set `lower_is_better: true` (--lower-is-better); if not, `false` (--higher-is-better)"
    )
    return Remarks([remark_about(words.file, text, sheet=words.sheet, is_warning=True)])


def _counted(among: np.ndarray) -> str:
    return "1 patient" if among.sum() == 1 else f"{among.sum():,} patients"


def _rows(patients: Patients, words: FileWords) -> str:
    flow = patients.flow
    text = (
        f"{_counted(np.ones(len(patients.ids), dtype=bool))} from {flow.rows:,} {'row' if flow.rows == 1 else 'rows'}"
    )
    if words.factors:
        count = len(np.unique(patients.subpopulation))
        text += f", in {count:,} {'subgroup' if count == 1 else 'subgroups'}"
        text += f" by {first_few(map(repr, words.factors))}"
    elif words.factors is not None:
        text += ", as one population"
    left_out = [
        (flow.filtered, "rows by `where`"),
        (flow.not_randomised, "patients without an arm"),
        (flow.other_arms, "patients in other arms"),
        (flow.no_subpopulation, "patients without a subgroup"),
    ]
    reasons = ", ".join(f"{reason} ({count:,})" for count, reason in left_out if count)
    return f"{text}; left out: {reasons or 'none'}"


def _either(cells: tuple[str, ...]) -> str:
    return first_few(map(quoted, cells), 3, " or ")


def _one(patients: Patients, words: FileWords) -> str:
    return f"{_either(words.ones) or 1} in {patients.outcome_name!r}"


def _outcomes(patients: Patients, words: FileWords, outcome: OutcomeType, among: np.ndarray) -> str:
    known = among & ~np.isnan(patients.outcome)
    values = patients.outcome[known]
    if not known.any():
        return "none has an outcome"
    if outcome.is_binary:
        return f"{(values == 1).sum():,} of the {len(values):,} with an outcome have {_one(patients, words)}"
    spread = f"{patients.outcome_name!r} runs from {values.min():.6g} to {values.max():.6g}"
    if outcome.is_censored and patients.event is not None:
        events = patients.event[known].sum()
        return f"{events:,} with an event and {len(values) - events:,} censored; {spread}"
    return f"{spread}, with a mean of {values.mean():.4g}"


def _direction(patients: Patients, words: FileWords, outcome: OutcomeType, lower_is_better: bool) -> str:
    if outcome.is_censored:
        event = f"an event is {_either(words.events)} in {words.event!r}" if words.events else "there is no event yet"
        return f"{event}, and a {'longer' if lower_is_better else 'shorter'} time to it is better"
    if outcome.is_binary:
        return f"it is better if {'fewer' if lower_is_better else 'more'} patients have {_one(patients, words)}"
    return f"a {'lower' if lower_is_better else 'higher'} {patients.outcome_name!r} is better"


def _without_outcome(patients: Patients, words: FileWords) -> list[str]:
    parts = []
    if words.pending:
        causes = (f"{quoted(cell) if cell else 'empty or a missing code'} ({count:,})" for cell, count in words.pending)
        parts.append(f"taken as pending: {_counted(patients.pending)}, whose outcome is {first_few(causes)}")
    if patients.withdrawn.any():
        parts.append(f"taken as withdrawn: {_counted(patients.withdrawn)}")
    return parts
