"""The designs that the manual prints and those that ship as examples, which use the public interface alone."""

import re

import numpy as np
import pandas as pd
import pytest
from conftest import ROOT, final

from syntax_lib import designs, next_patients, plot_trial, simulate
from syntax_lib._core.designs.design import PROTOCOL_FUNCTIONS, TRIAL_FUNCTIONS
from syntax_lib._core.model.trial import _SHORT_NAMES
from syntax_lib.designs import best_subpopulation, compiled, smaller_arm

MANUAL = (ROOT / "docs/researchers/extending.md").read_text(encoding="utf-8")
AIMED, COMPILED, RESTRICT, LEVELS, REGRET = re.findall(r"```python\n(.*?)```", MANUAL, re.S)
ADAGGI, TOP_TWO = (ROOT / f"config/plugins/{name}.py" for name in ("adaggi", "top_two_thompson"))
HARD = {"subpopulations": 10, "outcome_delay": 4, "dropout": 0.1, "candidates": 5, "assumed_sd": "estimated"}


def fixed(tmp_path, effects):
    pd.DataFrame({"subpopulation": list("abcdef")[: len(effects)], "effect": effects}).to_csv(
        tmp_path / "s.csv", index=False
    )
    return {"subpopulations": tmp_path / "s.csv", "noise_sd": 1, "periods": 2}


@pytest.mark.parametrize("world", [{}, HARD], ids=["free", "hard"])
def test_compiled_twins_match_row_for_row(tmp_path, world):
    @compiled
    def doubt(trial, own, i):
        return -1 - trial.estimate[i] ** 2 / trial.variance[i]

    class Bandits:
        @compiled
        def allocate(trial, own):
            return smaller_arm(trial, best_subpopulation(trial, own, doubt))

    (twin := tmp_path / "twin.py").write_text(COMPILED)
    for ours, name in ((Bandits, "thresholding_bandits"), (twin, "syntax")):
        assert simulate(world, ours, 150, 64).equals(simulate(world, name, 150, 64))


def test_the_manuals_variant_is_syntax_at_an_aim_of_zero(tmp_path):
    (file := tmp_path / "aimed.py").write_text(AIMED)
    assert len([line for line in AIMED.splitlines() if line]) <= 10
    aimed = [simulate({}, {"design": file, "parameters": {"aim": aim}}, 120, 32) for aim in (0, 1)]
    assert aimed[0].equals(simulate({}, "syntax", 120, 32)) and not aimed[1].equals(aimed[0])


@pytest.mark.parametrize(("printed", "name"), [(RESTRICT, "best_chance"), (REGRET, "regret")], ids=["rule", "metric"])
def test_the_manual_prints_the_example_that_ships(printed, name):
    assert (ROOT / f"config/plugins/{name}.py").read_text(encoding="utf-8").endswith(printed)


def test_the_manuals_world_has_the_spread_that_it_is_given(tmp_path):
    (file := tmp_path / "levels.py").write_text(LEVELS)
    world = {"plugin": file, "parameters": {"spread": 3}, "noise_sd": 0.01}
    log = simulate(world, "conventional", 50, 64, detail="patients").to_pandas()
    assert log[log.arm == "control"].groupby("trial").outcome.var().mean() == pytest.approx(9, rel=0.1)


def test_help_names_every_function_and_field_of_a_design():
    fields = [name for names in _SHORT_NAMES.values() for name in names]
    assert {*PROTOCOL_FUNCTIONS, *TRIAL_FUNCTIONS, *fields} <= set(re.findall(r"\w+", designs.__doc__))


