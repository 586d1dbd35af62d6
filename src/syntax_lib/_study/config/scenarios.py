"""Checking an experiment's scenarios and target, and finding what they mean at each point."""

from ..._core.support.errors import InputError, suggest
from ..._core.support.validation import keyword, listed
from ..._readers.environments.loading import LoadedEnvironment
from ..._readers.yaml_files import Place
from ..scenarios import main_scenario, under_scenario
from .files import ConfigFiles
from .model import Experiment, check_name
from .points import Point


def _check_names(files: ConfigFiles, experiment: Experiment, place: Place) -> None:
    """Also spells the target's scenario as the scenarios do."""
    names: dict[str, str] = {}
    for name in experiment.scenarios or ():
        with files.reporting((*place, "scenarios", name)):
            if names.setdefault(keyword(check_name(name)), name) != name:
                raise InputError("two scenarios have this name, ignoring case; each needs its own")
    target = experiment.target
    if target is None:
        return
    if experiment.target_tpr:
        files.report((*place, "target"), "give either target or target_tpr")
    if not experiment.scenarios:
        files.report((*place, "target"), "a target names one of the experiment's scenarios, but it has none")
    elif keyword(target.scenario) in names:
        target.scenario = names[keyword(target.scenario)]
    else:
        problem = f"unknown scenario {target.scenario!r}; {suggest(target.scenario, names.values())}"
        files.report((*place, "target", "scenario"), problem)


def _check_wheres(files: ConfigFiles, experiment: Experiment, point: Point, place: Place) -> None:
    for name, scenario in (experiment.scenarios or {}).items():
        for i, part in enumerate(listed(scenario)):
            in_list = [i] if isinstance(scenario, list) else []
            with files.reporting((*place, "scenarios", name, *in_list, "where"), f"in {point.label!r}, "):
                point.environment.members(part.where)


def under_main_scenario(files: ConfigFiles, experiment: Experiment, point: Point, place: Place) -> LoadedEnvironment:
    """The point's environment with the effects under which the designs are compared, and the target's claim."""
    environment = point.environment
    earlier_mistakes = len(files.mistakes)
    _check_names(files, experiment, place)
    _check_wheres(files, experiment, point, place)
    if len(files.mistakes) > earlier_mistakes:
        return environment
    if not experiment.scenarios:
        with files.reporting(("environments", point.base)):
            environment.check_has_effects()
        return environment
    target = experiment.target
    scenario = experiment.scenarios[main_scenario(experiment.scenarios, target)]
    with files.reporting((*place, "target", "claim"), f"in {point.label!r}, "):
        environment = under_scenario(environment, scenario, target.claim if target else None)
    return environment
