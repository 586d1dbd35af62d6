"""With a committee, a look takes effect only once its decision is recorded."""

import json
import random
import re
import shutil

import pytest
from ledger_desk import LABELS, Desk

DESIGN = {
    "algorithm": "group_sequential",
    "parameters": {"futility": 0, "binding": False},
    "horizon": 120,
    "sigma": 1,
    "blocks": {"sizes": [2, 4]},
    "interim": {"at": [32, 64]},
    "committee": True,
}
MIXED = {"East": 5, "North": -2, "South": 1, "West": 1}  # a benefit, futility, and two that stay open
slow = pytest.mark.slow


def walk_in(desk, first, last):
    text = "".join(f"P{n},{LABELS[n % 4]},0\n" for n in range(first, last))
    return desk.json("enrol", "--from", desk.file(f"patient,subpopulation,pre_1\n{text}"))


def respond(desk, rows, effects=MIXED):
    draw = random.Random(1)
    text = "patient,outcome\n"
    for row in rows:
        effect = effects[row["subpopulation"]] * (row["arm"] == "treatment")
        text += f"{row['patient']},{effect + draw.gauss(0, 0.1)}\n" if row["enrolled"] else ""
    return desk.json("record", "--from", desk.file(text), "--checked")


def at_look(place, effects=MIXED, patients=32, **changes):
    desk = Desk(place, **DESIGN | changes)
    respond(desk, walk_in(desk, 0, patients)["rows"], effects)
    return desk


def verdicts(desk, *options):
    return [row["verdict"] for row in desk.report(*options)["rows"]]


def for_comparison(answer):
    """Without the fingerprint, and the notes that describe the very file which was given."""
    notes = [note for note in answer["notes"] if "site.csv" not in note and " runs from " not in note]
    return answer | {"settings": None, "notes": notes}


@pytest.fixture(scope="module")
def first_look(tmp_path_factory):
    return at_look(tmp_path_factory.mktemp("first look")).folder


@pytest.fixture
def desk(first_look, tmp_path):
    desk = Desk(tmp_path, opens=False)
    shutil.copytree(first_look, desk.folder)
    return desk


@slow
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"candidates": None},
        {"interim": None, "parameters": {"looks": 4, "futility": 0}},
        {"algorithm": "syntax_exact", "parameters": {}, "candidates": None},
    ],
    ids=["walk-ins", "free choice", "its own looks", "syntax_exact"],
)
def test_recruiters_see_the_same_whatever_an_undecided_look_found(tmp_path, changes):
    seen = []
    recommended = []
    for name, effects in {"mixed": MIXED, "all": dict.fromkeys(LABELS, 5), "none": dict.fromkeys(LABELS, -5)}.items():
        desk = Desk(tmp_path / name, **DESIGN | changes)
        answers = [respond(desk, walk_in(desk, 0, 40)["rows"], effects), desk.json("status")]
        recommended.append(tuple(verdicts(desk)))
        desk.export()
        later = walk_in(desk, 40, 80)
        answers += [later, respond(desk, later["rows"], effects), desk.json("status"), walk_in(desk, 80, 84)]
        seen.append([for_comparison(answer) for answer in answers])
        assert answers[-2]["awaited_look"] == 1 and not answers[-2]["ended"]
        assert any(row["enrolled"] for row in answers[-1]["rows"])
    assert seen[0] == seen[1] == seen[2]
    assert len(set(recommended)) > 1


def test_a_look_is_shown_and_then_decided(desk):
    desk.export()
    assert "has not seen look 1" in desk.refused("decide")
    assert "look 1 awaits the committee" in desk.refused("report", "--final", "--reason", "no money")
    report = desk.report()
    assert [row["verdict"] for row in report["rows"][:2]] == [
        "selected (recommended)",
        "not selected: futile (recommended)",
    ]
    assert any("recommends closing East (benefit), North (futile)" in text for text in report["warnings"])
    assert desk.json("status")["wanted"] == LABELS
    assert [list(row.values()) for row in desk.json("decide")["rows"]] == [
        ["East", "benefit", "closed"],
        ["North", "futile", "closed"],
    ]
    assert desk.json("status")["wanted"] == ["South", "West"]
    assert verdicts(desk)[:2] == ["selected", "not selected: futile"]
    assert "look 1 was decided at entry" in desk.refused("decide")


