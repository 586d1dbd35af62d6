"""Trials of 300 patients in the crossed cells of several factors, for the error rates of the analysis of populations.

`python tests/live/tiny_cells.py 10000` prints the figures of docs/subgroups.md.
"""

import itertools
import sys
from dataclasses import replace

import numpy as np
import pandas as pd

from syntax_lib._clinic.live.population_fit import PopulationFit
from syntax_lib._clinic.live.reading import read_trial
from syntax_lib._clinic.live.results import Options
from syntax_lib._clinic.live.strata import Strata
from syntax_lib._core.fits.largest_z_numpy import step_down_p_values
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


if __name__ == "__main__":
    count = int(sys.argv[1])
    for name in sys.argv[2:] or OUTCOME_TYPES:
        worlds = [{}, {"factors": 8}, {"treated": 2 / 3}]
        if name != "time_to_event":
            worlds.append({"effect": (-0.2, 0.3)})
        for world in worlds:
            print(name, world, f"false claims: {false_claims(name, count, 1, **world):.2%}", flush=True)
        for factors, pools in itertools.product((5, 8), (True, False)):
            found = selections(name, count // 5, 2, pools, factors=factors, effect=(0, 0.7))
            print(name, f"{factors} factors, pooled {pools}: power {found['f0=1'].mean():.1%}", flush=True)
