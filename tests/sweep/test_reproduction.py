"""The default run against the paper. A small run could not show that a claim is wrong, so this one is full size."""

import re

import evidence
import pytest
from blocks import Manual
from conftest import read_csv
from studies import STUDIES

from syntax_lib._study.report import paper_tables


@pytest.mark.slow
def test_the_default_run_gives_the_published_rates_and_bears_out_the_claims(project):
    project.write("mine.yaml", "results: results\n")
    project.run(cores=16)

    rates = read_csv(project.results / "tables/reproduction.csv")
    assert len(rates) == 80
    for rate in rates:
        is_distorted = rate["Table"] == "4" and rate["Design"].upper().startswith("SYNT")
        assert is_distorted or abs(float(rate["Ours"]) - float(rate["Published"])) <= 0.5, rate

    *alike, treated, oracle = read_csv(project.results / "tables/claims.csv")
    assert [claim["Holds"] for claim in alike] == ["within 0.7 points"] * 5
    assert treated["Holds"] == "yes, but synthetic design treats more still"
    assert re.search(r"SYNTAX 59\..* leaves out: 72\.", treated["Ours"])
    assert "oracle lambda" in oracle["Claim"]

    assert evidence.differences(STUDIES["paper"], project.results, Manual()) == []


@pytest.mark.parametrize(
    ("fpr", "tpr", "se", "verdict"),
    [
        (0.156, 0.844, 0.001, "within 0.7 points"),
        (0.170, 0.850, 0.001, "not within 0.7 points"),
        (0.150, 0.830, 0.001, "not within 0.7 points"),
        (0.150, 0.830, 0.01, "within Monte Carlo error"),
    ],
)
def test_a_claim_fails_if_either_rate_is_clearly_off(fpr, tpr, se, verdict):
    errors = {"fpr_se": se, "tpr_se": se, "degrees_of_freedom": 9999}
    row = paper_tables._alike("", {"fpr": fpr, "tpr": tpr} | errors, {"fpr": 0.15, "tpr": 0.85} | errors)
    assert row["verdict"] == verdict
