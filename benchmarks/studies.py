"""The manual's tables of simulated figures, each from the results of one study in config/."""

import csv
from collections.abc import Callable, Iterable
from itertools import product
from typing import Any, NamedTuple

import pyarrow.dataset as ds
from blocks import ROOT

from syntax_lib import summarise
from syntax_lib._study.report import paper_tables
from syntax_lib._study.report.results import Results
from syntax_lib._study.report.rows import grouped
from syntax_lib._study.report.sweep_tables import needed
from syntax_lib._study.report.table import Column, Table, percent, text_table
from syntax_lib._study.storage import Row

_RPACT_ENRICHMENT = ROOT / "tests/data/enrichment.csv"


class Study(NamedTuple):
    config: str
    tables: dict[str, Callable[[Results], Table]]  # by the name of the block
    images: dict[str, str] = {}  # each one's path in figures/, by its name in the manual


def _table(header: list[str], lines: Iterable[list[str]], words: int = 1) -> Table:
    """The first `words` columns hold text, and the others numbers."""
    return text_table(header, lines, numeric=range(words, len(header)))


def _rate(row: Row, key: str) -> str:
    return percent("", key, ".1f").cell(row)


def _chance(value: float, se: float) -> str:
    return _rate({"chance": value, "chance_se": se}, "chance")


def _one(results: Results, experiment: str, **where: Any) -> Row:
    (row,) = results.rows(experiment, **where)
    return row


def _by_design(results: Results, experiment: str, designs: Iterable[str], **where: Any) -> list[Row]:
    return [_one(results, experiment, algorithm=design, **where) for design in designs]


# The paper


def _beside_published(rates: list[Row]) -> Table:
    """From rows of the run's own table `reproduction`, all in one environment."""
    lines = []
    for (horizon, design), (fpr, tpr) in grouped(rates, lambda row: (row["horizon"], row["design"])).items():
        cells = [design, str(horizon)]
        for rate in (fpr, tpr):
            cells += [f"{rate['published']:.1f}", _rate(rate, "ours")]
        lines.append(cells)
    return _table(["Design", "Patients", "FPR, published", "FPR, ours", "TPR, published", "TPR, ours"], lines)


def _is_distorted(rate: Row) -> bool:
    return rate["table"] == "4" and rate["lambda"] is not None


def headline(results: Results) -> Table:
    """The paper's main result is that SYNTAX with 200 patients matches the conventional study with 400."""
    rates = [rate for rate in paper_tables.reproduction(results).rows if rate["environment"] == "diminishing"]
    shown = [rate for rate in rates if rate["horizon"] == 200 or rate["algorithm"] == "conventional"]
    caption = (
        "These are the false-positive and true-positive rates of the paper's Table 2 with diminishing factor effects, "
        "in percent, with our Monte Carlo standard errors."
    )
    return _beside_published(shown)._replace(remarks=(caption,))


def agreement(results: Results) -> Table:
    rates = [rate for rate in paper_tables.reproduction(results).rows if not _is_distorted(rate)]
    lines = []
    for number, of_table in grouped(rates, lambda rate: rate["table"]).items():
        title = "Table 4, without its synthetic designs" if number == "4" else f"Table {number}"
        lines.append([title, str(len(of_table)), f"{max(abs(rate['gap']) for rate in of_table):.2f}"])
    return _table(["In the paper", "Rates", "Largest gap from ours, in points"], lines)


def table_4(results: Results) -> Table:
    rates = paper_tables.reproduction(results).rows
    return _beside_published([rate for rate in rates if _is_distorted(rate) and rate["horizon"] == 200])


def syntax_plus(results: Results) -> Table:
    environments = results.experiments["comparison"].environments
    rows = [row for row in paper_tables.plus(results, environments).rows if row["horizon"] == 400]
    saved = Column("", "saved", ".0f", "se")
    designs = ["conventional", "syntax", "syntax_plus"]
    lines = ([row["environment"], *(_rate(row, design) for design in designs), saved.cell(row)] for row in rows)
    return _table(["Environment", *designs, "Patients saved"], lines)


