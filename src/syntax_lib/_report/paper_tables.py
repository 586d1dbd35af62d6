"""The paper's tables, our reproduction of its numbers and claims, and SYNTAX+ beside its designs.

published.csv holds Tables 2 to 4 of Hüyük, Qian and van der Schaar, "Adaptive Experiment Design with
Synthetic Controls", AISTATS 2024, in percent.
"""

import csv
import math
from itertools import product
from pathlib import Path

import numpy as np

from .._summary.moments import Z95, patients_needed
from .._summary.shards import Shard
from .catalogue import PAPER_HORIZONS
from .names import PAPER_DESIGNS, Row, design_title
from .results import Results, by_lambda
from .sweep_tables import CASE, DESIGN, ENVIRONMENT
from .table import Column, Table, percent

_PUBLISHED_SEEDS, _ROUNDING_SD = 10, 0.1 / math.sqrt(12)
_PUBLISHED_AT_150 = {"fpr": 0.163, "tpr": 0.839, "fpr_se": None, "tpr_se": None}
_MATCH = 0.7  # points: about twice the published SD over seeds


def paper(results: Results, environments: list[str]) -> Table:
    cells = list(product(PAPER_HORIZONS, ("fpr", "tpr")))
    rows = []
    for environment, algorithm in product(environments, PAPER_DESIGNS):
        rows.append({"environment": environment, "design": design_title(algorithm)})
        for (horizon, rate), suffix in product(cells, ("", "_sd")):
            rows[-1][f"{rate}{horizon}{suffix}"] = results.paper_row(environment, horizon, algorithm)[rate + suffix]
    columns = [percent(f"{rate.upper()}, H = {horizon}", f"{rate}{horizon}", ".1f", "sd") for horizon, rate in cells]
    return Table([ENVIRONMENT, DESIGN, *columns], rows)


def reproduction(results: Results) -> Table:
    lines = (Path(__file__).parent / "published.csv").read_text(encoding="utf-8").splitlines()
    rows = []
    for published, rate in product(csv.DictReader(lines), ("fpr", "tpr")):
        ours = results.paper_row(published["environment"], int(published["horizon"]), published["algorithm"])
        gap = 100 * ours[rate] - float(published[rate])
        their_se = float(published[f"{rate}_sd"]) / math.sqrt(_PUBLISHED_SEEDS - 1)
        expected = published["table"] == "4" and ours["lambda"] is not None
        rows.append(
            ours
            | {
                "table": published["table"],
                "rate": rate.upper(),
                "published": float(published[rate]),
                "ours": ours[rate],
                "ours_se": ours[f"{rate}_se"],
                "gap": gap,
                "distance": gap / math.hypot(100 * (ours[f"{rate}_se"] or math.nan), their_se, _ROUNDING_SD),
                "verdict": "agrees" if abs(gap) <= _MATCH else "differs, as expected" if expected else "differs",
            }
        )
    columns = [
        Column("Rate", "rate"),
        Column("Published", "published", ".1f"),
        percent("Ours", "ours"),
        Column("Difference", "gap", "+.2f"),
        Column("In standard errors", "distance", "+.1f"),
        Column(f"Within {_MATCH} points", "verdict"),
    ]
    return Table([Column("Table", "table"), *CASE, *columns], rows)


def claims(results: Results, lambda_experiment: str | None) -> Table:
    def at(horizon: int, algorithm: str) -> Row:
        return results.paper_row("diminishing", horizon, algorithm)

    def shown(row: Row) -> str:
        return " / ".join(percent("", rate).cell(row) for rate in ("fpr", "tpr"))

    def alike(claim: str, one: Row, other: Row) -> Row:
        close = all(100 * abs(one[rate] - other[rate]) <= _MATCH for rate in ("fpr", "tpr"))
        evidence = f"FPR / TPR {shown(one)} against {shown(other)}"
        return {"claim": claim, "ours": evidence, "verdict": f"{'' if close else 'not '}within {_MATCH} points"}

    curve = results.curve(at(200, "syntax"))
    early = {name: np.interp(150, curve["patients"], values) for name, values in curve.items()}
    rows = [
        alike("SYNTAX at H = 200 matches the conventional study at 400", at(200, "syntax"), at(400, "conventional")),
        alike("SYNTAX at H = 150 has the published rates", early, _PUBLISHED_AT_150),
        alike("SYNTAX at H = 150 matches synthetic design at 200", early, at(200, "synthetic_design")),
    ]
    for horizon in PAPER_HORIZONS if lambda_experiment else ():
        swept = results.rows(str(lambda_experiment), environment="diminishing", algorithm="syntax", horizon=horizon)
        largest = by_lambda(swept)[-1]
        claim = f"SYNTAX tends to thresholding bandits as lambda grows ({float(largest['lambda']):g}, H = {horizon})"
        rows.append(alike(claim, largest, at(horizon, "thresholding_bandits")))

    shards = (Shard(results.folder / path) for path in results.case(at(200, "syntax"))["shards"])
    oracle = np.concatenate([g["lambda_used"][-1].copy() for shard in shards for g in shard.groups(["lambda_used"])])
    (low, median, high), inside = np.quantile(oracle, [0.1, 0.5, 0.9]), np.mean((oracle >= 0.1) & (oracle <= 1))
    rows.append(
        {
            "claim": "The oracle lambda lies between 0.1 and 1",
            "ours": f"median {median:.2f}; 10th and 90th percentiles {low:.2f} and {high:.2f}",
            "verdict": f"in {inside:.0%} of trials",
        }
    )
    return Table([Column("Claim", "claim"), Column("Ours", "ours"), Column("Holds", "verdict")], rows)


def patients_saved(results: Results, environment: str, horizon: int) -> Row:
    """How many fewer patients SYNTAX+ needs for SYNTAX's error at this horizon."""
    ours, theirs = (results.paper_row(environment, horizon, name) for name in ("syntax_plus", "syntax"))
    match = ours
    if (ours["reference"], ours["reference_lambda"]) != ("syntax", "oracle"):  # no paired figure, so a cautious one
        curve = results.curve(ours)
        se = np.hypot(curve["error_se"], theirs["error_se"] or math.nan)
        match = patients_needed("patients_to_match", curve["patients"], theirs["error"] - curve["error"], se)
    needed, low, high = (match[f"patients_to_match{suffix}"] or math.nan for suffix in ("", "_low", "_high"))
    return {"saved": horizon - needed, "saved_se": (high - low) / (2 * Z95)}


def plus(results: Results, environments: list[str]) -> Table:
    designs, rows = [*PAPER_DESIGNS, "syntax_plus"], []
    for environment, horizon in product(environments, PAPER_HORIZONS):
        rows.append({"environment": environment, "horizon": horizon} | patients_saved(results, environment, horizon))
        for algorithm, suffix in product(designs, ("", "_se")):
            rows[-1][algorithm + suffix] = results.paper_row(environment, horizon, algorithm)["error" + suffix]
    errors = [percent(design_title(algorithm), algorithm, ".1f") for algorithm in designs]
    return Table([*CASE[:2], *errors, Column("Patients saved", "saved", ".0f", "se")], rows)
