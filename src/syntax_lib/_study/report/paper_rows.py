"""Which designs the paper's Tables 2 to 4 show beside its own five, and why they leave out each of the others."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from ..._core.designs import BUILT_IN
from ..._core.support.validation import distinct
from ..plan import Plan, PlannedCase
from ..variants import family
from .catalogue import PAPER_DESIGNS, PAPER_HORIZONS, cases_at_zero
from .names import Names

_MOST_NAMED = 3  # variants of one design in a remark


class Entrant(NamedTuple):
    """A design with its parameters and its lambda, which is one row for each environment."""

    algorithm: str
    lam: str | None


def _entrant(case: PlannedCase) -> Entrant:
    return Entrant(case.algorithm, case.lam)


def _is_the_papers(entrant: Entrant) -> bool:
    return entrant.algorithm in PAPER_DESIGNS and entrant.lam in (None, "oracle")


class PaperRows:
    """For the table of these environments. `added` are the entrants that follow the paper's."""

    def __init__(self, plan: Plan, environments: Sequence[str]) -> None:
        self._names = Names(plan)
        self._asked = plan.config.paper_rows
        self._cells = list(product(environments, PAPER_HORIZONS))
        self._cases: dict[tuple[Entrant, str, int], PlannedCase] = {}
        for case in cases_at_zero(plan):
            self._cases.setdefault((_entrant(case), case.environment, case.horizon), case)
        self._nearby = [case for case in plan.cases if case.environment in environments and not case.lifted]
        wanted = filter(self._is_wanted, distinct(map(_entrant, plan.cases)))
        entrants = distinct([*map(_entrant, self._nearby), *wanted])
        self._reasons = {entrant: self._why_left_out(entrant) for entrant in entrants if not _is_the_papers(entrant)}
        self.added = [entrant for entrant, reason in self._reasons.items() if reason is None]

    def case(self, entrant: Entrant, environment: str, horizon: int) -> PlannedCase | None:
        return self._cases.get((entrant, environment, horizon))

    def remarks(self) -> list[str]:
        """The sentences under the table."""
        remarks = []
        if any(entrant.lam for entrant in self.added):
            remarks.append("The paper's synthetic designs have the oracle lambda.")
        if not all(self.case(entrant, *cell) for entrant in self.added for cell in self._cells):
            remarks.append("A dash means that the design was not run there with the paper's threshold of 0.")
        for reason in distinct(filter(None, self._reasons.values())):
            left_out = [entrant for entrant, its_reason in self._reasons.items() if its_reason == reason]
            remarks.append(f"Designs that {reason} are left out: {self._listed(left_out)}.")
        return remarks

    def _is_wanted(self, entrant: Entrant) -> bool:
        if self._asked is None:
            return family(entrant.algorithm) not in BUILT_IN
        return entrant.algorithm in self._asked or family(entrant.algorithm) in self._asked

    def _why_left_out(self, entrant: Entrant) -> str | None:
        if not self._is_wanted(entrant):
            return "are not in the paper's table" if self._asked is None else "were not chosen for this table"
        if any(self.case(entrant, *cell) for cell in self._cells):
            return None
        nearby = [case for case in self._nearby if _entrant(case) == entrant]
        if not nearby:
            return "were run only in other environments"
        if not any(case.horizon in PAPER_HORIZONS for case in nearby):
            return "were run only with other numbers of patients"
        if all(case.scenarios for case in nearby):
            return "were run only under scenarios"
        return "were not run with the paper's threshold of 0"

    def _listed(self, entrants: list[Entrant]) -> str:
        titles = []
        for name in distinct(family(entrant.algorithm) for entrant in entrants):
            variants = [entrant for entrant in entrants if family(entrant.algorithm) == name]
            if len(variants) <= _MOST_NAMED:
                titles += [self._names.design(*entrant) for entrant in variants]
            else:
                kind = "lambdas" if all(entrant.algorithm == name for entrant in variants) else "settings"
                titles.append(f"{self._names.design(name)} with {len(variants)} further {kind}")
        return "; ".join(titles)
