"""The trial loop's part in recruitment, in words: under walk-ins, screening or a free choice of patients."""

from collections.abc import Iterator

from ..._core.designs.walk_ins import SMALLER_ARM
from ..._core.support.errors import listing
from ..._study.plan import DesignTraits, PlannedSettings


def recruitment_rules(design: DesignTraits, settings: PlannedSettings) -> Iterator[str]:
    """These go before the design's own."""
    eligible = "is open, and below any cap" if design.closes else "is below any cap"
    if settings.has_walk_ins:
        yield (
            f"Patients are enrolled as they come, if their subgroup {eligible}. The design does not choose among "
            "them, so the subgroups fill by their prevalence."
        )
        yield from _block_rules(settings) if settings.has_blocks_for(design) else _arm_rules(design)
        return
    if settings.candidates:
        yield (
            f"For each place, {settings.candidates} candidates are screened. A subgroup is available if it has "
            f"one of them and {eligible}. If none is available, the next patient who is eligible takes the place."
        )
    else:
        yield f"A patient can be found at once in any available subgroup, which is one that {eligible}."
    if not settings.has_blocks_for(design):
        yield from _cell_rules(design)
        return
    if not design.allocates:
        yield "Each patient comes from the available subgroup with the fewest patients."
    yield from _block_rules(settings)


def _block_rules(settings: PlannedSettings) -> Iterator[str]:
    assert settings.blocks
    sizes = sorted(settings.blocks.sizes)
    drawn = ", with each block's size drawn at random" if len(sizes) > 1 else ""
    yield f"Arms are assigned within each subgroup in permuted blocks of {listing(sizes, 'or')}{drawn}."


def _arm_rules(design: DesignTraits) -> Iterator[str]:
    if design.warm_start:
        yield (
            "An arm of the patient's subgroup that has no outcome yet goes first, as long as it has no more than "
            "an equal share of the trial's patients."
        )
    if not design.allocates:
        yield "Each patient's arm is drawn at random." if design.is_randomised else f"{SMALLER_ARM} Controls go first."


def _cell_rules(design: DesignTraits) -> Iterator[str]:
    if design.warm_start:
        yield (
            "A cell is one arm of one subgroup. An available cell that has no outcome yet is filled before any "
            "other, as long as it has no more than an equal share of the patients."
        )
    if design.allocates:
        return
    if design.is_randomised:
        yield "Each patient comes from the available subgroup with the fewest patients, with a random arm."
    else:
        yield (
            "Each patient goes to the available subgroup and arm that is furthest below its share, "
            "controls first. Subgroups still end with unequal numbers if some are seldom available, or capped."
        )
