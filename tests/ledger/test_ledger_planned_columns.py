"""Files may head their columns with the plan's names, as well as with the standard ones."""

import pandas as pd
import pytest
from ledger_desk import Desk

from syntax_lib import analyze

PLAN = {
    "periods": 3,
    "columns": {"pre": ["screening", "baseline"], "outcome": "week_12"},
    "names": {"endpoint": "systolic pressure", "units": "mmHg"},
    "factors": {"sex": {"F / old": "F", "M / old": "M"}, "age": {"F / old": "old", "M / old": "old"}},
    "table": "subpopulation\nF / old\nM / old\n",
}


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path, **PLAN)


@pytest.mark.parametrize(
    "candidates, outcome",
    [
        ("patient,Baseline,Screening,subgroup\nA,138,141,M / old\n", "Week 12"),
        ("age,patient,sex,screening,baseline\nold,A,M,141,138\n", "Systolic pressure (mmHg)"),
    ],
)
def test_site_files_have_the_plans_names_in_any_order(desk, candidates, outcome):
    desk.run("enrol", "--from", desk.file(candidates))
    desk.run("record", "--from", desk.file(f"patient,baseline,{outcome}\nA,138,135\n"))
    (row,) = desk.export()
    assert row["subpopulation"] == "M / old"
    assert [float(row[key]) for key in ("pre_1", "pre_2", "outcome")] == [141, 138, 135]


def test_the_standard_names_and_a_layout_come_first(desk):
    desk.run("enrol", "--from", desk.file("patient,subpopulation,pre_1,pre_2,screening,baseline\nA,F / old,1,2,3,4\n"))
    results = desk.file("patient,outcome,week_12,week_24\nA,5,6,7\n")
    desk.run("record", "--from", results)
    desk.run("record", "--from", results, "--layout", desk.file("outcome: week_24", "layout.yaml"), "--reason", "x")
    assert desk.bodies("enrol")[0]["pre"] == [1, 2]
    assert [desk.bodies(kind)[0]["outcome"] for kind in ("record", "correct")] == [5, 7]


def test_a_misspelt_baseline_enrols_nobody(desk):
    file = desk.file("patient,subgroup,screning,baseline\nA,M / old,141,138\n")
    assert "pre-treatment column 'screening' is absent" in desk.refused("enrol", "--from", file)


def test_a_file_without_the_outcome_is_told_the_plans_names(desk):
    said = desk.refused("record", "--from", desk.file("patient,week_6\nA,135\n"))
    assert "no column 'outcome'" in said and "'week_12', or 'systolic pressure'" in said


def test_the_coding_of_a_binary_column_is_to_be_checked(tmp_path):
    desk = Desk(tmp_path, outcome_type="binary", periods=1, columns={"pre": [], "outcome": "status"})
    desk.run("enrol", "--patient", "A", "--subpopulation", "East")
    desk.run("enrol", "--patient", "B", "--subpopulation", "East")
    (warning,) = desk.json("record", "--from", desk.file("patient,status\nA,1\n"))["warnings"]
    assert "Check that the plan counted the same" in warning
    layout = desk.file("response: 0", "layout.yaml")
    assert not desk.json("record", "--from", desk.file("patient,status\nB,0\n"), "--layout", layout)["warnings"]
    assert [body["outcome"] for body in desk.bodies("record")] == [1, 1]


def test_a_log_with_the_plans_names_gives_the_same_analysis_and_guarantee(tmp_path):
    desk = Desk(tmp_path, opens=False, **PLAN)
    n = pd.RangeIndex(24)
    log = pd.DataFrame({"subpopulation": ["F / old", "M / old"] * 12, "arm": n * n % 7 % 2, "position": n + 1})
    log = log.assign(p_treatment=0.5, pre_1=n % 5, pre_2=n % 3, outcome=n % 5 + 2 * log.arm + n % 4)
    names = {"subpopulation": "subgroup", "pre_1": "screening", "pre_2": "baseline", "outcome": "systolic pressure"}
    standard = analyze(log, design=desk.design)
    named = analyze(log.rename(columns=names), design=desk.design)
    assert named.to_pylist() == standard.to_pylist()
    assert named["interval_type"].to_pylist() == ["exact", "exact"]