def as_written(results: Results) -> Table:
    def fpr(experiment: str, environment: str, algorithm: str, spread: str = "se") -> str:
        row = _one(results, experiment, environment=environment, algorithm=algorithm, horizon=200)
        return percent("", "fpr", ".1f", spread).cell(row)

    lines = [
        [
            "The conventional study draws its cells at random, not in turn.",
            "conventional_random",
            fpr("random_cells", "diminishing", "conventional"),
            fpr("random_cells", "diminishing", "conventional_random"),
        ],
        [
            "Synthetic design minimises the largest variance after the next patient, which makes it stall.",
            "synthetic_design_minmax",
            fpr("min_max", "diminishing", "synthetic_design"),
            fpr("min_max", "diminishing", "synthetic_design_minmax"),
        ],
        [
            "Each seed has one world, not each trial. This row is SYNTAX's, with the SD over seeds in brackets.",
            "redraw: seed",
            fpr("worlds", "diminishing", "syntax", "sd"),
            fpr("worlds", "one_world_per_seed", "syntax", "sd"),
        ],
        [
            "A period's scale leaves the features' effects alone. This row is SYNTAX's in nonlinear_features.",
            "scale_feature_effects: false",
            fpr("worlds", "nonlinear_features", "syntax"),
            fpr("worlds", "unscaled_w_nonlinear", "syntax"),
        ],
    ]
    return _table(["What the text says", "Option", "FPR by default", "FPR as written"], lines, words=2)


def estimates(results: Results) -> Table:
    designs = ["conventional", "thresholding_bandits", "syntax", "syntax_plus"]
    rows = [row for row in results.rows("robustness", environment="diminishing") if row["lambda"] != "estimated"]
    columns = [
        Column("Design", "algorithm"),
        Column("Bias if selected", "selected_bias", "+.3f", "se"),
        Column("Root mean squared error", "rmse", ".3f", "se"),
        percent("Coverage of 95% intervals", "coverage", ".1f"),
    ]
    return Table(columns, [row for row in rows if row["algorithm"] in designs])


# Sequential designs

_RIVALS = {
    "conventional": "conventional",
    "group_sequential(looks=5)": "group_sequential, 5 looks",
    "group_sequential(looks=10)": "group_sequential, 10 looks",
    "syntax_exact": "syntax_exact",
}
_TRIALS = {  # by experiment and environment
    ("large", "ideal"): "Ideal",
    ("large", "nothing_to_borrow"): "Ideal, with nothing to borrow",
    ("large", "walk_ins"): "Walk-ins",
    ("large", "delay"): "Outcomes late by a fifth of the trial",
    ("large", "two_looks"): "Two interim looks",
    ("large", "all_three"): "Walk-ins, late outcomes and two looks",
    ("small", "all_three_small"): "The same, but smaller",
    ("capped", "capped"): "At most 24 patients from each subpopulation",
    ("large", "all_helped"): "Six subpopulations, all helped by 0.45",
    ("single", "one_subpopulation"): "One subpopulation, helped by 0.5",
}


def rivals(results: Results) -> Table:
    lines = []
    for (experiment, environment), title in _TRIALS.items():
        rows = _by_design(results, experiment, _RIVALS, environment=environment)
        lines.append([title, str(rows[0]["horizon"]), *(_rate(row, "tpr") for row in rows)])
    return _table(["Trial", "Patients", *_RIVALS.values()], lines)


def saving(results: Results) -> Table:
    _, *sequential = _RIVALS
    lines = []
    for environment in ("ideal", "nothing_to_borrow"):
        rows = _by_design(results, "large", sequential, environment=environment)
        lines.append([_TRIALS["large", environment], *(needed(row, "patients_to_match") for row in rows)])
    return _table(["Trial", *(_RIVALS[design] for design in sequential)], lines)


