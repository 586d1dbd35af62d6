"""The settings of a real trial: those of its design file, if it has one, with the user's arguments laid over them."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import PrivateAttr, model_validator

from ..._core.designs.design import Design
from ..._core.designs.loading import as_parameter, load_design
from ..._core.plugins.plugin import locate
from ..._core.support.errors import InputError
from ..._core.support.validation import keyword, validated
from .design_file import DesignFile, PathLike, read_stated

Algorithm = PathLike | Mapping[str, Any]

RATES_IN_DOUBT = "so the planned power and type I error may not hold. Unless that is a slip, report it with the results"

_CALIBRATION = ("calibrated_patients", "calibrated_thresholds")
_CALIBRATED_FOR = ("algorithm", "parameters", "threshold", "control", "level", "horizon")
_TESTING_DESIGN = "ancova"


class TrialSettings(DesignFile):
    _file: DesignFile | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _has_no_oracle(self) -> Self:
        if self.lam == "oracle":
            raise ValueError("a real trial has no oracle lambda; give lambda as a number, or as estimated")
        return self

    @property
    def design_file(self) -> DesignFile | None:
        """As it stands, before any argument. A ledger's settings are a design file themselves."""
        if self._file is None and self.version:
            return self
        return self._file

    @property
    def names_design(self) -> bool:
        return "algorithm" in self.model_fields_set

    @property
    def asks_for_level(self) -> bool:
        return self.threshold is None and bool(self.level or self.control)

    @property
    def given_sigma(self) -> float | None:
        return None if isinstance(self.sigma, str) else self.sigma

    @property
    def uses_welch(self) -> bool:
        return self.sigma == "separate" and self.outcome.has_sigma

    def with_pooled_sigma(self) -> Self:
        """For a model that reads `separate` as `estimated`. That is then no departure from the design file."""
        pooled = self.model_copy(update={"sigma": "estimated"})
        if self._file and self._file.sigma == "separate" and self.algorithm == self._file.algorithm:
            pooled._file = self._file.model_copy(update={"sigma": "estimated"})
        return pooled

    @property
    def given_lambda(self) -> float | None:
        return None if isinstance(self.lam, str) else self.lam

    @property
    def departures(self) -> list[str]:
        """The keys that arguments have changed from the design file's."""
        file = self.design_file or self
        keys = [key for key in DesignFile.model_fields if key not in (*_CALIBRATION, "plugin_digest", "parameters")]
        if self.algorithm == file.algorithm:
            keys.append("parameters")
        return [key for key in keys if getattr(self, key) not in (None, getattr(file, key))]

    def has_calibrated(self, design: Design, parameter: str) -> bool:
        """Whether a planning run found this parameter's value for this design, error rate and horizon."""
        file = self.design_file or self
        if design.plugin and not design.plugin.matches(file.plugin_digest):
            return False
        is_stated = self.calibrated_parameter == parameter and parameter in self.parameters
        return is_stated and not set(self.departures) & set(_CALIBRATED_FOR)

    @property
    def departure_warnings(self) -> list[str]:
        return [f"{key} {getattr(self, key)} departs from the design file, {RATES_IN_DOUBT}" for key in self.departures]


def design_of(settings: TrialSettings) -> Design:
    """The design that the settings name. If they name none, the default gives way where it cannot serve them."""
    name = settings.algorithm
    needs_a_test = settings.asks_for_level or settings.sigma == "separate" or not settings.outcome.has_sigma
    if needs_a_test and not settings.names_design:
        name = _TESTING_DESIGN
    design = load_design({"design": name, "parameters": settings.parameters})
    if design.plugin and not design.plugin.matches(settings.plugin_digest):
        raise design.error("has changed since the design was simulated; plan again, or name it as the algorithm")
    return design


def load_settings(design_file: PathLike | None, **arguments: Any) -> TrialSettings:
    """An argument of None counts as not given."""
    given = _under_file_keys(arguments)
    if design_file is None:
        return validated(TrialSettings, given)
    stated = read_stated(design_file)
    if "algorithm" not in given and str(stated["algorithm"]).endswith(".py"):
        stated["algorithm"] = str(locate(stated["algorithm"], stated.get("plugin_digest"), Path(design_file)))
    try:
        return _merged(stated, given)
    except InputError as error:
        raise InputError(f"{design_file} with the options given: {error}") from None


def _under_file_keys(arguments: dict[str, Any]) -> dict[str, Any]:
    given = {key: value for key, value in arguments.items() if value is not None}
    _unpack(given, "algorithm", required="design", optional="parameters")
    if "design" in given:
        given["algorithm"] = given.pop("design")
    _unpack(given, "threshold", required="control", optional="level")
    if "threshold" in given and given.keys() & {"control", "level"}:
        raise InputError("give either a threshold in standard errors, or a level; not both")
    if isinstance(given.get("parameters"), Mapping):
        given["parameters"] = {name: as_parameter(value) for name, value in given["parameters"].items()}
    return {key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in given.items()}


def _unpack(given: dict[str, Any], key: str, required: str, optional: str) -> None:
    """Replace an argument that is a mapping by its entries."""
    if not isinstance(given.get(key), Mapping):
        return
    entries = given.pop(key)
    if required not in entries or set(entries) - {required, optional}:
        raise InputError(f"{key}: a mapping has the key {required}, and at most {optional} besides")
    if twice := sorted(set(entries) & set(given)):
        raise InputError(f"{twice[0]} is given twice: by itself, and in {key}")
    given |= {name: value for name, value in entries.items() if value is not None}


def _merged(stated: dict[str, Any], given: dict[str, Any]) -> TrialSettings:
    """An argument also voids what the file says about the value that it replaces. None marks a key as absent."""
    merged = stated | given
    if stated.get("lam") == "oracle":  # only a simulation has that, so an argument stands in for it
        stated = stated | {"lam": None}
    file = validated(DesignFile, stated)
    if "algorithm" in given:
        merged["plugin_digest"] = None
    if keyword(merged["algorithm"]) == keyword(file.algorithm):
        merged["algorithm"] = file.algorithm
        if isinstance(given.get("parameters"), Mapping):
            merged["parameters"] = file.parameters | given["parameters"]
    else:
        merged["parameters"] = given.get("parameters")
    if "threshold" in given:
        merged |= {"control": None, "level": None}
    settings = validated(TrialSettings, merged)
    if "threshold" not in given and (settings.control, settings.level) != (file.control, file.level):
        settings = settings.model_copy(update={"threshold": None} | {key: [] for key in _CALIBRATION})
    settings._file = file
    return settings
