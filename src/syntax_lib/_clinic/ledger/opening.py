"""Making a trial's folder."""

import json
import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ..._core.designs.design import Design
from ..._core.designs.prepared import prepare
from ..._core.support.errors import InputError
from ..._core.support.remarks import Kind, Remarks
from ..._core.support.validation import Model, Real, validated
from ..._readers import load_layout
from ..._readers.columns import column_key
from ..._version import __version__
from ..live.answer import Answer, Setting, one_row
from ..live.design_file import DAYS, DESIGN_FILE, SUBPOPULATIONS_FILE, PlannedCovariate, TimeUnit
from ..live.reading import read_subpopulations
from ..live.recruitment import recruit
from ..live.settings import RATES_IN_DOUBT, TrialSettings, design_of, load_settings
from . import store
from .covariates import check_names, check_room_for_levels
from .ledger import clock, new_entry
from .logs import as_the_design_sees_it
from .state import State
from .terms import Opening, Terms, sha256, stored_population
from .wording import number_of

_LONGEST_DAYS = 36_525
_OPEN_AGAIN = "to set one, open the trial again in a new folder"


class _Calendar(Model):
    deadline: Annotated[Real, Field(gt=0)] | None = None
    time_unit: TimeUnit | None = None


def _draw_seed() -> str:
    return secrets.token_hex(32)


def open_trial(
    folder: Path,
    design_file: Path,
    subpopulations: Path | None = None,
    *,
    covariates: Sequence[str] = (),
    categorical: Sequence[str] = (),
    **calendar: Any,
) -> Answer:
    """`calendar` has the fields of `_Calendar`."""
    settings = _with_covariates(load_settings(design_file), covariates, categorical)
    check_names(settings.covariates)
    subpopulations = subpopulations or design_file.with_name(SUBPOPULATIONS_FILE)
    design = design_of(settings)
    population = read_subpopulations(subpopulations, settings)
    if not subpopulations.is_file():
        raise InputError(f"{subpopulations} is not a plain file, so the trial's folder cannot keep a copy of it")
    times = validated(_Calendar, calendar)
    settings = _with_unit(settings, times.time_unit)
    follow_up_days, deadline_days = _in_days(times.deadline, settings, design)
    locked, files = _copies(settings, design, subpopulations)
    seed = _draw_seed()
    opening = Opening(
        settings=locked,
        subpopulations=stored_population(population),
        follow_up_days=follow_up_days,
        deadline_days=deadline_days,
        files={name: sha256(content) for name, content in files.items()},
        seed_hash=sha256(seed.encode()),
        fills_each_gap=True,
    )
    with _removed_on_failure() as written:
        _write(folder, files, written)
        terms = Terms.locked(opening, folder)
        check_room_for_levels(State(terms))
        if settings.committee or settings.is_event_driven:
            opening = opening._replace(looks=_looks(terms))
            terms = Terms.locked(opening, folder)
        doubts = _rehearse(terms)
        entry = new_entry([], clock(), "open", opening._asdict())
        store.create(folder, seed, entry)

    remarks = Remarks()
    if Path(locked["algorithm"]).is_absolute():
        remarks.warn("the plug-in uses files outside its folder, so it is not copied; keep them all in their places")
    remarks.extend(population.remarks)
    remarks.extend(doubts)
    _caution(terms, remarks)
    if settings.covariates:
        kinds = (f"{each.name} ({'a number' if each.levels is None else 'categories'})" for each in settings.covariates)
        remarks.note(f"each patient has the covariates {', '.join(kinds)}")
    if covariates and settings.assumed:
        remarks.warn(f"the design was simulated without the covariates, {RATES_IN_DOUBT}")
    remarks.note("put the fingerprint in the protocol or a registry before the first patient comes", Kind.IN_ANSWER)
    columns = one_row(
        design=design.label,
        subpopulations=len(population.labels),
        patients=settings.horizon,
        fingerprint=entry.fingerprint,
    )
    return Answer(columns, [Setting("version", __version__)], remarks, lead=_in_words(terms, entry.fingerprint))