def test_adaggi_recruits_pairs_and_closes_by_its_bound(tmp_path):
    world = fixed(tmp_path, [0, 0, 1.5, -1.5])
    rows = simulate(world, ADAGGI, 600, 200, detail="subpopulations").to_pandas()
    share = pd.crosstab(rows.subpopulation, rows.status, normalize="index")
    assert share.benefit[["a", "b"]].max() <= 0.05 and share.benefit["c"] > 0.9 and not share.benefit["d"]
    assert (abs(rows.n_treated - rows.n_control) <= 1).all()
    found = rows[rows.selected]
    size = (
        np.log(20)
        + 3 * np.log(np.log(20))
        + 1.5 * np.log(np.log(np.e * np.minimum(found.n_control, found.n_treated) / 2))
    )
    assert (found.estimate > found.std_error * np.sqrt(2 * size)).all()
    assert final(simulate(fixed(tmp_path, [2, -2]), ADAGGI, 600, 16))["enrolled"].max() < 150


@pytest.mark.parametrize("beta", [0.3, 0.7])
def test_top_two_gives_the_best_its_share_beta(tmp_path, beta):
    design = {"design": TOP_TWO, "parameters": {"beta": beta}}
    rows = simulate(fixed(tmp_path, [0, 0.5, 3]), design, 600, 100, detail="subpopulations").to_pandas()
    assert rows.groupby("subpopulation").n_enrolled.mean()["c"] / 600 == pytest.approx(beta, abs=0.02)


@pytest.mark.parametrize("design", [ADAGGI, TOP_TWO], ids=lambda file: file.stem)
def test_a_real_trial_gives_a_design_its_memory_back(tmp_path, design):
    world = fixed(tmp_path, [0, 0.3, 2, -2])
    log = simulate(world, design, 60, 1, seed=5, detail="patients").to_pandas().drop(columns="trial")
    log["position"] = log.patient
    for n in range(20, 60, 3):
        (recruit,) = next_patients(world["subpopulations"], log[:n], algorithm=design, sigma=1, seed=5).to_pylist()
        assert (recruit["subpopulation"], recruit["arm"]) == (log.subpopulation[n], log.arm[n])


@pytest.mark.parametrize(("memory", "is_warned"), [("np.zeros((1, 5))", True), ("per_trial(5)", False)])
def test_a_memory_that_all_trials_share_is_warned_of(tmp_path, caplog, memory, is_warned):
    (tmp_path / "counting.py").write_text(
        "import numpy as np\nfrom syntax_lib.designs import per_trial\n"
        f"def setup(protocol, parameters):\n    return {{'visits': {memory}, 'weights': np.ones(5)}}\n"
        "def allocate(trial, own):\n    own.visits[:, 0] += own.weights[0]\n    return 0, trial.patient % 2\n"
    )
    simulate({"subpopulations": 5}, tmp_path / "counting.py", 20, 16)
    assert ("changed own.visits" in caplog.text) == is_warned and "own.weights" not in caplog.text


def test_the_weights_give_the_estimates():
    world = {"subpopulations": 9}
    log, rows, weights = (simulate(world, "syntax", 60, 1, detail=d) for d in ("patients", "subpopulations", "weights"))
    means = log.to_pandas().pivot_table("outcome", "subpopulation", "arm")
    matrix = np.stack(weights["weights"].to_numpy())
    np.testing.assert_allclose(means.treatment - matrix @ means.control, rows["estimate"], atol=1e-9)
    assert abs(matrix - np.eye(9)).max() > 0.05


def test_the_picture_shows_the_first_trial(tmp_path):
    world = {"subpopulations": 7, "lower_is_better": True, "minimum_effect": 0.2}
    figure = plot_trial(world, "group_sequential", 140, seed=2, file=tmp_path / "trial.png")
    log, rows = (
        simulate(world, "group_sequential", 140, 1, 2, detail=d).to_pandas() for d in ("patients", "subpopulations")
    )
    assert figure.axes[0].lines[1].get_xdata().tolist() == log.patient[log.arm == "treatment"].tolist()
    for axes, (_, row) in zip(figure.axes[1:], rows.sort_values("effect", ascending=False).iterrows(), strict=False):
        estimate, truth, minimum = (line.get_ydata()[-1] for line in axes.lines)
        assert (axes.get_title(), estimate, truth, minimum) == (row.subpopulation, row.estimate, row.effect, -0.2)
    assert (tmp_path / "trial.png").read_bytes()[:4] == b"\x89PNG"
