"""A planned trial in words: its question, its assumptions and the rules that every design shares."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ..._core.designs import BUILT_IN
from ..._core.estimators import ESTIMATORS
from ..._core.protocol import Calibration, error_control
from ..._core.simulation.error_rates import control_in_words
from ..._study.assessment_record import DescribedSize
from ..._study.plan import DesignTraits, PlannedEnvironment, PlannedExperiment
from ..._study.scenarios import scenario_in_words
from .recruitment_words import listing, recruitment_rules


class _OutcomeWords(NamedTuple):
    kind: str  # "The outcome is ..."
    timed: str  # "..., taken 12 weeks after enrolment"
    better: str  # "Lower is better."
    better_if_lower: str
    estimand: str
    drawn_on: str  # the scale on which effects are drawn, if it is not that of the outcome


_WORDS = {
    "continuous": _OutcomeWords(
        kind="a continuous measurement",
        timed="taken",
        better="Higher",
        better_if_lower="Lower",
        estimand="the difference in mean outcome, treatment minus control",
        drawn_on="",
    ),
    "binary": _OutcomeWords(
        kind="a binary outcome",
        timed="assessed",
        better="A higher rate",
        better_if_lower="A lower rate",
        estimand="the risk difference, which is the rate under treatment minus the rate under control",
        drawn_on="the log-odds scale",
    ),
    "time_to_event": _OutcomeWords(
        kind="a time to an event",
        timed="censored",
        better="A higher hazard",
        better_if_lower="A lower hazard",
        estimand="the log hazard ratio of treatment to control",
        drawn_on="the log-hazard scale",
    ),
}


def _quantity(value: float, units: str | None) -> str:
    return f"{value:z.4g} {units or ''}".strip()


def _file_name(path: object) -> str:
    return Path(str(path)).name


class TrialWords:
    """For one environment of one experiment."""

    def __init__(
        self, experiment: PlannedExperiment, environment: PlannedEnvironment, designs: Sequence[DesignTraits] = ()
    ) -> None:
        self._designs = designs
        self._noun = environment.claim_noun
        self._experiment = experiment
        self._environment = environment
        self._settings = environment.settings
        self._words = _WORDS[environment.settings.outcome_type]
        self._has_units = environment.settings.outcome.has_sigma  # a rate and a hazard ratio have none
        self._units = experiment.units if self._has_units else None

    def _time(self, value: float) -> str:
        return _quantity(value, self._experiment.time_units or "units of time")

    def effect_units(self) -> str:
        if self._has_units:
            return self._units or "the outcome's units"
        return self._settings.outcome.scale

    def question(self) -> dict[str, str]:
        """Paragraphs by their headings."""
        power = f"The true-positive rate (TPR) is the share of the {self._noun}s that benefit which is selected."
        if self._experiment.target_value:
            power += f" The target is {self._experiment.target_words(self._noun)}."
        return {
            "Endpoint": self._endpoint(),
            "Population": self._population(),
            "Estimand": self._estimand(),
            "Hypotheses": self._hypotheses(),
            "Type I error": " ".join(self._type_one_error()),
            "Power": power,
        }

    def _endpoint(self) -> str:
        settings = self._settings
        table = settings.history or settings.panel
        name = self._experiment.endpoint or (table.outcome if table else None) or "The outcome"
        text = f"{name} is {self._words.kind}"
        if self._units:
            text += f" in {self._units}"
        if settings.follow_up:
            text += f", {self._words.timed} {self._time(settings.follow_up)} after enrolment"
        if settings.is_event_driven:
            text += ", or at the data cut if that is sooner" if settings.follow_up else ", censored at the data cut"
        better = self._words.better_if_lower if settings.lower_is_better else self._words.better
        return f"{text}. {better} is better."

    def _population(self) -> str:
        text = (
            f"There are {len(self._environment.labels)} subpopulations, which are fixed in advance and do not overlap."
        )
        if not self._environment.populations:
            return text
        return (
            f"{text} The claims are about the populations in the table below, which are sets of them and may overlap."
        )

    def _estimand(self) -> str:
        text = (
            f"In each subpopulation, the effect is {self._words.estimand}. It is the effect of being assigned the "
            "treatment, whether or not the patient takes it. Patients without an outcome count in the trial's size, "
            "and are left out of the estimate."
        )
        if not self._environment.populations:
            return text
        text += " A population's effect is the mean of its subpopulations' effects, weighted by their prevalence."
        if self._settings.outcome.is_censored:
            text += " Its estimate weights by events instead, and the difference counts as bias in this report."
        return text

    def _hypotheses(self) -> str:
        margin = _quantity(self._settings.sign * self._settings.minimum_effect, self._units)
        null, alternative = ("at least", "below") if self._settings.lower_is_better else ("at most", "above")
        hypotheses = (
            f"its effect is {null} {margin}, and the one-sided alternative is that it is {alternative} {margin}"
        )
        meaning = ""
        if self._environment.populations and self._settings.outcome.is_censored:
            hypotheses = (
                f"the effect is {null} {margin} in every one of its subpopulations, and the one-sided alternative is "
                f"that it is {alternative} {margin} in some"
            )
            meaning = (
                " So a selection does not show a benefit on average. To select a population whose hazard ratios "
                "cancel is no type I error, and no check has such a world."
            )
        elif self._environment.populations:
            meaning = " One subgroup can carry a population, so a selection does not show that all of it benefits."
        return (
            f"For each {self._noun}, the null hypothesis is that {hypotheses}. A {self._noun} benefits if the "
            f"alternative is true, and is selected if the null hypothesis is rejected.{meaning}"
        )

    def _type_one_error(self) -> Iterator[str]:
        if not self._designs or not all(design.is_family_wise for design in self._designs):
            yield from self._asked_error()
        if any(design.is_family_wise for design in self._designs):
            level = error_control(self._experiment.threshold, decides=True)["level"]
            yield (
                f"An enrichment design holds the family-wise error rate over all {self._noun}s to {100 * level:.3g}%. "
                "It controls that rate whichever one the threshold names, and is checked by it."
            )

    def _asked_error(self) -> Iterator[str]:
        threshold = self._experiment.threshold
        if isinstance(threshold, Calibration):
            yield f"The {control_in_words(threshold.control, self._noun)} is to be at most {100 * threshold.level:g}%."
            return
        level = f"{100 * error_control(threshold, decides=True)['level']:.3g}%"
        yield f"The threshold on z is {threshold:g}, and is not calibrated."
        yield f"It is checked against a level of {level}." if threshold > 0 else "It controls no error rate."
        if threshold >= 0 and not self._environment.populations:
            yield f"A design that gives its own verdicts has a level of {level} in each subpopulation."

    def assumptions(self) -> dict[str, str]:
        """Paragraphs by their headings."""
        return {
            "Baselines": self._baselines(),
            "Measurements": " ".join(self._measurements()),
            "Effects": " ".join(self._scenarios() if self._experiment.scenarios else self._effects()),
            "Recruitment": " ".join(self._recruitment()),
            "Dropout and adherence": " ".join(self._dropout()),
        }

    def _baselines(self) -> str:
        settings = self._settings
        if settings.history:
            file = settings.history.file.name
            return f"Simulated patients are drawn from the rows of {file}, and the effect is added."
        if settings.panel:
            file = settings.panel.file.name
            return f"Each trial takes {settings.periods} consecutive times of {file}, at random, as the true means."
        if settings.plugin:
            text = f"They are drawn by the program {_file_name(settings.plugin)}"
            if settings.parameters:
                text += ", with " + ", ".join(f"{key} = {value}" for key, value in settings.parameters.items())
            return f"{text}."
        if self._environment.has_control_levels:
            return " ".join(self._own_levels())
        return " ".join(self._factor_model())

    def _own_levels(self) -> Iterator[str]:
        settings = self._settings
        level = "rate" if settings.outcome.is_binary else "median time"
        yield f"Each subpopulation's {level} under control is the one in {_file_name(settings.subpopulations)}."
        if settings.baseline_scale:
            yield f"Generated baselines with a scale of {settings.baseline_scale:g} are added, on the log scale."

    def _factor_model(self) -> Iterator[str]:
        settings = self._settings
        if isinstance(settings.subpopulations, int):
            features = f"{settings.features} known features"
        else:
            features = f"the features in {_file_name(settings.subpopulations)}"
        yield (
            f"They are generated from {features} ({settings.feature_response} response) and {settings.factors} "
            f"hidden factors, whose effects are {settings.factor_effects} over time."
        )
        if settings.baseline_scale is not None:
            yield f"Their scale is {settings.baseline_scale:g}."
        if settings.outcome.is_binary:
            yield f"A typical subpopulation's rate under control is {100 * (settings.control_rate or 0.5):g}%."
        if settings.control_median:
            median = _quantity(settings.control_median, self._experiment.time_units)
            yield f"A typical subpopulation's median time under control is {median}."

    def _measurements(self) -> Iterator[str]:
        settings = self._settings
        values = {1: "no value", 2: "1 value"}.get(settings.periods, f"{settings.periods - 1} values")
        yield f"Each patient has {values} before treatment, and one outcome."
        if self._environment.covariates:
            yield f"The covariates are {', '.join(self._environment.covariates)}."
        if settings.outcome.has_sigma:
            yield from self._noise()
        if settings.periods > 1 and not settings.history:
            between = "neighbouring values" if settings.correlation_structure == "ar1" else "any two values"
            yield f"The correlation between {between} of one patient is {settings.patient_correlation:g}."
        if settings.drift:
            yield f"Values drift by {settings.drift:g} for every 100 patients recruited."

    def _noise(self) -> Iterator[str]:
        settings = self._settings
        if settings.history:
            shape = "as in the rows"
        elif settings.noise_df:
            shape = f"Student's t with {settings.noise_df:g} degrees of freedom"
        else:
            shape = "normal"
        sigma = _quantity(settings.noise_sd, self._units)
        yield f"Their noise is {shape}, and the SD of one outcome, sigma, is {sigma}."
        if settings.noise_spread:
            yield f"Between subpopulations, log sigma has an SD of {settings.noise_spread:g}."
        if settings.assumed_sd == "known":
            yield "The trial takes sigma as known."
        elif settings.assumed_sd == "estimated":
            yield "The trial estimates sigma from its own data."
        elif settings.assumed_sd == "separate":
            yield "The trial estimates the variance of each arm of each subpopulation, if its design can use them."
        else:
            yield f"The trial takes sigma to be {_quantity(float(settings.assumed_sd), self._units)}."
        if settings.assumed_sd != "separate" and any(design.is_family_wise for design in self._designs):
            yield "An enrichment design instead estimates the variance of each arm of each subpopulation."

    def _scenarios(self) -> Iterator[str]:
        scale = f"on {self._words.drawn_on}" if self._words.drawn_on else f"in {self.effect_units()}"
        yield f"Each scenario fixes the effects, {scale}."
        for name, effects in (self._experiment.scenarios or {}).items():
            yield f"“{name}” has {scenario_in_words(effects)}."
        yield f"Whatever is random in the baselines is drawn anew for each {self._settings.redraw}."

    def _effects(self) -> Iterator[str]:
        settings = self._settings
        effect = _quantity(settings.effect_mean, self._units)
        if settings.effect_sd:
            effect = f"normal, with a mean of {effect} and an SD of {_quantity(settings.effect_sd, self._units)}"
        if self._words.drawn_on:
            effect += f" on {self._words.drawn_on}"
        if self._environment.has_effects:
            effect = f"the one in {_file_name(settings.subpopulations)}, plus a term that is {effect}"
        yield f"A subpopulation's effect is {effect}."
        if settings.effect_share < 1:
            yield f"With a chance of {100 * (1 - settings.effect_share):g}% it is 0 instead."
        if settings.plugin:
            yield "The program that draws the baselines may replace these effects."
        yield f"Whatever is random in baselines and effects is drawn anew for each {settings.redraw}."

    def _recruitment(self) -> Iterator[str]:
        settings = self._settings
        if settings.has_walk_ins:
            yield "Patients are enrolled as they come, by prevalence, while their subpopulation is open."
        elif settings.candidates:
            count = settings.candidates
            yield f"For each place, {count} candidates come by prevalence, and the design chooses among them."
        else:
            yield "A patient of any open subpopulation can be found at once."
        if settings.accrual_rate:
            units = f" ({self._experiment.time_units})" if self._experiment.time_units else ""
            yield f"Places are filled at a rate of {settings.accrual_rate:g} for each unit of time{units}."
        if settings.outcome_delay:
            yield f"An outcome arrives after {settings.outcome_delay} more patients have been enrolled."
        if settings.cap:
            yield f"A subpopulation gives at most {settings.cap} patients."
        if not (settings.outcome_delay or settings.is_event_driven or (settings.accrual_rate and settings.follow_up)):
            yield "Each outcome is known before the next allocation."
        if settings.batch_size > 1:
            yield f"Patients are allocated in batches of {settings.batch_size}."

    def _dropout(self) -> Iterator[str]:
        settings = self._settings
        control, treated = (f"{100 * chance:g}%" for chance in settings.dropouts)
        if control != treated:
            yield f"The outcome is missing at random for {control} of the controls and {treated} of the treated."
        elif settings.dropout:
            yield f"The outcome is missing at random for {control} of patients."
        else:
            yield "Nobody drops out."
        if settings.adherence < 1:
            yield f"Of those assigned the treatment, {100 * settings.adherence:g}% take it."

    def description(self, label: str, design: DesignTraits) -> str | None:
        """That of a built-in design with a threshold says how it fills the cells, which walk-ins and blocks change."""
        is_built_in = label.partition("(")[0] in BUILT_IN
        is_changed = self._settings.has_walk_ins or self._settings.has_blocks_for(design)
        return None if is_changed and is_built_in and not design.decides else design.description

    def rules(self, design: DesignTraits, lam: str | None, size: DescribedSize) -> list[str]:
        """The design's own rules, between those that the trial loop adds."""
        return [
            *recruitment_rules(design, self._settings),
            *size.rules,
            *self._conduct(design, size),
            self._estimator(design, lam),
            *self._calendar(size),
            _ending(design, size, self._noun),
        ]

    def _conduct(self, design: DesignTraits, size: DescribedSize) -> Iterator[str]:
        settings = self._settings
        if settings.allocation_ratio != 1:
            yield f"The allocation ratio is {settings.allocation_ratio:g} treated patients for each control."
        if settings.blocks and not design.uses_blocks:
            yield "This design gives the arms in its own way, without the blocks."
        if settings.arm_floor and not (design.is_randomised or settings.has_blocks_for(design)):
            yield f"The arm is then drawn at random, each with a probability of at least {settings.arm_floor:g}."
        yield from self._looks(design, size)
        if settings.harm_threshold and design.closes:
            others = "All that are left close if they show that together."
            if self._environment.populations:
                others = f"So does every open one that shares a subpopulation with it. {others}"
            yield (
                f"A {self._noun} closes for harm when its outcomes are worse under treatment by "
                f"{settings.harm_threshold:g} standard errors. {others}"
            )

    def _looks(self, design: DesignTraits, size: DescribedSize) -> Iterator[str]:
        settings = self._settings
        if settings.is_event_driven:
            yield (
                "Events are counted over the whole trial, closed subpopulations included. Each analysis uses all "
                "follow-up to the date on which its number of events is reached."
            )
        elif settings.interim and size.looks:
            yield f"Outcomes reach the design only at the interim looks, at {listing(size.looks)} outcomes."
        elif settings.interim:
            yield "The trial ends before the first interim look, so no outcome reaches the design until then."
        if settings.committee and design.decides and size.looks:
            yield (
                "A look takes effect once the monitoring committee's decision is recorded. The simulated committee "
                "follows these rules at once."
            )

    def _calendar(self, size: DescribedSize) -> Iterator[str]:
        limit = self._settings.max_duration
        if limit and size.final_events:
            yield f"Recruitment and follow-up both end after {self._time(limit)}, however few events there are."
        elif limit:
            yield (
                f"The last outcome must be in after {self._time(limit)}. Recruitment ends when a new patient's would "
                "come later, however few patients the trial has."
            )

    def _estimator(self, design: DesignTraits, lam: str | None) -> str:
        is_asked = self._settings.assumed_sd == "separate"
        if design.estimator:
            method = ESTIMATORS[design.estimator].method(self._settings.outcome_type, is_asked and design.separates)
            text = method.description
        else:
            text = "It has its own estimator."
        if covariates := ", ".join(self._environment.covariates):
            adjusts = design.estimator and ESTIMATORS[design.estimator].adjusts
            text += f" It also adjusts for {covariates}." if adjusts else " It does not use the covariates."
        if is_asked and not design.separates and self._settings.outcome.has_sigma:
            text += " This design cannot use separate variances, so it estimates one sigma."
        return f"{text} Lambda is {lam}." if lam else text


def _ending(design: DesignTraits, size: DescribedSize, noun: str) -> str:
    end = f"after {size.horizon} patients"
    analysis = f"when all patients, at most {size.horizon}, have been followed up"
    if size.final_events:
        end = analysis = f"at {size.final_events} events among at most {size.horizon} patients"
    if design.decides:
        text = f"The trial ends {end}, or earlier if no {noun} is open."
        if size.parameter:
            text += (
                f" The design's {size.parameter} is {size.thresholds[-1]}. This value was found by simulation, with a "
                f"standard error of {size.threshold_se:.2g}."
            )
        return " ".join([text, *size.caveats])
    text = (
        f"There is one analysis, {analysis}. A {noun} is selected "
        f"if its z, the benefit beyond the minimum effect in standard errors, is above {size.thresholds[-1]:.3f}."
    )
    if size.threshold_se is not None:
        text += f" This threshold was found by simulation, with a standard error of {size.threshold_se:.2f}."
    return (
        f"{text} One without an outcome in each arm is not selected. "
        f"No {noun} stops early, so there is no futility rule."
    )
