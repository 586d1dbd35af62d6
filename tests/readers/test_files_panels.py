"""Panels as statistical offices publish them."""

import json
from datetime import date, timedelta

import pandas as pd
import pytest

from syntax_lib import simulate
from syntax_lib._core.support.errors import InputError
from syntax_lib._readers import csv_text, read_population
from syntax_lib._study.config.loading import load

LONG = {"time": "year", "outcome": "rate"}


@pytest.fixture
def read(tmp_path):
    def read_text(text, table=None, **options):
        (tmp_path / "panel.csv").write_text(text, encoding="utf-8")
        return read_population(table, tmp_path / "panel.csv", **options)

    return read_text


def dates(form, start, step, count):
    return [(start + timedelta(step * i)).strftime(form) for i in range(count)]


def months(form, count=14):
    return [month.strftime(form) for month in pd.date_range("2019-09-01", periods=count, freq="MS")]


def in_order(read, times, order):
    long = csv_text(["subpopulation", "year", "rate"], [["a", times[i], i] for i in order])
    wide = csv_text(["subpopulation", *(times[i] for i in order)], [["a", *order]])
    return [read(long, **LONG), read(wide)]


@pytest.mark.parametrize(
    ("times", "guessed"),
    [
        (["96", "97", "98", "99", "00", "01"], True),
        (["98", "99", "0", "1"], True),
        (["90", "95", "98", "00", "03"], True),
        (["FY98", "FY99", "FY00"], True),
        (["31 Dec 67", "31 Dec 68", "31 Dec 69"], False),
        (dates("%d %b", date(2020, 11, 22), 7, 9), True),
        (dates("%b %d", date(2020, 12, 29), 1, 70), True),
        (dates("%d %b", date(2020, 2, 27), 1, 5), True),
        (dates("%d/%m/%y", date(2021, 6, 20), 1, 20), True),
        (dates("%m/%d/%Y", date(2021, 1, 1), 1, 12), False),
        (dates("%d%m%Y", date(2020, 12, 25), 7, 4), True),
        (dates("%Y%m%d", date(2020, 12, 25), 7, 4), False),
        (months("%m%Y"), True),
        ([month.lstrip("0") for month in months("%m%Y")], True),
        (months("%m%y"), True),
        (months("%Y%m"), False),
        (months("%b-%y"), True),
        (months("%y-%b"), True),
        (["Jan-19", "Feb-19", "Dec-19"], False),
        (["0", "4", "12", "24", "96"], False),
        (["0", "48", "96"], False),
        (["day 0", "day 1", "day 90", "day 91"], False),
        (["1", "2", "6", "12"], False),
    ],
    ids=str,
)
def test_the_true_order_is_found_and_a_guess_is_shown(read, times, guessed):
    for population in in_order(read, times, [*range(1, len(times), 2), *range(0, len(times), 2)]):
        assert population.times == tuple(times)
        assert population.means.tolist() == [list(range(len(times)))]
        assert [f"in the order {times[0]}, {times[1]}" in warning for warning in population.remarks.warnings] == [
            True
        ] * guessed


@pytest.mark.parametrize("times", [months("1 %b", 12), ["week 51", "week 52", "week 1"], ["11", "12", "1", "2"]])
def test_only_the_file_can_show_where_these_years_end(read, times):
    for population in in_order(read, times, range(len(times))):
        assert population.times == tuple(times)
        assert "in the order" in population.remarks.warnings[0]


def test_a_doubtful_order_is_refused_until_it_is_listed(read):
    times = months("1 %b", 12)
    text = csv_text(["subpopulation", *sorted(times)], [["a", *map(times.index, sorted(times))]])
    with pytest.raises(InputError, match="do not show where the year ends"):
        read(text)
    population = read(text, times=times)
    assert (population.means.tolist(), population.remarks.warnings) == ([list(range(12))], ())
    assert read("subpopulation,week 1,mean,baseline\na,2,9,1\n", times=["baseline", "week 1"]).means.tolist() == [
        [1, 2]
    ]


