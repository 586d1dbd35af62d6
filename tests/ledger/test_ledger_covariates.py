"""Covariates in a ledger: stored with each patient, corrected as any value is, and exported for `analyze`."""

import io
import json
import sqlite3
from contextlib import closing

import pandas as pd
import pytest
from covariate_judges import JUDGES, OUTCOME_TYPES, TERMS, made
from ledger_desk import Desk

TABLE = "subpopulation\nNorth\nSouth\nWest\n"
FLAGS = ["--covariates", "site, age", "--categorical", "site"]
PLANNED = [{"name": "site", "levels": ["Bonn", "Cork"]}, {"name": "age"}]


def given(*values):
    return [part for value in values for part in ("--covariate", value)]


def newcomer(name, *values):
    return ["enrol", "--patient", name, "--subpopulation", "North", "--pre", 1, *given(*values)]


def filled(tmp_path, log, outcome_type, **design):
    times = {"follow_up": 4} if outcome_type == "time_to_event" else {}
    design = {"horizon": len(log), "outcome_type": outcome_type, **times, **design}
    desk = Desk(tmp_path, *FLAGS, "--time-unit", "days", table=TABLE, **design)
    log = log.drop(columns=["arm", "p_treatment"])
    desk.run("enrol", "--from", desk.file(log.to_csv(index=False)))
    desk.wait(5)
    desk.run("record", "--from", desk.file(log.drop(columns="site").to_csv(index=False)), "--checked")
    return desk


@pytest.mark.parametrize("outcome_type", OUTCOME_TYPES)
def test_the_report_is_the_fit_of_statsmodels(tmp_path, outcome_type):
    desk = filled(tmp_path, made(outcome_type), outcome_type, algorithm="ancova", level=0.025)
    found = desk.report()
    log = pd.read_csv(io.StringIO(desk.run("export").stdout))
    log["arm"] = (log.arm == "treatment").astype(int)
    JUDGES[outcome_type](pd.DataFrame(found["rows"]).set_index("subpopulation"), found, log, TERMS)


@pytest.mark.parametrize("outcome_type", OUTCOME_TYPES)
@pytest.mark.parametrize("algorithm", ["syntax_exact", "group_sequential"])
def test_the_export_gives_the_report_whatever_the_categories(tmp_path, algorithm, outcome_type):
    log = made(outcome_type, 120)
    log["site"] = log.site.map({"Bonn": "+", "Cork": "-", "Oslo": "none", "Pisa": "=1, 007"})
    log.loc[::7, "site"] = None
    log.loc[::5, "age"] = None
    desk = filled(tmp_path, log, outcome_type, algorithm=algorithm)
    report = desk.report()
    analysis = desk.analysis()
    assert report["data"]["covariates"] == analysis["data"]["covariates"] == ["site", "age"]
    assert analysis["rows"] == [pytest.approx(row) for row in report["rows"]]
    assert analysis["exact"] == report["exact"] == (algorithm == "syntax_exact")
    assert desk.json("record", "--from", desk.file(desk.run("export").stdout))["rows"][0]["unchanged"] == 120
    desk.run("verify")


def test_a_category_is_spelt_one_way_and_a_new_one_stops(tmp_path):
    desk = Desk(tmp_path, covariates=PLANNED)
    desk.run(*newcomer("P1", "Site=cork", "age=61"))
    assert "'Crok' would be a new category of 'site', beside 'Bonn', 'Cork'" in desk.refused(
        *newcomer("P2", "site=Crok")
    )
    assert "without all their covariates: P2" in desk.run(*newcomer("P2", "site=Oslo"), "--checked").stderr
    desk.run(*newcomer("P3", "site=OSLO", "age="))
    assert [(row["site"], row["age"]) for row in desk.export()] == [("Cork", "61.0"), ("Oslo", ""), ("Oslo", "")]
    assert "enrolled with site=Cork, age=61, not site=Bonn" in desk.refused(*newcomer("P1", "site=Bonn"))


