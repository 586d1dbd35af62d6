"""What a plan recommends, and where its warnings go: the terminal, the tables, the design files and the page."""

import json
import re
import shlex
from html import unescape
from pathlib import Path

import pandas as pd
import pytest
from conftest import rates, read_csv, run_in_process
from scipy import stats

from syntax_lib import analyze, simulate
from syntax_lib._clinic.planning.plan_answer import plan_answers
from syntax_lib._clinic.planning.protocol import write_protocols
from syntax_lib._clinic.planning.recommendation import recommend
from syntax_lib._clinic.planning.vocabulary import in_clinic_words
from syntax_lib._study.report import tables

CONFIG = """
seeds: 1
trials: 1000
environments:
  wrong: {subpopulations: 3, periods: 2, assumed_sd: 0.6, effect_mean: -1, effect_sd: 0.3, lower_is_better: true}
experiments:
  - {name: plan, environments: wrong, horizons: 150, algorithms: [conventional, syntax_exact], threshold: 1.645,
     target_tpr: 0.7, export_trial: true, units: "<b>mg</b>", endpoint: Pain}
  - {name: alone, environments: wrong, horizons: 150, algorithms: conventional, threshold: 1.645, target_tpr: 0.7}
  - {name: short, environments: wrong, horizons: 20, algorithms: syntax_exact, threshold: 1.645, target_tpr: 0.7}
"""
WORLD = {"subpopulations": 3, "periods": 2, "assumed_sd": 0.6, "effect_mean": -1, "effect_sd": 0.3}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run_in_process(tmp_path_factory.mktemp("plan"), CONFIG)


def page_of(results, name):
    write_protocols(results)
    return (results.folder / f"protocols/{name}.html").read_text(encoding="utf-8")


def terminal_of(results, position=0):
    """On one line."""
    return " ".join(plan_answers(results, results.folder)[position].split())


def words_of(page):
    return " ".join(unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", page, flags=re.DOTALL)).split())


def test_the_smallest_trial_is_not_recommended_if_it_fails_a_check(results):
    """Its z-test takes sigma for 0.6 where it is 1."""
    plain, exact = results.rows("plan")
    choice = recommend(results, "plan", "wrong")
    assert plain["sample_size"] < exact["sample_size"] and choice.is_made and choice.design.row == exact
    null = results.checks(plain)[-1].validation[0]
    assert null.false_positive_rate == pytest.approx(stats.norm.sf(0.6 * 1.645), abs=4 * null.false_positive_rate_se)
    assert "failed a check" in recommend(results, "alone", "wrong").reasons
    assert "more than the 20 patients" in recommend(results, "short", "wrong").reasons
    assert not any(recommend(results, name, "wrong").is_made for name in ("alone", "short"))


def test_a_failed_check_is_shown_wherever_the_size_is(results):
    failure, folder = f"At {results.rows('plan')[0]['sample_size']:.0f} patients, the worst", results.folder
    tables.write_tables(results)
    assert re.search(f"Warning: Conventional study: It failed .* {failure}", terminal_of(results))
    assert words_of(page_of(results, "plan")).partition("Appendix B")[2].count(failure) == 1
    assert failure in words_of(page_of(results, "alone")).partition("Chances in %")[0]
    assert failure in read_csv(folder / "summary.csv")[0]["design_warnings"]
    assert failure in read_csv(folder / "tables/plan/sample_size.csv")[0]["Note"]
    design = folder / "designs/plan/wrong/conventional-sized"
    answer = analyze(design / "subpopulations.csv", design / "patients.csv", design=design / "design.json")
    assert any(failure in warning for warning in json.loads(answer.schema.metadata[b"syntax"])["warnings"])


def test_stress_tests_stand_beside_the_recommendation_and_bar_nothing(results):
    checked = results.checks(results.rows("plan")[1])[-1]
    mixed, _ = checked.stress_tests
    assert mixed.rates.false_positive_rate > 0.08 and len(checked.validation) == 13
    highest = max(test.rates.false_positive_rate for test in checked.stress_tests)
    assert "passed all 13 checks" in terminal_of(results) and f"up to {100 * highest:.1f}%" in terminal_of(results)


def test_the_terminal_leads_with_the_answer_and_its_files(results):
    text = plan_answers(results, Path("my results"))[0]
    size = results.rows("plan")[1]["sample_size"]
    parts = [
        f"Recommended: SYNTAX exact, with a sample size of {size:.0f}",
        "Report:",
        "Warning:",
        "Benefit shown in S1",
    ]
    assert text.splitlines()[2].startswith(parts[0]) and sorted(parts, key=text.index) == parts
    assert max(map(len, text.splitlines())) <= 100
    (file,) = shlex.split(re.search("Design file: (.*)", text)[1])
    assert (results.folder / Path(file).relative_to("my results")).exists()
    assert tables.headline(results) == ""


def test_the_report_and_the_terminal_speak_the_clinics_language(results):
    for position, name in enumerate(results.experiments):
        for text in (words_of(page_of(results, name)), terminal_of(results, position)):
            assert not re.search(r"subpopulation|\bhorizon\b|TPR|FPR|lambda|select", text, re.IGNORECASE)


def test_a_users_names_are_not_translated():
    sentence = "subpopulations.csv: the subpopulation's FPR, by 'the subpopulation' or `subpopulation`"
    assert in_clinic_words(sentence) == sentence.replace("subpopulation's FPR", "subgroup's type I error")


def test_the_sized_design_file_reaches_the_target(results):
    design = json.loads((results.folder / recommend(results, "plan", "wrong").design.file).read_text())
    assert design["horizon"] == results.rows("plan")[1]["sample_size"] < 150 and design["failed_checks"] == []
    assert design["assumed"]["effect_mean"] == -1 and design["expected"]["target_tpr"] == 0.7
    assert design["names"] == {"endpoint": "Pain", "units": "<b>mg</b>", "time_units": None}
    fresh = simulate(WORLD | {"lower_is_better": True}, "syntax_exact", design["horizon"], 2000, 5, threshold=1.645)
    assert rates(fresh)[1] == pytest.approx(70, abs=4)  # both runs have a standard error below 1
    short = json.loads((results.folder / "designs/short/wrong/syntax_exact-sized/design.json").read_text())
    assert "does not reach its target" in short["warnings"][0]


def test_the_page_states_the_trial_in_the_users_terms(results):
    page = page_of(results, "plan")
    assert "<b>mg" not in page and not re.search(r'(src|href)="(?!data:)', page) and str(results.folder) not in page
    for part in (
        "Pain is a continuous measurement in <b>mg</b>",
        "is at least 0 <b>mg",
        "that binds",
        "Dropout by arm",
        "narrower null: that treated outcomes are no better in distribution",
        "is above 1.645",
    ):
        assert part in unescape(page)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("outcome_type: binary, control_rate: 0.3, minimum_effect: 0.05", ("risk difference", "at most 0.05", "30%")),
        (
            "outcome_type: time_to_event, control_median: 8, follow_up: 6, accrual_rate: 2",
            ("censored 6 months after", "log-rank", "Duration (months)", "is at least 0,"),
        ),
    ],
)
def test_the_page_of_other_outcomes(tmp_path, settings, words):
    config = (
        f"seeds: 1\ntrials: 64\nenvironments: {{e: {{subpopulations: 3, periods: 2, {settings}}}}}\n"
        "experiments: {name: p, environments: e, horizons: 200, algorithms: conventional, threshold: 1.645, "
        "protocol: true, time_units: months}"
    )
    page = unescape(page_of(run_in_process(tmp_path, config), "p"))
    assert all(part in page for part in words) and "Patients needed" in page
    assert not re.search(r"\b(nan|None|inf)\b", re.sub(r"data:[^\"]*", "", page))


