"""Turns a design's functions, compiled or in NumPy, into steps for one batch of trials."""

import copy
import logging
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..designs.memory import Part, PerTrial
from ..designs.prepared import Prepared
from ..lanes.jit import Kernel
from ..lanes.lanes import LANES, assign, zeros
from ..lanes.records import Record
from ..lanes.stages import Step
from ..model.patient import Patient
from ..model.trial import Trial
from .views import TrialView, View

# What each NumPy function may write to the trial.
_WRITES = {
    "estimate": ("estimate", "variance"),
    "allocate": ("estimate", "variance", "stop"),  # a plug-in in the short form may change its arrays
    "observe": (),
    "decide": ("status", "stop"),
    "intervals": ("lower", "upper", "estimate", "variance"),
}


@cache  # so that it is said once, and not for every batch
def _warn(text: str) -> None:
    logging.getLogger("syntax_lib").warning(text)


class Binding:
    def __init__(
        self, prepared: Prepared, blocks: int, workspace: Record, view: Callable[..., TrialView], checked: bool
    ) -> None:
        self._design = prepared.design
        self._entries = prepared.own
        self._blocks = blocks
        self._view = view
        self._checked = checked
        self.own: Any
        if any(isinstance(function, Kernel) for function in self._design.trial_functions):
            self.own = self._as_record(prepared.own)._replace(workspace=workspace)
        else:
            self.own = SimpleNamespace(**{name: self._for_numpy(value) for name, value in prepared.own.items()})

    def _for_numpy(self, value: Any) -> Any:
        if isinstance(value, PerTrial):
            return np.full((self._blocks * LANES, *value.shape), value.fill)
        return copy.deepcopy(value)  # since batches run on several threads

    def _as_record(self, entries: dict[str, Any]) -> Record:
        fields = {name: self._for_kernels(name, value) for name, value in entries.items()}
        return Record(self._blocks, **{name: field for name, field in fields.items() if field is not None})

    def _for_kernels(self, name: str, value: Any) -> Any:
        """None for what a kernel cannot read, such as a word."""
        if isinstance(value, Part):
            return self._as_record(value.entries)
        if isinstance(value, PerTrial):
            rows = zeros(self._blocks, *value.shape)
            if value.fill:
                rows[...] = value.fill
            return rows
        if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and not value.ndim):
            value = value.item()
        if isinstance(value, np.ndarray | list | tuple):
            try:
                table = np.asarray(value)
                return np.ascontiguousarray(table, np.int64 if table.dtype.kind in "iu" else float)
            except (TypeError, ValueError):
                raise self._design.error(f"{name!r} from setup() is not an array of numbers") from None
        return value if isinstance(value, int | float) else None

    @property
    def memory(self) -> dict[str, np.ndarray]:
        """A copy of what the design declared with `per_trial`, as [trial, ...]."""
        own = View(self.own) if isinstance(self.own, Record) else self.own
        names = [name for name, entry in self._entries.items() if isinstance(entry, PerTrial)]
        return {name: np.array(getattr(own, name)) for name in names}

    def check_constants(self) -> None:
        """A design that counts in a plain array mixes its trials. It might only keep a clock there, so it runs on."""
        if not self._design.plugin or isinstance(self.own, Record):
            return
        for name, given in self._entries.items():
            is_numbers = isinstance(given, np.ndarray) and given.dtype.kind in "biuf"
            now = getattr(self.own, name, given)
            if is_numbers and np.shape(now) == given.shape and not np.array_equal(now, given, equal_nan=True):
                problem = f"changed own.{name}, which all trials of a batch share; declare a memory with per_trial()"
                _warn(f"Warning: {self._design.error(problem)}")

    def share_memory_with(self, earlier: "Binding") -> None:
        is_record = isinstance(self.own, Record)
        self.own = earlier.own._replace(workspace=self.own.workspace) if is_record else earlier.own

    def steps(self, name: str, trial: Trial, *patient: Patient, result: np.ndarray | None = None) -> list[Step]:
        """One step, or none if the design has no such function. `result` takes what `allocate` returns."""
        function = getattr(self._design, name)
        if function is None:
            return []
        if not isinstance(function, Kernel):
            return [Step(lambda: self._call_numpy(name, trial, patient, result))]
        step = Step(function, (trial, self.own, *patient), result, self._checked)
        try:
            step.address()
        except TypeError as error:
            raise self._design.error(str(error)) from error
        return [step]

    def _call_numpy(self, name: str, trial: Trial, patient: tuple[Patient, ...], result: np.ndarray | None) -> None:
        design = self._design
        view = self._view(trial, _WRITES[name])
        own = self.own
        if isinstance(own, Record):
            own = View(own, writable=None)
            own.__dict__.update({key: value for key, value in self._entries.items() if key not in self.own._values})
        returned = design.guarded(lambda: getattr(design, name)(view, own, *map(View, patient)))
        view.write_back()
        if isinstance(own, View):
            own.write_back()
        if result is not None:
            self._store_choice(returned, result)
        elif returned is not None:
            raise design.error(f"{name}() must return nothing; it writes to trial or own")

    def _store_choice(self, returned: Any, result: np.ndarray) -> None:
        trials = self._blocks * LANES
        try:
            choice = [np.broadcast_to(np.asarray(part, float), trials) for part in returned]
            assign(result, np.stack(choice, axis=1).reshape(trials, 2))
        except (TypeError, ValueError):
            raise self._design.error(
                f"allocate() must return the subpopulation and the arm, each of shape ({trials},)"
            ) from None
