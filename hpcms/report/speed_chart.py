"""The flow at peak inflow as the vessel narrows."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.patches import Polygon
from matplotlib.tri import Triangulation

from hpcms.report.drawing import INK, WIDTH, Chart, new_figure
from hpcms.report.labels import with_unit
from hpcms.report.run import Run, Stage
from hpcms.report.section import PlaneView, section
from hpcms.report.view import View, wall_lines

COLOURS = LinearSegmentedColormap.from_list(
    "speed", ["#0b1d3a", "#17427f", "#1f77b0", "#35b0b5", "#a6e0b8", "#fffbd6"]
)
PLAQUE = "#f2a65a"
LEVELS = 40
# The fluid is painted over the plaque, which overshoots so that a curved wall leaves no gap.
OVERSHOOT = 1.25


def speed(run: Run) -> Chart | None:
    if not (run.view and run.stages):
        return None
    view, labels, count = run.view, run.labels, len(run.stages)
    sections = [section(view, stage.pieces) for stage in run.stages]
    scale = Normalize(0, max(each.speed.max() for each in sections) or 1.0)

    outline = np.vstack([copy for each in sections for copy in view.copies(each.points)])
    margin = 0.02 * np.ptp(outline, axis=0).min()
    low, high = outline.min(axis=0) - margin, outline.max(axis=0) + margin
    width, height = high - low
    rows = math.ceil(count / (1 if width > 9 * height else 2 if width > 1.5 * height else 3))
    columns = math.ceil(count / rows)
    panel = min((WIDTH - 1.5) / columns * height / width, 4.0)
    figure = new_figure(max(rows * (panel + 0.4) + 0.5, 2.0))
    grid = figure.subplots(rows, columns, squeeze=False).ravel()

    for index, (axes, stage, each) in enumerate(zip(grid, run.stages, sections, strict=False)):
        _draw_plaque(axes, run, view, stage)
        _draw_fluid(axes, view, each, scale)
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", frame_on=False)
        axes.set_title(labels.stage(stage.time, stage.u), pad=4)
        axes.grid(False)
        axes.locator_params(axis="y", nbins=4)
        if index + columns >= count:
            axes.set_xlabel(with_unit(view.names[0], labels.length))
        else:
            axes.set_xticks([])
        if index % columns == 0:
            axes.set_ylabel(with_unit(view.names[1], labels.length))
        else:
            axes.set_yticks([])
    for axes in grid[count:]:
        axes.set_axis_off()
    bar = figure.colorbar(ScalarMappable(scale, COLOURS), ax=list(grid), aspect=25, pad=0.02)
    bar.set_label(with_unit("speed", labels.speed))
    bar.ax.set_frame_on(False)
    caption = f"Growth is drawn in orange, and the undeformed wall as a line.{view.remark()}"
    return Chart("Speed at peak inflow", caption, figure)


def _draw_fluid(axes: Axes, view: View, cut: PlaneView, scale: Normalize) -> None:
    levels = scale.inverse(np.linspace(0, 1 + 1e-9, LEVELS + 1))
    for points in view.copies(cut.points):
        mesh = Triangulation(points[:, 0], points[:, 1], cut.triangles)
        bands = axes.tricontourf(mesh, cut.speed, levels, cmap=COLOURS, norm=scale, zorder=2)
        # Smoothing every band would leave seams. The slowest is the one that lines the wall.
        is_slowest = np.arange(LEVELS) == 0
        bands.set(antialiased=is_slowest, linewidth=0.6 * is_slowest, edgecolor="face")


def _draw_plaque(axes: Axes, run: Run, view: View, stage: Stage) -> None:
    wall = run.record.wall
    assert wall is not None
    # A rate table's stages lie between the rows of the history.
    step = min(run.record.steps, key=lambda step: abs(step.time - stage.time))
    growth = wall.at(step) - wall.points if len(step.u) > 1 else stage.u * wall.direction
    for line in wall_lines(view, wall.points, wall.facets):
        before = view.project(line.of(wall.points))
        after = view.project(line.of(wall.points + OVERSHOOT * growth))
        for copy in view.copies(np.vstack([before, after[::-1]])):
            axes.add_patch(Polygon(copy, facecolor=PLAQUE, linewidth=0, zorder=1))
        for copy in view.copies(before):
            axes.plot(*copy.T, color=INK, linewidth=1.0, zorder=3)
