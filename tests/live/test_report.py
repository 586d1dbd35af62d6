"""The committee's and the final report, read back from their pages. pandas judges the flow and the baseline table."""

import re
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from ledger_desk import LABELS, Desk
from test_repeated_inference import design_file, two_arms

from syntax_lib._clinic.live.adaptations import closings_of, reasons_of
from syntax_lib._clinic.live.analysis import examine
from syntax_lib._clinic.live.baseline import baseline_table, characteristics_of
from syntax_lib._clinic.live.flow import Fate, flow_of
from syntax_lib._clinic.live.reading import read_trial
from syntax_lib._clinic.pages.trial_page import page

slow = pytest.mark.slow
STUDY_WORDS = r"horizon|\bTPR\b|\bFPR\b|unconstrained|pre_\d|\bselected\b|subpopulation"


class Report(HTMLParser):
    """By heading, the text and the tables that follow it."""

    def __init__(self, html):
        super().__init__()
        self.texts = {"top": ""}
        self.tables = {}
        self.heading = "top"
        self.tag = None
        self.feed(html.partition("</style>")[2])

    def handle_starttag(self, tag, attributes):
        self.tag = self.tag if tag == "b" else tag
        if tag == "tr":
            self.tables.setdefault(self.heading, []).append([])
        if tag in ("td", "th"):
            self.tables[self.heading][-1].append("")

    def handle_endtag(self, tag):
        self.tag = None

    def handle_data(self, data):
        if self.tag in ("h2", "h3"):
            self.heading = re.sub(r"^\d+\. ", "", data)
            self.texts[self.heading] = ""
        elif self.tag in ("td", "th"):
            self.tables[self.heading][-1][-1] += data
        self.texts[self.heading] += data.replace("\xa0", " ")

    @property
    def text(self):
        return " ".join(self.texts.values())

    def flow(self, label):
        """The counts of the boxes and lines with this label, control first."""
        counts = re.findall(rf"^{label} \(n = ([\d,]+)\)", self.texts["Patient flow"], re.MULTILINE)
        return [int(count.replace(",", "")) for count in counts]


def assert_summarises(rows, columns):
    """`rows` are those of a baseline table, below its header. `columns` are frames of patients."""
    assert rows
    for label, *cells in rows:
        if not any(cells):
            name = label.removesuffix(", n (%)")
            continue
        for cell, patients in zip(cells, columns, strict=True):
            values = patients[name]
            if label.strip() == "Mean (SD)":
                expected = [values.mean(), values.std()]
            elif label.strip() == "Median (quartiles)":
                expected = values.quantile([0.5, 0.25, 0.75])
            else:
                is_in = values.isna() if "Not recorded" in label else values.astype(str) == label.strip()
                expected = [is_in.sum(), 100 * is_in.mean()]
            for shown, value in zip(re.findall(r"-?[\d.]+", cell.replace(",", "")), expected, strict=True):
                assert shown == f"{value:z.{len(shown.partition('.')[2])}f}", (name, label)


def headings_in(rows):
    return [label for label, *cells in rows if not any(cells)]


@pytest.fixture
def file():
    random = np.random.default_rng(4)
    n = 150
    file = pd.DataFrame(
        {
            "patient": range(n),
            "drug": random.choice(["Placebo", "mAb", "Low dose", ""], n, p=[0.4, 0.45, 0.1, 0.05]),
            "sex": random.choice(["female", "male"], n),
            "stage": random.choice(["early", "late"], n),
            "pain0": random.normal(50, 9, n),
            "site": random.choice(["Bern", "<i>Graz</i>", None], n, p=[0.5, 0.4, 0.1]),
            "smoker": random.integers(2, size=n),
            "pain": random.normal(45, 9, n).astype(object),
            "day": (pd.Timestamp("2030-03-01") + pd.to_timedelta(random.permutation(n), "D")).astype(str),
        }
    )
    file.loc[random.random(n) < 0.1, "pain0"] = np.nan
    file.loc[random.random(n) < 0.1, "pain"] = "withdrawn"
    file.loc[random.random(n) < 0.1, "pain"] = None
    return file


def analysis_of(file, tmp_path, **options):
    file.to_csv(tmp_path / "file.csv", index=False)
    layout = {"arm": "drug", "control": "Placebo", "treatment": "mAb", "subpopulation": ["sex", "stage"]}
    layout |= {"pre": "pain0", "outcome": "pain", "covariates": ["site", "smoker"], "enrolled": "day"}
    return examine(read_trial(None, tmp_path / "file.csv", layout=layout, **options))


