"""max_duration, and trials that are driven by events."""

import json

import pytest
from ledger_desk import Desk

DAYS = ["--time-unit", "days"]
EVENTS = {
    "algorithm": "group_sequential",
    "parameters": {"futility": None},
    "outcome_type": "time_to_event",
    "periods": 1,
    "interim": {"events": [2]},
    "final_events": 4,
}
slow = pytest.mark.slow


def with_patients(place, *options, **changes):
    """P0 to P7, enrolled on the days 0 to 7. It is then day 20."""
    desk = Desk(place, *DAYS, *options, table="subpopulation\nAll\n", **EVENTS | changes)
    for n in range(8):
        desk.run("enrol", "--patient", f"P{n}")
        desk.wait(1)
    desk.wait(12)
    return desk


def tell(desk, events=None, alive=None, *options):
    lines = [
        f"P{n},{time},{event}\n" for event, times in enumerate([alive, events]) for n, time in (times or {}).items()
    ]
    return desk.run("record", "--from", desk.file("patient,outcome,event\n" + "".join(lines)), *options)


def wanted(desk):
    return {row["patient"]: row["wanted_to"] for row in desk.json("status")["outstanding"]}


def times(desk, *options):
    return [(row["outcome"], row["event"]) for row in desk.export(*options)]


def test_a_cut_waits_for_follow_up_and_then_stands(tmp_path):
    desk = with_patients(tmp_path)
    tell(desk, {0: 9})
    assert "Events: 1; look 1 needs 2." in desk.json("status")["summary"] and not wanted(desk)
    tell(desk, {1: 14})
    assert wanted(desk) == {f"P{n}": 15 - n for n in range(2, 8)}
    tell(desk, {2: 4}, {3: 6, 4: 4})  # an earlier event moves the date back to day 9
    assert wanted(desk) == {"P4": 5, "P5": 4, "P6": 3, "P7": 2} and not desk.entries("cut")
    desk.run("record", "--patient", "P4", "--withdrawn")
    tell(desk, alive={5: 10, 6: 3, 7: 2})
    assert desk.bodies("cut") == [{"look": 1, "date": 9, "stale": []}]
    at_cut = [(f"{time}.0", event) for time, event in zip([9, 8, 4, 6, 4, 4, 3, 2], "10100000", strict=True)]
    assert times(desk) == at_cut
    first = desk.report()["rows"]
    assert desk.analysis()["rows"] == first

    assert "too late for a data cut" in tell(desk, {3: 2}, None, "--reason", "a letter was found").stderr
    assert times(desk) == at_cut
    assert [{key: row[key] for key in first[0]} for row in desk.report()["rows"]] == first
    assert "has its 4 events" in desk.json("enrol", "--patient", "late")["rows"][0]["reason"]
    tell(desk, alive={6: 9, 7: 8})
    assert desk.bodies("cut")[1] == {"look": None, "date": 15, "stale": []} and desk.entries("finish")
    assert times(desk)[3] == ("2.0", "1")
    assert "`analyze` will find other looks" in desk.run("export").stderr
    assert desk.report()["final"]
    desk.run("verify")


@slow
def test_a_report_says_that_a_look_waits_for_follow_up(tmp_path):
    desk = with_patients(tmp_path)
    tell(desk, {0: 9, 1: 14})
    assert any("look 1 is due" in text and "6 patients" in text for text in desk.report()["warnings"])
    tell(desk, alive=dict.fromkeys(range(2, 8), 13))
    assert not any("is due" in text for text in desk.report()["warnings"])


@slow
def test_the_deadline_counts_from_when_the_look_fell_due(tmp_path):
    desk = with_patients(tmp_path, "--deadline", 5)
    tell(desk, {0: 9, 1: 8}, {2: 1})
    desk.wait(5)
    assert desk.json("status")["events"]["deadline"] == "2030-02-01 09:00" and len(wanted(desk)) == 6
    desk.wait(40)
    assert "cut the data without the follow-up" in desk.refused("report")
    desk.wait(-39)
    assert any("without the latest follow-up of 6 of its 8" in text for text in desk.report()["warnings"])
    tell(desk, {2: 12, 3: 12}, dict.fromkeys(range(4, 8), 15))
    assert [cut["stale"] for cut in desk.bodies("cut")] == [[3, 4, 5, 6, 7, 8], []]
    assert times(desk)[7] == ("8.0", "0") and not desk.entries("overdue")
    desk.run("verify")


