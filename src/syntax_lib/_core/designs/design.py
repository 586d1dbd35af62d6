"""What a design is: all that its file may define. syntax_lib/designs.py describes the same for users."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..estimators import ESTIMATORS
from ..estimators.estimator import Estimator
from ..fits.method import Function
from ..lanes.jit import Kernel
from ..plugins.plugin import Plugin
from ..support.errors import InputError
from .calibrated_parameter import CalibratedParameter

# The functions that a design may define, and what each is called with.
PROTOCOL_FUNCTIONS = dict.fromkeys(["setup", "looks", "rules", "caveats"], ("protocol", "parameters"))
TRIAL_FUNCTIONS = {
    "estimate": ("trial", "own"),
    "allocate": ("trial", "own"),
    "observe": ("trial", "own", "patient"),
    "decide": ("trial", "own"),
    "intervals": ("trial", "own"),
}


@dataclass(frozen=True)
class Design:
    """A word in capitals is the name that the design's file gives the field. loading.py fills in the defaults."""

    name: str
    plugin: Plugin | None  # None for a built-in design
    built_in: str | None  # whose code it runs. A plug-in that only gives `restrict` runs that of `enrichment`.
    is_short_form: bool  # whether the plug-in defines `recruit`, which short_form.py turns into the functions below
    docstring: str

    # Functions that run once, in Python.
    setup: Function | None  # gives the constants and memory in `own`, or declines the protocol
    looks: Function | None  # gives the numbers of settled patients at which it decides before the end
    rules: Function | None  # gives its rules in words
    caveats: Function | None  # gives what speaks against its use with the protocol

    # Functions of a trial, compiled or in NumPy.
    estimate: Function | None  # writes the estimates and variances, in place of an estimator or after one
    allocate: Function | None  # chooses the next patient's subpopulation and arm
    observe: Function | None  # takes in each settled patient, in the order of enrolment
    decide: Function | None  # writes the verdicts. Without it, a threshold on z gives them.
    intervals: Function | None  # writes the 95% intervals

    # What it declares.
    plain_title: str  # TITLE
    defaults: dict[str, Any]  # PARAMETERS
    estimator_name: str | None  # ESTIMATOR; None if `estimate` does all
    outcomes: tuple[str, ...]  # OUTCOMES: the outcome types that it serves
    uses_lambda: bool  # USES_LAMBDA
    uses_horizon: bool  # USES_HORIZON: it plans around its horizon, so its curve does not stand for shorter trials
    is_randomised: bool  # RANDOMISED: every arm is a coin flip, so no warm start or arm floor applies
    warm_start: bool  # WARM_START: the loop first puts a patient in each cell
    keeps_ratio: bool  # KEEPS_RATIO: it follows the protocol's allocation ratio
    closes: bool  # CLOSES: a verdict ends recruitment
    reads_estimates: tuple[str, ...]  # READS_ESTIMATES: which of `allocate` and `decide` do
    separates: bool  # SEPARATE_VARIANCES: it can use `assumed_sd: separate`
    uses_blocks: bool  # BLOCKS: the protocol's permuted blocks, if it has any, give the arms
    checks_indices: bool  # CHECKED: in its compiled functions
    calibrated_parameter: CalibratedParameter | None  # CALIBRATED_PARAMETER: the one to tune to an error rate
    # These five are no part of the public form, and earn a plug-in no guarantee and no p-value.
    is_exact: bool  # EXACT: its level holds without a model, and reports say so
    draws_cells: bool  # DRAWS: it draws each patient's cell at random, whatever the outcomes
    uses_events: bool  # EVENTS: it recruits by counts and verdicts alone, so its looks can be data cuts
    may_bind: bool  # BINDING: its level may count on its closings for futility
    combines_stages: bool  # COMBINES_STAGES: it adds up a z from each stage, and steps down from the largest sum

    # How it is used.
    parameters: dict[str, Any] = field(default_factory=dict)  # all of them, defaults included
    given: tuple[str, ...] = ()  # the parameters that the user set
    axes: tuple[str, ...] = ()  # the parameters that a sweep varies

    @property
    def variant(self) -> str:
        """The parameters that tell it from the plain design, or from its neighbours on an axis, in brackets."""
        shown = [
            f"{key}={str(value).removesuffix('.0')}"
            for key, value in self.parameters.items()
            if key in self.axes or value != self.defaults[key]
        ]
        return f"({', '.join(shown)})" if shown else ""

    @property
    def label(self) -> str:
        return self.name + self.variant

    @property
    def title(self) -> str:
        return f"{self.plain_title} {self.variant}".strip()

    @property
    def paragraphs(self) -> list[str]:
        return [" ".join(paragraph.split()) for paragraph in self.docstring.strip().split("\n\n")]

    @property
    def description(self) -> str:
        return self.paragraphs[0] if self.docstring else "A plug-in."

    @property
    def pooling_note(self) -> str:
        """For one who asked for separate variances, if it cannot use them."""
        return f"{self.name} cannot use separate variances, so it reads `separate` as `estimated`"

    @property
    def blocks_note(self) -> str:
        """For one who asked for blocks, if it cannot use them."""
        return f"{self.name} gives the arms in its own way, so it ignores `blocks`"

    @property
    def estimator(self) -> Estimator | None:
        return ESTIMATORS[self.estimator_name] if self.estimator_name else None

    @property
    def adjusts(self) -> bool:
        """For each patient's pre-treatment values and covariates. No other design is shown the covariates."""
        return bool(self.estimator and self.estimator.adjusts)

    @property
    def serves_populations(self) -> bool:
        """Whether it can make claims about several subpopulations. Without an estimator, that is up to its own."""
        return self.estimator.serves_populations if self.estimator else not self.is_short_form

    @property
    def covariates_note(self) -> str:
        """For one who gave covariates, if it does not adjust."""
        return f"{self.name} does not use the covariates; ancova and the other designs that adjust do"

    @property
    def decides(self) -> bool:
        """Whether it gives its own verdicts, at the protocol's level."""
        return self.decide is not None

    @property
    def is_family_wise(self) -> bool:
        """Whether it controls the family-wise rate, whichever rate is asked for."""
        return self.combines_stages

    @property
    def can_be_overruled(self) -> bool:
        """Whether its boundaries are known not to count on its closings for futility."""
        return not self.may_bind or (self.plugin is None and not self.parameters.get("binding", True))

    @property
    def can_be_calibrated(self) -> bool:
        return not self.decides or self.calibrated_parameter is not None

    @property
    def is_sequential(self) -> bool:
        """Whether it takes outcomes in the order of enrolment. Other designs depend on the statistics alone."""
        return self.decides or self.observe is not None

    @property
    def trial_functions(self) -> list[Function]:
        return [function for name in TRIAL_FUNCTIONS if (function := getattr(self, name))]

    @property
    def is_compiled(self) -> bool:
        return all(isinstance(function, Kernel) for function in self.trial_functions)

    def error(self, problem: str) -> InputError:
        return self.plugin.error(problem) if self.plugin else InputError(f"{self.name}: {problem}")

    def guarded(self, action: Callable[[], Any]) -> Any:
        """Run the design's Python code. A built-in design declines by raising `ValueError`."""
        if self.plugin and not (self.is_short_form or self.built_in):
            with np.errstate(all="ignore"):  # empty cells divide by zero; what is returned gets checked
                return self.plugin.guarded(action)
        try:
            return action()
        except InputError:
            raise
        except ValueError as error:
            raise self.error(str(error)) from None
