"""Later surfaces of the lumen, as distances from the wall's vertices."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcms.batch.family import Member
from hpcms.case import Problem
from hpcms.case.geometry import reading
from hpcms.case.schema.inference import Scan
from hpcms.errors import InputError
from hpcms.growth.motion.wall import Wall
from hpcms.mesh.locating import OnFacets
from hpcms.mesh.measures import inlet_diameter
from hpcms.mesh.mesh import MeshError
from hpcms.mesh.skin import Skin, skin_of

# Nearer to an opening, where the growth has faded to less than this, a scan's cap is in the way.
LEAST_FADE = 0.25
# In inlet diameters: how far a segmentation's errors reach, and how far a scan may lie off.
PATCH, FURTHEST = 0.5, 0.5


class Scans:
    """Neighbouring distances are not independent, so each belongs to a patch of the wall."""

    deviations = None

    def __init__(self, scans: Sequence[Scan], problem: Problem) -> None:
        if problem.vessel is None:
            raise InputError(f"fit.observations: `model: {problem.case.model}` has no surface")
        wall, self._diameter = Wall(problem.vessel, problem.case), inlet_diameter(problem.vessel)
        fade = wall.fade[: wall.vertex_count]
        self._used = np.flatnonzero(fade >= LEAST_FADE * fade.max())
        self._first, self._normals = (
            nodal[self._used] for nodal in (wall.reference, wall.node_normals(wall.reference))
        )
        areas = wall.at(wall.reference).vertex_areas()[self._used]
        self._weights = np.sqrt(areas / areas.sum())
        self.times = np.array([scan.time for scan in scans], float)
        self._skins = [self._read(scan, problem.case.geometry.scale) for scan in scans]
        boxes = np.floor(self._first / (PATCH * self._diameter))
        patches = np.unique(boxes, axis=0, return_inverse=True)[1].ravel()
        self.clusters = np.tile(patches, len(scans))

    def residuals(self, member: Member) -> np.ndarray:
        return (self._weights * self._gaps(member) / self._diameter).ravel()

    def describe(self, member: Member) -> list[dict[str, Any]]:
        """Root mean squares over the wall: of the scan's growth, and of what the fit leaves."""
        return [
            {
                "time": time,
                "name": "surface",
                "observed": float(np.linalg.norm(self._weights * self._gap(skin, self._first))),
                "residual": float(np.linalg.norm(self._weights * gap)),
                "largest_residual": float(np.abs(gap).max()),
            }
            for time, skin, gap in zip(
                self.times.tolist(), self._skins, self._gaps(member), strict=True
            )
        ]

    def growths(self, member: Member) -> list[tuple[np.ndarray, np.ndarray]]:
        """At each vertex, for each scan: the one that it shows, and the member's."""
        fitted = np.sum((self._first - np.array(member.walls)[:, self._used]) * self._normals, -1)
        return list(zip(fitted + self._gaps(member), fitted, strict=True))

    def _gaps(self, member: Member) -> np.ndarray:
        walls = np.array(member.walls)[:, self._used]
        return np.array([self._gap(*pair) for pair in zip(self._skins, walls, strict=True)])

    def _gap(self, skin: Skin, points: np.ndarray) -> np.ndarray:
        """Positive where the points lie outside the scan."""
        nearest = OnFacets.nearest(skin.points, skin.facets, points).of(skin.points)
        return np.sum((points - nearest) * self._normals, axis=1)

    def _read(self, scan: Scan, scale: float) -> Skin:
        assert scan.file is not None
        dimension = self._first.shape[1]
        with reading(scan.file) as file:
            skin = skin_of(file)
            if skin.facets.shape[1] != dimension:
                raise MeshError(f"it is not {dimension}D, as the vessel is.")
            has_area = skin.areas > 1e-6 * np.median(skin.areas)
            skin = Skin(scale * skin.points[:, :dimension], skin.facets[has_area])
            nearest = OnFacets.nearest(skin.points, skin.facets, self._first).of(skin.points)
            distances = np.linalg.norm(nearest - self._first, axis=1)
            if (distance := np.quantile(distances, 0.9)) > FURTHEST * self._diameter:
                raise MeshError(
                    f"a tenth of the first wall lies {distance:.3g} or more from it. Give it in "
                    "the first one's coordinates and units, and over the same stretch."
                )
        return skin
