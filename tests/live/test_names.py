import pyarrow as pa
import pytest

from syntax_lib._clinic.live.analysis import examine
from syntax_lib._clinic.live.design_file import DesignFile
from syntax_lib._clinic.live.names import Names, names_of
from syntax_lib._clinic.live.reading import read_trial

PLAN = DesignFile(
    periods=3,
    time_unit="weeks",
    names={"endpoint": "Blood pressure", "units": "mmHg", "time_units": "Weeks"},
    columns={"pre": ["screening", "baseline"], "outcome": "week_12"},
)
PLAIN_ARMS = ("Control", "Treatment")


def test_a_ledger_and_a_standard_log_have_the_plans_names():
    planned = Names("Blood pressure", "mmHg", "weeks", ("screening", "baseline"), PLAIN_ARMS)
    assert names_of(PLAN) == planned
    assert names_of(PLAN, "outcome", ["pre_1", "pre_2"], ("control", "treatment")) == planned


@pytest.mark.parametrize(
    ("columns", "expected"),
    [(["baseline", "pre_2"], ("baseline", "baseline")), (["pre_1"], ("baseline value 1",)), ([], ())],
)
def test_the_plan_names_only_standard_columns_that_are_as_many_as_its_own(columns, expected):
    assert names_of(PLAN, pre=columns).baseline == expected


def test_without_names_there_are_plain_ones():
    names = names_of(DesignFile(periods=2), arms=("0", "1"))
    assert names == Names("outcome", None, None, ("baseline value 1",), PLAIN_ARMS)
    assert names.baseline_value(1) == "baseline value 2"
    assert "names" not in DesignFile().model_dump()


def test_an_analysis_has_the_files_names():
    log = pa.table({"group": ["a"] * 8, "drug": ["Placebo", "Aspirin"] * 4, "Pain": [4, 5, 6, 4, 5, 7, 5, 9]})
    layout = {"subpopulation": "group", "arm": "drug", "outcome": "Pain"}
    analysis = examine(read_trial(None, log, layout=layout, algorithm="conventional"))
    assert analysis.names == Names("Pain", None, None, (), ("Placebo", "Aspirin"))