def _in_words(terms: Terms, fingerprint: str) -> list[str]:
    subgroups = number_of(len(terms.population.labels), "subgroup")
    size = f" and at most {number_of(terms.settings.horizon, 'patient')}" if terms.settings.horizon else ""
    sentences = [
        f"The trial is open and its design is locked: {terms.design.label}, with {subgroups}{size}.",
        f"Put this fingerprint in the protocol or a registry before the first patient comes: {fingerprint}",
    ]
    if terms.settings.columns and terms.names.baseline:
        sentences.append(f"Each patient is enrolled with these values, in order: {', '.join(terms.names.baseline)}.")
    return sentences


def _with_covariates(settings: TrialSettings, names: Sequence[str], categorical: Sequence[str]) -> TrialSettings:
    layout = load_layout(covariates=list(names), categorical=list(categorical))
    if not names:
        return settings
    if settings.covariates:
        raise InputError("the design file lists its covariates, so leave out --covariates")
    with_levels = set(map(column_key, layout.names_for("categorical")))
    planned = [PlannedCovariate(name=name, levels=[] if column_key(name) in with_levels else None) for name in names]
    return settings.model_copy(update={"covariates": planned})


def _with_unit(settings: TrialSettings, unit: str | None) -> TrialSettings:
    if unit and settings.time_unit not in (None, unit):
        raise InputError(f"the design file's times are in {settings.time_unit}, so --time-unit cannot be {unit}")
    return settings.model_copy(update={"time_unit": unit or settings.time_unit})


def _check_calendar(deadline: float | None, settings: TrialSettings, design: Design) -> None:
    unit = settings.time_unit
    follow_up = settings.follow_up
    if settings.max_duration and not unit:
        raise InputError(f"say what the design's max_duration of {settings.max_duration:g} is in, with --time-unit")
    if settings.is_event_driven:
        if not unit:
            raise InputError("looks are on the dates of events, so say what the times are in, with --time-unit")
        return
    if settings.outcome.is_censored and design.is_sequential:
        why = f"{design.name} takes a time to event when the patient's follow-up has ended"
        if not follow_up:
            raise InputError(f"{why}, so it needs follow_up")
        if not unit:
            raise InputError(f"{why}, so say what the follow_up of {follow_up:g} is in, with --time-unit")
    if not (deadline and follow_up):
        return
    if not unit:
        raise InputError(f"say what the deadline and the design's follow_up of {follow_up:g} are in, with --time-unit")
    if deadline <= follow_up:
        raise InputError(
            f"the deadline counts from enrolment, so it must lie past the follow-up of {follow_up:g} {unit}"
        )


def _in_days(deadline: float | None, settings: TrialSettings, design: Design) -> tuple[float | None, float | None]:
    """The follow-up and the deadline. Without a unit, the follow-up is not on the calendar."""
    _check_calendar(deadline, settings, design)
    days = DAYS[settings.time_unit or "days"]
    follow_up_days = settings.follow_up * days if settings.follow_up and settings.time_unit else None
    deadline_days = deadline * days if deadline else None
    if max(follow_up_days or 0, deadline_days or 0, (settings.max_duration or 0) * days) > _LONGEST_DAYS:
        raise InputError("the follow-up, the deadline and max_duration must lie within 100 years")
    return follow_up_days, deadline_days


def _looks(terms: Terms) -> list[int]:
    """The interim looks at which the design gives verdicts."""
    design = terms.design
    if not terms.settings.horizon:
        raise InputError("a committee and final_events need the trial's sample size, as `horizon` in the design file")
    looks = prepare(design, as_the_design_sees_it(State(terms)).protocol()).looks
    if not design.decides:
        return []
    if looks is None:
        raise InputError(
            f"{design.name} decides after every patient, so a committee has no look to decide on; plan it with "
            "`interim` looks, or without `committee`"
        )
    if terms.interim_looks is not None and not set(looks) <= set(terms.interim_looks):
        raise InputError(f"{design.name} has looks of its own that are not the `interim` ones; plan with the same")
    return looks


