"""Patients' ids: those that a spreadsheet may turn into each other, and those that a patient file cannot hold.

Look-alikes are the same number (001 and 1, 1.10 and 1.1, 100000 and 1E+05), a long number and its rounding, an id with
and without a leading apostrophe, and 03-12 and 12-Mar. With --checked, `enrol` takes them as different people, and
`record` gives a row whose id is not enrolled to the one patient whom it resembles.
"""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from decimal import Decimal

from ..._readers.table import is_refused_label
from ..._readers.text import normalise, tidy
from .records import id_key
from .state import State

_NUMBER = re.compile(r"[+-]?(?:[0-9]+[.,]?[0-9]*|\.[0-9]+)(?P<exponent>e[+-]?[0-9]{1,3})?")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:[, ][0-9]{3})+")
_PAIR = re.compile(r"([0-9]{1,4})[-/]([0-9]{1,4})")
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = "|".join(_MONTHS)
_DATE = re.compile(rf"([0-9]{{1,2}})-({_MONTH})|({_MONTH})-([0-9]{{2}})")
_DIGITS_KEPT = 15
_SHOWN_ROUNDED_FROM = 10**11


def _bare(patient: str) -> str:
    """Without the marks that make a spreadsheet take a cell as text."""
    return normalise(patient).lstrip("'=").strip('"')


def _number(text: str) -> Decimal | None:
    if _GROUPED.fullmatch(text):
        return Decimal(re.sub("[, ]", "", text))
    return Decimal(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def _meanings(patient: str) -> set[Hashable]:
    """What a spreadsheet takes the id for."""
    text = _bare(patient)
    if date := _DATE.fullmatch(text):
        return {("date", _MONTHS.index(date[2] or date[3]) + 1, int(date[1] or date[4]))}
    number = _number(text)
    if number is None:
        return {text}
    return {number, ("rounded", number)} if "e" in text else {number}


def _damaged_forms(patient: str) -> set[Hashable]:
    """The meanings of what a spreadsheet may write for it, with part of it lost."""
    text = _bare(patient)
    if pair := _PAIR.fullmatch(text):
        first, second = map(int, pair.groups())
        return {("date", first, second % 100), ("date", second, first % 100)}
    number = _number(text)
    if number is None or number < _SHOWN_ROUNDED_FROM or "e" in text:
        return set()
    return {("rounded", Decimal(f"{number:.{decimals}e}")) for decimals in (2, 4, 5, _DIGITS_KEPT - 1)}


def _cut_short(patient: str) -> set[Hashable]:
    """A long number with zeros for the digits that a spreadsheet does not keep."""
    digits = _bare(patient).lstrip("0")
    if not (digits.isascii() and digits.isdecimal()) or len(digits) <= _DIGITS_KEPT:
        return set()
    return {Decimal(digits[:_DIGITS_KEPT].ljust(len(digits), "0"))}


class LookAlikes:
    """Finds the known ids that may be the same as another, before or after a spreadsheet has changed either."""

    def __init__(self, ids: Iterable[str]) -> None:
        self._by_meaning: defaultdict[Hashable, list[str]] = defaultdict(list)
        self._by_damaged_form: defaultdict[Hashable, list[str]] = defaultdict(list)
        for patient in ids:
            self.add(patient)

    def add(self, patient: str) -> None:
        for meaning in _meanings(patient):
            self._by_meaning[meaning].append(patient)
        # Only a later id is suspected of being cut short: in a series of long ids, every tenth ends in a zero.
        for form in _damaged_forms(patient) | _cut_short(patient):
            self._by_damaged_form[form].append(patient)

    def of(self, patient: str) -> list[str]:
        meanings = _meanings(patient)
        found = {other for key in meanings | _damaged_forms(patient) for other in self._by_meaning.get(key, ())}
        found |= {other for key in meanings for other in self._by_damaged_form.get(key, ())}
        return sorted(other for other in found if id_key(other) != id_key(patient))


def _as_read(patient: str) -> str:
    """As the reader of a patient file may compare it."""
    return normalise(patient.removesuffix(".0") if re.fullmatch(r"-?\d+\.0", patient) else patient)


def exported_ids(ids: Sequence[str]) -> list[str]:
    """An id that the reader would refuse, change or take for an earlier one gets its position added, in brackets."""
    in_use = {key for patient in ids for key in (_as_read(patient), normalise(patient))}
    earlier: set[str] = set()
    exported = []
    for position, patient in enumerate(ids, 1):
        keys = {_as_read(patient), normalise(patient)}
        name = patient
        if is_refused_label(patient) or tidy(patient) != patient or not earlier.isdisjoint(keys):
            while normalise(name) in in_use:
                name = tidy(f"{name} [{position}]")
        earlier |= keys
        exported.append(name)
    return exported


def stored_ids(state: State, names: Sequence[str]) -> list[str]:
    """These ids, with the patient's own in place of any that an export has given them."""
    if not any(name.endswith("]") for name in names):
        return list(names)
    ids = [patient.id for patient in state.patients]
    own = {id_key(exported): name for name, exported in zip(ids, exported_ids(ids), strict=True) if exported != name}
    return [own.get(id_key(name), name) for name in names]
