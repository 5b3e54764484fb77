"""The picture of a scaling study."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from hpcms.report.drawing import (
    BLUE,
    GREY,
    ORANGE,
    house_style,
    label_plainly,
    new_figure,
    to_png,
)
from hpcms.studies.scaling_table import PHASE
from hpcms.studies.tables import Row

COLOURS = {"space": BLUE, "time": ORANGE}
# Each panel's label, and its columns with the words that tell them apart.
PANELS = {
    "speed-up": {"speed_up": "measured", "projected_speed_up": "projection from cycles"},
    "efficiency, measured": {"efficiency": ""},
    "memory per rank [MB]": {"peak_megabytes_per_rank": ""},
    "cycles": {"all_cycles": "all", "critical_path_cycles": "critical path"},
    "iterations": {"step_iterations": "step", "linear_iterations": "linear"},
}


def draw_scaling(rows: Sequence[Row]) -> bytes:
    finished = [
        row | {"all_cycles": row["cycles"] + row["tangent_cycles"]}
        for row in rows
        if row["wall_seconds"]
    ]
    ranks = sorted({row["ranks"] for row in rows})
    with house_style():
        figure = new_figure(9.0)
        layout: Any = [["speed-up"] * 3 + ["efficiency, measured"] * 3]
        layout += [[name for name in list(PANELS)[2:] for _ in range(2)], ["phases"] * 6]
        panels = figure.subplot_mosaic(layout)
        _draw_ideal(panels["speed-up"], rows)
        for label, columns in PANELS.items():
            axes = panels[label]
            axes.set(xscale="log", xlabel="ranks", ylabel=label)
            _draw_lines(axes, finished, columns)
            axes.set_xticks(ranks, map(str, ranks))
            axes.xaxis.minorticks_off()
            axes.set_xlim(ranks[0] / 1.1, ranks[-1] * 1.1)
            if label == "speed-up":
                axes.set_yscale("log", base=2)
                label_plainly(axes.yaxis)
            else:
                axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        _draw_phases(panels["phases"], finished)
        title = "Weak scaling" if any(row["load"] != 1 for row in rows) else "Strong scaling"
        if any(row["oversubscribed"] for row in rows):
            title += ". Open markers and hatched bars: more ranks than cores"
        figure.suptitle(title)
        return to_png(figure)


def _draw_ideal(axes: Axes, rows: Sequence[Row]) -> None:
    firsts = {min(r["ranks"] for r in rows if r["series"] == row["series"]) for row in rows}
    for index, first in enumerate(firsts):
        ranks = np.array([first, max(row["ranks"] for row in rows)])
        axes.plot(ranks, ranks / first, ":", color=GREY, label=None if index else "ideal")


def _draw_lines(axes: Axes, rows: Sequence[Row], columns: Mapping[str, str]) -> None:
    for series, colour in COLOURS.items():
        for (column, words), line in zip(columns.items(), ("-", "--"), strict=False):
            if not (shown := [row for row in rows if row["series"] == series and row[column]]):
                continue
            x, y = ([row[name] for row in shown] for name in ("ranks", column))
            axes.plot(x, y, line, color=colour, label=f"{series}, {words}" if words else series)
            faces = ["white" if row["oversubscribed"] else colour for row in shown]
            axes.scatter(x, y, s=25, facecolors=faces, edgecolors=colour, zorder=3)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize=8)
    else:
        axes.text(0.5, 0.5, "none", color=GREY, ha="center", transform=axes.transAxes)


def _draw_phases(axes: Axes, rows: Sequence[Row]) -> None:
    if not rows:
        return
    phases = dict.fromkeys(name for row in rows for name in row if name.startswith(PHASE))
    seconds = {
        name.removeprefix(PHASE).replace("_", " "): np.array([row.get(name, 0.0) for row in rows])
        for name in phases
    }
    seconds["other"] = np.array([row["wall_seconds"] for row in rows]) - sum(seconds.values())
    names = [row["name"].replace("-", "\n") for row in rows]
    hatches = ["//" * row["oversubscribed"] for row in rows]
    top = np.zeros(len(rows))
    for (phase, heights), colour in zip(seconds.items(), cycle(colormaps["Set3"](np.arange(12)))):
        axes.bar(names, heights, bottom=top, color=colour, hatch=hatches, label=phase)
        top += heights
    axes.set(xlabel="groups x ranks per group", ylabel="time on rank 0 [s]")
    axes.grid(False, axis="x")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, reverse=True)
