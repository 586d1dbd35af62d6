"""Under permuted blocks, nothing that a recruiter is shown gives the next arm away."""

import pytest
from ledger_desk import LABELS, Desk

BLOCKS = {"blocks": {"sizes": [4, 6]}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "conduct"),
    [
        ("ancova", {"candidates": None, "allocation_ratio": 2, "blocks": {"sizes": [3, 6]}}),
        ("conventional", {"cap": 5}),
        ("group_sequential", {"candidates": None, "horizon": 200}),
    ],
)
def test_all_but_the_arm_itself_is_the_same_under_any_seed(tmp_path, algorithm, conduct):
    shown = []
    arms = set()
    for seed in "123":
        desk = Desk(tmp_path / seed, seed=seed, algorithm=algorithm, **BLOCKS | conduct)
        answers = []
        for n in range(12):
            status = desk.json("status")
            reply = desk.json("enrol", "--patient", n, "--subpopulation", status["wanted"][0], "--pre", 1)
            answers += [status, reply]
            if n % 3 == 0:
                desk.record(n, n)
        arms.add(tuple(reply["rows"][0].pop("arm") for reply in answers[1::2]))
        shown.append([answer | {"settings": None} for answer in answers])
    assert shown[0] == shown[1] == shown[2] and len(arms) == 3


def test_the_hidden_chances_are_for_the_export_alone(tmp_path):
    desk = Desk(tmp_path, algorithm="ancova", **BLOCKS)
    file = desk.file("patient,subpopulation,pre_1\n" + "".join(f"P{n},{LABELS[n % 2]},1\n" for n in range(40)))
    for _ in ("first", "again"):
        assert {row["p_treatment"] for row in desk.json("enrol", "--from", file)["rows"]} == {0.5}
    assert {float(row["p_treatment"]) for row in desk.export()} > {0, 0.5, 1}
    desk.run("verify")


def test_open_says_how_predictable_the_arms_are(tmp_path):
    def said(name, algorithm, **conduct):
        return Desk(tmp_path / name, algorithm=algorithm, **conduct).opened.stderr

    assert "predict" not in said("blocks", "ancova", **BLOCKS)
    assert "plan with blocks" in said("none", "ancova")
    assert "every block has 4 patients" in said("one size", "ancova", blocks={"sizes": [4]})
    ignored = said("ignored", "syntax_plus", **BLOCKS)
    assert "ignores `blocks`" in ignored and "are not random" in ignored
