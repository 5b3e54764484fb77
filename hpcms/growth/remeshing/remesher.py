"""What every way of meshing anew starts from, and has to offer."""

from typing import Protocol

import numpy as np

from hpcms.growth.motion.wall_motion import WallMotion
from hpcms.mesh.building.boundaries import Roles
from hpcms.mesh.building.from_mesh import vessel_from
from hpcms.mesh.building.locked_cells import without_locked_cells
from hpcms.mesh.mesh import Mesh
from hpcms.mesh.surface import Surface
from hpcms.mesh.vessel import Vessel

# gmsh fails by chance, so it gets further tries with other sizes, the last without layers.
FINENESS = (1.0, 1.07, 0.94, 1.25)

Group = tuple[str, str, np.ndarray]
"""A role, a name, and facets that face outwards."""


class Remesher(Protocol):
    """One kind of cells within a `GrownBoundary`."""

    def mesh(self, fineness: float) -> Vessel:
        """Raises `MeshError`."""


class GrownBoundary:
    """The first mesh's boundary, with its wall where the markers stand."""

    def __init__(self, motion: WallMotion, points: np.ndarray) -> None:
        self.motion, self.first = motion, motion.vessel
        self.wall_nodes = motion.nodes(motion.at_rest, points)
        self.vertices = self.first.vertices.copy()
        self.vertices[motion.wall.vertex_numbers] = points
        self.groups = groups = _groups(self.first)
        by_role = {role: tuple(n for r, n, _ in groups if r == role) for role in Roles._fields}
        self.roles = Roles(**by_role)
        dimension = self.first.dimension - 1
        self.names = {(dimension, number): name for number, (_, name, _) in enumerate(groups, 1)}

    def vessel_from(self, mesh: Mesh) -> Vessel:
        is_turned = self.first.axisymmetric
        vessel = vessel_from(mesh, self.roles, 0, 1.0, "the grown wall", axisymmetric=is_turned)
        return without_locked_cells(vessel)


def _groups(vessel: Vessel) -> list[Group]:
    planes = {f"plane {'xyz'[axis]}": facets for axis, facets in vessel.symmetry.items()}
    by_role = (vessel.inlets, vessel.walls, vessel.outlets, planes)
    groups = []
    for role, named in zip(Roles._fields, by_role, strict=True):
        for name, facets in named.items():
            surface = Surface(vessel, facets)
            groups.append((role, name, surface.vertex_numbers[surface.facets]))
    return groups
