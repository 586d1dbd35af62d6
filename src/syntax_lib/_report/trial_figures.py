"""Pictures of one real trial's analysis."""

import numpy as np
from matplotlib.figure import Figure

from .drawing import grid, with_legend
from .names import Row

_MOST_LABELS = 150


def _named(labels: list[str]) -> tuple[range, list[str]]:
    step = -(-len(labels) // _MOST_LABELS)
    return range(0, len(labels), step), [label if len(label) <= 60 else label[:57] + "..." for label in labels[::step]]


def forest(rows: list[Row], settings: Row) -> Figure:
    figure, ((plot,),) = grid(1, 1, 6.8, 0.8 + 0.22 * min(len(rows), _MOST_LABELS))
    for y, row in enumerate(rows):
        if row["naive_estimate"] is not None:
            plot.plot(row["naive_estimate"], y, "x", color="#E69F00", label="Naive estimate", zorder=3)
        if row["estimate"] is None:
            plot.text(0.01, y, row["verdict"], transform=plot.get_yaxis_transform(), va="center", color="#555555")
            continue
        colour, fill = ("#0072B2", "full") if row["selected"] else ("#555555", "none")
        plot.plot([row["lower"], row["upper"]], [y, y], color=colour)
        plot.plot(row["estimate"], y, "o", color=colour, fillstyle=fill, label=row["verdict"].capitalize())
    better = "lower" if settings["lower_is_better"] else "higher"
    plot.axvline(settings["minimum_effect"] * (-1 if settings["lower_is_better"] else 1), color="black", linewidth=0.8)
    plot.set_yticks(*_named([row["subpopulation"] for row in rows]))
    plot.set_ylim(len(rows) - 0.5, -0.5)
    plot.set_xlabel(f"Treated minus control ({better} is better). The line is the minimum effect.")
    kind = "Shrunken (posterior) estimates" if rows[0]["estimate_type"] == "posterior" else "Estimates"
    figure.suptitle(f"{kind} with 95% intervals: {settings['algorithm']}", fontsize=9)
    return with_legend(figure)


def weights(labels: list[str], matrix: np.ndarray) -> Figure:
    side = 3.2 + 0.15 * min(len(labels), _MOST_LABELS) + 0.055 * min(max(map(len, labels)), 60)
    figure, ((plot,),) = grid(1, 1, side + 0.8, side - 0.6)
    largest = np.abs(np.nan_to_num(matrix)).max() or 1
    image = plot.imshow(matrix, cmap="RdBu", vmin=-largest, vmax=largest, interpolation="nearest")
    image.set_cmap(image.get_cmap().with_extremes(bad="#cccccc"))
    plot.set_xticks(*_named(labels), rotation=90, fontsize=7)
    plot.set_yticks(*_named(labels), fontsize=7)
    plot.set(xlabel="Donor", ylabel="Subpopulation (grey: undecided)")
    plot.grid(False)
    figure.colorbar(image, shrink=0.6, label="Weight in the synthetic control")
    return figure