MANY = """
seeds: 1
trials: 100
environments:
  wide: {subpopulations: 25, periods: 1, assumed_sd: separate, dropout: [0, 0.1]}
experiments:
  - {name: p, environments: wide, horizons: [100, 200], algorithms: [conventional, ancova], protocol: true,
     scenarios: {none: {effect: 0}, two: {effect: 2, where: [S1, S2]}, s3: {effect: 1}, s4: {effect: 2},
                 a rather long name: {effect: 3}}}
"""


@pytest.mark.slow
def test_a_large_plan_says_each_thing_once(tmp_path):
    results = run_in_process(tmp_path, MANY)
    page = words_of(page_of(results, "p"))
    for part in ("controls no type I error", "the null hypothesis is that", "furthest below its share", "by ANCOVA"):
        assert page.count(part) == 1
    assert "As for “wide dropout=0”, except: Dropout and adherence The outcome is missing at random for 10%" in page

    tables.write_tables(results)
    design = recommend(results, "p", "wide dropout=0").design
    rows = pd.read_csv(results.folder / "tables/p/scenarios.csv").query("horizon == 200 and scenario == 'two'")
    rows = rows[(rows.environment == "wide dropout=0") & (rows.algorithm == design.row["algorithm"])]
    powers = 100 * rows.query("benefits == 1").probability
    assert len(powers) == 2 and f"that benefit - {powers.min():.1f} to {powers.max():.1f}" in page
    (text,) = plan_answers(results, Path("results"))
    assert "a rather long name" in text and "S25" not in text
    assert max(len(line) for line in text.splitlines() if not line.startswith("Design file")) <= 100


@pytest.mark.slow
def test_a_designs_caveats_are_those_at_its_sample_size(tmp_path):
    config = (
        "seeds: 1\ntrials: 100\n"
        "environments: {e: {subpopulations: 1, periods: 1, effect_mean: 1, effect_sd: 0, outcome_delay: 80}}\n"
        "experiments: {name: p, environments: e, horizons: 200, algorithms: syntax_exact, target_tpr: 0.8}"
    )
    results = run_in_process(tmp_path, config)
    (row,) = results.rows("p")
    assert row["sample_size"] < 160 and not results.case(row).caveats
    assert "More than half of the patients are recruited before" in terminal_of(results)