GAPS = "subpopulation,1,2,3,4,5,6\na,1,2,3,4,5,\nb,,2,3,4,5,\nc,1,2,3,4,5,\nd,,,,,,\n"


@pytest.mark.parametrize(
    ("options", "labels", "times"),
    [
        ({}, "abc", "2345"),
        ({"gaps": "drop_subpopulations"}, "ac", "12345"),
        ({"gaps": "drop_subpopulations", "first_time": 2, "last_time": 4}, "abc", "234"),
        ({"exclude": {"subpopulation": "b"}}, "ac", "12345"),
        ({"where": {"subpopulation": ["a", "b"]}, "times": [3, 5]}, "ab", "35"),
    ],
)
def test_gaps(read, options, labels, times):
    long = pd.DataFrame([row.split(",") for row in GAPS.split()[1:]], columns=GAPS.split()[0].split(","))
    long = long.melt("subpopulation", var_name="year", value_name="rate").to_csv(index=False)
    table = pd.DataFrame({"subpopulation": list("dcba"), "cap": list(map(ord, "dcba"))})
    for population in [read(GAPS, table, **options), read(long, table, **options, **LONG)]:
        assert (population.labels, population.times) == (tuple(labels), tuple(times))
        assert population.means.tolist() == [list(map(int, times))] * len(labels)
        assert population.cap.tolist() == list(map(ord, labels))


def test_what_gaps_cost_is_said(read):
    notes = " ".join(read(GAPS).remarks.notes)
    assert all(text in notes for text in ["left out: 1 ('6')", "left out: 1 ('d')", "'b at 1'", "left out: 1 ('1')"])
    assert "skips them" in read(GAPS.replace("b,,2,3", "b,1,2,")).remarks.warnings[0]
    sparse = read(GAPS.replace("b,,2,3,4", "b,,,,"))
    assert (sparse.labels, len(sparse.times)) == (("a", "c"), 5)
    assert "Subgroups with gaps are left out: 1 ('b')" in sparse.remarks.warnings[0]


def test_flags_codes_and_columns_of_text(read):
    text = "subpopulation,Indicator,ISO3,Area code,1,2,3,4,5\na,SP.LE00,ABC,840,65.0 e,2 bp,: c,..,Suppressed\n"
    population = read(text, missing="Suppressed")
    assert population.means.tolist() == [[65, 2]]
    assert any("status flags: 'bp' (1), 'e' (1)" in note for note in population.remarks.notes)
    with pytest.raises(InputError, match=r"set `missing: \[Suppressed\]`"):
        read(text)


def test_an_undeclared_code_is_named(read):
    text = csv_text(["subpopulation", *range(12)], [["a", -99, *range(50, 61)]])
    assert "-99 ('a' at 0)" in read(text).remarks.warnings[0]


STRATA = "sex,age,race,1\nF,young,All races,1\nM,young,All races,2\nBoth Sexes,young,All races,3\n"
STRATA += "F,All ages,All races,4\nF,All other ages,All races,5\n"


def test_totals(read):
    keys = ["sex", "age", "race"]
    (warning,) = read(STRATA, keys=keys).remarks.warnings
    assert "2 of the 5 subgroups" in warning
    assert "'Both Sexes' in column 'sex'; 'All ages' in column 'age'." in warning
    assert read(STRATA, keys=keys, totals="drop").means.tolist() == [[5], [1], [2]]
    assert read(STRATA, keys=keys, totals="keep").remarks.warnings == ()
    with pytest.raises(InputError, match=r"row 4.*`totals: drop`"):
        read(STRATA.replace("Both Sexes", "Total"), keys=keys)