def test_the_baseline_table_is_pandas(file, tmp_path):
    analysis = analysis_of(file, tmp_path, level=0.025)
    arm = flow_of(analysis).arm
    columns = {"Placebo": np.flatnonzero(arm == 0), "mAb": np.flatnonzero(arm == 1)}
    rows = baseline_table(characteristics_of(analysis), columns).rows
    file["Subgroup"] = file.sex + " / " + file.stage
    assert_summarises(rows, [file[file.drug == name] for name in columns])
    counted = [f"{name}, n (%)" for name in ("sex", "stage", "Subgroup", "site", "smoker")]
    assert headings_in(rows) == [*counted[:3], "pain0", *counted[3:]]
    assert sum("Not recorded" in row[0] for row in rows) == 2


def test_the_flow_is_pandas(file, tmp_path):
    flow = flow_of(analysis_of(file, tmp_path, level=0.025))
    assert flow.excluded == {"Not randomised": sum(file.drug == ""), "In another arm": sum(file.drug == "Low dose")}
    randomised = file[file.drug.isin(["Placebo", "mAb"])].sort_values("day")
    conditions = [randomised.pain.isna(), randomised.pain == "withdrawn"]
    assert list(flow.fate) == list(np.select(conditions, [Fate.BLANK, Fate.WITHDRAWN_OR_OVERDUE], Fate.ANALYSED))
    assert list(flow.arm) == list(randomised.drug == "mAb")
    assert list(flow.dates.astype(str)) == list(randomised.day)


@slow
def test_patients_past_the_sample_size_are_in_the_flow_and_not_in_the_baseline(file, tmp_path):
    file["pain"] = file.pain.fillna("withdrawn")
    report = Report(page(analysis_of(file, tmp_path, algorithm="group_sequential", horizon=100), "Pain"))
    randomised = file[file.drug.isin(["Placebo", "mAb"])].sort_values("day")
    randomised["Subgroup"] = randomised.sex + " / " + randomised.stage
    counted = [randomised[:100].query("drug == @name") for name in ("Placebo", "mAb")]
    assert report.flow("In the file") == [150] and report.flow("Allocated to mAb") == [sum(file.drug == "mAb")]
    assert report.flow(Fate.PAST_SAMPLE_SIZE) == list(randomised[100:].groupby("drug").size())
    assert report.flow("Analysed") == [sum(arm.pain != "withdrawn") for arm in counted]
    assert_summarises(report.tables["Baseline characteristics"][2:], [*counted, randomised[:100]])
    assert "<i>Graz</i>" in report.text and "Departure from the plan: the log has" in report.texts["top"]


@slow
def test_the_report_on_actg175(real):
    layout = {"patient": "pidnum", "arm": "treat", "subpopulation": ["gender", "symptom"], "outcome": "cd496"}
    layout |= {"pre": "cd40", "covariates": ["age", "wtkg", "hemo"]}
    report = Report(page(examine(read_trial(None, real / "ACTG175.txt", layout=layout, level=0.025)), "ACTG175"))
    frame = pd.read_csv(real / "ACTG175.txt", sep=" ")
    frame["Subgroup"] = frame.gender.astype(str) + " / " + frame.symptom.astype(str)
    arms = [arm for _, arm in frame.groupby("treat")]
    rows = report.tables["Baseline characteristics"][2:]
    assert_summarises(rows, [*arms, frame])
    assert len(headings_in(rows)) == 7
    assert report.flow("Allocated to \\w+") == [len(arm) for arm in arms]
    assert report.flow(Fate.BLANK) == [arm.cd496.isna().sum() for arm in arms]
    assert report.flow("Analysed") == [arm.cd496.count() for arm in arms]
    assert report.tables["Results in each arm"][-1][2::2] == [
        f"{a.cd496.mean():.0f} ({a.cd496.std():.0f})" for a in arms
    ]
    assert report.tables["Missing outcomes"][-1] == ["All patients", "2,139", "797 (37.3%)"]
    assert "Confidential" not in report.text and not re.search(STUDY_WORDS, report.text, re.IGNORECASE)


