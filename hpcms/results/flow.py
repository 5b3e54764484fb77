"""One heartbeat as arrays, whether just solved or read from a snapshot."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Any
from xml.etree import ElementTree

import numpy as np

from hpcms.errors import InputError
from hpcms.results import archive, fields
from hpcms.results.fields import RankFields

if TYPE_CHECKING:
    import pyvista


@dataclass(frozen=True, eq=False)
class PeriodicFlow:
    """The flow over one heartbeat, on the mesh as the growth has deformed it."""

    times: np.ndarray
    """Within the heartbeat, of `velocity` and `pressure`."""
    points: np.ndarray
    """(points, dimension): the quadratic nodes."""
    cells: np.ndarray
    """(cells, nodes), in VTK's order."""
    cell_type: str
    """`triangle`, `quadrilateral` or `tetrahedron`."""
    velocity: np.ndarray
    """(times, points, dimension)"""
    pressure: np.ndarray
    """(times, points)"""
    wall_points: np.ndarray
    """(wall points, dimension)"""
    wall_facets: np.ndarray
    """(facets, dimension): rows of `wall_points`."""
    wall_times: np.ndarray | None
    """Within the heartbeat, of `wall_shear`."""
    wall_shear: np.ndarray | None
    """The stress on the wall, (wall times, wall points, dimension). 0.1.0 did not store it."""
    indices: dict[str, np.ndarray]
    """`tawss`, `osi`, `rrt`, `ecap` and `growth` at the wall points."""
    signals: dict[str, np.ndarray]
    """The columns of `cycle.csv`: `time`, and the openings' flows, pressures and forces."""
    displacement: np.ndarray | None = None
    """Within an elastic wall: how far `points` have moved, (times, points, dimension)."""

    def to_pyvista(self, time: float | None = None) -> "pyvista.UnstructuredGrid":
        """The mesh with velocity and pressure nearest to this time; by default at peak inflow."""
        if time is None:
            inflows = [flow for name, flow in self.signals.items() if name.startswith("flow_")]
            time = self.signals["time"][np.argmax(inflows[0])]
        phase = np.abs(self.times - time).argmin()
        values = {"velocity": self.velocity[phase], "pressure": self.pressure[phase]}
        points = (
            self.points if self.displacement is None else self.points + self.displacement[phase]
        )
        return _grid(fields.CELLS[self.cell_type][0], points, self.cells, values)

    def wall_to_pyvista(self) -> "pyvista.UnstructuredGrid":
        """The wall with its indices."""
        shape = fields.facet_name(self.wall_facets)
        return _grid(shape, self.wall_points, self.wall_facets, self.indices)


def joined(pieces: Sequence[RankFields]) -> dict[str, Any]:
    """The volume's part of a `PeriodicFlow`, from pieces with values as (points, times, ...).

    Points and cells are sorted, so that their order does not depend on the partition.
    """
    pieces = [piece for piece in pieces if len(piece.cells)]
    points = np.vstack([piece.points for piece in pieces])
    if "displacement" in pieces[0].values:
        points = points - np.vstack([piece.values["displacement"][:, 0] for piece in pieces])
    starts = np.cumsum([0, *(len(piece.points) for piece in pieces)])
    cells = np.vstack([piece.cells + start for piece, start in zip(pieces, starts, strict=False)])
    # Ranks hold exact copies of the points that they share.
    points, first, numbers = np.unique(points, axis=0, return_index=True, return_inverse=True)
    order = np.lexsort(np.round(points / np.ptp(points) + np.pi, 9).T[::-1])
    cells = np.argsort(order)[numbers.ravel()[cells]]
    values = {
        name: np.concatenate([piece.values[name] for piece in pieces])[first[order]].swapaxes(0, 1)
        for name in pieces[0].values
    }
    cells = cells[np.lexsort(np.sort(cells).T[::-1])]
    return {"points": points[order], "cells": cells, "cell_type": pieces[0].cell_type, **values}


def read_signals(directory: Path) -> dict[str, np.ndarray]:
    with (directory / "cycle.csv").open(encoding="utf-8", newline="") as file:
        names, *rows = csv.reader(file)
    return dict(zip(names, np.array(rows, dtype=float).T, strict=True))


def read_centrelines(directory: Path) -> dict[str, dict[str, np.ndarray]]:
    """The columns by branch."""
    if not (path := directory / fields.CENTRELINE_FILE).exists():
        return {}
    with path.open(encoding="utf-8", newline="") as file:
        (_, *names), *rows = csv.reader(file)
    return {
        branch: dict(zip(names, np.array([row[1:] for row in group], float).T, strict=True))
        for branch, group in groupby(rows, key=lambda row: row[0])
    }


def read_flow(directory: Path) -> PeriodicFlow:
    try:
        return _read_flow(directory)
    except InputError:
        raise
    # meshio meets a damaged file with errors of any type.
    except Exception as error:
        raise InputError(f"the snapshot {directory} is missing or damaged ({error})") from error


def _read_flow(directory: Path) -> PeriodicFlow:
    from meshio import vtu  # Slow to import.

    wall = vtu.read(directory / "wall.vtu")
    dimension = wall.cells[0].data.shape[1]
    entries = [e.attrib for e in ElementTree.parse(directory / "cycle.pvd").iter("DataSet")]
    pieces = []
    for part in dict.fromkeys(entry["part"] for entry in entries):
        grids = [vtu.read(directory / e["file"]) for e in entries if e["part"] == part]
        values = {
            name: np.stack([g.point_data[name][:, :dimension] for g in grids], axis=1)
            for name in ("velocity", "displacement")
            if name in grids[0].point_data
        }
        values["pressure"] = np.stack([g.point_data["pressure"] for g in grids], axis=1)
        (block,), points = grids[0].cells, grids[0].points[:, :dimension]
        cell_type = fields.CELL_TYPES[block.type]
        # 0.1.0 wrote cells in either orientation.
        cells = block.data[:, np.argsort(fields.CELLS[cell_type][1])]
        pieces.append(RankFields.of(cell_type, points, cells, values))
    shear: dict[str, np.ndarray] = {}
    if (path := directory / fields.SHEAR_FILE).exists():
        _, shear = archive.unpack(path, fields.SHEAR_FORMAT, fields.SHEAR_VERSION)
    return PeriodicFlow(
        times=np.unique([float(entry["timestep"]) for entry in entries]),
        wall_points=wall.points[:, :dimension],
        wall_facets=wall.cells[0].data,
        wall_times=shear.get("times"),
        wall_shear=shear.get("stress"),
        indices=dict(wall.point_data),
        signals=read_signals(directory),
        **joined(pieces),
    )


def _grid(
    shape: str, points: np.ndarray, cells: np.ndarray, values: dict[str, np.ndarray]
) -> "pyvista.UnstructuredGrid":
    try:
        import pyvista
    except ImportError as error:
        raise ImportError("this needs PyVista: pip install pyvista") from error
    return pyvista.from_meshio(fields.as_meshio(shape, points, cells, values))
