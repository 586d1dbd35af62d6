"""The generated tables of the example project."""

from itertools import product

import numpy as np

from .._files import csv_text

_TITLE = "Generated example data. These are not real patients.\n"


def example_tables() -> dict[str, str]:
    """Systolic blood pressure in 16 made-up strata, over 8 years."""
    random, years = np.random.default_rng(0), range(2017, 2025)
    strata = list(product(("female", "male"), (45, 55, 65, 75), ("no", "yes")))
    subpopulations, history = [], []
    for sex, age, diabetes in strata:
        label = f"{sex} {age - 5}-{age + 4}{' diabetic' * (diabetes == 'yes')}"
        prevalence = round(random.uniform(600, 1200) * (0.5 if diabetes == "yes" else 1))
        subpopulations.append([label, sex, age, diabetes, prevalence])
        level = 122 + 0.4 * age + 3 * (sex == "male") + 4 * (diabetes == "yes") + random.normal(0, 2.5)
        trend = random.normal(-0.3, 0.25)
        history += [[label, year, round(level + trend * t + random.normal(0, 0.6), 1)] for t, year in enumerate(years)]
    columns = ["subpopulation", "sex", "age", "diabetes", "prevalence"]
    return {
        "subpopulations.csv": _TITLE + csv_text(columns, subpopulations),
        "history.csv": _TITLE + csv_text(["subpopulation", "year", "pressure"], history),
    }
