"""Slips that can reverse an answer. Each gives the result of the clean file, a warning or a refusal."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from click.testing import CliRunner

from syntax_lib import InputError, analyze
from syntax_lib._cli import main
from syntax_lib._readers import read_patients, read_population

N = 160
SURVIVAL = {"outcome_type": "time_to_event"}
BINARY = {"outcome_type": "binary", "lower_is_better": False}


@pytest.fixture(scope="module")
def trial():
    random = np.random.default_rng(22)
    arm = random.integers(2, size=N)
    days = np.ceil(random.exponential(200 * (1 + arm)))
    columns = {
        "patient": [f"P{n}" for n in range(N)],
        "subpopulation": random.choice(["east", "west"], N),
        "arm": arm,
        "base": random.normal(50, 8, N).round(1),
        "days": np.minimum(days, 400).astype(int),
        "died": (days < 400).astype(int),
        "cured": (random.random(N) < 0.3 + 0.2 * arm).astype(int),
        "falls": random.poisson(1.3 - 0.4 * arm),
    }
    return pd.DataFrame(columns).assign(outcome=lambda d: (d.base + 4 * d.arm + random.normal(0, 5, N)).round(1))


@pytest.fixture
def run(tmp_path):
    def analysed(table, options=None, **layout):
        if isinstance(table, pd.DataFrame):
            table.to_csv(tmp_path / "log.csv", index=False)
            table = tmp_path / "log.csv"
        result = analyze(table, layout=layout, level=0.025, **(options or {}))
        return json.loads(result.schema.metadata[b"syntax"])

    return analysed


def command(tmp_path, table, *arguments):
    table.to_csv(tmp_path / "log.csv", index=False)
    result = CliRunner().invoke(main, [*arguments, "--patients", str(tmp_path / "log.csv"), "--format", "json"])
    assert result.exit_code == 0, result.output
    return result


def effect(answer):
    return pytest.approx((answer["overall"]["estimate"], answer["overall"]["std_error"]), rel=1e-6)


def least_squares(table, formula="outcome ~ arm + subpopulation"):
    fit = smf.ols(formula, table).fit()
    return fit.params["arm"], fit.bse["arm"]


def cox(table):
    fit = smf.phreg("days ~ arm", table, status=table.died, strata=table.subpopulation, ties="efron").fit()
    return fit.params[0], fit.bse[0]


def warned(answer, text):
    return any(text in warning for warning in answer["warnings"])


def noted(answer, text):
    return any(text in note for note in answer["notes"])


def test_an_analysis_says_what_was_read(tmp_path, trial):
    table = trial.assign(arm=trial.arm.map({0: "Placebo", 1: "Drug"}), state=trial.died.map({1: "Dead", 0: "Alive"}))
    table.loc[:2, "state"] = "NA"
    table.loc[3:4, "arm"] = "Low dose"
    flags = ["--outcome", "state", "--response", "dead", "--outcome-type", "binary", "--treatment", "Drug"]
    said = command(tmp_path, table, "analyze", *flags, "--lower-is-better").stderr.splitlines()
    lines = [line for line in said if not line.startswith("Warning: ")]
    controls = table[table.arm == "Placebo"]
    deaths, known = (controls.state == "Dead").sum(), (controls.state != "NA").sum()
    assert lines[0].endswith("in 2 subgroups by 'subpopulation'; left out: patients in other arms (2)")
    assert lines[1] == (
        f"Read: the control is 'Placebo' in 'arm': {len(controls)} patients; "
        f"{deaths} of the {known} with an outcome have 'Dead' in 'state'"
    )
    assert lines[2].startswith("Read: the treatment is 'Drug'")
    assert lines[3] == "Read: it is better if fewer patients have 'Dead' in 'state'"
    assert lines[4] == "Read: taken as pending: 3 patients, whose outcome is 'NA' (3)"


def test_recruiters_are_not_shown_each_arms_outcomes(tmp_path, trial):
    treated_mean = f"mean of {trial.outcome[trial.arm == 1].mean():.4g}"
    blinded = command(tmp_path, trial, "next").stderr
    assert f"mean of {trial.outcome.mean():.4g}" in blinded
    assert treated_mean not in blinded
    assert treated_mean in command(tmp_path, trial, "next", "--show-estimates").stderr


@pytest.mark.parametrize("direction", [None, True, False])
def test_a_binary_outcome_without_a_direction_says_what_is_a_benefit(run, trial, direction):
    table = trial.assign(vital=trial.died.map({1: "Deceased", 0: "Living"}))
    answer = run(table, BINARY | {"lower_is_better": direction}, outcome="vital", response="deceased")
    assert warned(answer, "'Deceased' in 'vital' is taken as a benefit") == (direction is None)


def write_factors(table, path, **columns):
    """As R saves factors: the codes run from 1, and the values are their labels."""
    codes = table.assign(**{name: values + 1 for name, values in columns.items()})
    codes.to_stata(path, write_index=False, value_labels={key: {1: "0", 2: "1"} for key in columns})
    return path


@pytest.mark.parametrize("response", [1, "1", 2])
def test_a_code_counts_only_where_no_label_matches(run, tmp_path, trial, response):
    file = write_factors(trial, tmp_path / "r.dta", died=trial.died, cured=trial.cured, arm=trial.arm)
    answer = run(file, SURVIVAL, outcome="days", event="died", response=response, where={"cured": 1}, treatment=1)
    assert cox(trial[trial.cured == 1]) == effect(answer)


def test_a_label_that_no_row_has_still_hides_its_code(tmp_path, trial):
    file = write_factors(trial, tmp_path / "r.dta", died=0 * trial.died)
    assert not read_patients(file, layout={"outcome": "days", "event": "died", "response": 1}).event.any()


def test_a_code_does_not_name_the_subpopulation_of_another_label(tmp_path, trial):
    table = trial.assign(subpopulation=trial.cured + 1)
    table.to_stata(tmp_path / "r.dta", write_index=False, value_labels={"subpopulation": {1: "2", 2: "3"}})
    with pytest.raises(InputError, match="'3' is not a known subpopulation"):
        read_patients(tmp_path / "r.dta", read_population(pd.DataFrame({"subpopulation": ["1", "2"]})))


@pytest.mark.parametrize("code", [20250607, 16777217, 987654321])
def test_long_codes_match_exactly(run, trial, code):
    table = trial.assign(site=np.where(trial.cured, code, int(np.float32(code))))
    assert least_squares(trial[trial.cured == 1]) == effect(run(table, where={"site": code}))


def test_a_code_of_nines_is_found_in_single_precision(tmp_path, trial):
    table = trial.assign(outcome=np.float32(np.where(trial.index < 4, 99999999, trial.outcome)))
    table.to_stata(tmp_path / "s.dta", write_index=False)
    assert read_patients(tmp_path / "s.dta", layout={"missing": 99999999}).pending.sum() == 4


@pytest.mark.parametrize("name", ["Nova + placebo", "Nova/placebo", "Placebo plus Nova", "Nova with sham injection"])
def test_a_double_dummy_needs_its_control_named(run, trial, name):
    table = trial.assign(arm=trial.arm.map({0: "Vetus", 1: name}))
    with pytest.raises(InputError, match="Say which arm is the control with `control`"):
        run(table)
    assert least_squares(trial) == effect(run(table, control="Vetus"))


@pytest.mark.parametrize(
    "names",
    [
        ("Placebo + chemo", "Nova + chemo"),
        ("Metformin and placebo", "Nova and metformin"),
        ("Placebo + standard care", "Nova"),
        ("Placebo 5 mL/day", "Nova"),
        ("Placebo (saline)", "Nova"),
        ("Sham surgery", "Arthroscopy"),
    ],
)
def test_a_plain_placebo_is_still_the_control(run, trial, names):
    assert least_squares(trial) == effect(run(trial.assign(arm=trial.arm.map(dict(enumerate(names))))))


@pytest.mark.parametrize(
    ("column", "yes", "no"),
    [("placebo", 1, 0), ("is_control", True, False), ("Sham arm", "Yes", "No"), ("PBOFL", 1, 0)],
)
def test_a_column_that_marks_the_controls_needs_its_control_named(run, trial, column, yes, no):
    table = trial.drop(columns="arm").assign(**{column: trial.arm.map({0: yes, 1: no})})
    with pytest.raises(InputError, match=f"`control: {yes}`"):
        run(table, arm=column)
    assert least_squares(trial) == effect(run(table, arm=column, control=yes))


@pytest.mark.parametrize(
    ("name", "role", "is_doubted"),
    [
        *[(name, "event", True) for name in ("CNSR", "is_censored", "Alive")],
        *[(name, "censored", True) for name in ("death", "Event")],
        *[(name, "event", False) for name in ("cens", "status", "death", "not censored")],
        *[(name, "censored", False) for name in ("CNSR", "event_censor", "status")],
    ],
)
def test_an_event_column_whose_name_says_the_opposite(run, trial, name, role, is_doubted):
    answer = run(trial.rename(columns={"died": name}), SURVIVAL, outcome="days", **{role: name})
    assert warned(answer, "suggests the opposite") == is_doubted


def test_event_labels_that_say_the_opposite(run, tmp_path, trial):
    table = trial.assign(state=1 - trial.died)
    table.to_stata(tmp_path / "s.dta", write_index=False, value_labels={"state": {0: "Died", 1: "Alive"}})
    assert warned(run(tmp_path / "s.dta", SURVIVAL, outcome="days", event="state"), "the wrong way round")
    for layout in ({"censored": "state"}, {"event": "state", "response": "Died"}):
        answer = run(tmp_path / "s.dta", SURVIVAL, outcome="days", **layout)
        assert cox(trial) == effect(answer)
        assert not warned(answer, "the wrong way round")


@pytest.mark.parametrize("blank", ["", "NA"])
def test_censored_patients_need_their_times(run, trial, blank):
    table = trial.assign(days=trial.days.astype(str).where(trial.died == 1, blank))
    with pytest.raises(InputError, match=f"none of the {(trial.died == 0).sum()} has one"):
        run(table, SURVIVAL, outcome="days", event="died")
    table.loc[table.index[trial.died == 0][0], "days"] = "400"
    assert warned(run(table, SURVIVAL, outcome="days", event="died"), "censored patients without a time")


@pytest.mark.parametrize("form", ["%Y%m%d", "%Y-%m-%d", "%d/%m/%Y", "%d%b%Y", "serial"])
def test_a_time_is_an_end_less_a_start(run, trial, form):
    entered = pd.Timestamp("2022-01-01") + pd.to_timedelta(trial.index * 3, "D")
    dates = {"entered": pd.Series(entered), "left": entered + pd.to_timedelta(trial.days, "D")}
    if form == "serial":
        table = trial.assign(**{name: (day - pd.Timestamp("1899-12-30")).dt.days for name, day in dates.items()})
        assert warned(run(table, SURVIVAL, outcome="left", event="died"), "`start`")
    else:
        table = trial.assign(**{name: day.dt.strftime(form) for name, day in dates.items()})
        with pytest.raises(InputError, match="`start`"):
            run(table, SURVIVAL, outcome="left", event="died")
    table = table.astype({"left": str})
    table.loc[0, ["left", "died"]] = ["withdrawn", 0]
    table.loc[1, ["left", "died"]] = None
    assert cox(trial[2:]) == effect(run(table, SURVIVAL, outcome="left", start="entered", event="died"))


@pytest.mark.parametrize(
    ("start", "end", "cause"),
    [
        ("2024-03-01", "2024-02-01", "row 2, column 'left': '2024-02-01' is before the start"),
        ("", "2024-02-01", "gives no start"),
        ("2024-03-01", "12", "must both hold dates, or both hold numbers"),
        ("01/02/2024", "03/04/2024", "depending on which part is day"),
    ],
)
def test_a_time_that_cannot_be_worked_out_is_refused(run, trial, start, end, cause):
    with pytest.raises(InputError, match=cause):
        run(trial.assign(entered=start, left=end), SURVIVAL, outcome="left", start="entered", event="died")


@pytest.mark.parametrize(
    ("column", "values", "is_doubted"),
    [
        ("AVALU", ("DAYS", "WEEKS"), True),
        ("Time unit", ("d", "mo"), True),
        ("units", ("mg/dL", "mmol/L"), True),
        ("outcome_units", ("points", "percent"), True),
        ("PARAMCD", ("OS", "PFS"), True),
        ("LBTESTCD", ("ALT", "AST"), True),
        ("AVALU", ("Day", "DAYS"), False),
        ("unit", ("ICU", "Ward"), False),
        ("dose_unit", ("mg", "g"), False),
    ],
)
def test_rows_of_several_units_or_endpoints(run, trial, column, values, is_doubted):
    answer = run(trial.assign(**{column: np.resize(values, N)}))
    assert warned(answer, f"since column {column!r} has") == is_doubted


def test_the_hint_for_stacked_endpoints_names_the_endpoint(run, trial):
    stacked = pd.concat(
        [trial.assign(seq=1 + trial.cured, param="HBA1C"), trial.assign(seq=2 - trial.cured, param="BP")]
    )
    with pytest.raises(InputError, match=r"once with `where: \{param: HBA1C\}`") as refusal:
        run(stacked)
    assert "seq" not in str(refusal.value)
    assert warned(run(stacked, where={"seq": 1}), "several endpoints")
    assert not warned(run(stacked, where={"param": "BP"}), "several endpoints")


def test_outcomes_that_were_carried_forward_are_counted(run, real):
    layout = {"patient": "USUBJID", "subpopulation": ["SEX", "AGEGR1"], "arm": "TRTP", "control": "Placebo"}
    layout |= {"treatment": "Xanomeline High Dose", "visit": "AVISIT", "value": "AVAL", "outcome": "Week 24"}
    answer = run(real / "adcibc.xpt", where={"ANL01FL": "Y"}, **layout)
    assert noted(answer, "49 of the 155 outcomes were derived and not observed")
    observed = run(real / "adcibc.xpt", where={"ANL01FL": "Y", "DTYPE": ""}, **layout)
    assert not noted(observed, "derived")
    assert [round(found["overall"]["estimate"], 2) for found in (answer, observed)] == [0.05, 0.40]


def test_only_the_outcomes_own_rows_are_described(run, trial):
    early = trial.assign(visit="week 4", DTYPE="LOCF", AVALU="kg")
    late = trial.assign(visit="week 8", DTYPE=np.where(trial.index < 7, "WOCF", ""), AVALU="lb")
    table = pd.concat([early, late]).rename(columns={"outcome": "AVAL"})
    answer = run(table, visit="visit", value="AVAL", outcome="week 8")
    assert noted(answer, f"7 of the {N} outcomes were derived and not observed, since column 'DTYPE' has 'WOCF' (7)")
    assert not warned(answer, "several units")


@pytest.mark.parametrize(
    ("column", "codes"),
    [("outcome", [-9, -8, -7]), ("outcome", [-99, -98]), ("falls", [97, 98, 99]), ("falls", [-9, -7])],
)
def test_adjacent_codes_do_not_hide_each_other(run, tmp_path, trial, column, codes):
    table = trial.copy()
    table.loc[:11, column] = np.resize(codes, 12)
    assert warned(run(table, outcome=column), "12 of the values lie far from all others")
    flags = ["--level", "0.025", "--outcome", column, "--missing=" + ",".join(map(str, codes))]
    answer = json.loads(command(tmp_path, table, "analyze", *flags).stdout)
    assert least_squares(trial[12:], f"{column} ~ arm + subpopulation") == effect(answer)


def test_a_code_with_a_decimal_comma_is_one_code(run, trial):
    table = trial.assign(outcome=np.where(trial.index < 3, 9, trial.outcome))
    answer = run(table, missing="-99,9")
    assert noted(answer, "declared as missing, but in no cell that is read: '-99,9'")
    assert least_squares(table) == effect(answer)


def test_a_code_may_be_missing_in_one_column_alone(run, tmp_path, trial):
    usual = trial.outcome.median().round()
    table = trial.assign(falls=np.where(trial.index < 9, usual, trial.falls))
    table.loc[20:24, "outcome"] = usual
    expected = effect(run(table.assign(falls=table.falls.where(table.index >= 9)), pre="falls"))
    assert warned(run(table, pre="falls", missing=usual), "lies among the other values")
    answers = [run(table, pre="falls", missing=missing) for missing in ({"Falls": usual}, ["UNK", {"falls": [usual]}])]
    flags = ["--level", "0.025", "--pre", "falls", "--missing", f"falls={usual}"]
    answers.append(json.loads(command(tmp_path, table, "analyze", *flags).stdout))
    for answer in answers:
        assert (answer["overall"]["estimate"], answer["overall"]["std_error"]) == expected
    with pytest.raises(InputError, match="`missing` names the column 'fals'"):
        run(table, missing={"fals": 99})


def test_none_may_mean_zero(run, tmp_path, trial):
    table = trial.assign(falls=trial.falls.astype(str).replace("0", "none"))
    answer = run(table, outcome="falls")
    assert noted(answer, f"whose outcome is 'none' ({(trial.falls == 0).sum()})")
    assert warned(answer, "`recode: {falls: {none: 0}}`")
    (tmp_path / "layout.yaml").write_text("outcome: falls\nrecode: {falls: {None: 0}}\n")
    flags = ["--level", "0.025", "--layout", str(tmp_path / "layout.yaml")]
    answer = json.loads(command(tmp_path, table, "analyze", *flags).stdout)
    assert least_squares(trial, "falls ~ arm + subpopulation") == effect(answer)


@pytest.mark.parametrize(("mark", "response"), [("Y", None), ("x", "x"), (1, None)])
def test_a_blank_may_mean_no(run, trial, mark, response):
    table = trial.assign(flag=trial.cured.map({1: mark, 0: ""}))
    table.loc[:3, "flag"] = "UNK"
    layout = {"outcome": "flag", "response": response, "missing": "UNK"}
    assert warned(run(table, BINARY, **layout), '`recode: {flag: {"": 0}}`')
    answer = run(table, BINARY, recode={"flag": {"": 0}}, **layout)
    assert answer["overall"] == run(trial[4:], BINARY, outcome="cured")["overall"]


def redcap(trial, **at_follow_up):
    """A row for each event, with its own columns filled."""
    suffix = trial.arm.map({0: "_arm_1", 1: "_arm_2"})
    first = trial[["patient", "subpopulation", "arm", "base"]].assign(redcap_event_name="entry" + suffix)
    second = trial[["patient"]].assign(redcap_event_name="month_6" + suffix, **at_follow_up)
    return pd.concat([first, second])


def test_a_blank_at_one_visit_is_not_recoded_if_another_has_the_value(run, trial):
    table = redcap(trial, flag=trial.cured.map({1: "Y", 0: ""}))
    answer = run(table, BINARY, visit="redcap_event_name", outcome="flag", recode={"flag": {"": "N"}})
    assert answer["overall"] == run(trial, BINARY, outcome="cured")["overall"]


def test_a_box_on_an_unfilled_form_may_be_pending(run, trial):
    is_filled = trial.index >= 30
    table = redcap(trial, entry_complete=0, cured___1=trial.cured * is_filled, month_6_complete=2 * is_filled)
    layout = {"visit": "redcap_event_name", "outcome": "cured___1"}
    assert warned(run(table, BINARY, **layout), "30 are on incomplete forms; `pending: {month_6_complete: 0.0}`")
    answer = run(table, BINARY, pending={"month_6_complete": 0}, **layout)
    assert answer["overall"] == run(trial[30:], BINARY, outcome="cured")["overall"]
    assert not warned(answer, "checkbox")


def test_the_visits_may_name_the_arms(run, trial):
    table = redcap(trial, outcome=trial.outcome).drop(columns="arm")
    layout = {"visit": "redcap_event_name", "arm": "redcap_event_name", "pre": "base", "control": "entry_arm_1"}
    expected = least_squares(trial, "outcome ~ arm + base + subpopulation")
    assert expected == effect(run(table, treatment=["entry_arm_2", "month_6_arm_2"], **layout))
    with pytest.raises(InputError, match="copy the arm into a new column"):
        run(table, **layout)


@pytest.mark.parametrize("name", ["Freq", "n", "Number of patients"])
def test_a_table_of_counts(run, trial, name):
    table = trial.groupby(["subpopulation", "arm", "cured"]).size().reset_index(name=name)
    assert warned(run(table, BINARY, outcome="cured"), f"`frequency: {name}`")
    counted = run(table, BINARY, outcome="cured", frequency=name)["overall"]
    assert counted == pytest.approx(run(trial, BINARY, outcome="cured")["overall"])
    for count, cause in [(2.5, "not a whole number"), (10**9, "more than the limit")]:
        with pytest.raises(InputError, match=cause):
            run(table.assign(**{name: count}), BINARY, outcome="cured", frequency=name)


def test_a_column_that_numbers_the_rows_is_no_count(run, trial):
    assert not warned(run(trial.drop(columns="patient").assign(n=trial.index + 1), BINARY, outcome="cured"), "count")


def test_a_trial_needs_no_subpopulations(run, trial):
    table = trial.drop(columns="subpopulation")
    assert least_squares(trial, "outcome ~ arm") == effect(run(table))
    assert not warned(run(table), "one population")
    for name in ("subpoplation", "Subgroup"):
        assert warned(run(trial.rename(columns={"subpopulation": name})), f"column {name!r} may hold subgroups")
    assert not read_patients(table, read_population(pd.DataFrame({"subpopulation": ["adults"]}))).subpopulation.any()
    with pytest.raises(InputError, match="there is no column 'subpopulation'"):
        read_patients(table, read_population(pd.DataFrame({"subpopulation": ["east", "west"]})))


def test_a_layout_names_the_sheet(run, tmp_path, trial):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        trial[:20].to_excel(book, sheet_name="Run-in", index=False)
        trial[20:].to_excel(book, sheet_name="Phase 2", index=False)
    with pytest.raises(InputError, match="`sheet: Run-in`"):
        run(tmp_path / "book.xlsx")
    assert least_squares(trial[20:]) == effect(run(tmp_path / "book.xlsx", sheet="phase 2"))
    with pytest.raises(InputError, match="no visible sheet 'Phase 3' among 'Run-in', 'Phase 2'"):
        run(tmp_path / "book.xlsx", sheet="Phase 3")
    with pytest.raises(InputError, match="has no sheets"):
        run(trial, sheet="Phase 2")


@pytest.mark.parametrize("other", ["Screen Failure", "Not assigned", ""])
def test_named_arms_leave_other_rows_out(run, trial, other):
    table = trial.assign(arm=trial.arm.astype(str).where(trial.index >= 6, other))
    with pytest.raises(InputError, match="name both `control` and `treatment`"):
        run(table)
    answer = run(table, control=0, treatment=1)
    assert least_squares(trial[6:]) == effect(answer)
    assert noted(answer, "left out: patients without an arm (6)")
    assert warned(answer, "an outcome but no arm") == (other == "")


def test_a_repeated_header_matters_only_if_it_is_used(run, trial):
    table = trial.rename(columns={"cured": "Complete?", "died": "complete?"})
    assert least_squares(trial) == effect(run(table))
    for layout in ({"pre": "Complete?"}, {"where": {"Complete?": 1}}):
        with pytest.raises(InputError, match="two columns are called"):
            run(table, **layout)
    with pytest.raises(InputError, match="two columns are called"):
        run(trial.rename(columns={"cured": "pre_1", "died": "Pre 1"}))
