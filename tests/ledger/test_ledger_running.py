"""A design that keeps up with the ledger chooses as one that is replayed from the first patient."""

import random
from datetime import timedelta

import pytest
from ledger_desk import LABELS, Desk

from syntax_lib._clinic.ledger import places, verification
from syntax_lib._clinic.ledger.committee import decision, recommendations
from syntax_lib._clinic.ledger.ledger import held
from syntax_lib._clinic.ledger.looks import look
from syntax_lib._clinic.ledger.places import Places, next_place
from syntax_lib._core.designs import BUILT_IN
from syntax_lib._core.designs.loading import load_design
from syntax_lib._core.model.claims import FUTILE

HORIZON = 90
CONDUCTS = {
    "walk-ins": {},
    "gaps": {"candidates": None, "lower_is_better": True, "arm_floor": 0.2, "cap": 26},
    "batches": {"batch_size": 4, "candidates": 2, "minimum_effect": 0.2, "sigma": 1, "lam": 0.5},
    "looks": {"candidates": None, "interim": {"every": 15}},
    "many gaps": {"batch_size": 3, "sigma": "separate"},
    "covariates": {"covariates": [{"name": "site", "levels": []}, {"name": "age"}], "candidates": None},
    "binary": {"outcome_type": "binary", "candidates": None},
    "times": {"outcome_type": "time_to_event", "follow_up": 1e-9, "candidates": None},
    "blocks": {"blocks": {"sizes": [2, 4]}, "candidates": None, "cap": 26},
    "committee": {"committee": True, "interim": {"every": 25}, "batch_size": 2, "blocks": {"sizes": [4, 6]}},
    "events": {"outcome_type": "time_to_event", "final_events": 70, "interim": {"events": [20, 35]}, "committee": True},
    "populations": {
        "populations": {"everyone": {}, "first two": ["East", "North"], "last three": ["North", "South", "West"]},
        "committee": True,
        "interim": {"every": 25},
        "batch_size": 2,
    },
}
SHARE_OF_GAPS = {"gaps": 0.1, "many gaps": 0.5}
QUICK = [("syntax_exact", "gaps"), ("syntax_plus", "batches"), ("syntax_plus", "many gaps"), ("ancova", "looks")]
QUICK += [("syntax_exact", "covariates")]


def result(draw, conduct, patient):
    value = draw.gauss(patient.arm * (2 - patient.subpopulation), 1)
    value += 3 * (patient.covariates.get("site") == "b") + (patient.covariates.get("age") or 0) / 30
    if draw.random() < 0.1:
        return {"outcome": None, "event": None, "withdrawn": True}
    if conduct == "events":
        return {"outcome": 1e-3 * 2 ** (value - 1), "event": True, "withdrawn": False}
    if conduct == "times":
        return {"outcome": 1e-9 * 2 ** (value - 1), "event": True, "withdrawn": False}
    return {"outcome": float(value > 0.5) if conduct == "binary" else 1e6 + value, "event": None, "withdrawn": False}


def serves(design, conduct, settings):
    can_use = {"blocks": design.uses_blocks, "committee": design.decides, "events": design.uses_events}
    can_use["populations"] = design.serves_populations
    return can_use.get(conduct, True) and settings.get("outcome_type", "continuous") in design.outcomes


def decide(ledger, draw):
    """Overrule some of the futility, where that is allowed."""
    state = ledger.state
    analysis = look(ledger, "report")
    futile = [claim.label for claim in recommendations(state, analysis) if claim.decision == FUTILE]
    continued = futile[: draw.randint(1, 2)] if state.terms.design.can_be_overruled else []
    ledger.add("decide", **decision(state, ledger.seed, continued, "a late effect").body)
    ledger.finish_if_ended_at_cut()


