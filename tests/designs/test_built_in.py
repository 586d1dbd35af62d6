"""What holds for every built-in design, a new one too."""

import pytest
from conftest import ROOT

from syntax_lib._core.designs import BUILT_IN
from syntax_lib._core.lanes.lanes import LANES
from syntax_lib._study.simulate import prepare

pytestmark = pytest.mark.parametrize("design", BUILT_IN)


@pytest.mark.slow
def test_no_index_is_out_of_bounds(design):
    """Nothing else checks them, since a built-in design runs unchecked for speed."""
    world = {"subpopulations": 5, "periods": 3, "outcome_delay": 3, "dropout": 0.1, "candidates": 2}
    simulation, _ = prepare(world, design, horizon=60)
    (checked,) = simulation.batches(0, LANES, checked=True)
    (unchecked,) = simulation.batches(0, LANES)
    assert (checked.trials.seen.allocated == unchecked.trials.seen.allocated).all()


def test_the_docs_describe_it(design):
    assert f"`{design}`" in (ROOT / "docs/reference/methods.md").read_text(encoding="utf-8")
