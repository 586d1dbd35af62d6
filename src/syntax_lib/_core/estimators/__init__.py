"""The estimators that a design can name. Each file declares one as `ESTIMATOR`, in the form of estimator.py."""

from importlib import import_module

from .estimator import Estimator

_NAMES = ("naive", "ancova", "synthetic", "posterior", "hierarchical", "strata")
ESTIMATORS: dict[str, Estimator] = {name: import_module(f"{__name__}.{name}").ESTIMATOR for name in _NAMES}


def public_estimators() -> list[str]:
    """Those that a plug-in may name."""
    return [name for name, estimator in ESTIMATORS.items() if not estimator.is_private]
