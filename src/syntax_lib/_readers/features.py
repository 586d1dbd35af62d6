"""Tells the user which features the estimators will use."""

from .._core.fits.regression import whiten
from .._core.support.errors import first_few
from .._core.support.remarks import Kind, Remarks
from .population import Population


def population_remarks(population: Population) -> Remarks:
    """What the user should know about how their tables were read."""
    remarks = Remarks(population.remarks)
    remarks.note(f"features: {first_few(population.feature_names, 12) or 'none'}", Kind.FEATURES)
    for name, whitened in zip(population.feature_names, whiten(population.features), strict=True):
        if not whitened.any():
            reason = "constant, or a combination of others"
            remarks.note(f"the feature {name!r} is redundant ({reason}) and changes nothing", Kind.FEATURES)
    return remarks
