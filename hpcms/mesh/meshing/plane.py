"""New cells for a 2D vessel whose boundary has moved."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hpcms.mesh.building.channel import build_channel
from hpcms.mesh.measures import search_tree
from hpcms.mesh.mesh import Block, ElementType, Mesh
from hpcms.mesh.meshing import gmsh_calls
from hpcms.mesh.shapes import QUADRILATERAL, TRIANGLE, edge_keys
from hpcms.mesh.skin import unit
from hpcms.mesh.vessel import Vessel

CELLS_ACROSS = 10
# How fast cells grow with the distance from the wall, and along it.
GRADING = 0.3
# How much longer for its height a column of a channel may become than it was.
STRETCH = 2.0
# A column is split once it is this much longer still.
SLACK = 1.25


class Chain(NamedTuple):
    """A smooth piece of the boundary, densely sampled, with the fluid on its left."""

    group: int
    role: str
    points: np.ndarray


def mesh_plane(loops: Sequence[Sequence[Chain]], at_wall: float, largest: float) -> Mesh:
    """Quadratic triangles. The first loop is the outer one."""
    chains = [chain for loop in loops for chain in loop]
    places, sizes = _wall_sizes(chains, at_wall)
    tree = search_tree(places)

    def size(points: np.ndarray) -> np.ndarray:
        distances, near = tree.query(points[:, :2])
        return np.minimum(sizes[near] + GRADING * distances, largest)

    nodes = [[_spread(chain.points, 1 / size(chain.points), 2) for chain in loop] for loop in loops]
    outlines = [np.vstack([each[:-1] for each in loop]) for loop in nodes]
    points, cells = gmsh_calls.region([outline[::2] for outline in outlines], size)
    starts = np.cumsum([0, *(len(outline) // 2 for outline in outlines)])
    rings = [np.arange(start, stop) for start, stop in pairwise(starts)]
    segments = np.vstack([np.c_[ring, np.roll(ring, -1)] for ring in rings])
    keys, numbers = np.unique(edge_keys(cells[:, TRIANGLE.edges]), return_inverse=True)
    middles = (points[keys >> 32] + points[keys & 0xFFFFFFFF]) / 2
    middles[np.searchsorted(keys, edge_keys(segments)), :2] = np.vstack(outlines)[1::2]
    cells = np.c_[cells, len(points) + numbers.reshape(cells.shape)]
    counts = [len(each) // 2 for loop in nodes for each in loop]
    groups = np.repeat([chain.group for chain in chains], counts)
    blocks = [Block(ElementType("triangle", 2, 6), frozenset([(2, 0)]), cells)]
    for group in np.unique(groups).tolist():
        blocks.append(
            Block(ElementType("line", 1, 2), frozenset([(1, group)]), segments[groups == group])
        )
    return Mesh(np.vstack([points, middles]), blocks, {})


def stack_columns(channel: Vessel, wall: np.ndarray) -> Vessel:
    """A built-in vessel under a wall that runs to the right, with its rows graded as before.

    `wall` samples each of the first facets alike. Their ends stay vertices, so that the shear
    reaches the markers without interpolation.
    """
    along, across = len(channel.walls["wall"]), len(channel.inlet)
    heights, length = channel.vertices[: across + 1, 1], np.ptp(channel.vertices[:, 0])
    density = along / length * np.maximum(1, heights[-1] / wall[:, 1] / STRETCH)
    samples, top = (len(wall) - 1) // along, wall[:1]
    for start in range(0, len(wall) - 1, samples):
        facet = slice(start, start + samples + 1)
        top = np.vstack([top, _spread(wall[facet], density[facet] / SLACK, 1)[1:]])
    count = len(top) // 2
    grid = build_channel((count, across), (0, count), across, 0, axisymmetric=channel.axisymmetric)
    column, row = QUADRILATERAL.straight_nodes(grid.vertices[grid.cells]).reshape(-1, 2).T
    share = np.interp(row, range(across + 1), heights / heights[-1])
    nodes = top[np.rint(2 * column).astype(int)] * np.c_[np.ones(len(share)), share]
    vertices = np.empty_like(grid.vertices)
    vertices[grid.cells] = nodes.reshape(len(grid.cells), -1, 2)[:, :4]
    straight = QUADRILATERAL.straight_nodes(vertices[grid.cells]).reshape(-1, 2)
    _, once = np.unique(np.rint(2 * np.c_[column, row]), axis=0, return_index=True)
    return replace(grid, vertices=vertices, straight_nodes=straight[once], curved_nodes=nodes[once])


def _spread(points: np.ndarray, density: np.ndarray, fewest: int) -> np.ndarray:
    """The ends and middles of segments along a line, this many to a unit of length."""
    along = np.append(0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum())
    counted = np.append(0, np.cumsum(np.diff(along) * (density[1:] + density[:-1]) / 2))
    count = max(fewest, int(np.ceil(counted[-1])))
    ends = np.interp(np.linspace(0, counted[-1], count + 1), counted, along)
    at = np.interp(np.arange(2 * count + 1) / 2, range(count + 1), ends)
    return np.column_stack([np.interp(at, along, column) for column in points.T])


def _wall_sizes(chains: Sequence[Chain], at_wall: float) -> tuple[np.ndarray, np.ndarray]:
    """Places on the wall, and there a size that fits the distance to the opposite side."""
    bounds = [chain for chain in chains if chain.role in ("wall", "symmetry")]
    starts = np.vstack([chain.points[:-1:4] for chain in bounds])
    sides = np.vstack([np.diff(chain.points[::4], axis=0) for chain in bounds])
    is_wall = np.concatenate([[c.role == "wall"] * (len(c.points) // 4) for c in bounds])
    places, inward = (starts + sides / 2)[is_wall], unit(sides[is_wall, ::-1] * [-1, 1])
    sizes = np.full(len(places), at_wall)
    for row, (place, way) in enumerate(zip(places, inward, strict=True)):
        before, after = ((x - place) @ (way[::-1] * [1, -1]) for x in (starts, starts + sides))
        gaps = (starts + sides / 2 - place) @ way * np.where(is_wall, 1, 2)
        # A wall that faces this one, and not the other side of a corner.
        faces = unit(sides) @ (way[::-1] * [1, -1]) < -0.5
        hit = gaps[(before * after <= 0) & (gaps > 0) & faces]
        sizes[row] = min(at_wall, hit.min(initial=np.inf) / CELLS_ACROSS)
    graded = [np.min(sizes + GRADING * np.linalg.norm(places - x, axis=1)) for x in places]
    return places, np.array(graded)
