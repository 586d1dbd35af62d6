"""Which tables, figures and pages a sweep gets. The paper's appear when the sweep holds all their cases.

The workflow reads this whenever it starts, so it names each kind of table or figure without importing its code.
"""

from collections.abc import Iterator, Sequence
from itertools import product

from ..._core.support.validation import distinct
from ..plan import Artifact, Plan, PlannedCase, PlannedExperiment, Subject
from ..storage import slug
from ..variants import designs_varying, listed_parameters
from .formulas import converted
from .names import Names, paper_worlds
from .rows import is_number
from .sizes import plots_across

NAIVE_DESIGNS = ("conventional", "thresholding_bandits")  # the paper's designs without synthetic controls
PAPER_DESIGNS = (*NAIVE_DESIGNS, "synthetic_study", "synthetic_design", "syntax")
PAPER_HORIZONS = (200, 400)
_SAW_TOOTH = (
    "The conventional study recruits in rounds, of one control from every subpopulation and then one treated patient "
    "from each. So its share is a saw-tooth that returns to a half at the end of each round."
)
_PAPER_TABLES = {2: ["diminishing", "increasing"], 3: ["nonlinear_features"], 4: ["many_factors"]}
_PAPER_CURVES = {
    "2a": Subject(measures=["fpr", "tpr"], designs=["synthetic_study", "synthetic_design", "syntax"]),
    "2b": Subject(measures=["fpr", "tpr"], designs=["thresholding_bandits", "syntax"]),
    "3": Subject(measures=["treated_share"], designs=["conventional", "thresholding_bandits", "syntax"]),
}
_PANELS = 6  # environments on one page of a figure
_OVERVIEW_ROWS = 40
_MOST_PAGES = 10
_IN_DIMINISHING = f"in the environment {paper_worlds(['diminishing'])}"
_SD = "Bands are one SD over seeds."
_SE = "Brackets are Monte Carlo standard errors."
_BARS = "Bars and bands are 95% Monte Carlo intervals."


def artifacts(plan: Plan) -> list[Artifact]:
    found = list(_of_paper(plan))
    for experiment in plan.written_experiments:
        found += _OfExperiment(plan, experiment).artifacts()
    found += _of_audit(plan)
    return found


def _is_as_in_paper(experiment: PlannedExperiment) -> bool:
    return experiment.threshold == 0 and not experiment.scenarios


def cases_at_zero(plan: Plan) -> list[PlannedCase]:
    """Those that have the paper's threshold, and their environment's own effects."""
    at_zero = {experiment.name for experiment in plan.config.experiments if _is_as_in_paper(experiment)}
    return [case for case in plan.cases if case.experiment in at_zero and not case.lifted]


def paper_cases(plan: Plan) -> dict[tuple[str, int, str], PlannedCase]:
    """The first case that runs as in the paper, by environment, horizon and algorithm."""
    cases: dict[tuple[str, int, str], PlannedCase] = {}
    for case in cases_at_zero(plan):
        if case.lam in (None, "oracle"):
            cases.setdefault((case.environment, case.horizon, case.algorithm), case)
    return cases


def shards_of_scenarios(plan: Plan) -> list[str]:
    return distinct(shard for case in plan.cases for scenario in case.scenarios for shard in scenario.shards)


def shards_read_by_tables(plan: Plan) -> list[str]:
    """The table of the paper's claims takes the oracle lambda from shards too. All else comes from the summary."""
    has_claims = any(artifact.maker == "claims" for artifact in plan.artifacts)
    of_claims = paper_cases(plan)["diminishing", 200, "syntax"].shards if has_claims else []
    return [*of_claims, *shards_of_scenarios(plan)]


