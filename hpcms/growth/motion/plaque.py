"""The elastic wall around a lumen that has grown: the plaque fills what the lumen has lost."""

import numpy as np

from hpcms.case.elastic import layer_for
from hpcms.case.schema.wall import WallKeys
from hpcms.errors import InvertedMesh
from hpcms.growth.motion.binding import WallBinding
from hpcms.growth.motion.wall_map import MarkerMap
from hpcms.growth.motion.wall_motion import AlongCurrentNormals
from hpcms.mesh.mesh import MeshError
from hpcms.mesh.solid import Solid
from hpcms.mesh.vessel import Vessel


def solid_around(first: Solid, keys: WallKeys, vessel: Vessel, binding: WallBinding) -> Solid:
    """On a new mesh, a new layer reaches out to where the `first` one ended."""
    if binding.made_at is None:
        return first
    assert isinstance(binding.motion, AlongCurrentNormals) and isinstance(binding.map, MarkerMap)
    markers, thickness = binding.motion.markers, first.thickness[0]
    outside = markers.initial + thickness * markers.normals(markers.initial)
    columns = binding.map.on_vertices(outside - binding.made_at)
    try:
        return layer_for(keys, vessel, binding.wall).solid(thickness, columns)
    except MeshError as error:
        raise InvertedMesh(str(error)) from None


def grown(solid: Solid, binding: WallBinding) -> tuple[np.ndarray, np.ndarray]:
    """At the solid's nodes: how far the growth moves them, and the depth that the plaque has."""
    u = solid.feet @ (binding.wall.from_vertices @ binding.thickness())
    shift = (1 - solid.depth)[:, None] * (solid.feet @ binding.displacement())
    return shift, u / (solid.thickness + u)
