"""From a config's environments to points. A list on any setting is an axis, and each combination is a point."""

import operator
import re
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from ..._core.environments.settings import PAPER_ENVIRONMENTS
from ..._core.protocol import Interim
from ..._core.support.errors import InputError
from ..._core.support.validation import keyword, plain
from ..._readers.environments.entry import EnvironmentEntry, History
from ..._readers.environments.loading import LoadedEnvironment, Read, load_subpopulations, with_populations
from ..._readers.yaml_files import Place
from .axes import Axes, axes_among, combinations
from .files import ConfigFiles
from .model import MAX_FOLDER_BYTES, check_name, fits_a_folder
from .overrides import overridden


class Point(NamedTuple):
    """An environment at one value of each of its axes."""

    label: str
    base: str  # the environment's name in the config
    axes: dict[str, Any]  # the value of each, as tables show it
    environment: LoadedEnvironment
    warnings: tuple[str, ...] = ()


def read_points(files: ConfigFiles, environments: dict[str, Any]) -> dict[str, list[Point]]:
    """The points of the built-in environments and of these, by name."""
    points = {}
    for name, settings in PAPER_ENVIRONMENTS.items():
        points[name] = [Point(name, name, {}, LoadedEnvironment(EnvironmentEntry(**settings)))]
    read = cache(operator.call)  # so that a table is read once, however many points use it
    for name, settings in environments.items():
        with files.reporting(("environments", name)):
            check_name(name, MAX_FOLDER_BYTES)
            if keyword(name) in map(keyword, points):
                raise InputError("this name is built in or taken, ignoring case; choose another")
        points[name] = _points_of(files, name, {} if settings is None else settings, read)
    labels = [point.label for group in points.values() for point in group]
    if len(set(labels)) < len(labels):
        files.report(("environments",), "two environments, or two values of an axis, have one name")
    return points


def _points_of(files: ConfigFiles, name: str, settings: Any, read: Read) -> list[Point]:
    place = ("environments", name)
    if not isinstance(settings, dict):
        files.validate(EnvironmentEntry, settings, place)  # which says what is wrong
        return []
    if isinstance(settings.get("populations"), list):
        problem = "should be by_factor, or a mapping such as {everyone: {}, women: {sex: female}}, and is never a list"
        files.report((*place, "populations"), f"{problem}. To compare sets of them, give each an environment")
        return []
    axes = axes_among(_parameters(settings) | settings)
    for key, values in axes.items():
        if not values:
            files.report((*place, key), "the list must not be empty")
    try:
        choices = combinations(axes)
    except InputError as error:
        files.report(place, str(error))
        return []

    points: dict[str, Point] = {}
    for chosen in choices:
        entry = files.validate(EnvironmentEntry, _settings_at(settings, chosen), place)
        if entry is None:
            continue
        shown = {key: _shown(entry, key, axes[key]) if key in settings else plain(chosen[key]) for key in axes}
        label = " ".join([name, *(f"{key}={_in_label(value)}" for key, value in shown.items())])
        with files.reporting(place):
            if not fits_a_folder(label):
                raise InputError("its name and axes are too long for a folder name; use fewer axes")
            _locate_files(files, entry, place)
            environment = _with_populations(files, load_subpopulations(entry, read), (*place, "populations"))
            if environment is None:
                continue
            warnings = (*environment.remarks.warnings, *_check_overridden(files, name, environment, axes))
            first = points.setdefault(label, Point(label, name, shown, environment, warnings))
            if first.environment.identity != environment.identity:
                raise InputError("the files on an axis need different names")
    return list(points.values())


def _with_populations(files: ConfigFiles, environment: LoadedEnvironment, place: Place) -> LoadedEnvironment | None:
    """None if they have mistakes, each of which is reported at its own line."""
    earlier_mistakes = len(files.mistakes)
    populations = environment.settings.populations
    for name, where in populations.items() if isinstance(populations, dict) else ():
        with files.reporting((*place, name)):
            environment.members(where)
    if len(files.mistakes) == earlier_mistakes:
        with files.reporting(place):
            return with_populations(environment)
    return None


def _parameters(settings: dict[str, Any]) -> dict[str, Any]:
    """The plug-in's. They can be axes too, unless a setting has the same name."""
    parameters = settings.get("parameters")
    return parameters if isinstance(parameters, dict) else {}


def _settings_at(settings: dict[str, Any], chosen: dict[str, Any]) -> dict[str, Any]:
    """With the chosen value in place of each list."""
    at_point = {key: chosen.get(key, value) for key, value in settings.items()}
    parameters = {}
    for key, value in _parameters(settings).items():
        is_axis = key in chosen and key not in settings
        parameters[key] = plain(chosen[key] if is_axis else value)
    if parameters:
        at_point["parameters"] = parameters
    return at_point


def _shown(entry: EnvironmentEntry, key: str, axis: list[Any]) -> Any:
    """A setting that is an axis, as labels and tables show it. A file stands by its name."""
    if key == "history" and entry.history:
        return _history_name(entry.history, axis)
    if key == "panel" and entry.panel:
        return entry.panel.file.name
    value = getattr(entry, key)
    return value.name if isinstance(value, Path) else value


def _in_label(value: Any) -> str:
    """Labels name folders and rows of the summary, so looks keep the text that they had before `events` was added."""
    if isinstance(value, Interim):
        return str(value).removesuffix(" events=None")
    return str(value).removesuffix(".0")


def _history_name(history: History, axis: list[Any]) -> str:
    """By what sets it apart on its axis, which may be its file or its layout."""
    entries = [entry if isinstance(entry, dict) else {"file": entry} for entry in axis]
    varying = [key for key in History.model_fields if len({repr(entry.get(key)) for entry in entries}) > 1]
    values = history.model_dump() | {"file": history.file.name}
    text = " ".join(str(values[key] or "none") for key in varying or ["file"])
    return " ".join(re.findall(r"[\w.+-]+", text))  # without the brackets and quotes of a list


def _locate_files(files: ConfigFiles, entry: EnvironmentEntry, place: Place) -> None:
    if isinstance(entry.subpopulations, Path):
        entry.subpopulations = files.locate(entry.subpopulations, (*place, "subpopulations"))
    if entry.plugin:
        entry.plugin = files.locate(entry.plugin, (*place, "plugin"))
    if entry.panel:
        entry.panel.file = files.locate(entry.panel.file, (*place, "panel", "file"))
    if entry.history:
        entry.history.file = files.locate(entry.history.file, (*place, "history", "file"))


def _check_overridden(files: ConfigFiles, name: str, environment: LoadedEnvironment, axes: Axes) -> list[str]:
    """Refuse an axis over a setting that the plug-in overrides. Returns a warning for each single value of one."""
    plugin = environment.settings.plugin
    if plugin is None:
        return []
    warnings = []
    for key in overridden(environment):
        cause = f"the plug-in {plugin.name} draws its own values, which do not depend on {key}"
        if len(axes.get(key, ())) > 1:
            files.report(("environments", name, key), f"{cause}, so each value would give the same result")
        else:
            warnings.append(f"In {name!r}, {cause}, so this setting is ignored.")
    return warnings