def _rehearse(terms: Terms) -> Remarks:
    """Allocate a first patient, so that a design that cannot run fails now. Returns the warnings."""
    trial = as_the_design_sees_it(State(terms))
    is_claimed = np.isin(np.arange(trial.size), trial.claims.flat[0])
    roomiest = terms.population.labels[int(np.where(is_claimed, trial.caps, -1).argmax())]
    answer = recruit(trial, available=[roomiest] if terms.settings.candidates else None, secret="")
    return Remarks(remark for remark in answer.remarks if remark.is_warning)


def _caution(terms: Terms, remarks: Remarks) -> None:
    settings = terms.settings
    design = terms.design
    if settings.blocks and not terms.has_blocks:
        remarks.note(design.blocks_note)
    if settings.blocks and terms.has_blocks and len(set(settings.blocks.sizes)) == 1:
        remarks.warn(
            f"every block has {settings.blocks.sizes[0]} patients, so whoever knows the earlier arms can predict the "
            "last of each block; plan with several sizes"
        )
    if not (design.is_randomised or terms.draws_cells or settings.arm_floor or terms.has_blocks):
        remedy = "blocks" if design.uses_blocks else "an arm_floor"
        unless = "" if design.built_in else ", unless it returns probabilities"
        remarks.warn(
            f"the arms of {design.name} are not random{unless}, so whoever follows the trial can predict the next "
            f"one; plan with {remedy}, or a randomised design"
        )
    if settings.committee and not terms.has_committee:
        remarks.note(f"{design.label} gives no verdict before the end, so the committee has no look to decide on")
    if settings.is_event_driven and not terms.deadline:
        remarks.warn(
            f"there is no --deadline, so each data cut waits for every patient's follow-up or withdrawal; {_OPEN_AGAIN}"
        )
    elif design.is_sequential and not terms.deadline:
        remarks.warn(
            "there is no --deadline, so one missing outcome holds up all later ones until it is recorded; "
            f"{_OPEN_AGAIN}"
        )
    if settings.periods is None:
        remarks.note("the design file has no `periods`, so the first patient sets the number of pre-treatment values")


def _copies(settings: TrialSettings, design: Design, subpopulations: Path) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The settings with every default written out, and the content of each file that the folder keeps."""
    locked = settings.model_copy(update={"algorithm": design.name, "parameters": design.parameters})
    locked.version = settings.version or __version__
    sources = {f"subpopulations{subpopulations.suffix}": subpopulations}
    plugin = design.plugin
    if plugin and plugin.path:
        plugin_files = {name.removeprefix("./"): file for name, file in plugin.copies(".").items()}
        locked.algorithm = next(iter(plugin_files), str(plugin.path.resolve()))
        locked.plugin_digest = plugin.digest
        sources |= plugin_files
    try:
        files = {name: source.read_bytes() for name, source in sources.items()}
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    stated = locked.model_dump(mode="json")
    return stated, {DESIGN_FILE: json.dumps(stated, indent=1).encode() + b"\n", **files}


@contextmanager
def _removed_on_failure() -> Iterator[list[Path]]:
    """Yields a list, to which the block adds the files and folders that it makes."""
    written: list[Path] = []
    try:
        yield written
    except BaseException:
        for path in reversed(written):
            with suppress(OSError):
                if path.is_dir():
                    path.rmdir()
                else:
                    path.unlink()
        raise


def _write(folder: Path, files: dict[str, bytes], written: list[Path]) -> None:
    """Never over another file, so that of two commands that open one folder, one fails."""
    try:
        if (folder / store.FILE).exists():
            raise InputError(f"{folder} holds a trial already, and a trial is opened once")
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder} is not empty; name a new folder for the trial")
        for name, content in files.items():
            for parent in reversed((folder / name).parents):
                if not parent.exists():
                    parent.mkdir()
                    written.append(parent)
            with (folder / name).open("xb") as file:
                written.append(folder / name)
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from None
