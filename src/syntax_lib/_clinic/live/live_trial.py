"""A real trial: its settings and its patients, in the form that its design takes."""

import copy
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from ..._core.designs.design import Design
from ..._core.designs.prepared import prepare
from ..._core.fits.sample_numpy import Sample
from ..._core.model.claims import ClaimSet
from ..._core.model.covariates import side_by_side
from ..._core.protocol import DEFAULT_LEVEL, Protocol, error_control
from ..._core.support.errors import InputError, first_few
from ..._core.support.remarks import Kind, Remark, Remarks
from ..._core.support.validation import MAX_MAGNITUDE
from ..._readers import Patients
from ..._readers.features import population_remarks
from .answer import Setting
from .cuts import Cut, Cuts, as_at, cuts_by_date
from .estimands import claims_in, weights_of
from .measurements import (
    Filled,
    covariate_blocks,
    filled_from_all,
    filled_from_earlier,
    has_too_many_slopes,
    in_order,
    pre_names,
    sample_of,
)
from .replay import Log, Replay
from .settings import TrialSettings, design_of


def _check_values(log: Patients, values: np.ndarray, settings: TrialSettings) -> None:
    if log.covariate_values is not None:
        values = np.column_stack([log.covariate_values, values])
    huge = (np.abs(values) > MAX_MAGNITUDE).any(axis=1)
    if huge.any():
        raise InputError(f"patient {log.ids[huge.argmax()]!r} has a value beyond the limit of {MAX_MAGNITUDE:g}")
    known = ~np.isnan(log.outcome)
    not_binary = known & (log.outcome != 0) & (log.outcome != 1)
    if settings.outcome.is_binary and not_binary.any():
        at = not_binary.argmax()
        raise InputError(
            f"patient {log.ids[at]!r} (row {log.rows[at]}) has the outcome {log.outcome[at]:g}, but a binary one is 0 "
            "or 1; name the values that count as 1 with `response`"
        )
    if settings.outcome.is_censored and log.event is None and known.any():
        problem = "a time to event needs a column that tells events from censored times: `event` or `censored`"
        raise InputError(". ".join([problem, *log.remarks.of_kind(Kind.IGNORED_COLUMN).notes]))


