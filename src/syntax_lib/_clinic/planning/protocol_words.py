"""A planned trial in words: its question, its assumptions and its rules."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..._core.designs import BUILT_IN
from ..._core.designs.betting.null import null_in_words
from ..._core.estimators import ESTIMATORS
from ..._core.support.errors import listing
from ..._study.variants import family
from .boundary_table import nominal_p
from .recruitment_words import recruitment_rules
from .sized_design import SizedDesign
from .vocabulary import in_clinic_words

_MOST_NAMED = 12  # subpopulations
_LAMBDAS = {"estimated": "is estimated from the trial's data", "oracle": "is taken from the simulation's hidden truth"}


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
    """For one design in its environment."""

    def __init__(self, design: SizedDesign) -> None:
        self._design = design
        self._noun = design.noun
        self._experiment = design.experiment
        self._environment = design.environment
        self._settings = design.environment.settings
        self._words = _WORDS[self._settings.outcome_type]
        self._units = design.experiment.units if self._settings.outcome.has_sigma else None

    def _time(self, value: float) -> str:
        return _quantity(value, self._experiment.time_units or "units of time")

    def endpoint(self) -> str | None:
        """Its name, if it has one."""
        table = self._settings.history or self._settings.panel
        return self._experiment.endpoint or (table.outcome if table else None)

    def effect_units(self) -> str:
        if not self._settings.outcome.has_sigma:
            return self._settings.outcome.scale
        return self._units or "the outcome's units"

    def effect_label(self) -> str:
        if not self._settings.outcome.has_sigma:
            return self._settings.outcome.scale.capitalize()
        return f"Treatment minus control ({self._units})" if self._units else "Treatment minus control"

    def question(self) -> dict[str, str]:
        """Paragraphs by their headings."""
        return {
            "Endpoint": self._endpoint(),
            "Subgroups": self._population(),
            "Estimand": self._estimand(),
            "Hypotheses": self._hypotheses(),
            "Type I error": self._type_one_error(),
        }

    def _endpoint(self) -> str:
        settings = self._settings
        text = f"{self.endpoint() or 'The outcome'} is {self._words.kind}"
        if self._units:
            text += f" in {self._units}"
        if settings.follow_up:
            text += f", {self._words.timed} {self._time(settings.follow_up)} after enrolment"
        if settings.is_event_driven:
            text += ", or at the data cut if that is sooner" if settings.follow_up else ", censored at the data cut"
        better = self._words.better_if_lower if settings.lower_is_better else self._words.better
        return f"{text}. {better} is better."

    def _population(self) -> str:
        labels = self._environment.labels
        if len(labels) == 1:
            return "All patients form one group."
        names = f": {'; '.join(labels)}" if len(labels) <= _MOST_NAMED else ""
        text = f"There are {len(labels)} subgroups, which are fixed in advance and do not overlap{names}."
        table = self._settings.history or self._settings.panel
        if table and table.subpopulation and len(table.subpopulation) > 1:
            text += f" A label gives {listing(table.subpopulation)}, in that order."
        if self._environment.populations:
            text += " The claims are about the populations in the table below, which are sets of them and may overlap."
        return text

    def _estimand(self) -> str:
        text = (
            f"In each subgroup, the effect is {self._words.estimand}. It is the effect of being assigned the "
            "treatment, whether or not the patient takes it. Patients without an outcome count in the trial's size, "
            "and are left out of the estimate."
        )
        if not self._environment.populations:
            return text
        text += " A population's effect is the mean of its subgroups' effects, weighted by their prevalence."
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
                f"the effect is {null} {margin} in every one of its subgroups, and the one-sided alternative is "
                f"that it is {alternative} {margin} in some"
            )
            meaning = (
                " That does not show a benefit on average. A claim in a population whose hazard ratios cancel is no "
                "type I error, and no check covers it."
            )
        elif self._environment.populations:
            meaning = " One subgroup can carry a population, so that does not show that all of it benefits."
        return (
            f"For each {self._noun}, the null hypothesis is that {hypotheses}. Benefit is shown, or confirmed, where "
            f"the null hypothesis is rejected.{meaning}"
        )

    def _type_one_error(self) -> str:
        design = self._design
        if not design.level_words:
            return "It is not controlled."
        text = f"The design is to hold {design.level_words}."
        if design.row["error_control"] != "family_wise" and len(self._environment.claims) > 1:
            text += " There is no adjustment for multiplicity, so the chance of any false claim is higher."
        if design.row["algorithm"] == "syntax_exact":
            text += f" Its level is for a narrower null: {null_in_words(self._settings)}."
        return text

    def assumptions(self) -> dict[str, str]:
        """Paragraphs by their headings."""
        return {
            "Baselines": " ".join([self._baselines(), *self._left_out()]),
            "Measurements": " ".join(self._measurements()),
            "Effects": " ".join(self._effects()),
            "Recruitment": " ".join(self._recruitment()),
            "Dropout and adherence": " ".join(self._dropout()),
        }

    def _left_out(self) -> list[str]:
        """A history's own account has these."""
        notes = [] if self._settings.history else self._environment.left_out
        return [f"{in_clinic_words(note).removesuffix('.')}." for note in notes]

    def _baselines(self) -> str:
        settings = self._settings
        if settings.history and (summary := self._environment.history_summary):
            return f"From {settings.history.file.name}, {' '.join(summary.paragraphs)}"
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
        yield f"Each subgroup's {level} under control is the one in {_file_name(settings.subpopulations)}."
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
            yield f"A typical subgroup's rate under control is {100 * (settings.control_rate or 0.5):g}%."
        if settings.control_median:
            median = _quantity(settings.control_median, self._experiment.time_units)
            yield f"A typical subgroup's median time under control is {median}."

    def _measurements(self) -> Iterator[str]:
        settings = self._settings
        values = {1: "no value", 2: "1 value"}.get(settings.periods, f"{settings.periods - 1} values")
        names = f" ({listing(settings.history.pre)})" if settings.history and settings.history.pre else ""
        yield f"Each patient has {values} before treatment{names}, and one outcome."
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
            yield f"Between subgroups, log sigma has an SD of {settings.noise_spread:g}."
        if self._design.traits.is_family_wise or (settings.assumed_sd == "separate" and self._design.traits.separates):
            yield "The trial estimates the variance of each arm of each subgroup."
        elif settings.assumed_sd == "known":
            yield "The trial takes sigma as known."
        elif settings.assumed_sd in ("estimated", "separate"):
            yield "The trial estimates sigma from its own data."
        else:
            yield f"The trial takes sigma to be {_quantity(float(settings.assumed_sd), self._units)}."

    def _effects(self) -> Iterator[str]:
        settings = self._settings
        if self._experiment.scenarios:
            yield "They are fixed by the scenarios of the summary."
            if not settings.history:
                yield f"Whatever is random in the baselines is drawn anew for each {settings.redraw}."
            return
        effect = _quantity(settings.effect_mean, self._units)
        if settings.effect_sd:
            effect = f"normal, with a mean of {effect} and an SD of {_quantity(settings.effect_sd, self._units)}"
        if self._words.drawn_on:
            effect += f" on {self._words.drawn_on}"
        if self._environment.has_effects:
            effect = f"the one in {_file_name(settings.subpopulations)}, plus a term that is {effect}"
        yield f"A subgroup's effect is {effect}."
        if settings.effect_share < 1:
            yield f"With a chance of {100 * (1 - settings.effect_share):g}% it is 0 instead."
        if settings.plugin:
            yield "The program that draws the baselines may replace these effects."
        yield f"Whatever is random in baselines and effects is drawn anew for each {settings.redraw}."

    def _recruitment(self) -> Iterator[str]:
        settings = self._settings
        if settings.has_walk_ins:
            yield "Patients come one at a time, by the prevalence of their subgroups."
        elif settings.candidates:
            yield f"For each place, {settings.candidates} candidates come by the prevalence of their subgroups."
        else:
            yield "A patient of any open subgroup can be found at once."
        if settings.accrual_rate:
            units = f" ({self._experiment.time_units})" if self._experiment.time_units else ""
            yield f"The accrual rate is {settings.accrual_rate:g} patients for each unit of time{units}."
        if settings.outcome_delay:
            yield f"An outcome arrives after {settings.outcome_delay} more patients have been enrolled."
        if settings.cap:
            yield f"A subgroup gives at most {settings.cap} patients."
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

    def description(self) -> str | None:
        """That of a built-in design with a threshold says how it fills the cells, which walk-ins and blocks change."""
        design = self._design.traits
        is_built_in = family(self._design.row["algorithm"]) in BUILT_IN
        is_changed = self._settings.has_walk_ins or self._settings.has_blocks_for(design)
        return None if is_changed and is_built_in and not design.decides else in_clinic_words(design.description)

    def rules(self) -> list[str]:
        """The design's own rules, between those that the trial loop adds."""
        return [
            *map(in_clinic_words, recruitment_rules(self._design.traits, self._settings)),
            *map(in_clinic_words, self._design.size.rules),
            *self._conduct(),
            self._estimator(),
            *self._calendar(),
            self._ending(),
        ]

    def _conduct(self) -> Iterator[str]:
        design = self._design.traits
        settings = self._settings
        if settings.allocation_ratio != 1:
            yield f"The allocation ratio is {settings.allocation_ratio:g} treated patients for each control."
        if settings.blocks and not design.uses_blocks:
            yield "This design gives the arms in its own way, without the blocks."
        if settings.arm_floor and not (design.is_randomised or settings.has_blocks_for(design)):
            yield f"The arm is then drawn at random, each with a probability of at least {settings.arm_floor:g}."
        yield from self._looks()
        if settings.harm_threshold and design.closes:
            others = "All that are left close if they show that together."
            if self._environment.populations:
                others = f"So does every open one that shares a subgroup with it. {others}"
            yield (
                f"A {self._noun} closes for harm when its outcomes are worse under treatment by "
                f"{settings.harm_threshold:g} standard errors. {others}"
            )

    def _looks(self) -> Iterator[str]:
        design = self._design.traits
        size = self._design.size
        settings = self._settings
        if settings.is_event_driven:
            yield (
                "Events are counted over the whole trial, closed subgroups included. Each analysis uses all "
                "follow-up to the date on which its number of events is reached."
            )
        elif settings.interim and (design.decides or design.allocates) and not self._design.spends_level:
            if size.looks:
                yield f"Outcomes reach the design only at the interim looks, at {listing(size.looks)} outcomes."
            else:
                yield "The trial ends before the first interim look, so no outcome reaches the design until then."
        if settings.committee and design.decides and size.looks:
            yield (
                "A look takes effect once the monitoring committee's decision is recorded. The simulated committee "
                "follows these rules at once."
            )

    def _calendar(self) -> Iterator[str]:
        limit = self._settings.max_duration
        if limit and self._design.size.final_events:
            yield f"Recruitment and follow-up both end after {self._time(limit)}, however few events there are."
        elif limit:
            yield (
                f"The last outcome must be in after {self._time(limit)}. Recruitment ends when a new patient's would "
                "come later, however few patients the trial has."
            )

    def _estimator(self) -> str:
        design = self._design.traits
        is_asked = self._settings.assumed_sd == "separate"
        if design.estimator:
            method = ESTIMATORS[design.estimator].method(self._settings.outcome_type, is_asked and design.separates)
            text = in_clinic_words(method.description)
        else:
            text = "It has its own estimator."
        adjusts = design.estimator and ESTIMATORS[design.estimator].adjusts
        if adjusts and self._settings.periods == 1:
            text += " This trial has no baseline value."
        if covariates := ", ".join(self._environment.covariates):
            text += f" It also adjusts for {covariates}." if adjusts else " It does not use the covariates."
        if is_asked and not design.separates and self._settings.outcome.has_sigma:
            text += " This design cannot use separate variances, so it estimates one sigma."
        if lam := self._design.row["lambda"]:
            text += f" The penalty on borrowing from other subgroups, lambda, {_LAMBDAS.get(lam, f'is {lam}')}."
        return text

    def _ending(self) -> str:
        size = self._design.size
        end = f"after {size.horizon} patients"
        analysis = f"when all patients, at most {size.horizon}, have been followed up"
        if size.final_events:
            end = analysis = f"at {size.final_events} events among at most {size.horizon} patients"
        threshold = size.thresholds[-1]
        if self._design.traits.decides:
            text = f"The trial ends {end}, or earlier if no {self._noun} is open."
            if size.parameter:
                text += (
                    f" The design's {size.parameter} is {threshold}. This value was found by simulation, with a "
                    f"standard error of {size.threshold_se:.2g}."
                )
            return text
        text = (
            f"There is one analysis, {analysis}, and no early stopping. Benefit is shown in a {self._noun} that has an "
            f"outcome in each arm if its z, the benefit beyond the minimum effect in standard errors, is above "
            f"{threshold:.3f} (nominal one-sided p: {nominal_p(threshold)})."
        )
        if size.threshold_se is not None:
            text += f" This threshold was found by simulation, with a standard error of {size.threshold_se:.2f}."
        return text
