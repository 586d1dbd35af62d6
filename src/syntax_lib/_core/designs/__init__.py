"""The built-in designs, one to a file. design.py says what a design is."""

from importlib import import_module

_NAMES = (
    "ancova",
    "conventional",
    "conventional_random",
    "enrichment",
    "group_sequential",
    "lsa_naive",
    "lsa_synthetic",
    "syntax",
    "syntax_exact",
    "syntax_hierarchical",
    "syntax_plus",
    "syntax_plus_strict",
    "synthetic_design",
    "synthetic_design_minmax",
    "synthetic_study",
    "synthetic_study_random",
    "thresholding_bandits",
)
BUILT_IN = {name: import_module(f"{__name__}.{name}") for name in _NAMES}