def follow_up(results: Results) -> Table:
    designs = ["conventional", "group_sequential", "syntax_exact"]
    lines = []
    # In each of these environments, the value of the axis is the follow-up as a percentage of the recruiting period.
    for experiment, outcome, axis in [("response", "Binary", "follow_up"), ("survival", "Survival", "accrual_rate")]:
        for design in designs:
            rows = sorted(results.rows(experiment, algorithm=design), key=lambda row: row[axis])
            lines.append([outcome, design, *(_rate(row, "tpr") for row in rows)])
    shares = [f"{row['accrual_rate']:g}%" for row in rows]
    return _table(["Outcome", "Design", f"At most {shares[0]}", *shares[1:]], lines, words=2)


def conduct(results: Results) -> Table:
    designs = ["conventional", "group_sequential", "group_sequential(binding=False)"]
    titles = {"many_small": "25, with effects of SD 1", "few_large": "8, with effects of SD 0.5"}
    lines = []
    for environment, title in titles.items():
        rows = _by_design(results, "clinic", designs, environment=environment)
        lines.append([title, *(_rate(row, "tpr") for row in rows)])
    return _table(["Subpopulations", "conventional", "group_sequential", "With futility that does not bind"], lines)


def levels(results: Results) -> Table:
    lines = []
    for row in results.rows("power"):
        size = results.described(row)
        (unequal,) = (check for check in size.validation if check.scenario == "unequal variances")
        passed = sum(not check.exceeds for check in size.validation)
        cells = [row["algorithm"], _rate(row, "tpr"), f"{passed} of {len(size.validation)}"]
        cells.append(_rate(unequal.model_dump(), "worst_subpopulation"))
        cells += [_rate(test.rates.model_dump(), "false_positive_rate") for test in size.stress_tests]
        lines.append(cells)
    stress_tests = [test.scenario.capitalize() for test in size.stress_tests]
    return _table(["Design", "Power", "Checks passed", "Unequal variances", *stress_tests], lines)


# Populations


def _confirmed(results: Results, row: Row, scenario: str, claim: str) -> str:
    chances = results.scenarios(row)[scenario].chances
    if claim == "any":
        return _chance(*chances["any_selected"])
    i = results.environment(row).claims.index(claim)
    return _chance(chances["selected"].value[i], chances["selected"].se[i])


def two_populations(results: Results) -> Table:
    with _RPACT_ENRICHMENT.open(encoding="utf-8") as file:
        rpact = {(row["prevalence"], row["effect_subgroup"], row["keep_within"]): row for row in csv.DictReader(file)}
    truths = [
        ("0.5 in the subgroup alone", "subgroup_only", "0.5", "subgroup"),
        ("0.3 in everyone", "everywhere", "0.3", "any"),
    ]
    rules = {"None": "", "0": "0", "0.15": "0.15"}  # keep_within, as we and as that file write it
    lines = []
    for truth, (environment, prevalence) in product(truths, [("common", "0.4"), ("rare", "0.2")]):
        title, scenario, effect, claim = truth
        cells = [title, f"{float(prevalence):.0%}"]
        for ours, theirs in rules.items():
            design = f"enrichment(looks=2, keep_within={ours})"
            row = _one(results, "two_populations", environment=environment, algorithm=design)
            their_chance = float(rpact[prevalence, effect, theirs][f"confirms_{claim}"])
            cells.append(f"{_confirmed(results, row, scenario, claim)} / {100 * their_chance:.1f}")
        lines.append(cells)
    return _table(["Effect", "Subgroup", "Keep both", "keep_within: 0", "keep_within: 0.15"], lines)