@pytest.mark.parametrize(
    ("labels", "kept"),
    [
        (["World", "Low income", "South Asia", "South Africa"], ["South Africa"]),
        (["High income", "Low income"], ["High income", "Low income"]),
        (["YR,F,AT", "YR,M,AT", "YR,T,AT", "YR,F,EU28"], ["YR,F,AT", "YR,M,AT"]),
        (["Total", "a"], ["a"]),
    ],
)
def test_the_totals_of_statistical_offices(read, labels, kept):
    text = csv_text(["subpopulation", 1], [[label, 0] for label in labels])
    assert list(read(text, totals="drop").labels) == kept


def test_subtotals_and_notes_of_an_export(read):
    text = 'Notes\tsubpopulation\tyear\trate\n\ta\t1\t5\n\ta\t2\t6\nTotal\ta\t\t5.5\n"---"\n"Dataset: mine"\nCaveats\n'
    assert read(text, **LONG).means.tolist() == [[5, 6]]


@pytest.mark.parametrize(
    "foot",
    ["Source: a census, 2020\n", "\nFigures are rounded, and provisional\n", "* provisional\n", "By the ONS,,\n"],
)
def test_text_below_the_table(read, foot):
    population = read("subpopulation,1,2\na,1,2\n" + foot)
    assert population.means.tolist() == [[1, 2]]
    assert "the text below the table is ignored" in population.remarks.notes[0]


def test_rows_that_only_resemble_footnotes_are_read(tmp_path):
    for text in ["subpopulation,cap\na,1\nNorth East,\n", "remark,subpopulation,cap\n,a,1\nNote: new,North East,2\n"]:
        (tmp_path / "table.csv").write_text(text)
        assert read_population(tmp_path / "table.csv").labels == ("a", "North East")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"first_time": 7}, "`first_time` names '7', which is no time here"),
        ({"first_time": 3, "last_time": 2}, "no time is left"),
        ({"times": [1, 2], "gaps": "drop_times"}, "lacks 1 of its 6 cells: 'b at 1'"),
        ({"exclude": {"subpopulation": "e"}}, "no row has 'e'"),
    ],
)
def test_bad_settings(read, options, message):
    with pytest.raises(InputError, match=message):
        read(GAPS, **options)


def test_a_config_selects_from_a_panel_and_passes_its_warnings_on(tmp_path, caplog):
    rows = [[sex, unit, *range(i, i + 6)] for i, sex in enumerate(["F", "M", "Both sexes"]) for unit in ("rate", "n")]
    rows[0][2] = "UNK"
    (tmp_path / "panel.csv").write_text(csv_text(["sex", "unit", *range(2001, 2007)], rows))
    panel = {"file": "panel.csv", "subpopulation": "sex", "where": {"unit": "rate"}, "missing": "UNK"}
    world = {"noise_sd": 1, "effect_sd": 1, "periods": 3}
    worlds = {
        "all": world | {"panel": panel},
        "parts": world | {"panel": panel | {"totals": "drop", "last_time": 2004}},
    }
    experiment = {"name": "x", "environments": list(worlds), "horizons": [40], "algorithms": ["syntax"]}
    (tmp_path / "config.yaml").write_text(json.dumps({"environments": worlds, "experiments": [experiment]}))
    points = load([tmp_path / "config.yaml"]).points
    (everything,), (parts,) = points["all"], points["parts"]
    assert parts.environment.population.means.tolist() == [[1, 2, 3], [2, 3, 4]]
    assert (parts.warnings, everything.environment.size) == ((), 3)
    assert everything.warnings[0].startswith("panel.csv: 1 of the 3 subgroups look like totals")

    world["panel"] = panel | {"file": tmp_path / "panel.csv"}
    simulate(world, "conventional", horizon=12, trials=1)
    assert "'Both sexes' in column 'sex'" in caplog.text
    with pytest.raises(InputError, match=r"periods is 6.*only 5 times.*'F at 2001'"):
        simulate(world | {"periods": 6}, "conventional", horizon=12, trials=1)
