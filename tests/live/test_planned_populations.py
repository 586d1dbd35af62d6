"""`analyze` of a trial whose design file has populations, against normal integrals and the design's own verdicts."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from test_live_commands import command, remarks

from syntax_lib import InputError, analyze, next_patients

TABLE = pd.DataFrame({"subpopulation": ["A", "B", "C"], "prevalence": [0.2, 0.3, 0.5]})
POPULATIONS = {"everyone": {}, "A": ["A"], "not C": ["A", "B"]}
MEMBERS = np.array([[1, 1, 1], [1, 0, 0], [1, 1, 0]])
HORIZON = 240


def log_of(effects, patients=HORIZON, seed=0):
    """Equal shares, which are not the prevalences."""
    n = np.arange(patients)
    group, arm = n // 2 % 3, n % 2
    outcome = np.random.default_rng(seed).normal(size=patients) + arm * np.array(effects)[group]
    columns = {"patient": n + 1, "position": n + 1, "subpopulation": TABLE.subpopulation.to_numpy()[group]}
    return pd.DataFrame(columns | {"arm": np.where(arm, "treatment", "control"), "outcome": outcome})


def design(place, **changes):
    stated = {"format": 2, "algorithm": "enrichment", "horizon": HORIZON, "candidates": 1, "level": 0.025}
    stated |= {"populations": POPULATIONS, "parameters": {"looks": 2}} | changes
    (place / "design.json").write_text(json.dumps(stated))
    TABLE.to_csv(place / "subpopulations.csv", index=False)
    return place / "design.json"


def weighted(log):
    """Each population's estimate, and their covariance."""
    arms = log.groupby(["subpopulation", "arm"]).outcome
    shares = MEMBERS * TABLE.prevalence.to_numpy()
    shares /= shares.sum(axis=1, keepdims=True)
    variances = (arms.var() / arms.size()).groupby(level=0).sum().to_numpy()
    return shares @ arms.mean().unstack().eval("treatment - control"), shares * variances @ shares.T


def correlation_of(log):
    covariance = weighted(log)[1]
    return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))


def chance_above(bounds, covariance):
    return 1 - stats.multivariate_normal(cov=covariance, allow_singular=True, seed=0).cdf(bounds)


def test_with_one_look_the_p_values_are_a_step_down_of_normal_integrals(tmp_path):
    log = log_of([0.5, 0.3, 0])
    table = analyze(log, design=design(tmp_path, parameters={})).to_pandas()
    estimate, covariance = weighted(log)
    assert table.population.tolist() == list(POPULATIONS) and table.n_treated.tolist() == [120, 40, 80]
    np.testing.assert_allclose(table.estimate, estimate)
    np.testing.assert_allclose(table.std_error, np.sqrt(covariance.diagonal()))
    z = table.look_z.to_numpy()
    np.testing.assert_allclose(table.p_value, stats.norm.sf(z), rtol=1e-3)
    order = np.argsort(-z)
    correlation = correlation_of(log)[np.ix_(order, order)]
    steps = [chance_above(np.full(3 - k, z[c]), correlation[k:, k:]) for k, c in enumerate(order)]
    # The design rounds its correlations down to a fiftieth, which raises a p-value by a percent or two.
    np.testing.assert_allclose(table.p_adjusted[order], np.maximum.accumulate(steps), rtol=0.03)


@pytest.mark.slow
def test_with_two_looks_they_are_the_levels_at_which_the_boundaries_meet_z(tmp_path):
    log = log_of([0.2, 0.1, 0])
    found = analyze(log, design=design(tmp_path))
    table = found.to_pandas()
    first, second = correlation_of(log[:120]), correlation_of(log[120:])
    covariance = np.block([[first, first / np.sqrt(2)], [first / np.sqrt(2), (first + second) / 2]])

    def overspent(level, z, members):
        early = 2 * stats.norm.sf(stats.norm.isf(level / 2) * np.sqrt(2))
        of_first = first[np.ix_(members, members)]
        bound = optimize.brentq(lambda b: chance_above([b] * len(members), of_first) - early, 0, 7, xtol=1e-3)
        both = [*members, *np.add(members, 3)]
        return chance_above(np.repeat([bound, z], len(members)), covariance[np.ix_(both, both)]) - level

    best = table.loc[table.look_z.idxmax()]
    assert best.look == 2
    for p_value, members in ((best.p_value, [best.name]), (best.p_adjusted, [0, 1, 2])):
        level = optimize.brentq(overspent, 1e-3, 0.4, args=(best.look_z, members), rtol=1e-3)
        assert p_value == pytest.approx(level, rel=0.04)
    assert overspent(0.025, best.efficacy_boundary, [0, 1, 2]) == pytest.approx(0, abs=0.001)
    assert [look["alpha_spent"] for look in remarks(found)["looks"][:2]] == pytest.approx([0.001525, 0.025], rel=1e-3)


