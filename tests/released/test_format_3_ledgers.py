"""Two ledgers of format 3, stored in mid-trial, verify and then run to the end as their release ran them."""

import io
import shutil
from statistics import NormalDist

import pandas as pd
import pytest
from conftest import ROOT
from ledger_desk import Desk

STORED = ROOT / "tests/data/format-3"
LABELS = ["F neg", "F pos", "M neg", "M pos"]
BATCH = 40
DAYS_OF_A_BATCH = 30
FINGERPRINTS = {
    "committee": "84-34fbd53e717fe5090c2129c01afea1c8626602a8",
    "events": "83-62cdcdbdb259b754984c73e39d2b3f5158346fcb",
}


def chance(patient):
    """Evenly spread, and free of any library's random numbers."""
    return (int(patient[1:]) * 0.6180339887 + 0.3) % 1


def is_helped(row):
    return row["arm"] == "treatment" and row["subpopulation"].endswith("pos")


def enrol(desk, batch):
    numbers = range(batch * BATCH, (batch + 1) * BATCH)
    lines = [f"P{n},{LABELS[n % 4]},{n % 7},{40 + n % 11}\n" for n in numbers]
    rows = desk.json("enrol", "--from", desk.file("patient,subpopulation,pre_1,age\n" + "".join(lines)))["rows"]
    desk.wait(DAYS_OF_A_BATCH)
    return [row for row in rows if row["enrolled"]]


def play_means(desk, batch):
    rows = enrol(desk, batch)
    lines = [f"{row['patient']},{NormalDist(1.2 * is_helped(row)).inv_cdf(chance(row['patient']))}\n" for row in rows]
    desk.run("record", "--from", desk.file("patient,outcome\n" + "".join(lines)), "--checked")


def play_times(desk, batch):
    """Each patient has the event before the next batch comes."""
    rows = enrol(desk, batch)
    lines = [f"{row['patient']},{1 + 28 * chance(row['patient']) ** (1 if is_helped(row) else 3)},1\n" for row in rows]
    desk.run("record", "--from", desk.file("patient,outcome,event\n" + "".join(lines)), "--checked")


def to_the_end(desk, name):
    """From the second batch, which comes after the first look."""
    if name == "committee":
        play_means(desk, 1)
        play_means(desk, 2)
        desk.report()
        desk.run("decide")
        play_means(desk, 3)
    else:
        for batch in (1, 2, 3):
            play_times(desk, batch)
    report = desk.run("report", "--final", "--reason", "the test ends", "--format", "csv")
    return desk.run("export").stdout, report.stdout


@pytest.mark.slow
@pytest.mark.parametrize("name", FINGERPRINTS)
def test_a_stored_ledger_goes_on_as_its_release_did(tmp_path, name):
    desk = Desk(tmp_path, opens=False)
    shutil.copytree(STORED / name, desk.folder)
    desk.wait(DAYS_OF_A_BATCH)
    desk.run("verify", "--fingerprint", FINGERPRINTS[name])
    for text, file in zip(to_the_end(desk, name), ("log", "verdicts"), strict=True):
        stored = pd.read_csv(STORED / f"{name}-{file}.csv")
        pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(text))[stored.columns], stored, rtol=1e-5)