def test_without_planned_categories_only_a_near_spelling_stops(tmp_path):
    desk = Desk(tmp_path, *FLAGS)
    assert "site (categories), age (a number)" in desk.opened.stderr
    for n, site in enumerate(["Hamburg", "Oslo", "site 1", "site 2"]):
        desk.run(*newcomer(f"P{n}", f"site={site}"))
    assert "beside 'Hamburg'" in desk.refused(*newcomer("P9", "site=Hamburgh"))


def test_a_correction_needs_a_reason_and_an_old_file_does_not_undo_it(tmp_path):
    desk = Desk(tmp_path, covariates=PLANNED)
    for name in ("P1", "P2"):
        desk.run(*newcomer(name, "site=Bonn", "age=16"))
    correction = ["record", "--patient", "P1", *given("age=61")]
    assert "from site=Bonn, age=16 to site=Bonn, age=61. A correction needs --reason" in desk.refused(*correction)
    desk.run(*correction, "--reason", "digits swapped")
    old = ["record", "--from", desk.file("patient,site,age,outcome\nP1,Cork,16,5\nP2,,,6\n"), "--reason", "moved"]
    assert "--old-values" in desk.refused(*old)
    desk.run(*old, "--old-values", "skip")
    desk.run("record", "--patient", "P2", *given("age=70"), "--reason", "found after they were settled")
    assert [(row["site"], row["age"]) for row in desk.export()] == [("Cork", "61.0"), ("Bonn", "16.0")]
    assert desk.export("--corrected")[1]["age"] == "70.0"
    desk.run("report", "--output", page := tmp_path / "page.html")
    assert "site=Bonn, age=70" in page.read_text(encoding="utf-8")
    desk.run("verify")


def test_what_could_not_be_analysed_is_refused(tmp_path):
    desk = Desk(tmp_path, *FLAGS, horizon=200)
    assert "--covariate age 'old'" in desk.refused(*newcomer("P1", "age=old"))
    assert "'agee' is no covariate" in desk.refused(*newcomer("P1", "agee=1"))
    assert "NAME=VALUE" in desk.refused(*newcomer("P1", "61"))
    assert "error of a spreadsheet" in desk.refused(*newcomer("P1", "site=#REF!"))
    assert "no column 'age'" in desk.refused("enrol", "--from", desk.file("patient,subpopulation,site\nP1,North,a\n"))
    header = "patient,subpopulation,site,age\n"
    assert "is a number in this trial" in desk.refused("enrol", "--from", desk.file(f"{header}P1,North,a,old\n"))
    desk.run("enrol", "--from", desk.file(header + "".join(f"P{n},North,{n},1\n" for n in range(100))))
    assert "more than 100 categories" in desk.refused(*newcomer("P100", "site=100"))


@pytest.mark.parametrize("name", ["Deadline", "pre_2", "p_treatment", "age,AGE"])
def test_a_covariate_needs_a_name_of_its_own(tmp_path, name):
    desk = Desk(tmp_path, opens=False)
    done = desk.run("open", "--design", desk.design, "--covariates", name, ok=False)
    assert repr(name.split(",")[-1]) in done.stderr and not desk.folder.exists()


def test_a_trial_without_them_says_that_a_layouts_are_not_stored(tmp_path):
    desk = Desk(tmp_path)
    file = desk.file("patient,subpopulation,pre_1,age\nP1,North,1,60\n")
    layout = desk.file(json.dumps({"covariates": ["age"]}), "layout.json")
    said = desk.run("enrol", "--from", file, "--layout", layout).stderr
    assert "Read: " in said and "'age' are not stored" in said
    assert "covariates" not in desk.bodies("enrol")[0]
    with closing(sqlite3.connect(desk.folder / "ledger.sqlite")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (
            3,
        )  # so that an earlier release asks for this one


def test_an_import_shows_what_was_read_but_not_by_arm(tmp_path):
    desk = Desk(tmp_path, outcome_type="binary", lower_is_better=True)
    rows = [f"P{n},{desk.enrol(f'P{n}')['arm']},{'yes' if n else 'no'}\n" for n in range(4)]
    said = desk.run("record", "--from", desk.file("patient,arm,outcome\n" + "".join(rows))).stderr
    assert "Read: 3 of the 4 with an outcome have 'yes' in 'outcome'" in said
    assert "it is better if fewer patients have 'yes'" in said and "control" not in said