def test_futility_that_does_not_bind_is_overruled_with_a_reason(desk):
    desk.report()
    assert "needs --reason" in desk.refused("decide", "--continue", "North")
    assert "its benefit is confirmed" in desk.refused("decide", "--continue", "East", "--reason", "x")
    assert "leaves it open" in desk.refused("decide", "--continue", "West", "--reason", "x")
    assert "did you mean 'North'" in desk.refused("decide", "--continue", "Nort", "--reason", "x")
    desk.run("decide", "--continue", "north", "--reason", "a <late> effect is expected")
    assert desk.json("status")["wanted"] == ["North", "South", "West"]
    assert "overruled the futility of North at look 1" in desk.run("export").stderr

    respond(desk, walk_in(desk, 32, 76)["rows"], MIXED | {"North": 9})
    assert verdicts(desk)[:2] == ["selected", "selected (recommended)"]
    assert "closed at an earlier look" in desk.refused("decide", "--continue", "East", "--reason", "x")
    desk.run("verify")


@slow
def test_the_page_lists_the_decisions(desk):
    desk.run("report", "--output", desk.place / "before.html")
    desk.run("decide", "--continue", "North", "--reason", "a <late> effect")
    desk.run("report", "--output", desk.place / "after.html")
    before, after = ((desk.place / f"{name}.html").read_text() for name in ("before", "after"))
    assert "Look 1 awaits the committee" in before and "(recommended)" in before
    assert "overruled the futility of North at look 1 (a &lt;late&gt; effect)" in after and "(recommended)" not in after


@slow
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"parameters": {"futility": 0}}, "binds: its error rate counts on"),
        ({"algorithm": "syntax_exact", "parameters": {}, "interim": {"at": [100]}, "patients": 100}, "binds"),
        ({"harm_threshold": 2}, "closes for harm"),
    ],
)
def test_other_closings_are_not_overruled(tmp_path, changes, cause):
    desk = at_look(tmp_path, **changes)
    desk.report()
    assert cause in desk.refused("decide", "--continue", "North", "--reason", "we hope")


@slow
def test_a_second_look_waits_for_the_first_decision(tmp_path):
    desk = at_look(tmp_path, patients=120)
    report = desk.report()
    assert sum(row["n_control"] + row["n_treated"] for row in report["rows"]) == 32 and not report["final"]
    assert any("shown as pending until look 1 is decided: 57" in text for text in report["notes"])
    assert "look 2 is due too" in desk.run("decide", "--continue", "North", "--reason", "too early").stderr
    assert "has not seen look 2" in desk.refused("decide")
    assert not desk.report()["final"]
    assert not desk.entries("finish")
    assert desk.json("decide")["rows"][0] == {"subpopulation": "North", "recommended": "futile", "decision": "closed"}
    assert desk.report()["final"]
    desk.run("verify")


@slow
def test_a_look_that_would_end_the_trial_does_not_until_it_is_decided(tmp_path):
    desk = at_look(tmp_path, dict.fromkeys(LABELS, 5))
    report = desk.report()
    assert (report["final"], report["stopped"], desk.json("status")["ended"]) == (False, None, None)
    later = walk_in(desk, 32, 70)["rows"]
    desk.run("decide")
    respond(desk, later)
    status = desk.json("status")
    assert status["ended"] and not status["awaited_look"]  # the second look has nothing to decide
    assert desk.report()["final"]


@slow
def test_a_decision_takes_effect_with_the_next_batch(tmp_path):
    desk = at_look(tmp_path, patients=33, batch_size=5)
    desk.report()
    desk.run("decide")
    enrolled = [desk.enrol(name, "East")["enrolled"] for name in "abc"]
    assert enrolled == [True, True, False]
    desk.run("verify")


@slow
@pytest.mark.parametrize(
    ("kind", "change", "cause"),
    [
        ("decide", {"continued": ["East"], "reason": "x"}, "its benefit is confirmed"),
        ("decide", {"continued": ["North"], "reason": "x"}, "the closings are not those"),
        ("look", {"through": "export of the log"}, "has not seen look 1"),
    ],
)
def test_verify_replays_the_decisions(desk, kind, change, cause):
    desk.report()
    desk.run("decide")
    n, *_, body, _, _ = desk.entries(kind)[0]
    desk.sql("UPDATE entries SET body = ? WHERE number = ?", json.dumps(json.loads(body) | change), n)
    desk.rechain()
    assert re.search(f"does not replay.*{cause}", desk.refused("verify"))


def test_a_committee_needs_looks(tmp_path):
    desk = Desk(tmp_path / "every patient", opens=False, committee=True)
    assert "decides after every patient" in desk.run("open", "--design", desk.design, ok=False).stderr
    assert not desk.folder.exists()
    desk = Desk(tmp_path / "fixed", algorithm="ancova", committee=True)
    assert "no look to decide on" in desk.opened.stderr
    assert "nothing to decide" in desk.refused("decide")
