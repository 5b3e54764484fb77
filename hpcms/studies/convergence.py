"""A grid of runs over h, k, K and the periodicity tolerance, and the orders that it shows."""

import argparse
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from hpcms.batch.launcher import Launcher
from hpcms.batch.run_directory import Directories, RunDirectory, make_directory, write_json
from hpcms.batch.runner import Batch
from hpcms.case import load
from hpcms.core.registry import ADAMS_BASHFORTH
from hpcms.errors import InputError, SolverError
from hpcms.studies.convergence_plots import draw_convergence
from hpcms.studies.grid import PARAMETERS, override, parse_levels
from hpcms.studies.power_law import PowerFit, fit_powers
from hpcms.studies.tables import Row, format_rows, write_rows

FORMATS = {
    "u": ".9f",
    "error": "+.2e",
    "from_finest": "+.2e",
    "cycles": ",",
    "wall_seconds": ".1f",
    "status": "",
    "left_out": "",
}


@dataclass(frozen=True)
class GridPoint:
    """One run of the grid."""

    values: dict[str, str]
    job: RunDirectory

    @property
    def sizes(self) -> dict[str, float]:
        return {PARAMETERS[key].symbol: PARAMETERS[key].size(self.job.case) for key in self.values}


def study_convergence(arguments: argparse.Namespace) -> int:
    launcher = Launcher(arguments.launcher, arguments.cores)
    case = load(arguments.case, arguments.set).case
    if case.controller.chooses:
        # The one controller for which every key of a grid has a meaning.
        arguments.set = [*arguments.set, f"macro.controller={ADAMS_BASHFORTH.name}"]
        case = load(arguments.case, arguments.set).case
    levels = parse_levels(arguments.vary, case)
    directory: Path = arguments.directory or case.output.directory / "convergence"
    points = _grid(arguments, levels, directory)

    batch = Batch(Directories(), repeat=arguments.overwrite)
    jobs = [point.job for point in points]
    pending = batch.pending(jobs)
    for job in (job for job in jobs if job not in pending):
        print(f"{job.directory.name}: done earlier", flush=True)
    summaries = batch.complete(jobs, partial(_run, launcher, arguments))
    rows = [_row(point, summary) for point, summary in zip(points, summaries, strict=True)]

    usable = [row for row in rows if not row["left_out"]]
    orders = {PARAMETERS[key].symbol: PARAMETERS[key].order for key in levels}
    sizes = {symbol: np.array([row[symbol] for row in usable]) for symbol in orders}
    fit = fit_powers(sizes, np.array([row["u"] for row in usable]), orders)
    _add_differences(usable, list(sizes), fit)

    write_rows(directory / "table.csv", rows)
    counts = {"points": len(usable), "points_left_out": len(rows) - len(usable)}
    write_json(directory / "fit.json", asdict(fit) | counts)
    draw_convergence(directory, points[0].job.case, usable, sizes, fit)
    print(f"\n{format_rows(rows, dict.fromkeys(levels, '') | FORMATS)}\n\n{_describe(fit)}")
    print(f"results in {directory}")
    return SolverError.exit_code if any(row["status"] == "failed" for row in rows) else 0


def _grid(
    arguments: argparse.Namespace, levels: dict[str, list[str]], root: Path
) -> list[GridPoint]:
    points: dict[tuple[float, ...], GridPoint] = {}
    for combination in product(*levels.values()):
        values = dict(zip(levels, combination, strict=True))
        name = "_".join(f"{key}={values[key]}" for key in PARAMETERS if key in values)
        overrides = [*arguments.set, *(override(*setting) for setting in values.items())]
        point = GridPoint(
            values, RunDirectory(arguments.case, overrides, root / name, arguments.allow_code)
        )
        if (twin := points.setdefault(tuple(point.sizes.values()), point)) is not point:
            raise InputError(
                f"--vary: {twin.job.directory.name} and {name} are equally fine; drop one of them"
            )
    return list(points.values())


def _run(
    launcher: Launcher, arguments: argparse.Namespace, pending: dict[RunDirectory, str]
) -> Iterator[dict[str, Any]]:
    """If the case has changed since the last attempt, the solver decides whether it can resume."""
    existing = "--overwrite" if arguments.overwrite else "--resume"
    for job, place in pending.items():
        print(f"[{place}] {job.directory.name}", flush=True)
        make_directory(job.directory)
        if arguments.overwrite:
            job.discard()
        summary = launcher.complete(job, arguments.ranks, [existing])
        if summary:
            job.label({})
        yield summary


def _row(point: GridPoint, summary: dict[str, Any]) -> Row:
    end = summary.get("final_time")
    left_out = None
    if end is None:
        left_out = "no result"
    elif not math.isclose(end, point.job.case.macro.end, rel_tol=1e-9):
        left_out = f"ended at t = {end:.8g}"
    return {
        **point.values,
        **point.sizes,
        "u": summary.get("final_u"),
        "error": None,
        "from_finest": None,
        "final_time": end,
        **{name: summary.get(name) for name in ("cycles", "tangent_cycles", "wall_seconds")},
        "status": summary.get("status", "failed"),
        "left_out": left_out,
    }


def _add_differences(rows: list[Row], symbols: list[str], fit: PowerFit) -> None:
    for row in rows:
        finest = min(rows, key=lambda other: [other[symbol] for symbol in symbols])
        row["from_finest"] = row["u"] - finest["u"]
        row["error"] = row["u"] - fit.limit.value if fit.limit else None


def _describe(fit: PowerFit) -> str:
    lines = []
    if fit.limit:
        lines.append("u = U" + "".join(f" + C_{name} {name}^q_{name}" for name in fit.terms))
        lines.append(f"  U = {fit.limit:.9g}")
    for name, term in fit.terms.items():
        assumed = "" if term.order_is_fitted else " (assumed)"
        lines.append(f"  q_{name} = {term.order:.3g}{assumed},  C_{name} = {term.constant:.3g}")
    return "\n".join([*lines, *fit.notes])
