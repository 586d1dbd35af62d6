"""The library's entry point for summaries: rates, errors and paired differences from rows that a user holds."""

from typing import Any, Literal

import numpy as np
import pyarrow as pa

from ..._core.support.errors import InputError
from ..._core.support.validation import Model, Word, validated
from ..answers import answer_table, as_json, as_warnings
from ..storage import Row
from .accumulator import Accumulator, Arrays
from .trial_rows import WORLD_KEYS, CaseTrials, are_alike, cases_in, worlds_of

_REPEATS_BEYOND_CHANCE = 50  # so many trials do not repeat their seed's first world unless they share it
_CHANGES_TO_JUDGE_BY = 30


class _Arguments(Model):
    redraw: Word[Literal["trial", "seed"]] | None = None


def _come_in_runs(worlds: np.ndarray) -> bool:
    """Whether neighbouring trials have the same world far more often than they would in a random order."""
    _, kinds, counts = np.unique(worlds, axis=0, return_inverse=True, return_counts=True)
    changes = np.count_nonzero(np.diff(kinds.ravel()))
    expected = len(worlds) - (counts**2).sum() / len(worlds)
    return bool(expected >= _CHANGES_TO_JUDGE_BY and changes < expected / 3)


def _evident_redraw(case: CaseTrials) -> str | None:
    """What the true effects show. Where they are fixed, the trials may still share their baselines, or not."""
    worlds = [worlds_of(columns) for columns in case.by_seed.values()]
    if not all(are_alike(of_seed, of_seed[:1]) for of_seed in worlds):
        if any(map(_come_in_runs, worlds)):
            raise InputError(
                f"{case.place}: runs of trials share a world, as when the seeds of redraw: seed are numbered as one; "
                "give each seed's rows a column `seed`"
            )
        return "trial"
    firsts = np.array([of_seed[0] for of_seed in worlds])
    repeats = sum(len(of_seed) - 1 for of_seed in worlds)
    if repeats >= _REPEATS_BEYOND_CHANCE and not are_alike(firsts, firsts[:1]):
        return "seed"
    return None


def _is_clustered(case: CaseTrials, given: str | None) -> bool:
    known = {given, case.redraw, _evident_redraw(case)} - {None}
    if not known:
        raise InputError(
            f"{case.place}: the true effects are the same in every trial of a seed, so the rows do not show whether "
            'those trials share one world; give redraw="trial" or redraw="seed", as the environment has it'
        )
    if len(known) == 1:
        return known == {"seed"}
    if given is None:
        raise InputError(
            f"{case.place}: the true effects do not fit redraw: {case.redraw}, so environments or seeds are mixed; "
            "tell them apart by the columns `environment` and `seed`"
        )
    (other,) = known - {given}
    raise InputError(f"{case.place}: redraw is given as {given}, but these are rows of redraw: {other}")


def _reference_of(case: CaseTrials, references: list[CaseTrials]) -> CaseTrials:
    def fits(other: CaseTrials) -> bool:
        return all(other.keys[key] == case.keys[key] for key in WORLD_KEYS if key in other.keys and key in case.keys)

    fitting = list(filter(fits, references))
    if len(fitting) != 1:
        raise InputError(
            f"{case.place}: reference should hold one design in the same environment and at the same horizon, "
            f"but has {len(fitting)}"
        )
    _check_pairs(case, fitting[0])
    return fitting[0]


def _check_pairs(case: CaseTrials, reference: CaseTrials) -> None:
    def refusal(cause: str) -> InputError:
        return InputError(f"{case.place}: the trials do not pair with the reference's, since {cause}")

    if case.patients != reference.patients:
        raise refusal(
            f"they end at {case.patients} and {reference.patients} patients; keep the same checkpoint of both"
        )
    if case.has_named_seeds != reference.has_named_seeds:
        raise refusal("only one of the two has a column `seed`")
    if case.redraw and reference.redraw and case.redraw != reference.redraw:
        raise refusal("their environments differ in redraw")
    if case.by_seed.keys() != reference.by_seed.keys():
        raise refusal("their seeds differ")
    for seed, columns in case.by_seed.items():
        others = reference.by_seed[seed]
        if not np.array_equal(columns["trial"], others["trial"]):
            raise refusal("their trial numbers differ; simulate as many of each, and filter both alike")
        if not are_alike(worlds_of(columns), worlds_of(others)):
            raise refusal("their true effects differ; use the same environment, and the same seeds in the same order")


