"""The pictures of a convergence study."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcms.case import Case
from hpcms.report.drawing import (
    BLUE,
    ORANGE,
    house_style,
    label_plainly,
    new_figure,
    to_png,
)
from hpcms.report.labels import with_unit
from hpcms.results.files import write_atomically, writing
from hpcms.studies.grid import unit_of
from hpcms.studies.power_law import PowerFit, Term
from hpcms.studies.tables import Row


def draw_convergence(
    directory: Path, case: Case, rows: Sequence[Row], sizes: Mapping[str, np.ndarray], fit: PowerFit
) -> None:
    unit = case.output.units.length if case.model == "flow" else ""
    with house_style():
        figures = {
            "convergence.png": _orders(case, unit, rows, sizes, fit) if rows else None,
            "cost.png": _cost(unit, rows) if any(row["error"] for row in rows) else None,
        }
        for name, figure in figures.items():
            if figure:
                write_atomically(directory / name, to_png(figure))
            else:
                with writing(directory / name):
                    (directory / name).unlink(missing_ok=True)


def _orders(
    case: Case, unit: str, rows: Sequence[Row], sizes: Mapping[str, np.ndarray], fit: PowerFit
) -> Figure:
    """A column for each parameter: the results, and below them that parameter's error alone."""
    u = np.array([row["u"] for row in rows])
    parts = {name: term.at(sizes[name]) for name, term in fit.terms.items()}
    figure = new_figure(6.0 if fit.limit else 3.2)
    grid = figure.subplots(2 if fit.limit else 1, len(sizes), squeeze=False)
    for column, (name, x) in zip(grid.T, sizes.items(), strict=True):
        others = [tuple(row[other] for other in sizes if other != name) for row in rows]
        for fixed in set(others):
            line = [i for i in np.argsort(x) if others[i] == fixed]
            column[0].plot(x[line], u[line], "o-", color=BLUE, linewidth=1)
        column[0].set_ylabel(with_unit("final u", unit))
        if fit.limit:
            column[0].axhline(fit.limit.value, color=ORANGE, linestyle="--", label="U")
            column[0].legend()
            alone = u - fit.limit.value - sum(parts[other] for other in parts if other != name)
            _draw_term(column[1], name, x, alone, fit.terms.get(name))
            column[1].set_ylabel(with_unit("|u - U - the other terms|", unit))
        for axes in column:
            axes.set(xscale="log", xlabel=with_unit(name, unit_of(name, case)))
            axes.set_xticks(np.unique(x), [f"{level:.6g}" for level in _rounded(np.unique(x))])
            axes.xaxis.minorticks_off()
    return figure


def _draw_term(axes: Axes, name: str, x: np.ndarray, error: np.ndarray, term: Term | None) -> None:
    if term is None or not error.any():
        axes.set_visible(False)
        return
    ends = np.array([x.min(), x.max()])
    label = f"{name}^{term.order.value:.2f}" + ("" if term.order_is_fitted else ", assumed")
    axes.plot(ends, np.abs(term.at(ends)), color=ORANGE, label=label)
    axes.plot(x, np.abs(error), "o", color=BLUE)
    axes.set_yscale("log", nonpositive="mask")
    label_plainly(axes.yaxis)
    axes.legend()


def _cost(unit: str, rows: Sequence[Row]) -> Figure:
    figure = new_figure(4.0)
    axes = figure.subplots()
    points = [(row["wall_seconds"], abs(row["error"])) for row in rows if row["error"]]
    axes.loglog(*np.transpose(points), "o", color=BLUE)
    axes.set(xlabel="wall-clock time [s]", ylabel=with_unit("|u - U|", unit))
    label_plainly(axes.xaxis)
    label_plainly(axes.yaxis)
    return figure


def _rounded(levels: np.ndarray) -> list[float]:
    return [round(level) if level > 100 else float(f"{level:.3g}") for level in levels]
