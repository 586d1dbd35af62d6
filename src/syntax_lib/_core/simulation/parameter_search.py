"""The value of a design's calibrated parameter at which it has a given error rate.

A cut-off that stops subpopulations changes the course of a trial, so each value has to be simulated. All values meet
the same worlds and patients. The rate is then a fixed step function of the value, and bisection can follow it.
"""

import decimal
import math
from typing import NamedTuple

from ..designs.calibrated_parameter import CalibratedParameter
from ..protocol import Calibration
from ..support.errors import InputError
from .checks import null_rates
from .error_rates import control_in_words, draws_behind
from .nulls import ALL_NULL, NO_NULL
from .run import Simulation

_PRECISION = 0.1  # of the rate that is reached, in its own standard errors
_MOST_HALVINGS = 60
_NARROWEST = 1e-9  # relative. A rate that still changes across so narrow a bracket has a jump there.
_DIGITS_BESIDE_A_JUMP = range(4, 9)
_HALVINGS_FOR_AN_ERROR = 4
_NOTABLE_SHORTFALL = 2  # standard errors


class _Bracket(NamedTuple):
    """Two neighbours among the values tried. Both are one end of the range if the level lies beyond it."""

    lenient: float  # its rate is above the level
    strict: float  # its rate is not

    def middle(self) -> float:
        """With few digits, so that the value in a protocol is the very one that was simulated."""
        digits = -math.floor(math.log10(abs(self.strict - self.lenient) / 4))
        return round((self.lenient + self.strict) / 2, digits)

    @property
    def is_closed(self) -> bool:
        return math.isclose(self.lenient, self.strict, rel_tol=_NARROWEST)


class ParameterSearch:
    """On the trials that a threshold on z would be calibrated on."""

    def __init__(self, simulation: Simulation, target: Calibration, trials: int, stream: str) -> None:
        assert simulation.design.calibrated_parameter
        self.parameter: CalibratedParameter = simulation.design.calibrated_parameter
        self._simulation = simulation
        self._target = target
        self._trials = trials
        self._stream = stream
        self._draws = draws_behind(target.control, trials, len(simulation.environment.claims))
        self._se = math.sqrt(target.level * (1 - target.level) / self._draws)
        self._rates: dict[float, float] = {}  # by value

        lenient_rate = self._rate(self.parameter.lenient)
        strict_rate = self._rate(self.parameter.strict)
        if strict_rate > max(lenient_rate + _NOTABLE_SHORTFALL * self._se, target.level):
            raise simulation.design.error(
                f"{self._describe(self.parameter.strict)}, but {100 * lenient_rate:.3g}% at "
                f"{self.parameter.lenient}; swap lenient and strict in CALIBRATED_PARAMETER"
            )

    @property
    def keeps_level(self) -> bool:
        """Whether any value in the range does."""
        return self._expected_rate(self.parameter.strict) <= self._target.level

    def refusal(self) -> InputError:
        parameter = self.parameter
        return self._simulation.design.error(
            f"no {parameter.name} from {parameter.lenient} to {parameter.strict} keeps the level of "
            f"{100 * self._target.level:g}%: {self._describe(parameter.strict)}. "
            "Widen the range in CALIBRATED_PARAMETER, or raise the level"
        )

    def value(self) -> float:
        """The most lenient one that keeps the level, or the strictest if none does."""
        bracket = self._narrowed(self._target.level, _PRECISION * self._se, _MOST_HALVINGS)
        if bracket.is_closed and bracket.lenient != bracket.strict:
            return self._beside_jump(bracket)
        return bracket.strict

    def rough_value(self, level: float) -> float:
        """For a level near the target's. It serves a standard error, so a few more simulations are enough."""
        bracket = self._narrowed(level, 2 * self._se, _HALVINGS_FOR_AN_ERROR)
        if bracket.is_closed:
            return bracket.strict
        share = (level - self._expected_rate(bracket.strict)) / self._gap(bracket)
        return bracket.strict + share * (bracket.lenient - bracket.strict)

    def caveats(self, value: float) -> list[str]:
        """A design that is held well below the level looks weaker beside its rivals than it is."""
        if self._expected_rate(value) >= self._target.level - _NOTABLE_SHORTFALL * self._se:
            return []
        if value == self.parameter.lenient:
            cause = "That is the lenient end of its range"
        else:
            cause = "The rate jumps past the level there"
        return [
            f"The design is held below its level of {100 * self._target.level:g}%: {self._describe(value)}. {cause}."
        ]

    def _beside_jump(self, bracket: _Bracket) -> float:
        """A short value with the strict side's rate. One on the very edge would cross it when a reader rounds it."""
        towards_strict = decimal.ROUND_CEILING if bracket.strict > bracket.lenient else decimal.ROUND_FLOOR
        for digits in _DIGITS_BESIDE_A_JUMP:
            short = float(decimal.Context(digits, towards_strict).create_decimal(str(bracket.strict)))
            if self.parameter.allows(short) and self._rate(short) == self._rate(bracket.strict):
                return short
        return bracket.strict

    def _describe(self, value: float) -> str:
        name = control_in_words(self._target.control, self._simulation.environment.claim_noun)
        return (
            f"with {self._simulation.horizon} patients and no benefit, the {name} is "
            f"{100 * self._rate(value):.3g}% at {self.parameter.name} = {value}"
        )

    def _rate(self, value: float) -> float:
        if value not in self._rates:
            seed = f"calibration{self._stream}"
            rates = null_rates(self._simulation, ALL_NULL, self._trials, value, seed)
            if rates is None:
                raise InputError(NO_NULL)
            self._rates[value] = rates.rate(self._target.control)
        return self._rates[value]

    def _expected_rate(self, value: float) -> float:
        """On fresh trials, if the search ends here. It ends just before one more error, so that one counts too."""
        return (self._rate(value) * self._draws + 1) / (self._draws + 1)

    def _gap(self, bracket: _Bracket) -> float:
        return self._expected_rate(bracket.lenient) - self._expected_rate(bracket.strict)

    def _bracket(self, level: float) -> _Bracket:
        """Found from the strict end, so that it is on the safe side of a rate that does not fall steadily."""
        values = sorted(self._rates, reverse=self.parameter.strict > self.parameter.lenient)
        kept = values[0]
        for value in values:
            if self._expected_rate(value) > level:
                return _Bracket(lenient=value, strict=kept)
            kept = value
        return _Bracket(lenient=kept, strict=kept)

    def _narrowed(self, level: float, tolerance: float, halvings: int) -> _Bracket:
        """Until the rates at its ends differ by at most the tolerance, or by a single error."""
        tolerance = max(tolerance, 1.5 / self._draws)
        bracket = self._bracket(level)
        for _ in range(halvings):
            if bracket.is_closed or self._gap(bracket) <= tolerance:
                break
            self._rate(bracket.middle())
            bracket = self._bracket(level)
        return bracket
