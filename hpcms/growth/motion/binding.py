"""What passes between the slow state and the wall of the mesh that a flow is solved on."""

import numpy as np

from hpcms.case.schema import Case
from hpcms.growth.motion.wall import Wall
from hpcms.growth.motion.wall_motion import Points, motion_of
from hpcms.mesh.vessel import ReplacementMesh, Vessel


class WallBinding:
    """The slow state lives on the first mesh's wall, which this vessel's need not be."""

    def __init__(self, case: Case, vessel: Vessel, replacement: ReplacementMesh | None) -> None:
        self.motion = motion = motion_of((replacement and replacement.first) or vessel, case)
        self.made_at = replacement.points if replacement else None
        """Where the markers stood, if the mesh was made within a grown wall."""
        self.wall = motion.wall if self.made_at is None else Wall(vessel, case)
        self.map = motion.onto(self.wall, self.made_at)
        self.move_to(motion.at_rest, None)

    def move_to(self, u: np.ndarray, points: Points) -> None:
        self._u, self._vertices = u, self.motion.vertices(u, points)

    def displacement(self) -> np.ndarray:
        return self.map.displacement(self._u, self._vertices)

    def thickness(self) -> np.ndarray:
        """At the wall's vertices."""
        return self.map.thickness(self._u)

    def for_growth(self, shear: np.ndarray) -> np.ndarray:
        return self.map.on_first_wall(shear.swapaxes(0, 1)).swapaxes(0, 1) if shear.size else shear

    def at_slow_points(self, at_vertices: np.ndarray) -> np.ndarray:
        """The scalar law's one point gets the mean over the wall."""
        if self.wall.is_field:
            return self.map.on_first_wall(at_vertices)
        areas = self.wall.at(self.wall.reference + self.displacement()).vertex_areas()
        return np.average(at_vertices, weights=areas, keepdims=True)

    def profile(self, pressure: np.ndarray) -> dict[str, np.ndarray]:
        """Along the centrelines, with this pressure at the wall's vertices."""
        motion = self.motion
        at_nodes = motion.wall.from_vertices @ self.map.on_first_wall(pressure)
        return motion.lumen.profile(motion.nodes(self._u, self._vertices), at_nodes)
