"""Thin cells along the wall: prisms on its triangles, each cut into three tetrahedra."""

import numpy as np
from scipy import sparse

from hpcms.mesh.meshing.repair import crossing_facets
from hpcms.mesh.meshing.wall import Rim
from hpcms.mesh.simplices import volumes
from hpcms.mesh.skin import Skin, unit

GROWTH = 2.0
THINNINGS = 12


class NoRoom(Exception):
    """The layers do not fit at the point that is its argument."""


def stacked(wall: Skin, rims: list[Rim], depths: np.ndarray, count: int) -> np.ndarray:
    """The wall's points, and then those of each layer's inner side, `depths` deep in all."""
    if not count:
        return wall.points
    size = len(wall.points)
    graph = sparse.csr_array((np.ones(len(wall.sides)), tuple(wall.sides.T)), (size, size))
    mean = sparse.diags_array(1 / (graph + graph.T).sum(axis=1)) @ (graph + graph.T)
    normals = wall.vertex_normals()
    inward = -unit(2 * normals + mean @ normals)
    for rim in rims:
        inward[rim.vertices] = unit(rim.in_plane(inward[rim.vertices]))
    shares = (GROWTH ** np.arange(count + 1) - 1) / (GROWTH**count - 1)
    cells, depths = tetrahedra(wall, count), depths.copy()
    for _ in range(THINNINGS):
        points = np.vstack(wall.points + shares[:, None, None] * depths[:, None] * inward)
        # The volume of each, over that in a right prism.
        usual = wall.areas[:, None] * depths[wall.facets].min(axis=1, keepdims=True) / 3
        ratios = (
            volumes(points, cells).reshape(count, -1, 3) / np.diff(shares)[:, None, None] / usual
        )
        is_bad = ratios.min(axis=(0, 2)) < 0.2
        is_bad[crossing_facets(Skin(points[-size:], wall.facets))] = True
        if not is_bad.any():
            return points
        depths[np.unique(wall.facets[is_bad])] *= 0.7
        depths = np.minimum(depths, 1.3 * mean @ depths)
    if ratios.min() > 0 and not len(crossing_facets(Skin(points[-size:], wall.facets))):
        return points
    raise NoRoom(wall.centres[is_bad][0])


def tetrahedra(wall: Skin, count: int) -> np.ndarray:
    """Layer by layer, and triangle by triangle. Every side is cut from its lower vertex inwards."""
    size, (a, b, c) = len(wall.points), np.sort(wall.facets).T
    cells = np.stack(
        [
            np.c_[a, c, b, c + size],
            np.c_[a, c + size, b, b + size],
            np.c_[a, c + size, b + size, a + size],
        ],
        axis=1,
    )
    is_odd = (wall.facets > np.roll(wall.facets, -1, axis=1)).sum(axis=1) == 2
    cells[is_odd] = cells[is_odd][..., [1, 0, 2, 3]]
    return (cells + size * np.arange(count)[:, None, None, None]).reshape(-1, 4)