@pytest.mark.parametrize(
    ("algorithm", "conduct"),
    [
        pytest.param(algorithm, conduct, marks=[pytest.mark.slow] * ((algorithm, conduct) not in QUICK))
        for algorithm in BUILT_IN
        for conduct, settings in CONDUCTS.items()
        if serves(load_design(algorithm), conduct, settings)
    ],
)
def test_it_fills_each_place_alike(tmp_path, algorithm, conduct):
    """Outcomes come out of order, and are corrected or taken back."""
    settings = {"algorithm": algorithm, "horizon": HORIZON, "periods": 3, **CONDUCTS[conduct]}
    can_overrule = algorithm == "group_sequential" and "committee" in settings
    if can_overrule:
        settings["parameters"] = {"futility": 0.5, "binding": False}
    if algorithm == "enrichment" and "committee" in settings:
        settings["parameters"] = {"keep_within": 0}
        can_overrule = True
    desk = Desk(tmp_path, "--time-unit", "days", **settings)
    draw = random.Random(1)

    def pre():
        return [None if draw.random() < SHARE_OF_GAPS.get(conduct, 0) else draw.gauss(140, 1) for _ in range(2)]

    def covariates():
        """New categories keep coming."""
        if conduct != "covariates":
            return {}
        site = draw.choice([None, *"abcde"[: 2 + len(state.patients) // 20]])
        return {"covariates": {"site": site, "age": draw.choice([None, *(draw.gauss(60, 9) for _ in range(9))])}}

    with held(desk.folder, writes=False) as ledger:
        state = ledger.state
        ledger.now = desk.now
        running = Places(state, ledger.seed, HORIZON)
        for step in range(3 * HORIZON):
            among = draw.sample(LABELS, state.terms.settings.candidates or 0) or None
            place = next_place(state, ledger.seed, among)
            assert running.next(among) == place._replace(alarming=False), step
            if place.subpopulation:
                chosen = {key: getattr(place, key) for key in ("subpopulation", "arm", "p_treatment")}
                ledger.add("enrol", patient=str(step), pre=pre(), **covariates(), **chosen)
            for patient in state.awaited:
                if draw.random() < 0.3:
                    ledger.add("record", position=patient.position, **result(draw, conduct, patient))
            if state.patients and draw.random() < 0.2:
                patient = draw.choice(state.patients[-10:])
                pending = {"outcome": None, "event": None, "withdrawn": False}
                change = draw.choice([covariates() or {"pre": pre()}, result(draw, conduct, patient), pending])
                ledger.add("correct", position=patient.position, reason="a slip", **change)
            if step == 70:
                ledger.add("close", subpopulation="West", reason="shut")
            if state.awaited_look and draw.random() < 0.2:
                decide(ledger, draw)
            if conduct == "events":
                ledger.now += timedelta(days=1)
            ledger.catch_up()
            if place.ended:
                break
    assert bool(state.decisions) == state.terms.has_committee and bool(state.overruled()) == can_overrule
    assert len(state.patients) >= 30


@pytest.mark.parametrize("design", [{}, {"algorithm": "syntax_plus", "batch_size": 4}])
def test_a_file_and_verify_need_no_replay_for_each_patient(tmp_path, monkeypatch, design):
    at_once, one_by_one = (Desk(tmp_path / name, horizon=1000, **design) for name in "ab")
    people = [(f"P{n}", LABELS[n * n % 3], n % 7) for n in range(40)]
    for desk in (at_once, one_by_one):
        for n, person in enumerate(people[:14]):
            desk.enrol(*person)
            desk.record(person[0], n % 5)
    expected = [one_by_one.enrol(*person) for person in people[14:]]

    replays = []
    recruit = places.recruit
    monkeypatch.setattr(places, "recruit", lambda *given, **named: replays.append(1) or recruit(*given, **named))
    file = at_once.file("patient,subpopulation,pre_1\n" + "".join(f"{a},{b},{c}\n" for a, b, c in people[14:]))
    assert at_once.json("enrol", "--from", file)["rows"] == expected and len(replays) <= 2
    replays.clear()
    assert verification.verify(at_once.folder).rows[0]["patients"] == 40 and len(replays) == 1