@pytest.mark.slow
def test_p_values_and_boundaries_agree_with_every_verdict(tmp_path):
    file = design(tmp_path, parameters={"looks": 3, "spending": "pocock", "futility": 0.5}, harm_threshold=2)
    seen = set()
    for seed in range(25):
        found = analyze(log_of([0.7, 0.3, -0.3], patients=[240, 200][seed % 2], seed=seed), design=file, final=True)
        for row in found.to_pylist():
            assert row["selected"] == (row["p_adjusted"] <= 0.025) and row["p_value"] <= row["p_adjusted"]
        for look in remarks(found)["looks"]:
            if look["z"] is not None and look["status"] != "harm":
                assert (look["z"] > look["efficacy_boundary"]) == (look["status"] == "benefit")
            seen.add(look["status"])
    assert seen >= {"open", "benefit", "dropped"}


def test_the_page_says_what_is_dropped_and_what_the_rest_contribute(tmp_path):
    file = design(tmp_path, parameters={"futility": 0.5})
    log = log_of([0.5, 0.5, -1.2], patients=120)
    table = analyze(log, design=file)
    assert table["status"].to_pylist() == ["dropped", "open", "open"]
    assert [member["open"] for member in remarks(table)["members"]] == [True, True, False]
    assert set(next_patients(log, design=file, count=40)["subpopulation"].to_pylist()) == {"A", "B"}
    log_of([2.5, 2.5, -0.5], patients=120).to_csv(tmp_path / "patients.csv", index=False)
    done = command(tmp_path, "analyze", "--design", file, "--report", tmp_path / "page.html")
    assert "shown in everyone, but a subgroup may carry it" in done.stderr
    page = (tmp_path / "page.html").read_text()
    assert all(text in page for text in ("3 of 3 populations", "Statistics and boundaries", "What the rest contribute"))
    assert "Holm" not in page


def test_what_has_no_meaning_for_populations_is_refused(tmp_path):
    log, file = log_of([0, 0, 0], patients=24), design(tmp_path)
    for arguments, cause in [
        ({"detail": "weights"}, "no synthetic controls"),
        ({"populations": {"B": ["B"]}}, "no others can take their place"),
        ({"algorithm": "ancova"}, "cannot serve `populations`"),
    ]:
        with pytest.raises(InputError, match=cause):
            analyze(log, design=file, **arguments)
    with pytest.raises(InputError, match="estimates are of populations"):
        next_patients(log, design=file, show_estimates=True)


@pytest.mark.slow
def test_a_design_without_verdicts_of_its_own_gives_the_weighted_means_of_its_subpopulations(tmp_path):
    log = log_of([0.9, 0.3, -0.4])
    settings = {"algorithm": "syntax_hierarchical", "parameters": {}, "level": None, "threshold": 1}
    parts = analyze(log, design=design(tmp_path, **settings, populations=None)).to_pandas()
    table = analyze(log, design=design(tmp_path, **settings)).to_pandas()
    shares = MEMBERS * TABLE.prevalence.to_numpy()
    np.testing.assert_allclose(table.estimate, shares @ parts.estimate / shares.sum(axis=1))
    np.testing.assert_allclose(table.naive_estimate, weighted(log)[0])
    assert table.population.tolist() == list(POPULATIONS) and table.p_adjusted.isna().all()
    assert table.selected.tolist() == (table.estimate > table.std_error).tolist() and table.selected.any()