class LiveTrial:
    """`patients` are those of `whole_log` who count, in their order of enrolment.

    If its looks are data cuts, they are as they stood at the latest one, until the trial has ended.
    """

    def __init__(
        self,
        settings: TrialSettings,
        patients: Patients,
        has_table: bool = True,  # of subpopulations. If not, the log's own columns made them.
        design: Design | None = None,
        *,
        factors: Sequence[str] = (),  # the columns whose combinations are the subpopulations, if a layout names them
        remarks: Iterable[Remark] = (),
        is_ledger: bool = False,
        given_up: int = 0,  # outcomes that a ledger awaited when it was finished, and now has as overdue
        seen_at_places: Sequence[int] = (),  # how many outcomes a ledger's design had seen at each enrolment
        fills_each_gap: bool = True,  # in a ledger of format 2, one gap costs a patient all pre-treatment values
        overruled: Collection[tuple[int, int]] = (),  # each look, from 1, and claim that did not close there
        cuts: Sequence[Cut] | None = None,  # at a ledger's interim looks. A log's are found from its dates.
    ) -> None:
        self.design = design or design_of(settings)
        if settings.sigma == "separate" and not self.design.separates:
            settings = settings.with_pooled_sigma()
            remarks = [*remarks, Remark(self.design.pooling_note)]
        if settings.blocks and not self.design.uses_blocks:
            remarks = [*remarks, Remark(self.design.blocks_note)]
        self.settings = settings
        self.has_table = has_table
        self.factors = factors
        self.is_ledger = is_ledger
        self.given_up = given_up
        self.seen_at_places = seen_at_places
        self.fills_each_gap = fills_each_gap
        self.overruled = overruled
        self.population = patients.population
        self.size = len(self.population.labels)
        self.claims = claims_in(settings, self.population)
        self.has_populations = settings.populations is not None
        self.caps = self.population.limits(settings.cap)
        self.whole_log = patients
        self.logged = len(patients.ids)

        self.remarks = Remarks([*remarks, *population_remarks(self.population), *patients.remarks])
        for doubt in patients.type_doubts(settings.outcome_type):
            self.remarks.warn(f"{doubt} (--outcome-type)")

        # A sequential design makes its last decision at its horizon. Later patients would give it a second chance.
        ends_at_horizon = self.design.decides and self.design.uses_horizon
        self._counted = in_order(patients, settings.horizon if ends_at_horizon else None)
        self.has_ended = False  # only a trial with data cuts has this
        self.cuts: Cuts | None = None
        self._take(self._counted)
        self.weights: np.ndarray | None = None  # [K] the prevalences, if the claims are about populations
        if self.has_populations:
            self.weights = weights_of(settings, self.population, has_table, self.claims, self.remarks)
        if settings.is_event_driven and self.design.decides:
            looks = prepare(self.design, self.protocol()).looks or []
            self.cuts = cuts_by_date(self._counted, settings, looks, self.remarks) if cuts is None else Cuts(cuts)
            self.has_ended = self.cuts.final is not None
            self._take(as_at(self._counted, self.cuts.final or next(reversed(self.cuts.interim), None)))

    def _take(self, patients: Patients) -> None:
        self.patients = patients
        self.cells = 2 * self.patients.subpopulation + self.patients.arm
        self.has_outcome = ~np.isnan(self.patients.outcome)
        self.filled, outcome = self._measurements()
        self.values = np.column_stack([self.filled.pre, outcome])  # [N, T] oriented and without NaN
        self.has_pre = self.filled.has_pre
        blocks = covariate_blocks(self.patients, self.design.is_sequential) if self.design.adjusts else []
        self.covariates = side_by_side(blocks, len(self.values))  # [N, C] as the design sees them
        self.simulated = self._simulated()
        self.taking_part = self._taking_part()
        # The positions, among `claims`, of those that the design sees.
        self.tested = np.arange(len(self.claims)) if self.has_populations else self.taking_part

    def for_analysis(self, final: bool) -> "LiveTrial":
        """With all follow-up, if it has data cuts and ends early: at the user's word, or with every verdict."""
        if self.cuts is None or self.has_ended or not (final or not self.replay().is_open.any()):
            return self
        ended = copy.copy(self)
        ended.has_ended = True
        ended._take(self._counted)
        return ended

    def with_changes(
        self, settings: TrialSettings | None = None, patients: Patients | None = None, design: Design | None = None
    ) -> "LiveTrial":
        """For a side analysis. It is no ledger, but fills its gaps as this trial does."""
        return LiveTrial(
            settings or self.settings,
            patients or self.whole_log,
            self.has_table,
            design or self.design,
            factors=self.factors,
            fills_each_gap=self.fills_each_gap,
            overruled=self.overruled,
        )

    def _measurements(self) -> tuple[Filled, np.ndarray]:
        """The pre-treatment values and the outcomes."""
        settings = self.settings
        log = self.patients
        is_sequential = self.design.is_sequential
        if is_sequential and not log.ids and settings.periods:
            log = replace(log, pre=np.empty((0, settings.periods - 1)))
        values = np.column_stack([log.pre, log.outcome])
        _check_values(log, values, settings)
        values = settings.orient(values)
        if not is_sequential and self.design.plugin is None and settings.outcome.has_sigma:
            for column in values.T:  # a shift changes no such design, and saves digits
                if np.isfinite(column).any():
                    column -= np.nanmin(column)
        if is_sequential:
            filled = filled_from_earlier(values[:, :-1], log.subpopulation)
        else:  # a design that does not adjust compares the periods' means, which must be of the same patients
            filled = filled_from_all(values[:, :-1], log.subpopulation, self.fills_each_gap and self.design.adjusts)
        if filled.left_out:
            names = ", ".join(pre_names(log)[t] for t in filled.left_out)
            self.remarks.note(f"left out, since half or more of the patients lack them: {names}")
        return filled, np.nan_to_num(values[:, -1])

    def sample(self, adjusts: bool = True, time: np.ndarray | None = None, is_model_free: bool = False) -> Sample:
        """For the NumPy models. It has the covariates and pre-treatment values if it `adjusts`, and any `time`."""
        sample = sample_of(self.patients, self.fills_each_gap)
        is_too_wide = self.patients.covariates and has_too_many_slopes(sample, self.settings.outcome, is_model_free)
        if is_too_wide or not adjusts:
            sample = sample._replace(covariates=sample.covariates[:, :0])
        if time is not None:
            sample = sample._replace(covariates=np.column_stack([sample.covariates, time[self.has_outcome]]))
        return sample

    def _simulated(self) -> list[int]:
        """The positions of the subpopulations that the design file lists."""
        try:
            simulated = [self.population.index(group.label) for group in self.settings.subpopulations]
        except InputError as error:
            advice = "" if self.has_table else " Give the subpopulations.csv that the planning run wrote."
            raise InputError(f"the design was planned for other subgroups: {error}{advice}") from None
        others = np.setdiff1d(np.flatnonzero(self.caps >= 2), simulated)
        if simulated and len(others):
            raise InputError(
                f"the design was planned without {self.names(others)}; close or remove them, or plan again"
            )
        return simulated

    def _taking_part(self) -> np.ndarray:
        """The positions of the subpopulations that the design sees. As in a simulation, not those that never open.

        Only its file can tell a sequential design which those are, since a row may be closed in mid-trial.
        """
        takes_part = self.caps >= 2
        takes_part[self.simulated] = True
        takes_part[self.patients.subpopulation] = True
        if self.has_populations:
            takes_part[self.claims.flat[0]] = True
        if not takes_part.any() or (self.design.is_sequential and not self.simulated):
            return np.arange(self.size)
        return np.flatnonzero(takes_part)

    @property
    def has_prevalences(self) -> bool:
        """Whether the user gave them. Without a table, the population's are the log's own shares."""
        return self.has_populations or (self.has_table and self.population.prevalence is not None)

    @property
    def has_own_variances(self) -> bool:
        """Whether each arm of each subpopulation has its own sigma, as it always has under `enrichment`."""
        return self.settings.uses_welch or (self.design.combines_stages and self.settings.outcome.has_sigma)

    def names(self, positions: Iterable[int], most: int = 5) -> str:
        """The labels of the first few of these subpopulations, for a message."""
        return first_few((self.population.labels[i] for i in positions), most)

    def claim_names(self, positions: Iterable[int], most: int = 5) -> str:
        return first_few((self.claims.labels[c] for c in positions), most)

    def by_cell(self, among: np.ndarray) -> np.ndarray:
        """[K, 2] counts of these patients."""
        return np.bincount(self.cells[among], minlength=2 * self.size).reshape(-1, 2)

    def in_table(self, values: np.ndarray, others: float = 0) -> np.ndarray:
        """From a row for each subpopulation that takes part to a row for each in the table."""
        whole = np.full((self.size, *values.shape[1:]), others, dtype=values.dtype)
        whole[self.taking_part] = values
        return whole

    def by_claim(self, values: np.ndarray, others: float = 0) -> np.ndarray:
        """From a row for each claim that the design sees to a row for each of `claims`."""
        return values if self.has_populations else self.in_table(values, others)

    def for_design(self, claims: ClaimSet) -> ClaimSet:
        """Those whose subpopulations all take part, with their members as positions among those that do."""
        place_of = {i: place for place, i in enumerate(self.taking_part.tolist())}
        kept = [c for c, members in enumerate(claims.members) if all(i in place_of for i in members)]
        places = (tuple(place_of[i] for i in claims.members[c]) for c in kept)
        return ClaimSet(tuple(claims.labels[c] for c in kept), tuple(places))

    def _caps_and_shares(self) -> tuple[np.ndarray, np.ndarray]:
        """A sequential design has those of its file, so that closing a row today changes no earlier decision."""
        population = self.population
        caps = self.caps
        shares = np.ones(self.size) if population.prevalence is None else population.prevalence.copy()
        if self.design.is_sequential:
            file = self.settings.design_file
            never_closed = replace(population, closed=np.zeros(self.size, dtype=bool))
            caps = never_closed.limits(file.cap if file else None)
            if not self.has_table:
                shares = np.ones(self.size)
            for i, group in zip(self.simulated, self.settings.subpopulations, strict=True):
                caps[i] = group.cap or np.inf
                if group.prevalence is not None:
                    shares[i] = group.prevalence
        shares = (shares if self.weights is None else self.weights)[self.taking_part]
        return caps[self.taking_part], shares / (shares.sum() or 1)

    def protocol(self, room: int = 0) -> Protocol:
        settings = self.settings
        design = self.design
        patients = len(self.patients.ids)
        if design.uses_horizon and not settings.horizon:
            raise design.error(
                "plans around the number of patients; give a design file, or the sample size as --horizon"
            )
        of_threshold = error_control(settings.threshold or 0.0, design.decides)
        caps, shares = self._caps_and_shares()
        horizon = settings.horizon or patients + room
        if settings.outcome.is_censored:
            horizon = max(horizon, patients)  # the estimator keeps this many times
        return Protocol(
            **settings.conduct(),
            subpopulations=len(self.taking_part),
            periods=self.values.shape[1],
            covariate_columns=self.covariates.shape[1],
            horizon=horizon,
            sigma=settings.given_sigma,
            separate_variances=settings.sigma == "separate",
            caps=caps,
            prevalence=shares,
            factors=self.population.levels[:, self.taking_part].tolist(),
            claims=self.for_design(self.claims),
            control=settings.control or of_threshold["control"],
            level=(settings.level or DEFAULT_LEVEL) if settings.asks_for_level else of_threshold["level"],
        )

    def replay(self, room: int = 0, seed: int | str = 0, final: bool = False, asks: bool = False) -> Replay:
        patients = self.patients
        count = len(patients.ids)
        p_treatment = patients.p_treatment
        if p_treatment is None:
            p_treatment = np.full(count, self.settings.treated_share)
        log = Log(
            subpopulation=np.searchsorted(self.taking_part, patients.subpopulation),
            arm=patients.arm,
            p_treatment=p_treatment,
            has_pre=self.has_pre,
            has_outcome=self.has_outcome,
            event=np.zeros(count) if patients.event is None else patients.event,
            values=self.values,
            pending=patients.pending,
            covariates=self.covariates,
        )
        lam = self.settings.given_lambda if self.design.uses_lambda else 0.0
        prepared = prepare(self.design, self.protocol(room))
        features = self.population.features[self.taking_part]
        return Replay(
            prepared,
            log,
            features,
            lam,
            room=room,
            seed=seed,
            final=final,
            asks=asks,
            overruled=[(look, int(np.searchsorted(self.tested, c))) for look, c in self.overruled],
            cuts=self.cuts.interim if self.cuts else (),
        )

    def settings_used(self, replay: Replay, remarks: Remarks) -> list[Setting]:
        """The settings in force, with what was estimated filled in."""
        settings = self.settings
        used = [Setting("algorithm", self.design.label), Setting("patients", len(self.patients.ids))]
        if settings.sigma == "separate" or self.has_own_variances:
            used.append(Setting("sigma", "separate"))
        elif settings.outcome.has_sigma:
            used.append(Setting("sigma", replay.sigma, _source(settings.given_sigma)))
        else:
            used.append(Setting("sigma", None))
        if not settings.outcome.has_sigma:
            used.append(Setting("outcome_type", settings.outcome_type))
        if self.design.uses_lambda:
            used.append(Setting("lambda", float(replay.result.lam[0]), _source(settings.given_lambda)))
        elif settings.given_lambda is not None:
            remarks.note("this estimator has no lambda, so the one given is not used")
        used.append(Setting("lower_is_better", settings.lower_is_better))
        used.append(Setting("minimum_effect", settings.minimum_effect))
        if self.design.decides:
            used += [Setting("horizon", settings.horizon), *error_rate_settings(replay.protocol)]
        return used


def _source(given: float | None) -> str:
    return "estimated" if given is None else "given"


def error_rate_settings(protocol: Protocol) -> list[Setting]:
    return [Setting("control", protocol.control), Setting("level", protocol.level)]
