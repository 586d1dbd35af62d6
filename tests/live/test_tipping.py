"""Tipping points, against imputing the missing outcomes and against analysing the shifted trial again."""

import json
from unittest import mock

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from ledger_desk import Desk
from lifelines import CoxPHFitter
from scipy import stats

from syntax_lib import analyze
from syntax_lib._clinic.ledger.ledger import held
from syntax_lib._clinic.ledger.looks import analysis_of
from syntax_lib._clinic.live import analysis as module
from syntax_lib._clinic.live.tipping import tipping_points
from syntax_lib._clinic.live.tipping_words import tipping_in_words

POPULATIONS = {"everyone": {}, "first": {"subpopulation": "a"}, "last": {"subpopulation": ["b", "c"]}}


@pytest.fixture
def examined(monkeypatch):
    """As `analyze`, but gives the whole analysis."""

    def call(*arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(module.Analysis, "to_arrow", lambda analysis: analysis)
            return analyze(*arguments, **options)

    return call


def trial(effects, patients, seed=0, missing=(0.1, 0.2)):
    random = np.random.default_rng(seed)
    group = np.arange(patients) % len(effects)
    arm = random.integers(2, size=patients)
    pre = random.normal(size=patients)
    outcome = 0.5 * pre + np.take(effects, group) * arm + random.normal(size=patients)
    outcome[random.random(patients) < np.take(missing, arm)] = np.nan
    columns = {"subpopulation": np.take(list("abc"), group), "arm": arm, "pre_1": pre, "outcome": outcome}
    return pd.DataFrame(columns).assign(position=np.arange(1, patients + 1), p_treatment=0.5)


def as_log(frame):
    return frame.assign(outcome=[str(value) if value == value else "withdrawn" for value in frame.outcome])


def shifted(frame, point, treated=0.0, control=0.0, groups=None):
    """Moves each cell's known outcomes as far as its missing ones would move its mean."""
    share = frame.outcome.isna().groupby([frame.subpopulation, frame.arm]).transform("mean")
    is_in = frame.subpopulation.isin(groups or [point.claim.label])
    return frame.assign(outcome=frame.outcome + is_in * share * np.where(frame.arm, treated, control))


def is_selected(result, point):
    return result["selected"][point.claim.position].as_py()


@pytest.mark.parametrize("lower_is_better", [pytest.param(False, marks=pytest.mark.slow), True])
@pytest.mark.parametrize(
    "options",
    [{"level": 0.025}, {"level": 0.05, "control": "family_wise", "sigma": "separate"}, {"threshold": 1.5}],
    ids=["t", "holm", "threshold"],
)
def test_a_fixed_trial_tips_where_it_is_said_to(examined, options, lower_is_better):
    frame = trial(np.array([1.2, 0.8, 0]) * (-1 if lower_is_better else 1), 300)
    options = options | {"algorithm": "ancova", "minimum_effect": 0.1, "lower_is_better": lower_is_better}
    analysis = examined(as_log(frame), **options)
    points = tipping_points(analysis)
    assert analysis.columns["selected"] == [True, True, False] and len(points) == 3
    for point in points:
        in_group = frame[frame.subpopulation == point.claim.label]
        assert [arm.missing for arm in point.arms] == in_group.outcome.isna().groupby(in_group.arm).sum().tolist()
        was_selected = analysis.columns["selected"][point.claim.position]
        for treated, control in [(point.treated_alone, 0), (0, point.control_alone), (point.both, -point.both)]:
            for factor in (0.999, 1.001):
                again = analyze(as_log(shifted(frame, point, factor * treated, factor * control)), **options)
                assert is_selected(again, point) == (was_selected == (factor < 1))


def rubin_p(estimates, variances):
    total = np.mean(variances) + (1 + 1 / len(estimates)) * np.var(estimates, ddof=1)
    return stats.norm.sf(abs(np.mean(estimates)) / np.sqrt(total))


@pytest.mark.slow
def test_a_rate_tips_where_multiple_imputation_does(examined):
    frame = trial([0.5], 1200, missing=(0.2, 0.3))
    frame["outcome"] = (frame.outcome > 0).where(frame.outcome.notna()).astype(float)
    (point,) = tipping_points(examined(as_log(frame), algorithm="conventional", outcome_type="binary", level=0.025))
    random = np.random.default_rng(1)
    known = frame.groupby("arm").outcome.agg(["sum", "count"])
    fits = []
    for _ in range(200):
        rates = random.beta(known["sum"], known["count"] - known["sum"]) + np.array([-point.both, point.both])
        drawn = random.random(len(frame)) < rates[frame.arm]
        fits.append(smf.ols("outcome ~ arm", frame.assign(outcome=frame.outcome.fillna(pd.Series(drawn * 1.0)))).fit())
    p_value = rubin_p([fit.params.arm for fit in fits], [fit.bse.arm**2 for fit in fits])
    assert p_value == pytest.approx(0.025, abs=0.006)


def test_no_rate_can_leave_its_range(examined):
    outcomes = [1] * 8 + [0] * 32 + [1] * 32 + [0] * 8 + [np.nan] * 2
    frame = pd.DataFrame({"subpopulation": "a", "arm": [0] * 40 + [1] * 42, "outcome": outcomes})
    analysis = examined(as_log(frame), algorithm="conventional", outcome_type="binary", level=0.025)
    _, table = tipping_in_words(analysis)
    assert table.rows == [["a", "shown → not shown", "0 of 40", "2 of 42", "none", "none", "none"]]


def test_a_rate_that_stops_at_0_is_shown_as_that(examined):
    outcomes = [1] * 20 + [0] * 80 + [np.nan] * 20 + [1] * 19 + [0] * 81 + [np.nan] * 20
    frame = pd.DataFrame({"subpopulation": "a", "arm": [0] * 120 + [1] * 120, "outcome": outcomes})
    options = {"algorithm": "conventional", "outcome_type": "binary", "lower_is_better": True, "level": 0.025}
    _, table = tipping_in_words(examined(as_log(frame), **options))
    pooled = 39 / 200
    needed = (1.96 * np.sqrt(pooled * (1 - pooled) / 50) - 0.01) * 6  # a sixth of each arm is missing
    assert table.rows[0][4:] == [f"20% → {0.2 + needed:.0%}", "none", f"{0.2 + needed - 0.19:.0%} and 0%"]


@pytest.mark.slow
def test_a_hazard_tips_where_multiple_imputation_does(examined):
    """Patients enter over 12 months, and the data are cut at month 24."""
    random = np.random.default_rng(0)
    size = 800
    arm = random.integers(2, size=size)
    possible = 24 - np.sort(random.uniform(0, 12, size))
    failure = random.exponential(np.where(arm, 18, 15))
    loss = random.exponential(45, size)
    time = np.minimum.reduce([failure, loss, possible])
    frame = pd.DataFrame({"arm": arm, "outcome": time, "event": (time == failure) * 1})
    log = frame.assign(subpopulation="a", position=np.arange(1, size + 1))
    (point,) = tipping_points(examined(log, algorithm="conventional", outcome_type="time_to_event", level=0.025))
    is_lost = time == loss
    assert [arm.missing for arm in point.arms] == pytest.approx(np.bincount(arm[is_lost]), abs=2)
    totals = frame.groupby("arm").sum()
    fits = []
    for _ in range(40):
        hazards = random.gamma(totals.event) / totals.outcome.to_numpy() * np.exp([0, point.treated_alone])
        later = time + random.exponential(1 / hazards[arm])
        completed = frame.assign(
            outcome=np.where(is_lost, np.minimum(later, possible), time),
            event=np.where(is_lost, later < possible, frame.event),
        )
        fits.append(CoxPHFitter().fit(completed, "outcome", "event"))
    p_value = rubin_p([fit.params_.arm for fit in fits], [fit.standard_errors_.arm**2 for fit in fits])
    assert point.treated_alone > 0 and p_value == pytest.approx(0.025, abs=0.012)


def design_file(folder, **settings):
    (folder / "design.json").write_text(json.dumps({"format": 2, "level": 0.025} | settings))
    return folder / "design.json"


@pytest.mark.slow
def test_a_sequential_verdict_tips_at_its_own_look(examined, tmp_path):
    frame = trial([1.5, 0.6, -0.5], 450)
    frame = frame[(frame.position <= 180) | (frame.subpopulation != "c")].assign(position=np.arange(1, 361))
    design = design_file(tmp_path, algorithm="group_sequential", horizon=360, interim={"at": [180]})
    analysis = examined(as_log(frame), design=design)
    points = tipping_points(analysis)
    assert [row["verdict"] for row in analysis.rows] == ["selected", "selected", "not selected: futile"]
    assert [point.claim.look.look for point in points] == [1, 2, 1]
    for point in points:
        seen = frame[: 180 * point.claim.look.look]
        assert sum(arm.patients for arm in point.arms) == (seen.subpopulation == point.claim.label).sum()
        for factor in (0.97, 1.03):
            again = examined(as_log(shifted(seen, point, factor * point.treated_alone)), design=design)
            assert (again.claims[point.claim.position].status == point.claim.status) == (factor < 1)


@pytest.mark.slow
@pytest.mark.parametrize("is_planned", [False, True])
def test_populations_tip_in_their_family(examined, tmp_path, is_planned):
    frame = trial([0.9, 0.1, 0], 600)
    table = pd.DataFrame({"subpopulation": list("abc"), "prevalence": [0.5, 0.3, 0.2]})
    options = {"populations": POPULATIONS, "level": 0.025, "algorithm": "enrichment" if is_planned else "ancova"}
    if is_planned:
        options["horizon"] = 600
    analysis = examined(table, as_log(frame), **options)
    points = tipping_points(analysis)
    assert analysis.columns["selected"] == [True, True, False]
    for point, groups in zip(points[1:], (["a"], ["b", "c"]), strict=True):
        for factor in (0.9, 1.1):
            moved = shifted(frame, point, factor * point.treated_alone, groups=groups)
            again = analyze(table, as_log(moved), **options)
            assert is_selected(again, point) == (analysis.columns["selected"][point.claim.position] == (factor < 1))


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"algorithm": "syntax_exact", "horizon": 240}, {"algorithm": "syntax_plus"}])
def test_any_other_design_tips_in_a_replay(examined, options):
    frame = trial([1.5], 240)
    (point,) = tipping_points(examined(as_log(frame), **options))
    for factor in (0.95, 1.05):
        again = analyze(as_log(shifted(frame, point, factor * point.treated_alone)), **options)
        assert is_selected(again, point) == (factor < 1)


@pytest.mark.slow
def test_an_outcome_that_a_ledger_still_awaits_is_not_missing(tmp_path):
    desk = Desk(tmp_path, table="subpopulation\nAll\n", algorithm="conventional", periods=1, level=0.025)
    desk.run("enrol", "--from", desk.file("patient\n" + "".join(f"P{n}\n" for n in range(30))))
    outcomes = "".join(f"P{n},{n % 7}\n" for n in range(1, 20))
    desk.run("record", "--from", desk.file(f"patient,outcome\nP0,withdrawn\n{outcomes}"), "--checked")
    with mock.patch("syntax_lib._clinic.ledger.ledger.clock", lambda: desk.now), held(desk.folder) as ledger:
        (point,) = tipping_points(analysis_of(ledger.state, ledger.seed))
    assert (sum(arm.patients for arm in point.arms), sum(arm.missing for arm in point.arms)) == (20, 1)


def test_complete_outcomes_have_no_table(examined):
    analysis = examined(trial([1, 0], 60, missing=(0, 0)), level=0.025)
    assert tipping_in_words(analysis) == (["No verdict rests on a missing outcome."], None)
