"""What people read: the answer first, then warnings, tables and notes. The JSON output is the judge."""

import json
import re
import sys
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from ledger_desk import LABELS, Desk

from syntax_lib._cli import main
from syntax_lib._clinic.ledger import looks

NAMED = {
    "periods": 3,
    "columns": {"pre": ["screening", "baseline"], "outcome": "week_12"},
    "names": {"endpoint": "systolic pressure", "units": "mmHg"},
}


@pytest.fixture
def log(tmp_path):
    """Women benefit, and one outcome is a code that deserves a warning."""
    n = np.arange(80)
    table = pd.DataFrame({"patient": n, "sex": np.where(n % 4 < 2, "women", "men"), "arm": ["Placebo", "Drug"] * 40})
    table["outcome"] = np.random.default_rng(0).normal(size=80) + 40 * (n % 4 == 1) + 100
    table.loc[2, "outcome"] = 300
    table.to_csv(tmp_path / "log.csv", index=False)
    return ["--patients", str(tmp_path / "log.csv"), "--subpopulation", "sex", "--treatment", "Drug"]


def run(*arguments):
    done = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


def on_one_screen(tmp_path, *arguments):
    """As with `2>&1`. Returns the parts between blank lines."""
    screen = tmp_path / "screen.txt"
    with screen.open("a") as out, screen.open("a") as errors, mock.patch.multiple(sys, stdout=out, stderr=errors):
        main(arguments, standalone_mode=False)
    return screen.read_text(encoding="utf-8").split("\n\n")


def test_an_analysis_leads_with_the_answer_and_ends_with_the_routine(tmp_path, log):
    command = ["analyze", *log, "--level", "0.025"]
    found = json.loads(run(*command, "--format", "json").stdout)
    lead, warnings, table, *_, routine = parts = on_one_screen(tmp_path, *command)

    assert [row["subpopulation"] for row in found["rows"] if row["selected"]] == ["women"]
    assert lead == "Benefit is shown in 1 of 2 subgroups: women."
    assert found["warnings"] and warnings.split() == " ".join(f"Warning: {w}" for w in found["warnings"]).split()
    for row, line in zip(found["rows"], table.splitlines()[3:], strict=True):
        effect = f"{row['estimate']:.1f} ({row['lower']:.1f} to {row['upper']:.1f})"
        assert line.startswith(row["subpopulation"]) and effect in line
        assert line.endswith("benefit shown" if row["selected"] else "benefit not shown")
    assert table.split()[:2] == ["Placebo", "Drug"]
    assert routine.startswith("Read:") and "Settings: design ancova" in routine
    text = "\n".join(parts).replace(log[1], "")
    assert max(map(len, text.splitlines())) <= 100
    assert not re.search("subpopulation|selected|horizon|unconstrained", text)


def test_streams_that_are_apart_keep_the_remarks_out_of_the_answer(log):
    done = run("analyze", *log, "--level", "0.025")
    assert not re.search("^(Warning|Note|Read|Settings):", done.stdout, re.MULTILINE)
    assert done.stderr.startswith("Warning: ") and "\nRead: " in done.stderr


def test_programs_get_no_prose_in_their_data(tmp_path, log):
    command = ["analyze", *log, "--level", "0.025", "--format", "csv"]
    assert "\n\n".join(on_one_screen(tmp_path, *command)).endswith(run(*command).stdout)


@pytest.mark.parametrize(
    "flags, words",
    [
        (["--algorithm", "ancova"], "by a rule that controls no error rate"),
        (["--level", "0.025", "--minimum-effect", "-5"], "Non-inferiority is shown"),
    ],
)
def test_the_first_sentence_claims_no_more_than_was_tested(log, flags, words):
    assert words in run("analyze", *log, *flags).stdout.splitlines()[0]


def test_next_names_the_subgroup_and_the_arm(log):
    command = ["next", *log, "--algorithm", "conventional"]
    assert json.loads(run(*command, "--format", "json").stdout)["rows"] == [
        {"position": 81, "subpopulation": "men", "arm": "control"}
    ]
    assert run(*command).stdout.startswith(
        "Recruit a patient from men, and allocate them to the control arm (Placebo)."
    )


def test_the_ledger_says_what_it_stored_in_the_plans_names(tmp_path):
    desk = Desk(tmp_path, **NAMED)
    enrol = ["enrol", "--patient", "A1", "--subpopulation", "east", "--pre", "141,138"]
    first = desk.run(*enrol).stdout
    arm = desk.bodies("enrol")[0]["arm"]
    assert first.startswith(f"Patient A1 is allocated to the {arm} arm.\nSubgroup East; screening 141; baseline 138;")
    assert desk.run(*enrol).stdout.startswith(f"Patient A1 was enrolled before, and stays in the {arm} arm.")
    record = ["record", "--patient", "A1", "--outcome"]
    assert desk.run(*record, 153).stdout == "Recorded for patient A1: systolic pressure 153 mmHg.\n"
    assert desk.run(*record, 153).stdout.startswith("Nothing has changed")
    assert "135 mmHg, in place of 153" in desk.run(*record, 135, "--reason", "digits swapped").stdout
    desk.run("close", "--subpopulation", "East", "--reason", "no more come")
    assert desk.run("status").stdout.startswith("Enrol everyone who comes from North, South, West.\nEnrolled: 1 of 60.")
    refusal = desk.run("enrol", "--patient", "A2", "--subpopulation", "East").stdout
    assert refusal == "Patient A2 is not enrolled: East is closed to recruitment.\n"


@pytest.mark.slow
def test_a_look_is_only_recommended_until_it_is_decided(tmp_path):
    plan = {"algorithm": "group_sequential", "sigma": 1, "blocks": {"sizes": [2]}, "periods": 1, "committee": True}
    desk = Desk(tmp_path, **plan, interim={"at": [32]}, parameters={"futility": None})
    came = "".join(f"P{n},{LABELS[n % 4]}\n" for n in range(32))
    rows = desk.json("enrol", "--from", desk.file(f"patient,subgroup\n{came}"))["rows"]
    helped = [row["subpopulation"] == "East" and row["arm"] == "treatment" for row in rows]
    outcomes = "".join(f"P{n},{5 * is_helped}\n" for n, is_helped in enumerate(helped))
    desk.run("record", "--from", desk.file(f"patient,outcome\n{outcomes}"), "--checked")

    with mock.patch("syntax_lib._clinic.ledger.report.page", return_value=""):
        awaited = desk.run("report").stdout
        with mock.patch.object(looks, "examine", wraps=looks.examine) as examine:
            decided = desk.run("decide").stdout
        later = desk.run("report").stdout
    assert awaited.startswith("Look 1 awaits the committee.") and "East (benefit)" in awaited
    assert re.search(r"^East .* benefit shown\*$", awaited, re.MULTILINE) and "Benefit is shown" not in awaited
    assert decided == "Look 1 has taken effect. It closes East (benefit shown).\n"
    assert examine.call_count == 1
    assert later.startswith("Benefit is shown in 1 of 4 subgroups so far: East.") and "*" not in later


def test_a_fingerprint_may_be_copied_with_spaces_anywhere(tmp_path):
    desk = Desk(tmp_path)
    came = "".join(f"P{n},East,1\n" for n in range(11))
    fingerprint = desk.json("enrol", "--from", desk.file(f"patient,subgroup,pre_1\n{came}"))["settings"]["fingerprint"]
    assert "agree with it, up to entry 12." in desk.run("verify", "--fingerprint", " ".join(fingerprint)).stdout
