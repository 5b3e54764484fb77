"""A new mesh within the grown wall, as fine as the first and finer where the lumen is narrow."""

from collections import Counter

import numpy as np

from hpcms.case.schema.geometry import Geometry
from hpcms.core import recovery
from hpcms.errors import InvertedMesh
from hpcms.growth.motion.wall_motion import WallMotion
from hpcms.growth.remeshing.plane import plane_remesher
from hpcms.growth.remeshing.remesher import FINENESS, GrownBoundary
from hpcms.growth.remeshing.volume import Tetrahedra
from hpcms.mesh.mesh import MeshError
from hpcms.mesh.vessel import Vessel


def remeshed(
    motion: WallMotion,
    points: np.ndarray,
    geometry: Geometry,
    *,
    is_generated: bool,
    work: Counter[str],
) -> Vessel:
    """`is_generated` says whether hpcms made the first mesh. Raises `InvertedMesh`."""
    boundary = GrownBoundary(motion, points)
    remesher = (
        plane_remesher(boundary, is_built_in=geometry.kind != "mesh")
        if motion.vessel.dimension == 2
        else Tetrahedra(boundary, geometry if is_generated else None)
    )
    for fineness in FINENESS:
        try:
            return remesher.mesh(fineness)
        except MeshError as error:
            recovery.OTHER_CELLS.note(work)
            cause = str(error)
    raise InvertedMesh(f"the grown wall cannot be meshed anew: {cause.rstrip('.')}")
