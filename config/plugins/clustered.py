"""An example environment: subpopulations in hidden clusters, each of which follows its own random walk."""

import numpy as np


def draw(random, settings):
    """Return the baselines [trial, subpopulation, period], and the features that designs may see."""
    k, clusters = settings.subpopulations, settings.parameters.get("clusters", 3)
    walks = random.normal("walks", clusters, settings.periods).cumsum(axis=2)
    features = random.normal("features", k, settings.features)
    return {"features": features, "baseline": walks[:, np.arange(k) % clusters] + features.sum(axis=2, keepdims=True)}
