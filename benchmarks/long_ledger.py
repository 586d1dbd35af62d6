"""A ledger of many patients, and the time that it takes to enrol one more."""

import json
import subprocess
import sys
from itertools import count
from pathlib import Path
from typing import Any
from unittest import mock

from measure import children_cpu

from syntax_lib import simulate
from syntax_lib._clinic.ledger import opening
from syntax_lib._clinic.ledger.ledger import held

K, HORIZON, DELAY = 25, 40_000, 10
CONDUCT = {"candidates": 1, "periods": 5}
NAMES = count()


def ledger_of(place: Path, patients: int, algorithm: str = "syntax_exact") -> Path:
    """A simulated trial's first patients, entered one at a time, without asking the design for each arm again."""
    table, design, folder = place / "subpopulations.csv", place / "design.json", place / f"{algorithm}-{patients}"
    table.write_text("subpopulation,age,score\n" + "".join(f"site {i},{i},{i * i % 7}\n" for i in range(K)))
    design.write_text(json.dumps({"format": 2, "algorithm": algorithm, "horizon": HORIZON, **CONDUCT}))
    with mock.patch.object(opening, "_draw_seed", lambda: "0"):
        opening.open_trial(folder, design, deadline=90)
    world = CONDUCT | {"subpopulations": table, "noise_sd": 1, "effect_sd": 0.05, "assumed_sd": "estimated"}
    log = simulate(world | {"outcome_delay": DELAY}, algorithm, HORIZON, 1, checkpoint_every=HORIZON, detail="patients")
    rows = log.slice(0, patients).to_pylist()
    assert len(rows) == patients
    with held(folder) as ledger:
        for n, row in enumerate(rows, 1):
            allocation = {key: row[key] for key in ("subpopulation", "arm", "p_treatment")}
            pre, among = [row[f"pre_{t}"] for t in range(1, 5)], [row["subpopulation"]]
            ledger.add("enrol", patient=f"P{n}", position=n, pre=pre, among=among, **allocation)
            if (due := n - DELAY) > 0:
                result = {"outcome": rows[due - 1]["outcome"], "event": None, "withdrawn": False}
                ledger.add("record", patient=f"P{due}", position=due, **result)
                if ledger.terms.design.is_sequential:
                    ledger.add("settle", through=due)
    return folder


def _trial_command(*arguments: object) -> dict[str, Any]:
    command = [sys.executable, "-m", "syntax_lib", "trial", *map(str, arguments), "--format", "json"]
    return json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout)


def enrol_seconds(folder: Path) -> float:
    """The CPU time of enrolling one more patient."""
    label = _trial_command("status", folder)["wanted"][0]
    patient = ["--patient", f"new {next(NAMES)}", "--subpopulation", label, "--pre", "0,0,0,0"]
    before = children_cpu()
    answer = _trial_command("enrol", folder, *patient)
    assert answer["rows"][0]["enrolled"]
    return children_cpu() - before