@slow
def test_max_duration_is_the_date_of_the_last_cut(tmp_path):
    desk = with_patients(tmp_path, max_duration=18)
    assert "max_duration of 18 days" in desk.json("status")["ended"] and wanted(desk)["P0"] == 18
    tell(desk, {0: 9, 1: 18}, {n: 19 - n for n in range(2, 8)})  # the second event is a day too late
    assert desk.bodies("cut") == [{"look": None, "date": 18, "stale": []}]
    assert times(desk)[:2] == [("9.0", "1"), ("17.0", "0")]
    desk.run("verify")


@slow
def test_a_trial_that_cannot_reach_its_events_ends_when_nobody_is_followed(tmp_path):
    desk = with_patients(tmp_path, horizon=8, follow_up=10)
    tell(desk, {0: 9, 1: 10.5}, dict.fromkeys(range(2, 8), 10))
    assert desk.bodies("cut") == [{"look": None, "date": 17, "stale": []}] and desk.report()["final"]


@slow
@pytest.mark.parametrize("algorithm", ["group_sequential", "ancova"])
def test_finishing_by_hand_takes_what_is_recorded_and_says_so(tmp_path, algorithm):
    desk = with_patients(tmp_path, algorithm=algorithm, parameters={})
    tell(desk, {0: 9}, {1: 15, 2: 3})
    assert any("sooner than their absence" in text for text in desk.report()["warnings"]) == (algorithm == "ancova")
    assert "give --reason" in desk.refused("report", "--final")
    warnings = desk.report("--final", "--reason", "no money")["warnings"]
    assert any("without the latest follow-up of 6 of its 8" in text for text in warnings)
    assert times(desk)[:4] == [("9.0", "1"), ("15.0", "0"), ("3.0", "0"), ("overdue", "")]
    desk.run("verify")


@slow
def test_those_enrolled_after_the_final_event_are_left_out(tmp_path):
    desk = with_patients(tmp_path, interim=None, parameters={"looks": 1}, final_events=2)
    tell(desk, {0: 3, 1: 3.5}, dict.fromkeys(range(2, 5), 5))
    assert len(times(desk)) == 5 and len(times(desk, "--corrected")) == 8
    assert "enrolled after that, and left out: 3" in desk.run("export").stderr
    assert any("enrolled after that, and left out: 3" in note for note in desk.report()["notes"])


@slow
def test_a_time_that_has_not_passed_is_a_slip_and_verify_checks_a_cut(tmp_path):
    desk = with_patients(tmp_path)
    assert "longer than the patient has been in" in desk.refused(
        "record", "--patient", "P7", "--outcome", 15, "--event"
    )
    tell(desk, {0: 9, 1: 8}, dict.fromkeys(range(2, 8), 10))
    desk.sql("UPDATE entries SET body = ? WHERE kind = 'cut'", json.dumps({"look": 1, "date": 10, "stale": []}))
    desk.rechain()
    assert "not the data cut" in desk.refused("verify")


def test_recruitment_ends_when_an_outcome_would_come_too_late(tmp_path):
    desk = Desk(tmp_path, "--time-unit", "weeks", max_duration=3, follow_up=1)
    assert json.loads((desk.folder / "design.json").read_text())["time_unit"] == "weeks"
    desk.wait(50)  # the time counts from the first enrolment
    assert desk.enrol("first")["enrolled"]
    assert "Recruitment ends by 2030-03-12 09:00" in desk.json("status")["summary"]
    desk.wait(60)
    assert "end recruitment for good" in desk.refused("enrol", "--patient", "x", "--subpopulation", "East")
    desk.wait(-46)
    assert desk.enrol("last")["enrolled"]
    desk.wait(0.01)
    assert "max_duration of 3 weeks" in desk.enrol("late")["reason"]
    desk.record("first", 1)
    assert not desk.report()["final"]
    desk.record("last", 2)
    assert desk.report()["final"]
    desk.run("verify")
    desk.sql("UPDATE entries SET time = '2030-03-13T09:00:00+00:00' WHERE number = 3")
    desk.rechain()
    assert "too late for the trial's max_duration" in desk.refused("verify")


@pytest.mark.parametrize(
    ("design", "options", "cause"),
    [
        ({"max_duration": 9}, [], "max_duration of 9 is in, with --time-unit"),
        (EVENTS, [], "with --time-unit"),
        (EVENTS | {"time_unit": "months"}, DAYS, "are in months, so --time-unit cannot be days"),
        (EVENTS | {"algorithm": "syntax_exact", "parameters": {}}, DAYS, "cannot be driven by events"),
    ],
)
def test_open_needs_a_calendar_and_a_design_that_can_use_it(tmp_path, design, options, cause):
    desk = Desk(tmp_path, opens=False, **design)
    assert cause in desk.run("open", "--design", desk.design, *options, ok=False).stderr
    assert not desk.folder.exists()
