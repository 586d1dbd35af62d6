"""Random sequences of commands against a plain model, and random edits to the database."""

import json
import random
import re
import shutil

import pytest
from ledger_desk import LABELS, Desk

DEADLINE = 10


def seeds(quick, in_all):
    return [pytest.param(seed, marks=[pytest.mark.slow] * (seed >= quick)) for seed in range(in_all)]


class Model:
    """What a sequential design's ledger should hold, worked out without its code."""

    def __init__(self):
        self.answers, self.day_of, self.counted, self.latest = {}, {}, {}, {}
        self.day, self.settled, self.overdue = 0, set(), set()
        self.replaced, self.files, self.slips = set(), [], set()

    def catch_up(self):
        for name, day in self.day_of.items():
            if name not in self.counted and self.day > day + DEADLINE:
                self.counted[name] = "overdue"
                self.overdue.add(name)
        for name in self.answers:
            if name not in self.counted:
                break
            self.settled.add(name)

    def record(self, values):
        for name, value in values.items():
            if name in self.latest:
                self.replaced.add((name, self.latest[name]))
            self.latest[name] = value
            if name not in self.settled | self.overdue:
                self.counted[name] = value
        self.catch_up()

    def would_return(self, values):
        """Those of a file's values that the patient had before, and has no more."""
        heard = {n: v for n, v in values.items() if not (v == "withdrawn" and n in self.overdue)}
        return {n for n, v in heard.items() if (n, v) in self.replaced and self.latest.get(n) != v}

    def take_back(self, name):
        self.replaced.add((name, self.latest.pop(name)))
        del self.counted[name]


def site_file(desk, values):
    return desk.file("patient,outcome\n" + "".join(f"{name},{value}\n" for name, value in values.items()))


def import_again(desk, model, draw):
    """Take back an outcome if one can be, and import the files that have what was replaced."""
    model.catch_up()
    desk.run("export")
    if unsettled := sorted(set(model.latest) - model.settled - model.overdue):
        desk.record(name := draw.choice(unsettled), "pending", "--reason", "the wrong patient")
        model.take_back(name)
        model.catch_up()
    for values in model.files:
        if returning := model.would_return(values):
            command = ["record", "--from", site_file(desk, values), "--reason", "for another patient"]
            assert set(re.findall(r"'(\d+)' from", desk.refused(*command))) == returning
            entries = desk.entries()
            desk.run(*command, "--old-values", "skip")
            assert desk.entries() == entries
            model.slips.add("old file")


def slip(desk, model, draw):
    """Each is refused, and the model goes on as if it had not been."""
    kind = draw.choice(["id", "clock", "trigger", "total"])
    newcomer = ["enrol", "--subpopulation", "North", "--patient"]
    if kind == "id" and model.answers:
        name = draw.choice(list(model.answers))
        saved = draw.choice([f"{int(name)}", f"{int(name)}.0", f"{int(name):.2E}", f"'{name}"])
        assert f"beside '{name}'" in desk.refused(*newcomer, saved)
    elif kind == "clock":
        desk.wait(days := draw.choice([-365, 365]))
        assert "--today" in desk.refused(*draw.choice([["export"], ["report"], [*newcomer, "new"]]))
        desk.wait(-days)
    elif kind == "trigger":
        desk.sql("CREATE TRIGGER t BEFORE INSERT ON entries BEGIN SELECT RAISE(IGNORE); END")
        assert "the trigger 't'" in desk.refused(*draw.choice([["verify"], [*newcomer, "new"]]))
        desk.sql("DROP TRIGGER t")
    elif kind == "total" and not desk.json("status")["ended"] and "North" in desk.json("status")["wanted"]:
        assert "--checked" in desk.refused(*newcomer, draw.choice(["Total", "#N/A", "subpopulation"]))
    else:
        return
    model.slips.add(kind)


def play(desk, seed, steps):
    draw, model = random.Random(seed), Model()
    for _ in range(steps):
        action = draw.choice(["enrol"] * 4 + ["record"] * 3 + ["wait", "export", "slip", "slip", "import again"])
        if action == "slip":
            slip(desk, model, draw)
        elif action == "import again":
            import_again(desk, model, draw)
        elif action == "wait":
            desk.wait(days := draw.randint(1, 6))
            model.day += days
        elif action == "enrol":
            model.catch_up()
            row = desk.enrol(name := f"{(n := draw.randrange(steps // 2)):03}", LABELS[n % 4], n)
            if name in model.answers or row["enrolled"]:
                assert model.answers.setdefault(name, row) == row
                assert row["position"] == list(model.answers).index(name) + 1
                model.day_of.setdefault(name, model.day)
        elif action == "record":
            names = draw.sample(list(model.answers), min(len(model.answers), draw.randint(1, 3)))
            values = {name: draw.choice(["withdrawn", *(str(draw.random()) for _ in range(5))]) for name in names}
            command = ["record", "--from", site_file(desk, values)]
            model.catch_up()
            if any(name in model.latest and value != "withdrawn" for name, value in values.items()):
                assert "needs --reason" in desk.refused(*command)
            desk.run(
                *command, "--reason", "checked again", *["--old-values=restore"] * bool(model.would_return(values))
            )
            model.record({n: v for n, v in values.items() if not (v == "withdrawn" and n in model.overdue)})
            model.files.append(values)
            entries = desk.entries()
            desk.run(*command)
            assert desk.entries() == entries
        else:
            check_export(desk, model)
    check_export(desk, model)
    return model


