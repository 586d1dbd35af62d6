"""Which model reports, and what the analysis makes of an estimator that declares nothing."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from test_live_results import close, from_library, made_up

from syntax_lib import InputError, analyze
from syntax_lib._core.estimators import ESTIMATORS
from syntax_lib._core.estimators.estimator import Estimator
from syntax_lib._core.fits.means import Z95
from syntax_lib._core.lanes.jit import kernel

PLUGIN = """
ESTIMATOR = "new"

def recruit(state, estimate, variance):
    return variance.argmax(axis=1), 0
"""


def test_a_threshold_reports_the_kernel_and_a_level_reports_least_squares():
    log = made_up(n=18).assign(subpopulation=np.repeat(list("abc"), 6), arm=[0, 1] * 9)
    df = 18 - 6 - 2
    by_threshold, _ = from_library(log, algorithm="ancova", threshold=2)
    by_level, _ = from_library(log, algorithm="ancova", level=0.025)
    close(by_threshold.estimate, by_level.estimate)
    assert not np.allclose(by_threshold.std_error, by_level.std_error)
    close(by_threshold.upper - by_threshold.estimate, Z95 * by_threshold.std_error)
    close(by_level.upper - by_level.estimate, stats.t.ppf(0.975, df) * by_level.std_error)
    for rows in (by_threshold, by_level):
        close(rows.p_value, stats.t.sf(by_level.estimate / by_level.std_error, df))

    with_sigma, _ = from_library(log, algorithm="ancova", level=0.025, sigma=1.5)
    close(with_sigma.p_value, stats.norm.sf(with_sigma.estimate / with_sigma.std_error))


@kernel
def wide_intervals(trial, workspace):
    for claim in range(len(trial.estimate)):
        trial.lower[claim] = trial.estimate[claim] - 7
        trial.upper[claim] = trial.estimate[claim] + 7


def test_an_estimator_with_only_the_defaults_keeps_its_numbers_and_gets_no_test(tmp_path, monkeypatch):
    method = replace(ESTIMATORS["ancova"].methods["continuous"], intervals=wide_intervals)
    monkeypatch.setitem(ESTIMATORS, "new", Estimator({"continuous": method}))
    plugin = tmp_path / "mine.py"
    plugin.write_text(PLUGIN)
    log = made_up()
    own, _ = from_library(log, algorithm="ancova")

    rows, found = from_library(log, algorithm=plugin, threshold=2, robust=True)
    close(rows[["estimate", "std_error"]], own[["estimate", "std_error"]])
    close(rows.upper, own.estimate + 7)
    assert rows.p_value.isna().all() and not found["controlled"]
    assert "the subgroups have no p-values, since the estimator of mine has no test" in found["notes"]
    assert any("--robust changes nothing" in note for note in found["notes"])
    with pytest.raises(InputError, match="no valid test at a stated level, since the estimator of mine"):
        analyze(log, algorithm=plugin, level=0.05)
