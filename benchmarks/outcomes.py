"""The CPU time of a simulated trial with each outcome type, against a continuous one."""

import argparse
import sys
from functools import partial
from typing import Any

from measure import cpu_ms, in_turns

from syntax_lib import InputError, simulate

MOST = 4.0


def _outcomes(horizon: int) -> dict[str, dict[str, Any]]:
    times = {"outcome_type": "time_to_event", "control_median": 12}
    by_events = times | {"accrual_rate": horizon / 24, "final_events": horizon // 2}
    return {
        "continuous": {},
        "binary": {"outcome_type": "binary", "control_rate": 0.4},
        "time to event": times | {"follow_up": 18},
        "driven by events": by_events,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    designs = ["conventional", "ancova", "group_sequential", "syntax_exact", "syntax", "syntax_plus"]
    parser.add_argument("designs", nargs="*", default=designs)
    parser.add_argument("--trials", type=int, default=1024)
    parser.add_argument("--assumed-sd", choices=["separate", "estimated"], default="separate")
    parser.add_argument("--periods", type=int, default=5)
    given, missed = parser.parse_args(), False
    for k, horizon in (25, 400), (6, 1000), (1, 480):
        for design in given.designs:
            runs = {}
            for outcome, settings in _outcomes(horizon).items():
                run = partial(
                    simulate,
                    {"subpopulations": k, "assumed_sd": given.assumed_sd, "periods": given.periods} | settings,
                    design,
                    horizon,
                )
                try:
                    run(16)  # fills the compile cache
                except InputError:  # the design does not serve this outcome
                    continue
                runs[outcome] = partial(cpu_ms, partial(run, given.trials))
            costs = in_turns(runs, 3)
            base = costs.pop("continuous")
            ratios = ", ".join(f"{outcome} {cost / base:.1f} times" for outcome, cost in costs.items())
            print(f"K = {k}, H = {horizon}, {design}: continuous {base / given.trials:.3f} ms; {ratios}", flush=True)
            missed |= max(costs.values()) > MOST * base
    sys.exit(f"The target is at most {MOST:g} times." if missed else 0)


if __name__ == "__main__":
    main()
