"""The paper's tables, our reproduction of its numbers and claims, and SYNTAX+ beside its designs.

published.csv holds Tables 2 to 4 of Hüyük, Qian and van der Schaar, "Adaptive Experiment Design with
Synthetic Controls", AISTATS 2024, in percent.
"""

import csv
import math
from itertools import product
from pathlib import Path

import numpy as np

from ..._core.support.validation import distinct
from ..storage import Row
from ..summary.moments import multiplier, patients_needed
from ..summary.reading import open_shards
from .catalogue import NAIVE_DESIGNS, PAPER_DESIGNS, PAPER_HORIZONS
from .paper_rows import Entrant, PaperRows
from .results import Results
from .rows import by_lambda
from .sweep_tables import CASE, DESIGN, ENVIRONMENT, HORIZON
from .table import Column, Table, mark_best, noted, percent

_RATES = ("fpr", "tpr")
_PUBLISHED_SEEDS = 10
_PUBLISHED_AT_150 = {"fpr": 0.163, "tpr": 0.839, "fpr_se": None, "tpr_se": None}  # SYNTAX's, from the paper's text
# These three are in percentage points.
_ROUNDING_SD = 0.1 / math.sqrt(12)  # of a rate that is printed to one decimal
_PUBLISHED_SE = 0.1  # the text gives none, and the tables' SD over ten seeds is about 0.3
_MATCH = 0.7  # about twice the published SD over seeds

_LEVEL = 1 - 0.05 / 80  # so that all 80 rates of a correct run raise a false alarm at most once in 20 runs
_UNSETTLED = "within Monte Carlo error"


def _verdict(gap: float, se: float, row: Row, agrees: str, differs: str) -> str:
    """For a gap and its standard error in points. A small run cannot show that a number is wrong."""
    if abs(gap) <= _MATCH:
        return agrees
    if abs(gap) - _MATCH > multiplier(row["degrees_of_freedom"], _LEVEL) * se:
        return differs
    return _UNSETTLED


def _points(se: float | None) -> float:
    return math.nan if se is None else 100 * se


def _paper_line(environment: str, title: str, by_horizon: dict[int, Row]) -> Row:
    line: Row = {"environment": environment, "design": title}
    for horizon, rate in product(PAPER_HORIZONS, _RATES):
        found = by_horizon.get(horizon, {})
        line[f"{rate}{horizon}"] = found.get(rate)
        line[f"{rate}{horizon}_sd"] = found.get(f"{rate}_sd")
    return line


def _added_line(results: Results, chosen: PaperRows, entrant: Entrant, environment: str) -> Row:
    cases = {horizon: chosen.case(entrant, environment, horizon) for horizon in PAPER_HORIZONS}
    by_horizon = {horizon: results.row(case) for horizon, case in cases.items() if case}
    line = _paper_line(environment, results.names.design(*entrant), by_horizon)
    if results.plan.designs[entrant.algorithm].decides:
        line = noted(line, "design", "It gives its own verdicts, and does not select by the paper's threshold of 0.")
    for warning in distinct(row["design_warnings"] for row in by_horizon.values()):
        line = noted(line, "design", warning)
    return line


def paper(results: Results, environments: list[str]) -> Table:
    """One of the paper's Tables 2 to 4."""
    chosen = PaperRows(results.plan, environments)
    rows = []
    for environment in environments:
        for algorithm in PAPER_DESIGNS:
            by_horizon = {horizon: results.paper_row(environment, horizon, algorithm) for horizon in PAPER_HORIZONS}
            rows.append(_paper_line(environment, results.names.design(algorithm), by_horizon))
        rows += [_added_line(results, chosen, entrant, environment) for entrant in chosen.added]
    columns = [ENVIRONMENT, DESIGN]
    for horizon, rate in product(PAPER_HORIZONS, _RATES):
        column = percent(f"{rate.upper()}, H = {horizon}", f"{rate}{horizon}", ".1f", "sd", results.metric(rate).better)
        columns.append(column.under(f"H = {horizon}", rate.upper()))
    table = Table(columns, rows, remarks=tuple(chosen.remarks()))
    return table.ranked(["environment"], "shown for each environment")


