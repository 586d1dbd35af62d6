"""A ledger whose verdicts are about overlapping populations, and whose recruitment is by subpopulation."""

import json
from datetime import timedelta
from types import SimpleNamespace

import numpy as np
import pytest
from conftest import ROOT
from ledger_desk import START, Desk
from test_ledger_simulated import follow_the_design, record_wanted_follow_up

from syntax_lib._study import details
from syntax_lib._study.simulate import prepare

TABLE = """subpopulation,sex,marker,prevalence
F neg,female,neg,3
F pos,female,pos,2
M neg,male,neg,3
M pos,male,pos,2
"""
LABELS = ["F neg", "F pos", "M neg", "M pos"]
POPULATIONS = {"everyone": {}, "positive": {"marker": "pos"}, "women": {"sex": "female"}}
LEVEL = {"control": "family_wise", "level": 0.025}
STATUSES = ["open", "benefit", "dropped", "harm"]
SEED, HORIZON = 5, 120
ENRICHMENT = ("enrichment", {"keep_within": 0.1})
PLUGIN = (str(ROOT / "config/plugins/best_chance.py"), {"lead": 0.3})
slow = pytest.mark.slow


def opened(place, algorithm="enrichment", parameters=ENRICHMENT[1], **changes):
    design = {"algorithm": algorithm, "parameters": parameters, "horizon": HORIZON, "periods": 1, **LEVEL}
    design |= {"populations": POPULATIONS} | changes
    return Desk(place, "--time-unit", "days", seed=str(SEED), table=TABLE, **design)


def simulated(desk, design, conduct, world, effect):
    """The seed's first trial, in which the marker-positive alone have an effect."""
    effects = ["effect", 0, effect, 0, effect]
    table = desk.file("".join(f"{row},{e}\n" for row, e in zip(TABLE.splitlines(), effects, strict=True)), "world.csv")
    environment = {"subpopulations": table, "periods": 1, "candidates": 1, "populations": POPULATIONS}
    algorithm = {"design": design[0], "parameters": design[1]}
    simulation, _ = prepare(
        environment | conduct | world, algorithm, horizon=HORIZON, threshold=LEVEL, checkpoint_every=HORIZON
    )
    (finished,) = simulation.batches(SEED, 1, keep=["patients"])
    return SimpleNamespace(
        patients=details.patients(finished, LABELS).to_pylist(),
        statuses=[STATUSES[int(status)] for status in finished.read(finished.trials.seen.status)[0]],
        estimates=simulation.prepared.protocol.as_effect(finished.read(finished.trials.seen.estimate)[0]),
        z=finished.trials.binding.memory["statistic"][0],
    )


def compare(desk, expected):
    report = desk.report()
    rows = report["rows"]
    assert report["final"] and [row["population"] for row in rows] == list(POPULATIONS)
    assert [row["status"] for row in rows] == expected.statuses
    assert {"dropped", "benefit"} <= set(expected.statuses)
    assert [row["estimate"] for row in rows] == pytest.approx(expected.estimates.tolist())
    z = [look["z"] for look in report["looks"] if look["z"] is not None]
    assert z == pytest.approx(expected.z.T[np.isfinite(expected.z.T)].tolist())
    assert all(row["selected"] == (row["p_adjusted"] <= 0.025) for row in rows)
    assert desk.analysis()["rows"] == [pytest.approx(row) for row in rows]
    desk.run("verify")


@slow
@pytest.mark.parametrize(
    ("design", "conduct", "world", "effect"),
    [
        (ENRICHMENT, {"candidates": None, "dropout": 0.1, "outcome_delay": 6}, {"noise_sd": 1}, 0.8),
        (PLUGIN, {"committee": True, "blocks": {"sizes": [2, 4]}, "outcome_delay": 6}, {"noise_sd": 1}, 0.8),
        (ENRICHMENT, {"outcome_type": "binary", "committee": True, "outcome_delay": 6}, {"control_rate": 0.3}, 1.8),
        (ENRICHMENT, {"outcome_type": "time_to_event", "accrual_rate": 1, "follow_up": 6}, {"control_median": 2}, -1),
    ],
    ids=["continuous", "plug-in", "binary", "time_to_event"],
)
def test_the_ledger_follows_the_simulator(tmp_path, design, conduct, world, effect):
    """Each outcome is recorded six patients later."""
    desk = opened(tmp_path, *design, **conduct)
    expected = simulated(desk, design, conduct, world, effect)

    def record(row):
        ending = ["--event" if row["event"] else "--censored"] if "follow_up" in conduct else []
        desk.record(row["patient"], row["outcome"], *ending)
        if row["patient"] == HORIZON // 2:
            follow_the_design(desk)

    for n, row in enumerate(expected.patients):
        (given,) = desk.json("enrol", "--patient", row["patient"], "--subpopulation", row["subpopulation"])["rows"]
        assert (given["position"], given["arm"]) == (n + 1, row["arm"]), given
        if n >= 6:
            record(expected.patients[n - 6])
        desk.wait(0.9)
    desk.wait(6)
    for row in expected.patients[-6:]:
        record(row)
    compare(desk, expected)


