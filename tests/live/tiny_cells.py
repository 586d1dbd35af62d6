"""Trials of 300 patients in the crossed cells of several factors, for the error rates of the analysis of populations.

`python tests/live/tiny_cells.py` prints their error rates and power.
"""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd

from syntax_lib._clinic.live.population_fit import PopulationFit
from syntax_lib._clinic.live.reading import read_trial
from syntax_lib._clinic.live.results import Options
from syntax_lib._clinic.live.shrinkage import Shrinkage
from syntax_lib._clinic.live.strata import Strata
from syntax_lib._clinic.live.subgroups import subgroups_of
from syntax_lib._clinic.live.the_rest import rest_of_confirmed
from syntax_lib._core.fits.largest_z_numpy import step_down_p_values
from syntax_lib._core.model.claims import ClaimSet
from syntax_lib._core.support.remarks import Remarks
from syntax_lib._readers.populations import read_claims

LEVEL = 0.025
OUTCOME_TYPES = ("continuous", "binary", "time_to_event")
SHARES = (0.4, 0.5, 0.3, 0.2, 0.5, 0.3, 0.4, 0.5)  # of each factor's level 1


def draw(random, outcome_type, factors=5, effect=(0, 0), treated=0.5, patients=300):
    """A log. `effect` is for the levels 0 and 1 of the first factor. All factors are prognostic."""
    levels = (random.random((patients, factors)) < SHARES[:factors]).astype(int)
    arm = (random.random(patients) < treated).astype(int)
    prognosis = (levels - SHARES[:factors]) @ np.resize([0.6, -0.4], factors) + 0.5 * levels[:, 0] * levels[:, 1]
    benefit = arm * np.take(effect, levels[:, 0])
    log = {f"f{j}": column for j, column in enumerate(levels.T)} | {"arm": arm}
    if outcome_type == "continuous":
        return log | {"outcome": prognosis + benefit + random.normal(size=patients) * (1 + arm * levels[:, 2])}
    if outcome_type == "binary":
        return log | {"outcome": 1.0 * (random.random(patients) < 0.1 + 0.4 / (1 + np.exp(-prognosis)) + benefit / 2)}
    time = random.exponential(np.exp(prognosis + benefit))
    end = random.uniform(0.5, 2, patients)
    return log | {"outcome": np.minimum(time, end), "event": time < end}


def many_strata(outcome_type, trials, seed, factors=5, **world):
    """Yields those of many such trials. Only one log is read, as that takes most of the time."""
    random = np.random.default_rng(seed)
    names = [f"f{j}" for j in range(factors)]
    first = pd.DataFrame(draw(random, outcome_type, factors))
    first.loc[: 2**factors - 1, names] = list(itertools.product((0, 1), repeat=factors))
    trial = read_trial(None, first, layout={"subpopulation": names}, outcome_type=outcome_type, level=LEVEL)
    replay = trial.replay()
    for _ in range(trials):
        log = draw(random, outcome_type, factors, **world)
        cell = sum(log[name] << j for j, name in enumerate(reversed(names)))
        patients = replace(
            trial.whole_log, subpopulation=cell, arm=log["arm"], outcome=log["outcome"], event=log.get("event")
        )
        yield Strata(trial.with_changes(patients=patients), replay, Options(), None, None)


def selections(outcome_type, trials, seed, pools=True, **world):
    """Whether each trial selects each population of `by_factor`."""
    rows = []
    claims = None
    for strata in many_strata(outcome_type, trials, seed, **world):
        population = strata.trial.population
        claims = claims or read_claims("by_factor", population.labels, population.factors)
        members = claims.marks(len(population.labels))
        fit = PopulationFit(strata, members)
        fit.is_pooled &= pools
        found = fit.fitted(members)
        z = np.where(found.z > 1.9, found.z, -np.inf)  # no lower one can pass, and each takes time
        rows.append(step_down_p_values(z, found.correlation) <= LEVEL)
    return pd.DataFrame(rows, columns=claims.labels)


def false_claims(outcome_type, trials, seed, effect=(0, 0), **world):
    """The share of trials with any. An effect in the second level alone leaves only the first a true null."""
    selected = selections(outcome_type, trials, seed, effect=effect, **world)
    if np.dot(effect, [1 - SHARES[0], SHARES[0]]) > 1e-9:
        return selected["f0=0"].mean()
    return selected.drop(columns=["f0=1"] if effect[1] > 0 else []).any(axis=1).mean()


def warned_of_a_carrier(trials, seed, effect):
    """The share of the trials that confirm everyone."""
    everyone = ClaimSet(("everyone",), (tuple(range(2**5)),))
    members = everyone.marks(2**5)
    warned = [
        any(row.carried for row in rest_of_confirmed(strata, everyone, [True], LEVEL, Remarks()))
        for strata in many_strata("continuous", trials, seed, effect=effect)
        if PopulationFit(strata, members).fitted(members).z[0] > 1.96
    ]
    return np.mean(warned)


def false_interactions(outcome_type, trials, seed):
    """The share of the factors' tests below 5%."""
    plots = (subgroups_of(strata, Shrinkage(strata)) for strata in many_strata(outcome_type, trials, seed))
    return np.mean([(test.p_value or 1) < 0.05 for plot in plots for test in plot.interactions])


if __name__ == "__main__":
    for name in OUTCOME_TYPES:
        print(name, f"false claims: {false_claims(name, 4000, 1):.1%}")
        worlds = [{"factors": 8}, {"treated": 2 / 3}, {"effect": (-0.2, 0.3)}]
        for world in worlds[:2] if name == "time_to_event" else worlds:
            count = 4000 if name == "continuous" and "effect" not in world else 2000
            print(name, world, f"false claims: {false_claims(name, count, 1, **world):.1%}", flush=True)
    for factors, pools in itertools.product((5, 8), (True, False)):
        found = selections("continuous", 400, 2, pools, factors=factors, effect=(0, 0.7))
        print(f"{factors} factors, pooled {pools}: power {found['f0=1'].mean():.0%}")
    for effect in ((0.45, 0.45), (0, 1.125)):
        print(f"effects {effect}: warned {warned_of_a_carrier(300, 4, effect):.0%}")
    print(f"false interactions of rates: {false_interactions('binary', 600, 3):.1%}")
