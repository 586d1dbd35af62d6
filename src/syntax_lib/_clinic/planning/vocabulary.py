"""The clinic's words for what the simulation calls by the paper's."""

import re

from ..._core.support.validation import keyword
from ..live import wording

_CLINIC_WORDS = {
    "subpopulation": "subgroup",
    "Subpopulation": "Subgroup",
    "pre-treatment": "baseline",
    "false-positive rate": "type I error",
    "FPR": "type I error",
}
_USERS_OWN = r"(?<!\w)'[^']*'|`[^`]*`|“[^”]*”|\S+\.\w+"  # a quoted name, a setting or a file
_WORD = re.compile(rf"{_USERS_OWN}|\b(?:{'|'.join(_CLINIC_WORDS)})(?=s?\b)")
_CONTROLS = {
    "worst_subpopulation": "the one-sided type I error to {level} in each {noun}",
    "false_positive_rate": "the one-sided type I error to {level} on average over the {noun}s",
    "family_wise": "the one-sided, family-wise type I error to {level} over all {noun}s",
}


def in_clinic_words(text: str) -> str:
    """For a sentence from the core or a reader, which serve methods studies too."""
    return _WORD.sub(lambda found: _CLINIC_WORDS.get(found[0], found[0]), text)


def level_in_words(control: str, level: float, noun: str) -> str:
    """What follows "it is to hold"."""
    return _CONTROLS[control].format(level=wording.percent(level), noun=noun)


def power_in_words(claim: str | None, noun: str) -> str:
    """What follows "the power". Without a target's claim it is the true-positive rate."""
    if claim is None:
        return f"to show benefit in a {noun} that benefits, on average"
    claims = {"any": f"at least one {noun} that benefits", "all": f"every {noun} that benefits"}
    return f"to show benefit in {claims.get(keyword(claim), f'“{claim}”')}"
