"""A design, set up for one protocol."""

from types import SimpleNamespace
from typing import Any, NamedTuple

from ..fits.method import Function, Method
from ..protocol import Protocol
from .design import Design


class Prepared(NamedTuple):
    design: Design
    protocol: Protocol
    own: dict[str, Any]  # its parameters, constants and declared memory
    looks: list[int] | None  # the numbers of outcomes, or events, at which it decides before the end; None for all

    @property
    def method(self) -> Method | None:
        """How its estimator, if it names one, fits this type of outcome."""
        estimator = self.design.estimator
        return estimator.method(self.protocol.outcome_type, self.protocol.separate_variances) if estimator else None

    @property
    def rules(self) -> list[str]:
        """Its rules in words: what `rules` returns, or else its docstring after the first paragraph."""
        return self._paragraphs_from("rules", self.design.rules) or self.design.paragraphs[1:]

    @property
    def caveats(self) -> list[str]:
        """All that speaks against its use with this protocol."""
        return [*self.own_caveats, *filter(None, [self.test_caveat])]

    @property
    def own_caveats(self) -> list[str]:
        return self._paragraphs_from("caveats", self.design.caveats)

    @property
    def test_caveat(self) -> str | None:
        """Its estimator's, if the verdicts rest on that estimator's test."""
        design = self.design
        uses_test = not design.estimate and (not design.decides or "decide" in design.reads_estimates)
        return self.method.caveat if self.method and uses_test and self.protocol.variables > 1 else None

    def _paragraphs_from(self, name: str, function: Function | None) -> list[str]:
        if function is None:
            return []
        parameters = SimpleNamespace(**self.design.parameters)
        returned = self.design.guarded(lambda: function(self.protocol, parameters))
        paragraphs = [returned] if isinstance(returned, str) else returned or []
        if not isinstance(paragraphs, list | tuple) or not all(isinstance(text, str) for text in paragraphs):
            raise self.design.error(f"{name}() must return a list of strings")
        return [" ".join(text.split()) for text in paragraphs]


def prepare(design: Design, protocol: Protocol) -> Prepared:
    """Raises `InputError` if the design cannot serve the protocol."""
    _check_serves(design, protocol)
    if not design.separates:
        protocol = protocol.model_copy(update={"separate_variances": False})
    if not design.uses_blocks:
        protocol = protocol.model_copy(update={"blocks": None})
    if design.is_family_wise:
        protocol = protocol.model_copy(update={"control": "family_wise"})
    if not design.adjusts:
        protocol = protocol.model_copy(update={"covariate_columns": 0})
    parameters = SimpleNamespace(**design.parameters)
    own = dict(design.parameters)
    if setup := design.setup:
        entries = design.guarded(lambda: setup(protocol, parameters))
        if not isinstance(entries, dict | None):
            raise design.error(f"setup() must return a dict, not {type(entries).__name__}")
        own |= entries or {}
    for name in own:
        if not str(name).isidentifier() or name.startswith("_") or name == "workspace":
            raise design.error(f"{name!r} cannot name a parameter or an entry of setup()")
    looks = protocol.interim_looks
    if own_looks := design.looks:
        wanted = design.guarded(lambda: {int(look) for look in own_looks(protocol, parameters)})
        looks = sorted(look for look in wanted if 0 < look < protocol.final_look)
    return Prepared(design, protocol, own, looks)


def _check_serves(design: Design, protocol: Protocol) -> None:
    outcome_type = protocol.outcome_type
    if outcome_type not in design.outcomes:
        advice = ". If it can, add that to OUTCOMES in its file" if design.plugin else ""
        served = " and ".join(design.outcomes)
        raise design.error(f"serves {served} outcomes, but outcome_type is {outcome_type}{advice}")
    if design.estimator and outcome_type not in design.estimator.methods:
        raise design.error(f"the {design.estimator_name} estimator cannot serve outcome_type {outcome_type}")
    if protocol.is_event_driven and not design.uses_events:
        raise design.error(
            "cannot be driven by events; use group_sequential, enrichment, ancova or conventional, or give follow_up "
            "in place of final_events"
        )
    if protocol.allocation_ratio != 1 and not (design.keeps_ratio or protocol.has_blocks_for(design)):
        raise design.error("chooses the arms itself, so it cannot keep an allocation_ratio other than 1")
    if design.decides and not 0 < protocol.level <= 0.5:
        raise design.error("takes its level from the threshold, which must be 0 (for 5%), a z above 0, or a mapping")
    if protocol.has_a_claim_for_each_subpopulation:
        return
    if not design.serves_populations:
        raise design.error(
            "tests one subpopulation at a time, so it cannot serve `populations`; use enrichment or "
            "syntax_hierarchical, or give it an environment without them"
        )
    if not (design.estimator or protocol.outcome.has_sigma):  # the tests of rates and times are by subpopulation
        raise design.error("a design's own estimate() serves `populations` only for a continuous outcome")