@slow
def test_a_design_without_looks_says_when_each_subgroup_closed(tmp_path):
    log = two_arms([[3] * 8, [-4] * 8, [0.3] * 8]).assign(p_treatment=0.5)
    design = design_file(tmp_path, algorithm="syntax_exact", horizon=3000)

    def analysed(patients):
        return examine(read_trial(log[["subpopulation"]].drop_duplicates(), log[:patients], design))

    closings = closings_of(analysed(len(log)))
    assert {claim.label for _, claim in closings} >= {"A", "B"}
    for patients, claim in closings:
        before, then = ({c.label: c.decision for c in analysed(n).claims} for n in (patients - 1, patients))
        assert (before[claim.label], then[claim.label]) == (0, claim.decision)


@slow
def test_a_subgroup_that_closes_with_the_others_is_not_blamed_for_harm(tmp_path):
    """Only together do they show it."""
    log = two_arms([[-0.45] * 4] * 4)
    design = design_file(tmp_path, horizon=2 * len(log), interim={"at": [len(log)]}, harm_threshold=3)
    analysis = examine(read_trial(None, log, design))
    assert all(row["status"] == "harm" and row["estimate"] / row["std_error"] > -3 for row in analysis.rows)
    assert all("or in all that were left together" in reason for reason in reasons_of(analysis))


@slow
def test_a_sequential_trial_is_warned_of_few_events_and_not_told_of_features(tmp_path):
    log = pd.DataFrame({"arm": [0, 1] * 10, "outcome": [1] * 4 + [0] * 16, "position": range(1, 21)})
    design = design_file(tmp_path, horizon=60, outcome_type="binary", interim={"at": [20]})
    remarks = examine(read_trial(None, log, design)).remarks
    assert any("fewer than 5 events" in text for text in remarks.warnings)
    assert not any("features" in text for text in remarks.notes)
    assert "features: none" in examine(read_trial(None, log, design, algorithm="syntax_exact")).remarks.notes


@slow
def test_a_ledger_from_its_opening_to_its_final_report(tmp_path):
    """At the first look, East has its benefit, and North and South are futile. The committee keeps South."""
    design = {"algorithm": "group_sequential", "parameters": {"futility": 0, "binding": False}, "horizon": 90}
    design |= {"sigma": 1, "blocks": {"sizes": [2]}, "interim": {"at": [32]}, "committee": True, "dropout": 0.05}
    names = {"names": {"endpoint": "Grip", "units": "kg"}, "columns": {"pre": ["Grip at entry"], "outcome": "grip"}}
    desk = Desk(tmp_path, "--deadline", 10, "--time-unit", "days", **design, **names)
    random = np.random.default_rng(1)
    effects = {"East": 5, "North": -2, "South": -1, "West": 0.5}

    def report(*options):
        desk.run("report", "--output", tmp_path / "page.html", *options)
        return Report((tmp_path / "page.html").read_text(encoding="utf-8"))

    def enrol(first, last):
        lines = "".join(f"P{n},{LABELS[n % 4]},{random.normal(30, 5):.1f}\n" for n in range(first, last))
        rows = desk.json("enrol", "--from", desk.file(f"patient,subpopulation,pre_1\n{lines}"))["rows"]
        return [row for row in rows if row["enrolled"]]

    def record(rows):
        outcomes = (effects[row["subpopulation"]] * (row["arm"] == "treatment") + random.normal(0, 0.1) for row in rows)
        lines = "".join(f"{row['patient']},{outcome}\n" for row, outcome in zip(rows, outcomes, strict=True))
        desk.run("record", "--from", desk.file(f"patient,outcome\n{lines}"), "--checked")

    def by_arm(rows):
        return [sum(row["arm"] == arm for row in rows) for arm in ("control", "treatment")]

    empty = report()
    assert "No outcome has been analysed yet" in empty.texts["top"] and empty.flow("Analysed") == [0, 0]

    first = enrol(0, 40)
    desk.record("P0", None)
    record(first[2:32])
    desk.wait(11)
    later = enrol(40, 46)
    record(later[:2])
    interim = report()
    assert "Confidential and unblinded" in interim.texts["top"] and "interim look 1 of 1" in interim.texts["top"]
    advice = {label: rest for label, *rest in interim.tables["Look 1 awaits the committee"][1:]}
    assert [action for action, _ in advice.values()] == [
        "Close now: benefit shown",
        *["Close now: futile"] * 2,
        "Continue",
    ]
    for row in desk.report()["rows"]:
        assert f"its z of {row['look_z']:.3f}" in advice[row["subpopulation"]][1]
    assert interim.text.count("awaits the committee") == 1 and "By stage" not in interim.texts
    assert interim.flow(Fate.WITHDRAWN) == by_arm(first[:1])
    assert interim.flow(Fate.OVERDUE) == by_arm([first[1], *first[32:]])
    assert interim.flow(Fate.HELD_BACK) == by_arm(later[:2]) and interim.flow(Fate.IN_FOLLOW_UP) == by_arm(later[2:])
    assert interim.flow("Analysed") == by_arm(first[2:32])

    desk.run("decide", "--continue", "South", "--reason", "too early")
    record([*later[2:], *enrol(46, 62)])
    final = report("--final", "--reason", "no funds")
    log = pd.read_csv(desk.file(desk.run("export").stdout, "log.csv"))
    log = log.rename(columns={"pre_1": "Grip at entry", "subpopulation": "Subgroup"}).assign(
        Arm=log.arm.str.capitalize()
    )
    assert_summarises(final.tables["By stage"][2:], [log[:32], log[32:]])
    assert final.flow("Turned away") == [8] and final.flow("East is closed to recruitment") == [4]
    assert "enrolled from 7 January 2030 to 18 January 2030" in final.text
    _, look, _ = final.tables["Interim looks and adaptations"]
    assert look[:3] == ["1", "32", "Benefit shown: East. Futile: North. Recruitment ended there."]
    assert "overruled the futility of South" in look[3]
    assert "Departure from the plan: the trial was finished by hand (no funds)" in final.texts["top"]
    assert "Difference in means, kg" in final.texts["top"] and "summaries of Grip" in final.text
    assert "Confidential" not in final.text and final.text.count("holds no adverse events") == 1
    for each in (empty, interim, final):
        assert not re.search(STUDY_WORDS, each.text, re.IGNORECASE)


