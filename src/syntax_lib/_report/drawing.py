"""One style for all figures, and the marks that they share."""

import io
import math
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._storage import atomic
from .._summary.moments import Z95
from .names import DESIGNS, Row

MEASURES = {
    "fpr": "False-positive rate (%)",
    "tpr": "True-positive rate (%)",
    "error": "Error (%)",
    "treated_share": "Patients treated (%)",
}
_OTHER_COLOURS, _OTHER_MARKERS = ("#AA4499", "#44AA99", "#6699CC", "#997700"), "8x1+2H3"
_LINES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
_STYLE: Any = {
    "font.size": 8.5,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "legend.handlelength": 3,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "text.parse_math": False,  # a dollar sign in a user's label is text
    "text.usetex": False,
}


def styled() -> Any:
    """Draw and save inside this context."""
    return rc_context(_STYLE)


def grid(rows: int, columns: int, width: float = 3.2, height: float = 2.4, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(max(width * columns, 4.6), height * rows + 0.6), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def wrapped(text: str, width: int = 40) -> str:
    return textwrap.fill(text, width)


class Palette:
    """A colour and marker for each design, the same in all of a run's figures, and a line style for each lambda."""

    def __init__(self, plan: Row) -> None:
        self._others = list(dict.fromkeys(c["algorithm"] for c in plan["cases"] if c["algorithm"] not in DESIGNS))
        self._variants: dict[str, list[str | None]] = {}

    def __call__(self, row: Row) -> dict[str, Any]:
        algorithm = row["algorithm"]
        if algorithm in DESIGNS:
            colour, marker = DESIGNS[algorithm].colour, DESIGNS[algorithm].marker
        else:
            i = self._others.index(algorithm)
            colour, marker = _OTHER_COLOURS[i % len(_OTHER_COLOURS)], _OTHER_MARKERS[i % len(_OTHER_MARKERS)]
        variants = self._variants.setdefault(algorithm, [])
        if row["lambda"] not in variants:
            variants.append(row["lambda"])
        line = _LINES[variants.index(row["lambda"]) % len(_LINES)]
        size = 7 if marker == "*" else 4.5
        return {"color": colour, "marker": marker, "markersize": size, "linestyle": line, "label": row["design"]}


def columns_of(rows: Sequence[Row], measure: str) -> dict[str, np.ndarray]:
    names = (measure, f"{measure}_se", f"{measure}_sd")
    return {name: np.array([row.get(name) for row in rows], dtype=float) for name in names}


def band(axes: Axes, x: Any, data: dict[str, np.ndarray], measure: str, style: Row, spread: str = "se") -> None:
    """A line in percent, inside one SD or 1.96 standard errors."""
    y, half = 100 * data[measure], 100 * data[f"{measure}_{spread}"] * (Z95 if spread == "se" else 1)
    axes.fill_between(
        x, np.maximum(y - half, 0), np.minimum(y + half, 100), color=style["color"], alpha=0.18, linewidth=0
    )
    axes.plot(x, y, markevery=1 if len(y) <= 12 else math.ceil(len(y) / 8), **style)
    axes.set_ylabel(MEASURES[measure])


def level(axes: Axes, x: Sequence[float], row: Row, measure: str, style: Row, spread: str = "se") -> None:
    band(axes, [min(x), max(x)], columns_of([row, row], measure), measure, style | {"linestyle": "--"}, spread)


def lambda_axis(axes: Axes, lambdas: Sequence[float]) -> None:
    if min(lambdas) > 0:
        axes.set_xscale("log")
    else:
        axes.set_xscale("symlog", linthresh=min(lam for lam in lambdas if lam > 0))
    axes.xaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    axes.locator_params(axis="x", numticks=6)
    if max(lambdas) < 100 * min(lambdas):
        axes.set_xticks(sorted(set(lambdas))[:: math.ceil(len(set(lambdas)) / 5)])
    axes.set_xlabel("lambda")


def with_legend(figure: Figure) -> Figure:
    lines = {str(line.get_label()): line for axes in figure.axes for line in axes.lines if line.get_marker() != "None"}
    for axes in figure.axes:
        if axes.lines and not any(
            np.isfinite(line.get_ydata()).any() for line in axes.lines if line.get_marker() != "None"
        ):
            axes.set_xticks([])
            axes.text(0.5, 0.5, "Undefined in this environment", ha="center", transform=axes.transAxes)
    width, height = figure.get_size_inches()
    fitting = max(1, int(width / (0.8 + 0.062 * max(map(len, lines), default=0))))
    rows = math.ceil(len(lines) / fitting)
    if lines:
        figure.set_size_inches(width, height + 0.18 * (rows - 1))
        labels = [f"\u200b{label}" if label.startswith("_") else label for label in lines]  # or it would be hidden
        figure.legend(lines.values(), labels, loc="outside lower center", ncols=math.ceil(len(lines) / rows))
    return figure


def rendered(figure: Figure, form: str, dpi: int = 200) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=form, dpi=dpi, metadata={"CreationDate": None} if form == "pdf" else None)
    figure.set_layout_engine("none")  # further formats keep this layout
    return buffer.getvalue()


def save(figure: Figure, files: Iterable[Path]) -> None:
    for file in files:
        with atomic(file) as partial:
            partial.write_bytes(rendered(figure, file.suffix[1:].lower()))