def check_export(desk, model):
    model.catch_up()
    expected = [(name, row["arm"], model.counted.get(name, "")) for name, row in model.answers.items()]
    assert [(row["patient"], row["arm"], row["outcome"]) for row in desk.export()] == expected
    latest = [model.latest.get(name, model.counted.get(name, "")) for name in model.answers]
    assert [row["outcome"] for row in desk.export("--corrected")] == latest


@pytest.mark.parametrize("seed", seeds(1, 8))
def test_any_sequence_of_commands_keeps_the_rules(tmp_path, seed):
    desk = Desk(tmp_path, "--deadline", DEADLINE, seed=str(seed))
    fingerprint = re.search(r"1-[0-9a-f]{40}", desk.opened.stdout)[0]
    assert play(desk, seed, 130).slips >= {"id", "clock", "trigger", "old file"}
    desk.run("verify", "--fingerprint", fingerprint)
    report = desk.report()["rows"]
    assert [{k: v for k, v in row.items() if not k.startswith("corrected")} for row in report] == desk.analysis()[
        "rows"
    ]


@pytest.mark.parametrize("algorithm", ["syntax_exact", "group_sequential"])
@pytest.mark.parametrize("seed", seeds(1, 2))
def test_the_order_of_rows_and_imports_changes_no_verdict(tmp_path, algorithm, seed):
    draw, desk = random.Random(seed), Desk(tmp_path, algorithm=algorithm, seed=str(seed), horizon=40)
    walk_ins = "".join(f"P{n},{LABELS[n % 2]},{draw.gauss(0, 1)}\n" for n in range(40))
    rows = desk.json("enrol", "--from", desk.file(f"patient,subpopulation,pre_1\n{walk_ins}"))["rows"]
    effect = {("East", "treatment"): 4}
    lines = [f"{r['patient']},{draw.gauss(effect.get((r['subpopulation'], r['arm']), 0), 1)}\n" for r in rows]
    by_arm = [line for arm in ("treatment", "control") for line, r in zip(lines, rows, strict=True) if r["arm"] == arm]
    start, reports = desk.folder, []
    for n, (order, size) in enumerate([(lines, 40), (by_arm, 7), (draw.sample(lines, 40), 15)]):
        desk.folder = shutil.copytree(start, tmp_path / str(n))
        for first in range(0, 40, size):
            desk.run("record", "--from", desk.file("patient,outcome\n" + "".join(order[first : first + size])))
        reports.append(desk.report()["rows"])
    assert reports[0] == reports[1] == reports[2] and reports[0][0]["status"] == "benefit"


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("played"), "--deadline", DEADLINE)
    play(desk, 100, 60)
    return desk.folder, desk.json("verify")["settings"]["fingerprint"]


@pytest.fixture
def desk(played, tmp_path):
    desk = Desk(tmp_path, opens=False)
    shutil.copytree(played[0], desk.folder)
    return desk


def edit(desk, draw, n):
    """Spoil entry n in one of the ways that an SQL prompt offers, and return the word for it."""
    way = draw.choice(["column", "column", "blob", "delete", "delete and renumber", "swap"])
    if way == "swap" and n < (last := len(desk.entries())):
        other = draw.randint(n + 1, last)
        for old, new in [(n, -1), (other, n), (-1, other)]:
            desk.sql("UPDATE entries SET number = ? WHERE number = ?", new, old)
        return "reordered"
    if way.startswith("delete"):
        desk.sql("DELETE FROM entries WHERE number = ?", n)
        desk.sql("UPDATE entries SET number = number - ? WHERE number > ?", way != "delete", n)
        return "removed"
    column = draw.choice(["time", "user", "version", "kind", "body", "previous", "hash"])
    ((text,),) = desk.sql(f"SELECT {column} FROM entries WHERE number = ?", n)
    at = draw.randrange(len(text))
    changed = b"\xff\0" if way == "blob" else text[:at] + ("1" if text[at] != "1" else "2") + text[at + 1 :]
    desk.sql(f"UPDATE entries SET {column} = ? WHERE number = ?", changed, n)
    return "changed"


