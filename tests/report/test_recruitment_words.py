"""The protocol's rule of recruitment, against what each built-in design does."""

import re

import pytest

from syntax_lib import simulate
from syntax_lib._clinic.planning.recruitment_words import recruitment_rules
from syntax_lib._core.designs import BUILT_IN
from syntax_lib._study.simulate import prepare
from syntax_lib._study.sweep.descriptions import traits_of

CHOOSES = re.compile(r"available|comes from the|the target|starts with one patient", re.IGNORECASE)
WORLD = {"subpopulations": 10, "periods": 2}


def rules_of(design, candidates):
    simulation, _ = prepare(WORLD | {"candidates": candidates}, design, horizon=60)
    shared = recruitment_rules(traits_of(simulation.design), simulation.environment.settings)
    return " ".join([*shared, *simulation.prepared.rules])


@pytest.mark.parametrize("design", BUILT_IN)
def test_a_design_is_said_to_choose_its_patients_only_where_it_can(design):
    walk_ins, screening, free = (rules_of(design, candidates) for candidates in (1, 3, None))
    assert "as they come" in walk_ins and "arm" in walk_ins and not CHOOSES.search(walk_ins)
    assert "3 candidates" in screening and "found at once" in free
    for rules in (screening, free):
        assert re.search("(patient (goes to|comes from) (the|an)|target is the) available", rules)
        assert "from the open subpopulation" not in rules


def test_walk_ins_are_the_same_patients_whatever_the_design():
    fixed, adaptive = (
        simulate(WORLD | {"candidates": 1}, design, 60, 2, detail="patients") for design in ("conventional", "syntax")
    )
    assert fixed["subpopulation"] == adaptive["subpopulation"] and fixed["arm"] != adaptive["arm"]
