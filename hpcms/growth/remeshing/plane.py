"""New cells within a grown wall in 2D."""

from dataclasses import replace

import numpy as np

from hpcms.growth.remeshing.remesher import Group, GrownBoundary, Remesher
from hpcms.mesh.isolation import isolated
from hpcms.mesh.measures import cell_sizes
from hpcms.mesh.meshing.plane import Chain, mesh_plane, stack_columns
from hpcms.mesh.meshing.settings import SECONDS
from hpcms.mesh.shapes import LINE
from hpcms.mesh.skin import unit
from hpcms.mesh.surface import Surface, owning_cells
from hpcms.mesh.vessel import Vessel

SAMPLES = 32
CORNER_COSINE = 0.85


class Columns(Remesher):
    """A built-in vessel's quadrilaterals, standing upright under the wall."""

    def __init__(self, first: Vessel, top: np.ndarray) -> None:
        self._first, self._top = first, top

    def mesh(self, fineness: float) -> Vessel:
        return stack_columns(self._first, self._top)


class Triangles(Remesher):
    """From gmsh, within any outline."""

    def __init__(self, boundary: GrownBoundary, loops: list[list[Chain]]) -> None:
        self._boundary, self._loops = boundary, loops

    def mesh(self, fineness: float) -> Vessel:
        first = self._boundary.first
        sizes = cell_sizes(first) / fineness
        at_wall = np.median(sizes[owning_cells(first, np.vstack(list(first.walls.values())))])
        arguments = (self._loops, at_wall, max(np.quantile(sizes, 0.75), at_wall))
        mesh = isolated(mesh_plane, *arguments, seconds=SECONDS, failure="gmsh fails ({})")
        return self._boundary.vessel_from(replace(mesh, names=self._boundary.names))


def plane_remesher(boundary: GrownBoundary, *, is_built_in: bool) -> Remesher:
    loops = _loops(boundary)
    (top, *_) = (chain.points[::-1] for chain in loops[0] if chain.role == "wall")
    if is_built_in and _is_gentle(top, loops):
        return Columns(boundary.first, top)
    return Triangles(boundary, loops)


def _is_gentle(top: np.ndarray, loops: list[list[Chain]]) -> bool:
    """Whether upright columns fit under this wall."""
    walls = sum(chain.role == "wall" for loop in loops for chain in loop)
    return walls == 1 and bool((unit(np.diff(top, axis=0))[:, 0] > 0.3).all())


def _loops(grown: GrownBoundary) -> list[list[Chain]]:
    """The boundary in chains that end where the group changes or the first mesh had a corner."""
    first, groups, wall = grown.first, grown.groups, grown.motion.wall
    facets = np.vstack([each for *_, each in groups])
    group_of = np.repeat(range(len(groups)), [len(each) for *_, each in groups])
    boundary = Surface(first, facets)
    curves = boundary.reference[boundary.elements]
    curves[[groups[group][0] == "wall" for group in group_of]] = grown.wall_nodes[wall.elements]
    # A wall that ends on a plane of symmetry slides along it.
    curves += LINE.straight_nodes(grown.vertices[facets] - curves[:, :2])
    dense = LINE.basis(np.linspace(0, 1, SAMPLES + 1)[:, None]) @ curves
    ways = unit(np.diff(first.vertices[facets], axis=1)[:, 0])

    following, loops = dict(zip(facets[:, 0].tolist(), range(len(facets)), strict=True)), []
    while following:
        rows = [following.pop(next(iter(following)))]
        while (vertex := facets[rows[-1], 1]) in following:
            rows.append(following.pop(vertex))
        before = np.roll(rows, 1)
        is_corner = np.sum(ways[rows] * ways[before], axis=1) < CORNER_COSINE
        breaks = np.flatnonzero(is_corner | (group_of[rows] != group_of[before])).tolist() or [0]
        runs = np.split(
            np.roll(rows, -breaks[0]),
            np.subtract(breaks[1:], breaks[0], dtype=int) if breaks[1:] else [],
        )
        loops.append([_chain(dense[run], group_of[run[0]], groups) for run in runs])
    return sorted(
        loops, key=lambda loop: -np.ptp(np.vstack([c.points for c in loop]), axis=0).prod()
    )


def _chain(dense: np.ndarray, group: int, groups: list[Group]) -> Chain:
    points = np.vstack([dense[:, :-1].reshape(-1, 2), dense[-1, -1]])
    return Chain(int(group) + 1, groups[group][0], points)