def test_verify_names_the_first_entry_that_was_edited(desk, played):
    last, found = len(desk.entries()), set()
    for seed in range(60):
        shutil.copy(played[0] / "ledger.sqlite", desk.folder)
        draw = random.Random(seed)
        n = draw.choice([1, last, *draw.sample(range(1, last), 6)])
        if n < last - 3 and seed % 2:
            desk.sql("UPDATE entries SET user = 'later' WHERE number = ?", last - 1)
        found.add(word := edit(desk, draw, n))
        for command in (["verify"], ["enrol", "--patient", "new", "--subpopulation", "North"]):
            assert f"entry {n} was {word}" in desk.run(*command, ok=False).stderr
    assert len(found) == 3


@pytest.mark.parametrize(
    ("kind", "change", "cause"),
    [
        (
            "enrol",
            lambda body: {"arm": {"control": "treatment"}.get(body["arm"], "control")},
            "that subgroup and arm",
        ),
        ("enrol", lambda body: {"p_treatment": 0.6}, "that probability"),
        ("settle", lambda body: {"through": body["through"] - 1}, "ready to settle"),
        ("correct", lambda body: {"reason": None}, "without a reason"),
        ("look", lambda body: {"verdicts": ["benefit"] * 4}, "verdicts that were shown"),
        ("enrol", lambda body: {"pre": []}, "not as this program writes it"),
        ("record", lambda body: {"position": "x"}, "not as this program writes it"),
    ],
)
def test_the_replay_finds_what_new_hashes_would_hide(desk, kind, change, cause):
    n, *_, text, _, _ = desk.entries(kind)[1]
    desk.sql("UPDATE entries SET body = ? WHERE number = ?", json.dumps((body := json.loads(text)) | change(body)), n)
    desk.rechain()
    message = desk.run("verify", ok=False).stderr
    assert f"entry {n} " in message and cause in message


def test_a_fingerprint_shows_a_rewritten_chain_and_a_cut_off_end(desk, played):
    desk.sql("UPDATE entries SET user = 'somebody else' WHERE number = 5")
    desk.rechain()
    assert "shows only against a --fingerprint" in desk.run("verify").stderr
    assert "was rewritten" in desk.refused("verify", "--fingerprint", played[1])
    desk.sql("DELETE FROM entries WHERE number > 10")
    desk.rechain()
    assert "the end was cut off" in desk.refused("verify", "--fingerprint", played[1])
    assert "is no fingerprint" in desk.refused("verify", "--fingerprint", played[1][:-1])


def test_another_seed_and_a_broken_file_are_named(desk):
    desk.sql("UPDATE trial SET seed = 'luckier'")
    assert "the seed is not the one that entry 1 locked" in desk.refused("verify")
    file = desk.folder / "ledger.sqlite"
    for content, message in [(file.read_bytes()[:9000], "damaged"), (b"x" * 5000, "damaged"), (b"", "not a trial's")]:
        file.write_bytes(content)
        assert message in desk.run("status", ok=False).stderr


def cut_on(day, entry, news):
    """Each patient's time and event on that day, from their latest (time, event)."""
    seen = {}
    for name, entered in entry.items():
        if entered <= day:
            time, event = news.get(name, (None, None))
            seen[name] = (time, event) if time is None or entered + time <= day else (day - entered, 0)
    return seen


@pytest.mark.parametrize("seed", seeds(0, 2))
def test_however_late_the_sites_report_each_cut_has_the_truth_of_its_date(tmp_path, seed):
    draw, looks = random.Random(seed), [5, 10, 15]
    design = {"algorithm": "group_sequential", "outcome_type": "time_to_event", "periods": 1, "level": 1e-6}
    design |= {"parameters": {"futility": None}, "interim": {"events": looks[:2]}, "final_events": looks[2]}
    desk = Desk(tmp_path, "--time-unit", "days", seed=str(seed), **design)
    entry, truth, reported, checked = {}, {}, set(), 0
    for day in range(200):
        name = f"P{day}"
        if day < 24 and desk.json("enrol", "--patient", name, "--subpopulation", LABELS[day % 2])["rows"][0]["arm"]:
            entry[name], truth[name] = day, (draw.randrange(1, 20 * 1024) / 1024, 1)
        today = cut_on(day, entry, truth)
        told = {name: news for name, news in today.items() if draw.random() < (0.5 if news[1] else 0.2) and news[0]}
        for name, (time, event) in draw.sample(list(told.items()), len(told)):
            if (name, time) not in reported:
                desk.record(name, time, "--event" if event else "--censored")
                reported.add((name, time))
            if (made := len(desk.entries("cut"))) > checked:
                checked = made
                date = sorted(entry[name] + time for name, (time, _) in truth.items())[looks[made - 1] - 1]
                rows = [row for row in desk.export() if row["outcome"]]
                found = {row["patient"]: (float(row["outcome"]), int(row["event"])) for row in rows}
                assert found == cut_on(date, entry, truth)
        if desk.entries("finish"):
            break
        desk.wait(1)
    assert checked == 3
    assert desk.report()["rows"] == desk.analysis()["rows"]
    desk.run("verify")
