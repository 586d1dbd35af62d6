"""The time of a syntax_hierarchical trial against that of a syntax_plus one."""

from functools import partial
from pathlib import Path

from measure import cpu_ms, in_turns

from syntax_lib import simulate

CONFIG = Path(__file__).resolve().parents[1] / "config"
CROSSED = {"subpopulations": CONFIG / "enrichment/crossed.csv", "noise_sd": 1, "effect_sd": 0.5}
ENVIRONMENTS = {
    "diminishing": "diminishing",
    "crossed.csv": CROSSED,
    "crossed.csv, with walk-ins": CROSSED | {"candidates": 1},
    "crossed.csv, without pre-treatment values": CROSSED | {"periods": 1},
    "sites.csv": CROSSED | {"subpopulations": CONFIG / "hierarchical/sites.csv"},
    "20 features": {"features": 20},
}

if __name__ == "__main__":
    for name, environment in ENVIRONMENTS.items():
        runs = {
            design: partial(cpu_ms, partial(simulate, environment, design, 480, 512))
            for design in ("syntax_plus", "syntax_hierarchical")
        }
        ms = in_turns(runs, rounds=5)
        print(f"{name}: {ms['syntax_hierarchical'] / ms['syntax_plus']:.1f} times as long (at most 5)")
