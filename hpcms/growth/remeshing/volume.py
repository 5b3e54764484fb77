"""New tetrahedra within a grown wall."""

from dataclasses import replace

import numpy as np

from hpcms.case.geometry import mesh_settings
from hpcms.case.schema.geometry import Geometry
from hpcms.growth.remeshing.remesher import FINENESS, GrownBoundary, Remesher
from hpcms.mesh.measures import wall_edge_length
from hpcms.mesh.mesh import Block, Mesh
from hpcms.mesh.meshing.settings import MeshSettings, meshed
from hpcms.mesh.simplices import TRIANGLES
from hpcms.mesh.skin import Skin
from hpcms.mesh.vessel import Vessel

FEWEST_AROUND, MOST_AROUND = 10, 24


class Tetrahedra(Remesher):
    """By the keys that made the first mesh. Without such, their sizes are measured on it."""

    def __init__(self, boundary: GrownBoundary, keys: Geometry | None) -> None:
        self._boundary = boundary
        diameters = boundary.motion.lumen.sections(boundary.wall_nodes).diameters
        self._narrowest = np.nanmin(diameters, initial=np.inf) / 2
        self._settings = (
            replace(mesh_settings(keys, 1.0).finer(2**keys.refine), extensions=0)
            if keys
            else _measured(boundary.first)
        )

    def mesh(self, fineness: float) -> Vessel:
        boundary = self._boundary
        settings = replace(self._settings.finer(fineness), narrowest=self._narrowest)
        if fineness == FINENESS[-1]:
            settings = replace(settings, layers=0)
        numbered = enumerate(boundary.groups, 1)
        blocks = [Block(TRIANGLES, frozenset([(2, n)]), facets) for n, (*_, facets) in numbered]
        surface = Mesh(boundary.vertices, blocks, boundary.names)
        return boundary.vessel_from(meshed(surface, boundary.roles, settings))


def _measured(first: Vessel) -> MeshSettings:
    openings = (*first.inlets.values(), *first.outlets.values())
    around = min(len(Skin(first.vertices, facets).rim) for facets in openings)
    return MeshSettings(wall_edge_length(first), np.clip(around, FEWEST_AROUND, MOST_AROUND), 1, 0)
