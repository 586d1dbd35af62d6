"""The settings that a command used, in a few words each."""

from collections.abc import Mapping, Sequence
from typing import Any

from .._clinic.live.answer import Setting
from .._clinic.live.wording import WHERE_LEVEL_HOLDS, number, percent

# Any other is shown under its own name, with spaces.
_TITLES = {
    "algorithm": "design",
    "sigma": "SD",
    "lambda": "--lambda",
    "horizon": "sample size",
    "patient_correlation": "correlation of baseline and outcome",
}


def settings_lines(settings: Sequence[Setting]) -> list[str]:
    values = {setting.name: setting.value for setting in settings}
    phrases = [_phrase(setting, values) for setting in settings if _is_listed(setting)]
    lines = [f"Settings: {'; '.join(phrases)}"] if phrases else []
    if "fingerprint" in values:
        lines.append(f"Fingerprint: {values['fingerprint']}")
    return lines


def _is_listed(setting: Setting) -> bool:
    is_default_weights = (setting.name, setting.value) == ("weights", "unconstrained")
    return setting.value is not None and setting.name not in ("control", "fingerprint") and not is_default_weights


def _phrase(setting: Setting, values: Mapping[str, Any]) -> str:
    name, value, source = setting
    if name == "lower_is_better":
        direction = "lower" if value else "higher"
        is_a_time = values.get("outcome_type") == "time_to_event"
        return f"a {direction} hazard is better" if is_a_time else f"{direction} is better"
    if name == "outcome_type":
        return f"{value.replace('_', '-')} outcome"
    if name == "level":
        return f"one-sided type I error {percent(value)} {WHERE_LEVEL_HOLDS[values['control']]}"
    phrase = _TITLES.get(name, name.replace("_", " "))
    if value is not True:
        phrase += f" {number(value)}"
    return f"{phrase} ({source})" if source else phrase
