"""A ledger in format 2 still opens and means the same, and the format is what ledger/chain.py says."""

import hashlib
import shutil

import pytest
from conftest import ROOT
from ledger_desk import Desk, rows_of

STORED = ROOT / "tests/data/format-2"


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path, opens=False)
    shutil.copytree(STORED / "ledger", desk.folder)
    desk.wait(100)
    return desk


def test_a_stored_ledger_replays_and_exports_as_it_did(desk):
    assert len({entry[4] for entry in desk.entries()}) == 10  # every kind
    desk.run("verify", "--fingerprint", "57-76dfb45ad443da36ebd8371389d162edc45514d8")
    assert desk.run("export").stdout == (STORED / "ledger-export.csv").read_text()
    assert desk.run("export", "--corrected").stdout == (STORED / "ledger-export-corrected.csv").read_text()


def test_an_auditor_can_check_the_chain_without_this_program(desk):
    desk.enrol("Zoë")
    previous = "0" * 64
    for *fields, stored in desk.entries():
        assert fields[-1] == previous
        previous = hashlib.sha256("\n".join(map(str, fields)).encode()).hexdigest()
        assert stored == previous
    ((seed, head),) = desk.sql("SELECT seed, head FROM trial")
    assert (head, hashlib.sha256(seed.encode()).hexdigest()) == (previous, desk.bodies("open")[0]["seed_hash"])


def test_a_stored_ledger_with_gaps_goes_on_as_its_release_did(tmp_path):
    """There, one gap costs a patient all their pre-treatment values."""
    desk = Desk(tmp_path, opens=False)
    shutil.copytree(STORED / "ledger-with-gaps", desk.folder)
    for row in rows_of((STORED / "ledger-with-gaps-continued.csv").read_text())[24:]:
        answer = desk.enrol(row["patient"], row["subpopulation"], f"{row['pre_1']},{row['pre_2']}")
        assert (answer["position"], answer["arm"]) == (int(row["position"]), row["arm"])
        desk.record(row["patient"], row["outcome"], "--checked")
    assert desk.json("verify")["rows"][0]["patients"] == 70
    assert "`analyze` keeps the others" in desk.run("export").stderr