@slow
def test_and_with_looks_at_events(tmp_path):
    conduct = {"outcome_type": "time_to_event", "accrual_rate": 1, "committee": True, "blocks": {"sizes": [2, 4]}}
    conduct |= {"interim": {"events": [40]}, "final_events": 90}
    desk = opened(tmp_path, *PLUGIN, **conduct)
    expected = simulated(desk, PLUGIN, conduct, {"control_median": 6}, -1.1)
    patients = expected.patients
    diary = [(row["enrolled"], "enrol", n) for n, row in enumerate(patients)]
    diary += [(row["enrolled"] + row["outcome"], "event", n) for n, row in enumerate(patients) if row["event"]]
    for day, what, n in sorted(diary):
        desk.now = START + timedelta(days=day)
        row = patients[n]
        if what == "enrol":
            (given,) = desk.json("enrol", "--patient", n, "--subpopulation", row["subpopulation"])["rows"]
            assert given["arm"] == row["arm"]
            continue
        desk.wait(1e-6)
        desk.record(n, row["outcome"], "--event")
        record_wanted_follow_up(desk)
        follow_the_design(desk)
    compare(desk, expected)


def treat(desk, first, count, effect):
    """Walk-ins from each subpopulation in turn, of whom the marker-positive have the effect."""
    rows = "".join(f"P{n},{LABELS[n % 4]}\n" for n in range(first, first + count))
    replies = desk.json("enrol", "--from", desk.file(f"patient,subpopulation\n{rows}"))["rows"]
    enrolled = [reply for reply in replies if reply["enrolled"]]
    noise = np.random.default_rng(first).normal(size=count)
    rows = "".join(
        f"{reply['patient']},{e + effect * (reply['arm'] == 'treatment' and 'pos' in reply['subpopulation'])}\n"
        for reply, e in zip(enrolled, noise, strict=False)
    )
    desk.run("record", "--from", desk.file(f"patient,outcome\n{rows}"))
    return {reply["subpopulation"] for reply in enrolled}


def recruiting(desk):
    return [row["subpopulation"] for row in desk.json("status")["rows"] if row["recruitment"] == "wanted"]


def test_a_committee_can_keep_a_population_and_so_its_subpopulations(tmp_path):
    desk = opened(tmp_path, committee=True, parameters={"keep_within": 0})
    treat(desk, 0, 60, effect=0.6)
    report = desk.report()
    assert [row["verdict"] for row in report["rows"]] == [
        "not selected: dropped (recommended)",
        "undecided: still open",
        "not selected: dropped (recommended)",
    ]
    assert any("would then close: F neg, M neg." in warning for warning in report["warnings"])
    assert recruiting(desk) == LABELS
    assert "not one of this trial's populations" in desk.refused("decide", "--continue", "F neg", "--reason", "why")
    decided = desk.json("decide", "--continue", "Women", "--reason", "a late effect")
    assert decided["rows"] == [
        {"population": "everyone", "recommended": "dropped", "decision": "closed"},
        {"population": "women", "recommended": "dropped", "decision": "continues"},
    ]
    assert "subgroups that it closes to recruitment: M neg" in decided["notes"]
    assert recruiting(desk) == ["F neg", "F pos", "M pos"] and treat(desk, 60, 80, effect=1) == set(LABELS) - {"M neg"}
    report = desk.report()
    assert report["final"] and [row["look"] for row in report["rows"]] == [1, 2, 2]
    assert any("overruled the dropping of women at look 1" in note for note in report["notes"])
    assert "overruled the dropping of women" in desk.run("export").stderr
    desk.run("verify")

    (body,) = desk.bodies("decide")
    desk.sql("UPDATE entries SET body = ? WHERE kind = 'decide'", json.dumps(body | {"closed": []}))
    desk.rechain()
    assert "closings are not those" in desk.refused("verify")


def test_a_confirmation_closes_only_what_no_open_population_needs(tmp_path):
    populations = {"positive": {"marker": "pos"}, "negative or female": ["F neg", "F pos", "M neg"]}
    desk = opened(tmp_path, parameters={"looks": 2}, populations=populations | {"negative": {"marker": "neg"}})
    treat(desk, 0, 60, effect=1.8)
    assert [row["status"] for row in desk.report()["rows"]] == ["benefit", "open", "open"]
    assert recruiting(desk) == ["F neg", "F pos", "M neg"]
    desk.run("verify")


@slow
def test_closing_by_hand_names_the_populations_that_it_costs(tmp_path):
    desk = opened(tmp_path, parameters={"looks": 2})
    treat(desk, 0, 60, effect=0.3)
    cost = "M pos is closed by hand, but is part of everyone, positive."
    assert cost in desk.run("close", "--subpopulation", "M pos", "--reason", "no supply").stderr
    treat(desk, 60, 80, effect=0.3)
    warnings = " ".join(desk.report()["warnings"])
    assert cost in warnings and "too little data to test positive" in warnings
    assert "make up over 10% of everyone" in warnings
    desk.run("verify")