@slow
def test_a_log_that_goes_on_after_its_last_data_cut(tmp_path):
    """Patients come one a day, and each has the event after 3.5 days. The 20th event is on day 22.5."""
    log = pd.DataFrame({"arm": [0, 1] * 20, "enrolled": range(40), "outcome": 3.5, "event": 1})
    design = design_file(tmp_path, horizon=60, outcome_type="time_to_event", final_events=20, interim={"events": [10]})
    flow = flow_of(examine(read_trial(None, log, design)))
    assert list(flow.fate) == [Fate.ANALYSED] * 23 + [Fate.AFTER_CUT] * 17
    flow = flow_of(examine(read_trial(None, log[:16], design)))
    assert list(flow.fate) == [Fate.ANALYSED] * 13 + [Fate.BEFORE_CUT] * 3


@slow
def test_named_populations_have_their_own_rows_in_each_arm(file, tmp_path):
    file.to_csv(tmp_path / "file.csv", index=False)
    layout = {"arm": "drug", "control": "Placebo", "treatment": "mAb", "subpopulation": ["sex", "stage"]}
    trial = read_trial(None, tmp_path / "file.csv", layout=layout | {"outcome": "pain"})
    report = Report(page(examine(trial, populations={"everyone": {}, "men": {"sex": "male"}}), "Pain"))
    pain = pd.to_numeric(file.query("sex == 'male' and drug == 'mAb'").pain, errors="coerce")
    _, _, everyone, men = report.tables["Results in each arm"]
    assert everyone[0] == "everyone"
    assert men[3:] == [f"{pain.count()} of {len(pain)}", f"{pain.mean():.1f} ({pain.std():.1f})"]


@slow
def test_a_design_that_takes_no_minimum_effect_still_has_its_report(tmp_path):
    """Its tipping points would need one."""
    log = two_arms([[0.5] * 8]).assign(p_treatment=0.5)
    log = log.assign(outcome=np.exp(log.outcome).clip(upper=3).astype(object), event=np.exp(log.outcome) < 3)
    log.loc[3, ["outcome", "event"]] = "withdrawn", False
    design = design_file(tmp_path, algorithm="syntax_exact", horizon=300, outcome_type="time_to_event", follow_up=3)
    report = Report(page(examine(read_trial(None, log, design)), "Times"))
    assert report.tables["Missing outcomes"][-1][2].startswith("1 (")
    assert "How far they would have to differ to change a verdict" in report.texts