def _lambda_experiment(plan: Plan) -> str | None:
    """The first experiment that has several lambdas for SYNTAX on diminishing, at each of the paper's horizons."""
    for experiment in plan.config.experiments:
        wanted = (experiment.name, "diminishing", "syntax")
        cases = [case for case in plan.cases if (case.experiment, case.environment, case.algorithm) == wanted]
        horizons = [case.horizon for case in cases if is_number(case.lam)]
        if _is_as_in_paper(experiment) and all(horizons.count(horizon) > 1 for horizon in PAPER_HORIZONS):
            return experiment.name
    return None


def _of_paper(plan: Plan) -> Iterator[Artifact]:
    cases = paper_cases(plan)

    def has(environments: Sequence[str], designs: Sequence[str] = PAPER_DESIGNS) -> bool:
        return all(key in cases for key in product(environments, PAPER_HORIZONS, designs))

    for number, environments in _PAPER_TABLES.items():
        if has(environments):
            worlds = paper_worlds(environments)
            caption = f"Table {number}. FPR and TPR in percent, {worlds}. Brackets are SDs over seeds."
            yield Artifact("tables", f"table{number}", caption, "paper", Subject(environments=environments))
    if has(["diminishing"]):
        yield from _paper_figures(_lambda_experiment(plan))
    everywhere = [environment for environments in _PAPER_TABLES.values() for environment in environments]
    if has(everywhere):
        yield from _reproduction(_lambda_experiment(plan))
    if has(everywhere, [*PAPER_DESIGNS, "syntax_plus"]):
        yield from _of_syntax_plus(Subject(environments=everywhere))


def _paper_figures(lambda_experiment: str | None) -> Iterator[Artifact]:
    for number, subject in _PAPER_CURVES.items():
        shown = "FPR and TPR" if "fpr" in subject.measures else "The share of patients treated"
        caption = f"Figure {number}. {shown} against the number of patients, {_IN_DIMINISHING}. {_SD}"
        if "treated_share" in subject.measures:
            caption += f" {_SAW_TOOTH}"
        yield Artifact("figures", f"figure{number}", caption, "paper_curves", subject)
    if lambda_experiment:
        shown = "SYNTAX's FPR and TPR against lambda, beside two designs without one"
        caption = f"Figure 4. {shown}, {_IN_DIMINISHING}. {_SD}"
        yield Artifact("figures", "figure4", caption, "paper_lambda", Subject(experiment=lambda_experiment))


def _reproduction(lambda_experiment: str | None) -> Iterator[Artifact]:
    caption = (
        "Each published rate (Hüyük, Qian and van der Schaar, AISTATS 2024) beside ours, in percent. "
        "The distance counts the Monte Carlo errors of both, and a rate differs only if they cannot explain "
        "the gap. The published synthetic rows of the paper's Table 4 "
        "include trials whose lambda was not finite, so they are expected to differ."
    )
    yield Artifact("tables", "reproduction", caption, "reproduction", Subject())
    caption = f"The claims in the paper's text, {_IN_DIMINISHING}. {_SE}"
    yield Artifact("tables", "claims", caption, "claims", Subject(lambda_experiment=lambda_experiment))


def _of_syntax_plus(subject: Subject) -> Iterator[Artifact]:
    caption = (
        "Error, (FPR + 1 - TPR) / 2, in percent, and the patients that SYNTAX+ saves in matching SYNTAX. "
        "The paper's synthetic designs have the oracle lambda; SYNTAX+ has none."
    )
    yield Artifact("tables", "syntax_plus", f"{caption} {_SE}", "plus", subject, "SYNTAX+")
    yield Artifact("figures", "syntax_plus", f"{caption} {_BARS}", "plus", subject, "SYNTAX+")


def _of_audit(plan: Plan) -> Iterator[Artifact]:
    audited = [case for case in plan.cases if case.audited]
    if audited:
        caption = "The fast estimator against cvxpy's solution of the paper's program, on states of simulated trials."
        yield Artifact("audit", "audit", caption, "agreement", Subject(), "Audit")
    if any(case.lam == "oracle" for case in audited):
        caption = (
            "Both propositions by Monte Carlo, in fixed worlds with 4 patients a cell and the oracle lambda. "
            f"They predict no bias and ratios of at most 1, where their assumptions hold. {_SE}"
        )
        yield Artifact("audit", "propositions", caption, "propositions", Subject(), "Audit")


