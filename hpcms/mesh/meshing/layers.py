"""Thin cells along the wall: prisms on its triangles, each cut into three tetrahedra."""

import numpy as np
from scipy import sparse

from hpcms.mesh.meshing.crossings import crossing_facets
from hpcms.mesh.meshing.wall import Rim
from hpcms.mesh.simplices import volumes
from hpcms.mesh.skin import Skin, unit

GROWTH = 2.0
THINNINGS = 12
LEAST_VOLUME = 0.2


def stacked(
    wall: Skin, rims: list[Rim], depths: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The wall's points, and then those of each layer's inner side, `depths` deep in all.

    Layers thin out where they have no room. Where that does not help, as in a sharp crotch, they
    end: the second array marks the wall's vertices that carry none.
    """
    is_bare = np.zeros(len(wall.points), bool)
    if not count:
        return wall.points, is_bare
    stack = _Stack(wall, rims, count)
    points, is_cramped, is_valid = stack.thinned(depths, is_bare, THINNINGS)
    while not is_valid and not is_bare[is_cramped].all():
        is_bare |= is_cramped
        points, is_cramped, _ = stack.thinned(depths, is_bare, THINNINGS // 2)
    return points, is_bare


class _Stack:
    def __init__(self, wall: Skin, rims: list[Rim], count: int) -> None:
        self._wall, self._count, size = wall, count, len(wall.points)
        graph = sparse.csr_array((np.ones(len(wall.sides)), tuple(wall.sides.T)), (size, size))
        self._mean = sparse.diags_array(1 / (graph + graph.T).sum(axis=1)) @ (graph + graph.T)
        normals = wall.vertex_normals()
        self._inward = inward = -unit(2 * normals + self._mean @ normals)
        for rim in rims:
            inward[rim.vertices] = unit(rim.in_plane(inward[rim.vertices]))
        self._shares = (GROWTH ** np.arange(count + 1) - 1) / (GROWTH**count - 1)
        self._cells = tetrahedra(wall, count)

    def thinned(
        self, depths: np.ndarray, is_bare: np.ndarray, times: int
    ) -> tuple[np.ndarray, np.ndarray, bool]:
        """The points, the vertices whose cells are still poor, and whether all are valid."""
        wall, shares, depths = self._wall, self._shares, depths.copy()
        # Each of a prism's three cells has the edge that stands on one of these.
        columns = np.sort(wall.facets)[:, ::-1]
        for _ in range(times):
            offsets = np.where(is_bare, 0, depths)[:, None] * self._inward
            points = np.vstack(wall.points + shares[:, None, None] * offsets)
            # The volume of each, over that in a right prism.
            usual = wall.areas[:, None] * depths[wall.facets].min(axis=1, keepdims=True) / 3
            layered = volumes(points, self._cells).reshape(self._count, -1, 3)
            ratios = (layered / np.diff(shares)[:, None, None] / usual).min(axis=0)
            ratios[is_bare[columns]] = 1
            ratios[crossing_facets(Skin(points[-len(depths) :], wall.facets), at_corners=True)] = 0
            is_poor = ratios < LEAST_VOLUME
            if not is_poor.any():
                break
            depths[np.unique(wall.facets[is_poor.any(axis=1)])] *= 0.7
            depths = np.minimum(depths, 1.3 * self._mean @ depths)
        return points, np.isin(range(len(depths)), columns[is_poor]), bool(ratios.min() > 0)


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
