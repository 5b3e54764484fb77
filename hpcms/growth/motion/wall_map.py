"""Between the points that carry the slow state and the wall of a mesh."""

from typing import Protocol

import numpy as np

from hpcms.growth.motion.markers import Markers
from hpcms.growth.motion.wall import Wall
from hpcms.mesh.locating import OnFacets


class WallMap(Protocol):
    """`vertices` are those of the first wall, where the growth has put them."""

    def displacement(self, u: np.ndarray, vertices: np.ndarray) -> np.ndarray:
        """Of the mesh's wall nodes."""

    def thickness(self, u: np.ndarray) -> np.ndarray:
        """At the mesh's wall vertices."""

    def on_first_wall(self, at_vertices: np.ndarray) -> np.ndarray: ...


class SameWall(WallMap):
    """The mesh is the first one."""

    def __init__(self, wall: Wall) -> None:
        self._wall = wall

    def displacement(self, u: np.ndarray, vertices: np.ndarray) -> np.ndarray:
        return self._wall.displacement(u)

    def thickness(self, u: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self._wall.displacement(u)[: self._wall.vertex_count], axis=1)

    def on_first_wall(self, at_vertices: np.ndarray) -> np.ndarray:
        return at_vertices


class MarkerMap(WallMap):
    """Ties the wall of a mesh to the markers, which stood at `points` when it was made."""

    def __init__(self, markers: Markers, wall: Wall, points: np.ndarray) -> None:
        self._markers, self._count = markers, wall.vertex_count
        self._nodes = OnFacets.nearest(points, markers.facets, wall.reference)
        self._places = OnFacets.nearest(wall.reference[: wall.vertex_count], wall.facets, points)
        self._start = markers.smooth(points, self._nodes)
        self._moves = wall.may_move & (wall.fade > 0)[:, None]

    def displacement(self, u: np.ndarray, vertices: np.ndarray) -> np.ndarray:
        return (self._markers.smooth(vertices, self._nodes) - self._start) * self._moves

    def thickness(self, u: np.ndarray) -> np.ndarray:
        return self.on_vertices(u)

    def on_vertices(self, at_markers: np.ndarray) -> np.ndarray:
        return self._nodes.of(at_markers)[: self._count]

    def on_first_wall(self, at_vertices: np.ndarray) -> np.ndarray:
        return self._places.of(at_vertices)