def _per_page_at_width(across: int, maker: str) -> int:
    """The environments that fit on a page of a paper, where the plots that do not fit side by side are stacked."""
    if maker == "overview":
        return 10 if across < 3 else 20
    if maker in ("allocation", "power", "roc"):  # one plot for each environment
        return 3 if across < 2 else _PANELS
    return 1 if across < 3 else 3


class _OfExperiment:
    def __init__(self, plan: Plan, experiment: PlannedExperiment) -> None:
        self._plan = plan
        self._names = Names(plan)
        self._experiment = experiment
        self._name = experiment.name
        self._noun = plan.claim_noun(experiment.name)
        self._section = f"Experiment {experiment.name}"
        self._cases = [case for case in plan.cases if case.experiment == experiment.name and not case.lifted]
        self._environments = distinct(case.environment for case in self._cases)
        if experiment.metrics:
            self._measures = "The false discovery rate, the benefit captured and the experiment's own metrics"
        else:
            self._measures = "The false discovery rate and the benefit captured"

    def artifacts(self) -> Iterator[Artifact]:
        yield from self._tables()
        yield from self._figures()
        yield from self._figures_along_axes()
        yield from self._figures_along_parameters()
        if self._experiment.protocol:
            caption = "The planning report for a trial's protocol."
            subject = Subject(experiment=self._name)
            yield Artifact("protocols", slug(self._name), caption, "protocol", subject, self._section)

    def _tables(self) -> Iterator[Artifact]:
        yield self._table("rates", f"Rates by design, in percent. Error is (FPR + 1 - TPR) / 2. {_SE}")
        caption = (
            "Paired differences from the reference design on the same trials, in points, and the patients needed "
            f"to match its error. {_SE}"
        )
        yield self._table("comparison", caption)
        yield self._table("measures", f"Further measures. Bias and RMSE are in the outcome's units. {_SE}")
        yield self._table("size", f"The size of a trial, with its SD and percentiles between trials. {_SE}")
        if self._experiment.metrics:
            caption = f"The experiment's own metrics, and their paired differences from the reference design. {_SE}"
            yield self._table("metrics", caption)
        if self._experiment.target_value:
            target = self._experiment.target_words(self._noun)
            yield self._table("sample_size", f"The fewest patients that reach {target}.")
        if self._experiment.scenarios:
            yield self._table("scenarios", f"Each design under each scenario. Chances are in percent. {_SE}")
        if any(case.calibration or (case.assessment and case.level is not None) for case in self._cases):
            caption = (
                "Thresholds, and each design's error rates in percent on fresh trials. "
                f"The FPRs count the {self._noun}s on the boundary. {_SE}"
            )
            yield self._table("calibration", caption)
        if self._name in self._plan.threshold_lists:
            caption = "Rates in percent at each threshold. The experiment's other tables and figures are at the first."
            yield self._table("roc", f"{caption} {_SE}")

    def _figures(self) -> Iterator[Artifact]:
        if self._name in self._plan.threshold_lists:
            caption = f"TPR against FPR over the list of thresholds, at the largest horizon. {_BARS}"
            yield from self._pages("roc", caption)
        yield from self._pages("rates", f"Rates by design at the horizon. {_BARS}")
        yield from self._pages("measures", f"{self._measures} by design at the horizon. {_BARS}")
        if self._experiment.target_value or any(case.level is not None for case in self._cases):
            yield from self._pages(
                "power", f"The {self._experiment.power_name} against the number of patients. {_BARS}"
            )
        caption = f"Rates against the number of patients, for at most five lambdas of a design. {_BARS}"
        yield from self._pages("curves", caption)
        yield from self._pages("allocation", f"The share of patients treated. {_BARS}")
        if len({case.lam for case in self._cases if is_number(case.lam)}) > 1:
            caption = (
                "Error against lambda, or the FPR or the TPR where an environment has only one of them. "
                f"Level lines have no fixed lambda. {_BARS}"
            )
            yield from self._pages("lambda", caption)
        if len(self._environments) >= _PANELS:
            caption = f"Error in percent at the largest horizon, coloured by its ratio to the reference's. {_SE}"
            yield from self._pages("overview", caption)

    def _figures_along_axes(self) -> Iterator[Artifact]:
        for base, axis in self._swept_axes():
            subject = Subject(experiment=self._name, base=base, axis=axis)
            place = f"in the environment “{self._names.of(base)}”"
            along = f"against {self._names.setting(axis)}, {place}, at the largest horizon. {_BARS}"
            yield self._figure(f"{slug(base)}/along_{slug(axis)}", f"Rates {along}", "axis", subject)
            name = f"{slug(base)}/measures_along_{slug(axis)}"
            yield self._figure(name, f"{self._measures} {along}", "measures_axis", subject)

    def _figures_along_parameters(self) -> Iterator[Artifact]:
        algorithms = {case.algorithm for case in self._cases}
        for parameter in listed_parameters(self._experiment):
            if not designs_varying(self._plan, algorithms, parameter):
                continue
            along = (
                f"against the design parameter “{self._names.of(parameter)}”, at the largest horizon. "
                f"Level lines are the designs that do not vary it. {_BARS}"
            )
            name = f"along_{slug(parameter)}"
            yield from self._pages("parameter", f"Rates {along}", name, parameter)
            yield from self._pages("measures_parameter", f"{self._measures} {along}", f"measures_{name}", parameter)

    def _swept_axes(self) -> list[tuple[str, str]]:
        """Each environment and axis that has several values."""
        values: dict[tuple[str, str], set[str]] = {}
        for label in self._environments:
            environment = self._plan.environments[label]
            for axis, value in environment.axes.items():
                values.setdefault((environment.base, axis), set()).add(str(value))
        return [key for key, found in values.items() if len(found) > 1]

    def _pages(self, maker: str, caption: str, stem: str = "", axis: str = "") -> Iterator[Artifact]:
        """One figure, on as many pages as its environments need."""
        stem = stem or maker
        usual = _OVERVIEW_ROWS if maker == "overview" else _PANELS
        per_page = usual
        figures = self._plan.config.figures
        if figures.width:
            per_page = _per_page_at_width(plots_across(figures.width, figures.font_size), maker)
        total = len(self._environments)
        for page, first in enumerate(range(0, min(total, usual * _MOST_PAGES), per_page), 1):
            shown = self._environments[first : first + per_page]
            span = f"Environments {first + 1} to {first + len(shown)}" if shown[1:] else f"Environment {first + 1}"
            part = f" {span} of {total}." if total > per_page else ""
            ending = f"_page_{page}" if axis else f"_{page}"  # `along_w_2` would be the figure of the parameter w_2
            subject = Subject(experiment=self._name, environments=shown, axis=axis)
            yield self._figure(stem if page == 1 else stem + ending, caption + part, maker, subject)

    def _with_scenario(self, caption: str) -> str:
        scenario = self._experiment.main_scenario
        return f"{caption} The effects are those of the scenario “{scenario}”." if scenario else caption

    def _figure(self, name: str, caption: str, maker: str, subject: Subject) -> Artifact:
        caption = self._with_scenario(caption)
        return Artifact("figures", f"{slug(self._name)}/{name}", converted(caption), maker, subject, self._section)

    def _table(self, maker: str, caption: str) -> Artifact:
        subject = Subject(experiment=self._name)
        names_its_own = maker in ("scenarios", "calibration") or (maker == "sample_size" and self._experiment.target)
        if not names_its_own:
            caption = self._with_scenario(caption)
        return Artifact("tables", f"{slug(self._name)}/{maker}", caption, maker, subject, self._section)