def reproduction(results: Results) -> Table:
    lines = Path(__file__).with_name("published.csv").read_text(encoding="utf-8").splitlines()
    rows = [_beside_published(results, published, rate) for published in csv.DictReader(lines) for rate in _RATES]
    rows.sort(key=lambda row: (row["table"], row["environment"], row["horizon"]))
    columns = [
        Column("Table", "table"),
        *CASE,
        Column("Rate", "rate"),
        Column("Published", "published", ".1f"),
        percent("Ours", "ours"),
        Column("Difference", "gap", "+.2f").under("Difference", "Points"),
        Column("In standard errors", "distance", "+.1f").under("Difference", "SEs"),
        Column(f"Within {_MATCH} points", "verdict"),
    ]
    return Table(columns, rows)


def _beside_published(results: Results, published: dict[str, str], rate: str) -> Row:
    ours = results.paper_row(published["environment"], int(published["horizon"]), published["algorithm"])
    gap = 100 * ours[rate] - float(published[rate])
    their_se = float(published[f"{rate}_sd"]) / math.sqrt(_PUBLISHED_SEEDS - 1)
    se = math.hypot(_points(ours[f"{rate}_se"]), their_se, _ROUNDING_SD)
    # The published synthetic rows of Table 4 include trials whose lambda was not finite.
    is_expected = published["table"] == "4" and ours["lambda"] is not None
    return ours | {
        "table": published["table"],
        "rate": rate.upper(),
        "published": float(published[rate]),
        "ours": ours[rate],
        "ours_se": ours[f"{rate}_se"],
        "gap": gap,
        "distance": gap / se,
        "verdict": _verdict(gap, se, ours, "agrees", "differs, as expected" if is_expected else "differs"),
    }


def claims(results: Results, lambda_experiment: str | None) -> Table:
    """The claims in the paper's text, which are all about its first environment."""

    def at(horizon: int, algorithm: str) -> Row:
        return results.paper_row("diminishing", horizon, algorithm)

    curve = results.curve(at(200, "syntax"))
    at_150 = {name: np.interp(150, curve["patients"], values) for name, values in curve.items()}
    rows = [
        _alike("SYNTAX at H = 200 matches the conventional study at 400", at(200, "syntax"), at(400, "conventional")),
        _alike("SYNTAX at H = 150 has the published rates", at_150, _PUBLISHED_AT_150),
        _alike("SYNTAX at H = 150 matches synthetic design at 200", at_150, at(200, "synthetic_design")),
    ]
    if lambda_experiment:
        rows += [_large_lambda_claim(results, lambda_experiment, horizon) for horizon in PAPER_HORIZONS]
    rows += [_treated_claim(results), _oracle_claim(results)]
    return Table([Column("Claim", "claim"), Column("Ours", "ours"), Column("Holds", "verdict")], rows)


def _alike(claim: str, one: Row, other: Row) -> Row:
    """The claim that two rows have the same FPR and TPR. The worse of the two verdicts counts."""
    agrees = f"within {_MATCH} points"
    differs = f"not {agrees}"
    verdicts = []
    for rate in _RATES:
        other_se = _PUBLISHED_SE if other is _PUBLISHED_AT_150 else _points(other[f"{rate}_se"])
        se = math.hypot(_points(one[f"{rate}_se"]), other_se)  # as if unpaired, which overstates it a little
        verdicts.append(_verdict(100 * (one[rate] - other[rate]), se, one, agrees, differs))
    worst = min(verdicts, key=[differs, _UNSETTLED, agrees].index)
    return {"claim": claim, "ours": f"FPR / TPR {_both_rates(one)} against {_both_rates(other)}", "verdict": worst}


def _both_rates(row: Row) -> str:
    return " / ".join(percent("", rate).cell(row) for rate in _RATES)


