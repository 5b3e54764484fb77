"""The built-in rectangle: half of a plane channel, or the section of an axisymmetric pipe."""

from collections.abc import Sequence

import numpy as np

from hpcms.mesh.shapes import QUADRILATERAL, Counts
from hpcms.mesh.vessel import Vessel


def count_channel(cells: tuple[int, int]) -> Counts:
    along, across = cells
    vertices = (along + 1) * (across + 1)
    edges = along * (across + 1) + across * (along + 1)
    return Counts(QUADRILATERAL, vertices, edges, along * across)


def build_channel(
    cells: Sequence[int],
    extent: tuple[float, float],
    radius: float,
    grading: float,
    *,
    axisymmetric: bool,
) -> Vessel:
    along, across = cells
    x = np.linspace(*extent, along + 1)
    y = radius * _graded(np.linspace(0, 1, across + 1), grading)
    grid = np.arange(len(x) * len(y)).reshape(len(x), len(y))
    corners = (grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:])
    return Vessel(
        cell_type="quadrilateral",
        vertices=np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2),
        cells=np.stack(corners, axis=-1).reshape(-1, 4),
        inlets={"inlet": _segments(grid[0])},
        walls={"wall": _segments(grid[:, -1])},
        outlets={"outlet": _segments(grid[-1])},
        symmetry={1: _segments(grid[:, 0])},
        straight_nodes=np.empty((0, 2)),
        curved_nodes=np.empty((0, 2)),
        axisymmetric=axisymmetric,
    )


def _graded(uniform: np.ndarray, grading: float) -> np.ndarray:
    # Below this the map is the identity to rounding, and the quotient may underflow.
    return uniform if grading < 1e-8 else np.tanh(grading * uniform) / np.tanh(grading)


def _segments(chain: np.ndarray) -> np.ndarray:
    return np.column_stack([chain[:-1], chain[1:]])
