"""What the designs are called in tables, figures and pages."""

from typing import Any, NamedTuple

Row = dict[str, Any]


class Look(NamedTuple):
    title: str
    colour: str  # from the colour-blind-safe palettes of Okabe and Ito, and of Tol
    marker: str
    description: str


_IN_TURN = "Equal numbers in every subpopulation and arm"
_OWN = "compares each subpopulation's own arms"
_BORROWED = "compares its treated patients with a weighted mix of all subpopulations' controls"
DESIGNS = {
    "conventional": Look("Conventional study", "#555555", "s", f"{_IN_TURN}; {_OWN}."),
    "thresholding_bandits": Look(
        "Thresholding bandits", "#E69F00", "^", f"Recruits where the effect's sign is least certain; {_OWN}."
    ),
    "synthetic_study": Look("Synthetic study", "#56B4E9", "v", f"{_IN_TURN}; for each, {_BORROWED}."),
    "synthetic_design": Look(
        "Synthetic design", "#009E73", "D", f"Recruits to help the least precise subpopulation; {_BORROWED}."
    ),
    "syntax": Look("SYNTAX", "#0072B2", "o", f"Recruits to help the subpopulation most in doubt; {_BORROWED}."),
    "syntax_plus": Look(
        "SYNTAX+",
        "#D55E00",
        "*",
        "Recruits to lower the expected number of wrong verdicts. Borrows controls as far as the trial's data "
        "allow, and adjusts for each patient's pre-treatment values. Its estimates are shrunken (posterior).",
    ),
    "syntax_plus_strict": Look(
        "SYNTAX+ strict",
        "#661100",
        "h",
        "SYNTAX+ for a calibrated threshold: it recruits where a benefit is nearly shown, and soon leaves the rest.",
    ),
    "ancova": Look("ANCOVA", "#CC79A7", "P", f"{_IN_TURN}; {_OWN}, adjusted for pre-treatment values."),
    "lsa_naive": Look("LSA, naive", "#999933", "<", f"Recruits where a doubtful sign can still be settled; {_OWN}."),
    "lsa_synthetic": Look(
        "LSA, synthetic", "#332288", ">", f"Recruits to help a subpopulation that can still be settled; {_BORROWED}."
    ),
    "conventional_random": Look("Conventional, random", "#000000", "X", f"Draws cells at random; {_OWN}."),
    "synthetic_study_random": Look("Synthetic study, random", "#882255", "p", f"Draws cells at random; {_BORROWED}."),
    "synthetic_design_minmax": Look(
        "Synthetic design, min-max", "#117733", "d", f"Recruits to make the largest variance smallest; {_BORROWED}."
    ),
}
PAPER_DESIGNS = tuple(DESIGNS)[:5]


def design_title(algorithm: str, lam: str | None = None) -> str:
    title = DESIGNS[algorithm].title if algorithm in DESIGNS else algorithm
    if lam is None:
        return title
    return f"{title} ({lam} lambda)" if lam.isalpha() else f"{title} (lambda {float(lam):.4g})"
