"""What the plan says of each environment and design, so that a report need not load their files."""

from ..._core.designs.design import Design
from ..._core.environments.environment import Environment
from ..._core.environments.settings import PAPER_ENVIRONMENTS
from ..._core.support.remarks import Kind
from ..config.points import Point
from ..plan import (
    DesignTraits,
    PlannedEnvironment,
    PlannedPopulation,
)


def _planned_populations(environment: Environment) -> dict[str, PlannedPopulation]:
    claims = environment.own_claims
    if claims is None:
        return {}
    shares = claims.total(environment.prevalence)
    return {
        name: PlannedPopulation(members=[environment.labels[i] for i in members], share=share)
        for name, members, share in zip(claims.labels, claims.members, shares, strict=True)
    }


def planned_environment(point: Point) -> PlannedEnvironment:
    environment = point.environment
    fields = {
        "base": point.base,
        "axes": point.axes,
        "built_in": point.label in PAPER_ENVIRONMENTS,
        "settings": environment.settings.model_dump(mode="json"),
        "relevant": environment.settings.relevant_keys(),
        "labels": environment.labels,
        "populations": _planned_populations(environment),
        "history_summary": environment.history_summary,
        "covariates": list(environment.covariates.levels) if environment.covariates else [],
        "notes": environment.remarks.notes,
        "left_out": environment.remarks.of_kind(Kind.LEFT_OUT, Kind.GAPS).notes,
        "warnings": point.warnings,
        "has_effects": bool(environment.population and environment.population.effect is not None),
        "has_control_levels": environment.control_levels is not None,
    }
    return PlannedEnvironment.model_validate(fields)


def traits_of(design: Design) -> DesignTraits:
    return DesignTraits(
        title=design.title,
        description=design.description,
        decides=design.decides,
        closes=design.closes,
        uses_horizon=design.uses_horizon,
        is_randomised=design.is_randomised,
        warm_start=design.warm_start,
        estimator=design.estimator_name,
        allocates=design.allocate is not None,
        separates=design.separates,
        uses_blocks=design.uses_blocks,
        is_family_wise=design.is_family_wise,
        axes={name: design.parameters[name] for name in design.axes},
    )