def ten_populations(results: Results) -> Table:
    titles = {
        "enrichment": "One analysis",
        "enrichment(looks=2)": "looks: 2",
        "enrichment(keep_within=0.15)": "keep_within: 0.15",
    }
    lines = []
    for row in _by_design(results, "ten_populations", titles, horizon=720):
        stress_tests = results.described(row).stress_tests
        cells = [titles[row["algorithm"]], needed(row, "sample_size"), _confirmed(results, row, "nowhere", "any")]
        lines.append(cells + [_rate(test.rates.model_dump(), "family_wise") for test in stress_tests])
    header = ["Design", "Sample size", "No effect", *(test.scenario.capitalize() for test in stress_tests)]
    return _table(header, lines)


# The hierarchical pilot

_TRUTHS = {  # by experiment, environment and scenario
    ("crossed", "walk_ins", "marker_positive"): "0.5 if marker-positive, with walk-ins",
    ("crossed", "free", "positive_women"): "0.8 if marker-positive and female",
    ("sites", "sites", "two_sites"): "0.6 at two sites of five",
    ("rates", "rates", "smokers"): "Binary: a log odds ratio of 1 in smokers",
    ("crossed", "free", "one_alone"): "1 in one subpopulation alone",
    ("unrelated", "large_effects", None): "Unrelated, 0.25 ± 1",
    ("unrelated", "small_effects", None): "Unrelated, 0.25 ± 0.3",
}


def _in_scenario(results: Results, row: Row, name: str) -> Row:
    """The summary has rates only for an experiment's main scenario."""
    (scenario,) = (scenario for scenario in results.case(row).scenarios if scenario.name == name)
    files = [str(results.folder / shard) for shard in scenario.shards]
    trials = ds.dataset(files, partitioning="hive", partition_base_dir=str(results.folder)).to_table()
    (rates,) = summarise(trials, redraw="trial").to_pylist()
    return rates


def hierarchical(results: Results) -> Table:
    designs = ["conventional", "syntax_plus", "syntax_hierarchical"]
    lines = []
    for (experiment, environment, scenario), title in _TRUTHS.items():
        rows = _by_design(results, experiment, designs, environment=environment)
        if scenario:
            rows = [_in_scenario(results, row, scenario) for row in rows]
        lines.append([title, *(_rate(row, "error") for row in rows), _rate(rows[-1], "tpr")])
    return _table(["Effects", *designs, "Power of syntax_hierarchical"], lines)


def forward(results: Results) -> Table:
    pilots = {
        ("pilot", "walk_ins"): _TRUTHS["crossed", "walk_ins", "marker_positive"],
        ("other_pilots", "large_effects"): _TRUTHS["unrelated", "large_effects", None],
        ("other_pilots", "small_effects"): _TRUTHS["unrelated", "small_effects", None],
        ("other_pilots", "on_the_boundary"): "The minimum effect everywhere",
    }
    lines = []
    for (experiment, environment), title in pilots.items():
        of_any, *_ = results.described(_one(results, experiment, environment=environment)).forward
        lines.append([title, f"{100 * of_any.share:.1f}", f"{100 * of_any.chance:.1f}"])
    return _table(["Effects", "Pilots that take a population forward", "Real chance of success"], lines)


STUDIES = {
    "paper": Study(
        "config.yaml", {"headline": headline, "agreement": agreement, "table-4": table_4, "syntax-plus": syntax_plus}
    ),
    "as_written": Study("as_written.yaml", {"as-written": as_written}),
    "robustness": Study("robustness.yaml", {"estimates": estimates}, {"robustness.png": "robustness/overview.png"}),
    "rivals": Study("rivals.yaml", {"rivals": rivals, "saving": saving}),
    "conduct": Study("conduct.yaml", {"conduct": conduct}),
    "endpoints": Study("endpoints.yaml", {"follow-up": follow_up}),
    "power": Study("power.yaml", {"levels": levels}, {"power.png": "power/power.png"}),
    "enrichment": Study("enrichment.yaml", {"two-populations": two_populations, "ten-populations": ten_populations}),
    "hierarchical": Study("hierarchical.yaml", {"hierarchical": hierarchical, "forward": forward}),
}
