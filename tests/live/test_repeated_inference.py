"""P-values, intervals and conditional power after the looks of `group_sequential`."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT
from scipy import stats
from test_live_commands import export, remarks

from syntax_lib import analyze, simulate
from syntax_lib._clinic.live.inversion import Tests as LookTests
from syntax_lib._clinic.live.inversion import repeated_intervals
from syntax_lib._clinic.live.repeated import Course, after_holm, repeated_p_values
from syntax_lib._core.protocol import Conduct

SPENDING = {"asOF": "obrien_fleming", "asP": "pocock"}
RPACT_ANALYSES = {
    "pooled": ("value", {}),
    "welch": ("value", {"sigma": "separate"}),
    "lower": ("value", {"lower_is_better": True, "minimum_effect": -0.75}),
    "rates": ("response", {"outcome_type": "binary"}),
    "margin": ("response", {"outcome_type": "binary", "minimum_effect": 0.02}),
    "times": ("time", {"outcome_type": "time_to_event", "sigma": "separate", "final_events": 150}),
}
WORLDS = {
    "pooled": {"assumed_sd": "estimated", "minimum_effect": 0.1, "outcome_delay": 30},
    "welch": {"assumed_sd": "separate", "lower_is_better": True, "dropout": 0.1},
    "rates": {"outcome_type": "binary", "control_rate": 0.35, "minimum_effect": -0.05},
    "cox": {"outcome_type": "time_to_event", "control_median": 6, "follow_up": 12},
    "log-rank": {"outcome_type": "time_to_event", "control_median": 6, "follow_up": 12, "assumed_sd": "separate"},
}


@cache
def stored(name):
    return pd.read_csv(ROOT / "tests/data/rpact" / name)


def design_file(folder, **settings):
    file = folder / "design.json"
    file.write_text(json.dumps({"format": 2, "algorithm": "group_sequential", "level": 0.025} | settings))
    return file


def as_log(frame):
    return frame.assign(position=np.arange(1, len(frame) + 1))


def as_rpact_had_it(folder, name, spending, binding, patients=240, **more):
    column, settings = RPACT_ANALYSES[name]
    log = as_log(stored("repeated-trial.csv").rename(columns={column: "outcome"}))[:patients]
    log = log[["position", "arm", "enrolled", "outcome"]].assign(subpopulation="all")
    if name == "times":
        log["event"] = 1
    parameters = {"looks": 3, "spending": SPENDING[spending], "futility": 0.3, "binding": binding}
    return analyze(log, design=design_file(folder, horizon=240, parameters=parameters, **settings, **more))


def from_rpact(name, spending, binding):
    return stored("repeated.csv").query("analysis == @name and spending == @spending and binding == @binding")


@pytest.mark.parametrize("binding", [False, True])
@pytest.mark.parametrize("spending", SPENDING)
@pytest.mark.parametrize("name", RPACT_ANALYSES)
def test_each_look_agrees_with_rpact(tmp_path, name, spending, binding):
    looks = pd.DataFrame(remarks(as_rpact_had_it(tmp_path, name, spending, binding))["looks"])
    expected = from_rpact(name, spending, binding)[: len(looks)]
    assert len(looks) == 3 or name == "lower"
    np.testing.assert_allclose(looks.z, expected.z, atol=1e-5)
    np.testing.assert_allclose(looks.efficacy_boundary, expected.boundary, atol=1e-5)
    np.testing.assert_allclose(looks.alpha_spent, expected.alpha_spent, atol=1e-7)
    np.testing.assert_allclose(looks.p_repeated.clip(upper=0.5), expected.p, atol=1e-5)

    # rpact's end on the side of benefit counts on binding futility too, which is not valid. Ours is as without it.
    lower_is_better = name in ("lower", "times")
    unbound = from_rpact(name, spending, False)[: len(looks)]
    ends = np.array([unbound.lower, expected.upper] if lower_is_better else [expected.lower, unbound.upper])
    found = np.array([looks.repeated_lower, looks.repeated_upper])
    if name == "times":  # rpact has only z and the events, where we have the Cox estimate and its error
        np.testing.assert_allclose(found, np.log(ends), atol=0.025)
    else:
        np.testing.assert_allclose(found, ends, atol=1e-5)


@pytest.mark.parametrize("binding", [False, True])
@pytest.mark.parametrize("spending", SPENDING)
def test_conditional_power_agrees_with_rpact(tmp_path, spending, binding):
    expected = from_rpact("pooled", spending, binding).power.tolist()
    for look in (1, 2):
        planned = {"sigma": 1, "assumed": {"effect_mean": 0.4}}
        row = as_rpact_had_it(tmp_path, "pooled", spending, binding, 80 * look, **planned).to_pylist()[0]
        assert row["conditional_power_planned"] == pytest.approx(expected[look - 1], abs=1e-5)