def _large_lambda_claim(results: Results, experiment: str, horizon: int) -> Row:
    largest = by_lambda(results.rows(experiment, environment="diminishing", algorithm="syntax", horizon=horizon))[-1]
    claim = f"SYNTAX tends to thresholding bandits as lambda grows ({float(largest['lambda']):g}, H = {horizon})"
    return _alike(claim, largest, results.paper_row("diminishing", horizon, "thresholding_bandits"))


def _treated_claim(results: Results) -> Row:
    """Figure 3 sets SYNTAX beside the two naive designs, and leaves out the one that treats most."""
    horizon = max(PAPER_HORIZONS)
    ours = results.paper_row("diminishing", horizon, "syntax")
    rivals = [results.paper_row("diminishing", horizon, name) for name in NAIVE_DESIGNS]
    left_out = results.paper_row("diminishing", horizon, "synthetic_design")
    if not all(ours["treated_share"] > rival["treated_share"] for rival in rivals):
        verdict = "no"
    elif left_out["treated_share"] > ours["treated_share"]:
        verdict = "yes, but synthetic design treats more still"
    else:
        verdict = "yes"
    share = percent("", "treated_share", ".1f").cell
    shares = ", ".join(f"{row['design']} {share(row)}" for row in (ours, *rivals))
    return {
        "claim": f"SYNTAX treats more of its patients than the other designs of Figure 3 (H = {horizon})",
        "ours": f"Percent treated: {shares}. {left_out['design']}, which the figure leaves out: {share(left_out)}",
        "verdict": verdict,
    }


def _oracle_claim(results: Results) -> Row:
    at_horizon = []
    case = results.case(results.paper_row("diminishing", 200, "syntax"))
    for shard in open_shards(case, results.folder):
        for group in shard.groups(["lambda_used"]):
            at_horizon.append(group["lambda_used"][-1].copy())  # a view would keep all checkpoints in memory
    lambdas = np.concatenate(at_horizon)
    low, median, high = np.quantile(lambdas, [0.1, 0.5, 0.9])
    inside = np.mean((lambdas >= 0.1) & (lambdas <= 1))
    return {
        "claim": "The oracle lambda lies between 0.1 and 1",
        "ours": f"median {median:.2f}; 10th and 90th percentiles {low:.2f} and {high:.2f}",
        "verdict": f"in {inside:.0%} of trials",
    }


def patients_saved(results: Results, environment: str, horizon: int) -> tuple[float, float]:
    """How many fewer patients SYNTAX+ needs for SYNTAX's error at this horizon, and the standard error of that."""
    ours = results.paper_row(environment, horizon, "syntax_plus")
    theirs = results.paper_row(environment, horizon, "syntax")
    if (ours["reference"], ours["reference_lambda"]) == ("syntax", "oracle"):
        matched = ours
    else:  # the summary has no paired figure, so take a cautious one
        curve = results.curve(ours)
        se = np.hypot(curve["error_se"], theirs["error_se"] or math.nan)
        margin = theirs["error"] - curve["error"]
        matched = patients_needed("patients_to_match", curve["patients"], margin, se, ours["degrees_of_freedom"])
    needed = matched["patients_to_match"] or math.nan
    low = matched["patients_to_match_low"] or math.nan
    high = matched["patients_to_match_high"] or math.nan
    return horizon - needed, (high - low) / (2 * multiplier(ours["degrees_of_freedom"]))


def plus(results: Results, environments: list[str]) -> Table:
    designs = [*PAPER_DESIGNS, "syntax_plus"]
    errors = [percent(results.names.design(name), name, ".1f", better="lower").under("Error") for name in designs]
    rows = []
    for environment, horizon in product(environments, PAPER_HORIZONS):
        saved, saved_se = patients_saved(results, environment, horizon)
        row = {"environment": environment, "horizon": horizon, "saved": saved, "saved_se": saved_se}
        for algorithm in designs:
            found = results.paper_row(environment, horizon, algorithm)
            row[algorithm] = found["error"]
            row[f"{algorithm}_se"] = found["error_se"]
        mark_best((row, column) for column in errors)
        rows.append(row)
    return Table([ENVIRONMENT, HORIZON, *errors, Column("Patients saved", "saved", ".0f", "se")], rows, "of each row")
