"""How the mesh follows the wall: one interface, and a variant for each kind of mesh."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from mpi4py import MPI

from hpcms.case.schema import Case
from hpcms.core import recovery
from hpcms.errors import InvertedMesh
from hpcms.fem.domain import Domain
from hpcms.fem.extension import ElasticExtension
from hpcms.fem.smoothing import SMALLEST_VOLUME_RATIO, GradualMotion
from hpcms.fem.vertices import CellVolumes
from hpcms.growth.motion.wall import Wall, bump

# Where the wall can be meshed anew, that is done once a cell has changed its volume this much.
WORN_VOLUME_RATIO = 0.25
# Each increment of a gradual motion factorises a matrix.
MOST_GRADUAL_UNKNOWNS = 500_000


class Deformation(ABC):
    """Moves the mesh to a slow state, and refuses one at which a cell would invert."""

    warning = ""
    """Not empty if the wall had to be smoothed."""
    is_renewable = False
    """Whether a new mesh would have better cells."""

    def __init__(self, domain: Domain, wall: Wall, case: Case) -> None:
        self._domain, self._wall, self._case = domain, wall, case
        self.remedy = "To go further, " + (
            "start anew with growth.direction: current"
            if wall.is_field
            else "use growth.law: field with growth.direction: current"
        )

    @abstractmethod
    def move_to(self, u: np.ndarray, on_wall: np.ndarray) -> None:
        """`on_wall` is the displacement of the wall's nodes at this u."""

    @cached_property
    def per_unit(self) -> np.ndarray:
        """Under the scalar law, the displacement is u times this."""
        return self._extension.extend(self._wall.direction)

    @cached_property
    def _extension(self) -> ElasticExtension:
        """It is first needed while the mesh is still undeformed, and never if nothing grows."""
        self._volumes = CellVolumes(self._domain)
        return ElasticExtension(self._domain, self._wall)


class Compression(Deformation):
    """A built-in vessel under the scalar law is squeezed evenly, which cannot invert a cell."""

    @cached_property
    def per_unit(self) -> np.ndarray:
        reference, geometry = self._domain.reference, self._case.geometry
        on_wall = reference * [1, 0] + [0, geometry.radius]
        return -reference * [0, 1] / geometry.radius * bump(geometry.bump, on_wall)[:, None]

    def move_to(self, u: np.ndarray, on_wall: np.ndarray) -> None:
        self._domain.displace(u[0] * self.per_unit)


class LastingMesh(Deformation):
    """It has to serve the whole run, so the wall is smoothed before it gives up."""

    def move_to(self, u: np.ndarray, on_wall: np.ndarray) -> None:
        domain, self.warning = self._domain, ""
        if not u.any():
            return domain.displace(np.zeros_like(domain.reference))
        is_field = self._wall.is_field
        domain.displace(self._extension.extend(on_wall) if is_field else u[0] * self.per_unit)
        if self._volumes.least_ratio() >= SMALLEST_VOLUME_RATIO:
            return
        failure = InvertedMesh(f"a cell is about to invert. {self.remedy}")
        # A mesh that moves within a heartbeat cannot jump from one way of following to another.
        is_small = domain.comm.allreduce(domain.size) <= MOST_GRADUAL_UNKNOWNS
        if is_small and not self._case.controller.moving_mesh:
            recovery.SMOOTHED_WALL.require_allowed(failure, strict=self._case.strict)
            self.warning = self._gradual.move_to(u)
        if not self.warning:
            raise failure

    @cached_property
    def _gradual(self) -> GradualMotion:
        return GradualMotion(self._domain, self._wall, self._volumes)


class RenewableMesh(Deformation):
    """The wall can be meshed anew, which is done long before a cell inverts."""

    def move_to(self, u: np.ndarray, on_wall: np.ndarray) -> None:
        self.is_renewable = bool(on_wall.any())
        if not self.is_renewable:
            return self._domain.displace(np.zeros_like(self._domain.reference))
        self._domain.displace(self._extension.extend(on_wall))
        ratios = self._volumes() / self._volumes.first
        is_worn = np.any(ratios < WORN_VOLUME_RATIO) or np.any(ratios > 1 / WORN_VOLUME_RATIO)
        if self._domain.comm.allreduce(is_worn, MPI.LOR):
            raise InvertedMesh("the cells are too distorted")


def deformation_of(domain: Domain, wall: Wall, case: Case) -> Deformation:
    if case.growth.direction == "current":
        return RenewableMesh(domain, wall, case)
    is_built_in = case.geometry.kind != "mesh" and not wall.is_field
    return (Compression if is_built_in else LastingMesh)(domain, wall, case)