def _add_seed(sums: Accumulator, case: CaseTrials, seed: Any, paired: Arrays | None = None) -> Arrays:
    columns = {name: values[None] for name, values in case.by_seed[seed].items()}
    return sums.add_trials(seed, np.array([case.patients]), columns, paired)


def _row(case: CaseTrials, reference: CaseTrials | None, clustered: bool) -> Row:
    sums = Accumulator(clustered)
    for seed in case.by_seed:
        paired = _add_seed(Accumulator(clustered), reference, seed) if reference else None
        _add_seed(sums, case, seed, paired)
    numbers = sums.rates() | sums.first_metrics() | sums.later_metrics()
    if reference is None:
        numbers = {name: value for name, value in numbers.items() if "_difference" not in name}
    return {**case.keys, "patients": case.patients, **numbers}


def summarise(rows: Any, reference: Any = None, *, redraw: str | None = None) -> pa.Table:
    """Turn simulated trials into the summary's rates and their Monte Carlo errors.

    Parameters
    ----------
    rows : pyarrow.Table or data frame
        From `simulate` without `detail`, or from shards. The last checkpoint among them is summarised. The columns
        `experiment`, `environment`, `horizon`, `algorithm` and `lambda` tell cases apart, where there are any, and
        `seed` tells seeds apart. Without `seed`, whole tables of different seeds may follow one another.
    reference : pyarrow.Table or data frame, optional
        The rows of one other design, for the same seeds and trials in each environment and at each horizon.
    redraw : {None, "trial", "seed"}
        The environment's setting. With "seed", a seed's trials share one world, and count as one draw. It has to be
        given only where the rows cannot show it, as in a data frame of trials with fixed effects.

    Returns
    -------
    pyarrow.Table
        A row for each case, with `patients` and the columns of summary.csv that follow from rows: `trials`, `fpr`,
        `tpr`, `error` and the other built-in metrics, each with its `_se`. Rates are fractions, and what cannot be
        computed is null. With a reference, `fpr_difference`, `tpr_difference` and `error_difference` are this case's
        less the reference's, and their errors are paired. As in the summary, an error leaves out the noise of a
        calibrated threshold. The worst FPR, sample sizes and your own metrics come only from the workflow.

    Raises
    ------
    InputError
        If a trial is there twice or lacks the last checkpoint, if the seeds or `redraw` cannot be told, or if the
        reference's trials are not the same ones.

    Examples
    --------
    >>> from syntax_lib import simulate, summarise
    >>> ours = simulate("diminishing", "syntax", horizon=200, trials=200)
    >>> theirs = simulate("diminishing", "conventional", horizon=200, trials=200)
    >>> (row,) = summarise(ours, theirs).to_pylist()
    >>> row["trials"], row["error_difference"] < -2 * row["error_difference_se"]
    (200, True)
    """
    redraw = validated(_Arguments, {"redraw": redraw}).redraw
    references = None if reference is None else cases_in(reference, "reference")
    summary = []
    warnings = []
    for case in cases_in(rows, "rows"):
        clustered = _is_clustered(case, redraw)
        if clustered and len(case.by_seed) == 1:
            warnings.append(f"{case.place}: all trials share one world, so there is no standard error; use more seeds")
        paired = None if references is None else _reference_of(case, references)
        summary.append(_row(case, paired, clustered))
    return answer_table(as_json(summary), {"warnings": warnings}, as_warnings(warnings))
