"""Patient files as trials keep them, read through a layout."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from syntax_lib import InputError, analyze
from syntax_lib._readers import Flow, Layout, load_layout, read_patients, read_population
from syntax_lib._readers.outliers import far_values

NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def read_text(text, population=None, options=None, **layout):
        (tmp_path / "log.csv").write_text(text, encoding="utf-8")
        return read_patients(tmp_path / "log.csv", population, layout, **(options or {}))

    return read_text


def log(**columns):
    """A log with these columns, and plain ones for the rest."""
    n = len(next(iter(columns.values())))
    plain = {"patient": range(1, n + 1), "subpopulation": "a", "arm": [i % 2 for i in range(n)], "outcome": range(n)}
    return pd.DataFrame(plain | columns).to_csv(index=False)


def said(messages, text):
    return any(text in message for message in messages)


TRIAL = """ID,SEX,AGE,TRT,ITT,BASE,WK12
10,F,old,Placebo,Y,1,2
2,M,old,High,Y,3,-99
3,F,young,High,Y,UNK,withdrawn
4,F,old,Low,Y,7,8
5,F,old,,Y,9,
6,M,old,High,N,11,12
7,,old,High,Y,13,14
8,f,Old,placebo,Y,15,16
"""
TRIAL_LAYOUT = {
    "patient": "ID",
    "subpopulation": ["SEX", "AGE"],
    "arm": "TRT",
    "control": "Placebo",
    "treatment": "High",
    "pre": ["BASE"],
    "outcome": "WK12",
    "where": {"ITT": "Y"},
    "missing": [-99, "UNK"],
}


def test_a_layout_with_everything(read):
    patients = read(TRIAL, **TRIAL_LAYOUT)
    population = patients.population
    assert population.labels == ("F / old", "F / young", "M / old")
    assert population.feature_names == ("AGE = young", "SEX = M")
    assert population.features.tolist() == [[0, 0], [1, 0], [0, 1]]
    assert population.prevalence.tolist() == [0.5, 0.25, 0.25]
    assert (patients.ids, patients.rows.tolist()) == (("2", "3", "8", "10"), [3, 4, 9, 2])
    assert (patients.subpopulation.tolist(), patients.arm.tolist()) == ([2, 1, 0, 0], [1, 1, 0, 0])
    assert_array_equal(patients.pre, [[3], [NAN], [15], [1]])
    assert_array_equal(patients.outcome, [NAN, NAN, 16, 2])
    assert (patients.pending.tolist(), patients.withdrawn.tolist()) == ([1, 0, 0, 0], [0, 1, 0, 0])
    assert (patients.outcome_name, patients.pre_names, patients.arm_names) == ("WK12", ("BASE",), ("Placebo", "High"))
    assert patients.flow == Flow(rows=8, filtered=1, patients=7, not_randomised=1, other_arms=1, no_subpopulation=1)
    assert said(patients.remarks.notes, "other arms are left out: 'Low' (1)")
    assert said(patients.remarks.warnings, "without a value of 'SEX' are left out: 1 (rows 8)")


def test_crossed_columns_are_looked_up_in_a_table(read):
    table = pd.DataFrame({"AGE": ["young", "old", "old", "young"], "SEX": ["F", "F", "M", "M"], "cap": [1, 2, 3, 4]})
    population = read_population(table, keys=["SEX", "AGE"])
    patients = read(TRIAL.replace("7,,", "7,M,"), population, **TRIAL_LAYOUT)
    assert population.cap[patients.subpopulation].tolist() == [3, 1, 3, 2, 2]
    with pytest.raises(InputError, match="row 8, column 'SEX': the empty cell"):
        read(TRIAL, population, **TRIAL_LAYOUT)


def test_keys_that_join_to_one_label_stay_apart(read):
    patients = read(log(stage=["I/II", "I"], grade=["III", "II/III"]), subpopulation=["stage", "grade"])
    assert patients.population.labels == ("(I/II) / III", "I / (II/III)")
    again = read(log(stage=["I"], grade=["II/III"]), patients.population, subpopulation=["stage", "grade"])
    assert again.subpopulation.tolist() == [1]


def test_whole_numbers_with_a_point_are_the_same_labels(read):
    patients = read(log(patient=["1.0", "2"], subpopulation=["3", "3.0"]))
    assert (patients.ids, patients.population.labels) == (("1", "2"), ("3",))
    assert read(log(patient=["1.0", "1.1"])).ids == ("1.0", "1.1")


@pytest.mark.parametrize(("odd", "warned"), [("Nortth", True), ("NA", True), ("North 2", False), ("South", False)])
def test_a_doubtful_category_is_named(read, odd, warned):
    assert said(read(log(subpopulation=["North"] * 8 + [odd])).remarks.warnings, repr(odd)) == warned


def test_a_code_is_missing_only_among_measurements(read):
    patients = read(log(subpopulation=[0, 0, 99], outcome=["0", "99.0", "5"]), missing=[0, 99])
    assert (patients.population.labels, patients.arm.tolist()) == (("0", "99"), [0, 1, 0])
    assert_array_equal(patients.outcome, [NAN, NAN, 5])
    assert_array_equal(read(log(outcome=["-9,999", "1,200.5"]), missing=-9999).outcome, [NAN, 1200.5])


@pytest.mark.parametrize(
    ("where", "ids"),
    [({"x": 1}, "13"), ({"x": "01"}, "2"), ({"x": None}, "4"), ({"x": [1, ""]}, "134"), ({"x": 1, "y": True}, "1")],
)
def test_where(read, where, ids):
    assert read(log(x=["1", "01", "1.0", ""], y=["TRUE", "TRUE", "FALSE", ""]), where=where).ids == tuple(ids)


@pytest.mark.parametrize(
    "control", ["Placebo", "0_placebo", "Sham surgery", "Usual care", "standard of care", "Obs", "None", "Wait-list"]
)
def test_the_control_is_known_by_its_name(read, control):
    patients = read(log(arm=["Examplamab", control]))
    assert (patients.arm.tolist(), patients.arm_names) == ([1, 0], (control, "Examplamab"))
    assert said(patients.remarks.notes, f"{control!r} is read as the control")


@pytest.mark.parametrize(
    "arms",
    [
        ["A", "B"],
        ["Tight control", "Liberal"],
        ["Placebo", "Placbo"],
        ["Placebo", "unknown"],
        ["Placebo", "Usual care"],
        ["Placebo", "Low", "High"],
        ["Examplamab"],
    ],
    ids=str,
)
def test_arms_that_need_naming(read, arms):
    with pytest.raises(InputError, match="say which is which in a layout"):
        read(log(arm=arms))


@pytest.mark.parametrize(
    ("arms", "layout", "expected"),
    [
        ([1, 2], {"control": 2}, [1, 0]),
        ([0, 1], {"control": 1}, [1, 0]),
        (["B", "A"], {"treatment": "a"}, [0, 1]),
        (["Placebo", "Low", "High"], {"treatment": ["Low", "High"]}, [0, 1, 1]),
        (["B", "B"], {"control": "A", "treatment": "B"}, [1, 1]),
    ],
)
def test_named_arms(read, arms, layout, expected):
    assert read(log(arm=arms), **layout).arm.tolist() == expected


def test_a_mistyped_arm_is_not_quietly_another_arm(read):
    patients = read(log(arm=["Placebo", "Drug"] * 5 + ["Placbo"]), control="Placebo", treatment="Drug")
    assert said(patients.remarks.warnings, "'Placbo' (row 12) is left out, but may be a slip")


def test_columns_that_a_caller_does_without(read):
    history = {"optional": ("patient", "arm")}
    patients = read("site,y\na,1\nb,2\n", options=history, subpopulation="site", outcome="y")
    assert (patients.ids, patients.arm.tolist(), patients.arm_names) == (("2", "3"), [0, 0], None)
    assert read(log(arm=["Low", "Placebo", "High"]), options=history).ids == ("2",)
    outcomes = read("patient,arm,outcome\n7,,3\n", options={"optional": (), "unread": ("subpopulation", "arm")})
    assert (outcomes.ids, outcomes.outcome.tolist()) == (("7",), [3])


def test_unnamed_ids_that_repeat_are_a_warning(read):
    text = log(patient=[*range(6)] * 2, etype=[1] * 6 + [2] * 6).replace("patient", "id")
    assert said(read(text).remarks.warnings, "column 'id' has only 6 values")
    with pytest.raises(InputError, match=r"each occurs once with `where: \{etype: 1\}`"):
        read(text, patient="id")


VISITS = """id,site,arm,BASE,visit,value
b,y,1,5,Week 12,8
a,x,0,1,Week 4,2
b,y,1,5.0,Week 4,6
a,,,,Week 8,3
a,x,0,1,week 12,4
c,x,1,9,Week 4,10
"""
VISIT_LAYOUT = {"patient": "id", "subpopulation": "site", "visit": "visit", "value": "value", "outcome": "Week 12"}


def test_a_row_for_each_visit(read):
    patients = read(VISITS, **VISIT_LAYOUT, pre=["BASE", "Week 4"])
    assert (patients.ids, patients.subpopulation.tolist(), patients.arm.tolist()) == (
        tuple("abc"),
        [0, 1, 0],
        [0, 1, 1],
    )
    assert_array_equal(np.column_stack([patients.pre, patients.outcome]), [[1, 2, 4], [5, 6, 8], [9, 10, NAN]])
    assert (patients.pre_names, patients.outcome_name) == (("BASE", "value at Week 4"), "value at Week 12")
    assert (patients.flow.rows, patients.flow.patients) == (6, 3)
    assert said(patients.remarks.notes, "other visits are not used: 'Week 8' (1)")


def test_visits_that_fill_different_columns(read):
    text = "patient,subpopulation,arm,pre_1,outcome,event\n1,a,0,4,NA,base\n1,,,NA,5,end\n2,b,1,6,,base\n"
    patients = read(text, visit="event")
    assert_array_equal(np.column_stack([patients.arm, patients.pre, patients.outcome]), [[0, 4, 5], [1, 6, NAN]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("week 12,4", "week 12,four", "row 6, column 'value': 'four'"),
        ("a,x,0,1,week", "a,x,1,1,week", "row 6, column 'arm': '1' differs from '0' in row 3"),
        ("Week 8", "Week 12", "at visit 'Week 12', a patient is repeated: 'a' in rows 5, 6"),
        ("eek 12", "eek 24", "no row has 'Week 12' in column 'visit'"),
    ],
)
def test_bad_visits(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(VISITS.replace(old, new), **VISIT_LAYOUT)


@pytest.mark.parametrize("words", ["yes/no", "TRUE/false", "Y/N", "1_yes/0_no", "1 = yes/2 = no", "1_dead/0_alive"])
def test_binary_outcomes_in_words(read, words):
    patients = read(log(outcome=[*words.split("/"), "", "overdue"]))
    assert_array_equal(patients.outcome, [1, 0, NAN, NAN])
    assert patients.withdrawn.tolist() == [0, 0, 0, 1]
    assert said(patients.remarks.notes, "is binary")


def test_response_names_what_counts_as_one(read):
    assert read(log(outcome=["yes", "no"]), response="no").outcome.tolist() == [0, 1]
    assert_array_equal(read(log(outcome=["severe", "none", "NA"]), response="severe").outcome, [1, 0, NAN])
    patients = read(log(outcome=["CR", "PR", "SD", "NE"]), response=["CR", "PR"])
    assert patients.outcome.tolist() == [1, 1, 0, 0]
    assert said(patients.remarks.warnings, "'ne' (1), 'sd' (1) as 0")


@pytest.mark.parametrize(
    ("name", "cells", "layout"),
    [
        ("event", ["1", "0", "0", ""], {}),
        ("died", ["yes", "no", "no", "no"], {"event": "died"}),
        ("status", ["2", "1", "1", ""], {"event": "status", "response": 2}),
        ("CNSR", ["0", "1", "2", ""], {"censored": "CNSR"}),
    ],
)
def test_events(read, name, cells, layout):
    patients = read(log(**{name: cells}, outcome=[5, 6, 7, None]), **layout)
    assert patients.event.tolist() == [True, False, False, False]
    assert_array_equal(patients.outcome, [5, 6, 7, NAN])


def test_response_never_turns_the_times_of_events_into_flags(tmp_path):
    file = tmp_path / "log.csv"
    file.write_text(log(outcome=[1, 6, 7, 9, 3, 1], event=[1, 1, 0, 1, 0, 1]))
    with pytest.raises(InputError, match="needs a column that tells events from censored times"):
        analyze(None, file, outcome_type="time_to_event", layout={"response": 1})
    assert read_patients(file, None, {"event": "event", "response": 1}).outcome.tolist() == [1, 6, 7, 9, 3, 1]


def test_a_covariate_that_is_mostly_none_follows_its_other_cells(read):
    patients = read(log(grade=["none"] * 4 + ["mild", "severe"]), covariates="grade")
    assert patients.covariates[0].levels == ("mild", "none", "severe")
    assert patients.covariate_values[:, 0].tolist() == [1, 1, 1, 1, 0, 2]
    assert read(log(falls=["none"] * 4 + [1, 3]), covariates="falls").covariates[0].levels is None


def test_order_time_and_probability_follow_the_patients(read):
    days = ["13/01/1970", "02/01/1970", "01/02/1970"]
    patients = read(log(patient=[3, 1, 2], position=[2, 3, 1], p_treatment=[0.3, 0.4, 0.5], on=days), enrolled="on")
    assert (patients.position.tolist(), patients.order_doubts) == ([3, 1, 2], ())
    assert (patients.p_treatment.tolist(), patients.enrolled.tolist()) == ([0.4, 0.5, 0.3], [1, 31, 12])


@pytest.mark.parametrize(
    ("cells", "doubts"),
    [
        ([1, 2, 2], ("some patients share a position: '2' and '3'",)),
        ([2, 3, 7], ("positions are skipped before 2, between 3 and 7",)),
        (["2024-01-01 09:00", "2024-01-01T11:00+01:00", "2024-03-01"], ()),
        (["20240131", "20240201", "20240201"], ("some patients share a position: '2' and '3'",)),
    ],
)
def test_ties_and_gaps_in_the_order(read, cells, doubts):
    patients = read(log(position=cells))
    assert patients.order_doubts == doubts
    assert (np.diff(patients.position) >= 0).all()


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("event", ["headache", ""]),
        ("event", ["1", ""]),
        ("event", ["1", "2"]),
        ("position", ["sitting", "supine"]),
        ("position", ["1", ""]),
        ("position", ["01/02/2024", "02/01/2024"]),
        ("p_treatment", ["50", "50"]),
        ("p_treatment", ["1", "1"]),
    ],
)
def test_a_column_that_has_a_known_name_by_chance_is_refused_only_if_named(read, name, cells):
    patients = read(log(**{name: cells}))
    assert getattr(patients, name) is None
    assert patients.outcome.tolist() == [0, 1]
    assert said(patients.remarks.notes, f"column {name!r} is ignored")
    with pytest.raises(InputError, match=f"row [23], column {name!r}"):
        read(log(**{name: cells}), **{name: name})


@pytest.mark.parametrize(
    ("mean", "sd", "wrong"), [(55, 6, [-99] * 3), (55, 6, [-999, 999]), (370, 140, [4800]), (370, 100, [-99])]
)
def test_far_values_are_named_with_their_rows(read, mean, sd, wrong):
    values = [*wrong, *np.random.default_rng(0).normal(mean, sd, 60).round(1)]
    (warning,) = read(log(pre_1=values)).remarks.warnings
    assert f"'pre_1', {len(wrong)} of the values lie far" in warning
    assert f"{wrong[0]} (row 2, patient '1')" in warning


@pytest.mark.parametrize("n", [9, 30, 300])
def test_ordinary_values_are_seldom_called_far(n):
    random = np.random.default_rng(0)
    for draws in [
        random.normal(size=(200, n)),
        random.exponential(size=(200, n)),
        random.standard_t(5, (200, n)),
        random.poisson(0.5, (200, n)),
    ]:
        assert sum(far_values(values).any() for values in draws) <= 2


@pytest.mark.parametrize(
    ("text", "layout", "message"),
    [
        (
            "record_id,site,group,score_base,score_wk12\n1,a,0,1,2\n",
            {},
            "{patient: record_id, arm: group, subpopulation: site, pre: score_base, outcome: score_wk12}",
        ),
        (log(patient=[1, 1], AVISIT=["a", "b"]), {}, "set `visit: AVISIT`"),
        (log(outcome=["1", "UNK"]), {"missing": -9}, "set `missing: [-9, UNK]`"),
        (log(outcome=["dead", "alive"]), {}, "name the value that counts as 1 with `response`"),
        (log(outcome=["dead", "alive"]), {"response": "died"}, "no row has 'died'"),
        (log(x=["Y", "N"]), {"where": {"x": "yes"}}, "no row has 'yes' in column 'x' (values read: 'Y', 'N')"),
        (log(x=["Y", "N"]), {"where": {"x": "Y", "arm": 1}}, "leaves no row"),
        (log(x=[1]), {"where": {"z": 1}}, "no column 'z'"),
        (log(arm=["Placebo", "Drug"]), {"control": "Plcebo"}, "did you mean 'placebo'?"),
        (log(arm=["A", "B", "C"]), {"control": "A"}, "say which is the treatment"),
        (log(arm=["A", "B"]), {"control": "A", "treatment": "a"}, "both the control and the treatment"),
        (log(outcome=[-1, 2], dead=[0, 1]), {"event": "dead"}, "'-1' is negative"),
        (log(x=[1]), {"pre": "outcome"}, "has another role"),
        (log(patient=["1", "Total"]), {}, "row of totals"),
        ("id,subpopulation,arm,outcome\n1,a,0,1\nTotal,a,1,1\n", {}, "row of totals"),
        ("patient,subpopulation,arm,outcome\n", {}, "need a table of their own"),
    ],
)
def test_errors_say_what_would_fit(read, text, layout, message):
    with pytest.raises(InputError) as error:
        read(text, **layout)
    assert message in str(error.value)


def test_layouts_from_files_mappings_and_flags(tmp_path):
    (tmp_path / "a.json").write_text(json.dumps(TRIAL_LAYOUT))
    (tmp_path / "b.yaml").write_text("control: no\ntreatment: 010\nwhere: {DTYPE: }\npre: []\noutcome: y\n")
    assert load_layout(tmp_path / "a.json") == load_layout(TRIAL_LAYOUT) == load_layout(load_layout(TRIAL_LAYOUT))
    layout = load_layout(tmp_path / "b.yaml", outcome="z", pre=None)
    assert layout == Layout(control=["no"], treatment=["010"], where={"DTYPE": [""]}, pre=[], outcome="z")

    class WithFile(Layout):
        file: Path

    assert load_layout(WithFile(file="x", arm="rx")) == Layout(arm="rx")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("arm: rx\noutcom: y\n", "line 2: outcom: unknown key; did you mean 'outcome'"),
        ("arm: rx\narm: trt\n", "line 2: the key 'arm' is given twice"),
        ("pre: x\nwhere: [a]\n", "line 2: where: should be a mapping"),
        ("event: a\ncensored: b\n", "event or censored, not both"),
        ("value: a\n", "value needs visit"),
        ("pre: [a, b]\noutcome: B\n", "'b' is given for outcome and again for pre"),
    ],
)
def test_bad_layouts(tmp_path, text, message):
    (tmp_path / "layout.yaml").write_text(text)
    with pytest.raises(InputError, match=f"layout.yaml.*{message}"):
        load_layout(tmp_path / "layout.yaml")
