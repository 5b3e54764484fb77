"""The wall's equations on plain arrays."""

from functools import cached_property
from typing import NamedTuple

import firedrake as fd
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from hpcms.case.schema import Case
from hpcms.errors import InvertedMesh
from hpcms.fem.assembly import KeptMatrix, KeptVector
from hpcms.fem.deformation import SMALLEST_VOLUME_RATIO
from hpcms.fem.domain import Domain, Trace
from hpcms.fem.vertices import CellVolumes, VertexMean
from hpcms.mesh.solid import CLAMPED, Solid
from hpcms.mesh.surface import Surface, coinciding
from hpcms.physics.elastic.forms import SolidForms

# As a share of the wall. The growth's tail is nowhere quite zero.
THINNEST_PLAQUE = 0.01


class Stresses(NamedTuple):
    """Von Mises's per the fluid's density, as if every node lay in one material or the other.

    Neither jumps at the plaque's edge.
    """

    healthy: np.ndarray
    plaque: np.ndarray


class Motion(NamedTuple):
    """The wall at one instant, or a change of that."""

    displacement: np.ndarray
    pressure: np.ndarray
    rate: np.ndarray
    acceleration: np.ndarray


class SolidEquations:
    """The wall has a mesh of its own, which shares the nodes of `trace` with the lumen's."""

    def __init__(self, solid: Solid, wall: Surface, case: Case, comm: MPI.Intracomm) -> None:
        self.mesh = solid
        self.domain = domain = Domain(solid.vessel, comm)
        self.forms = SolidForms(domain, case, float(np.median(solid.thickness)))
        self.trace = Trace(domain, wall)
        self.rows = coinciding(domain.straight, solid.vessel.straight_nodes)[1]
        """Of this rank's nodes, in the arrays of `mesh`."""
        clamped = [domain.walls[CLAMPED]]
        self.is_held = domain.clamped(clamped)
        self._form = self.forms.residual()
        self._residual = KeptVector(self._form)
        self._stiffness = KeptMatrix(
            self.forms.stiffness(), domain.clamp(domain.space.sub(0), clamped)
        )
        self._unit_load = KeptVector(self.forms.load(1.0))
        self._volumes = CellVolumes(domain)
        assert case.wall is not None
        self._contrast = (
            case.wall.plaque_modulus or case.wall.young_modulus
        ) / case.wall.young_modulus
        self._is_plaque = np.zeros(len(self.rows), bool)

    def grow(self, shift: np.ndarray, plaque_depth: np.ndarray) -> None:
        """Both are given at all nodes of `mesh`."""
        domain = self.domain
        domain.displace(shift[self.rows])
        if not self._volumes.least_ratio() >= SMALLEST_VOLUME_RATIO:
            raise InvertedMesh("the growth turns a cell of the elastic wall inside out")
        corners = domain.cells()[:, : self.mesh.vessel.cells.shape[1]]
        depths = domain.with_halo(self.mesh.depth[self.rows])[corners]
        reach = domain.with_halo(plaque_depth[self.rows])[corners].mean(axis=1)
        shares = (reach - depths.min(axis=1)) / np.maximum(np.ptp(depths, axis=1), 1e-3)
        plaque = self.forms.plaque
        plaque.dat.data_wo[plaque.cell_node_map().values[:, 0]] = np.clip(shares, 0, 1)
        behind = (self.mesh.depth - plaque_depth)[self.rows]
        self.forms.behind_plaque.dat.data_wo[:] = behind
        self._is_plaque = (behind < 0) & (plaque_depth[self.rows] > THINNEST_PLAQUE)

    def place(self, motion: Motion) -> None:
        _assign((self.forms.fields, self.forms.rate, self.forms.acceleration), motion)

    def place_still(self, fields: np.ndarray) -> None:
        displacement = self.domain.velocity(fields)
        self.place(Motion(displacement, self.domain.pressure(fields), *[0 * displacement] * 2))

    def residual(self) -> np.ndarray:
        return self._residual()

    def derivative(self, change: Motion) -> np.ndarray:
        functions, assemble = self._tangent
        _assign(functions, change)
        return assemble()

    def stiffness(
        self, pressure: np.ndarray, by_rate: float = 0, by_acceleration: float = 0, mass: float = 0
    ) -> PETSc.Mat:
        """Under this pressure at the lumen's wall. It is the same matrix each time."""
        forms = self.forms
        self.trace.scatter(pressure, forms.lumen_pressure.dat.data)
        forms.by_rate.assign(by_rate)
        forms.by_acceleration.assign(by_acceleration)
        forms.added_mass.assign(mass)
        return self._stiffness()

    def unit_load(self) -> np.ndarray:
        """The forces of a unit pressure in the lumen, on the wall as it is placed."""
        load = self._unit_load()
        self.domain.velocity(load)[self.is_held] = 0
        return load

    def von_mises(self, stresses: Stresses) -> np.ndarray:
        """At the nodes, in the material that each lies in."""
        return np.where(self._is_plaque, stresses.plaque, stresses.healthy)

    def peak_von_mises(self, stresses: Stresses, counts: np.ndarray) -> float:
        """On this rank, at the nodes that count and on the plaque's edge between them."""
        domain = self.domain
        at_nodes = self.von_mises(stresses)[counts]
        behind, larger, counted = (
            domain.with_halo(nodal)[domain.cells()]
            for nodal in (
                self.forms.behind_plaque.dat.data_ro,
                np.maximum(*stresses),
                counts.astype(float),
            )
        )
        is_inner, is_outer = (counted > 0) & (behind < 0), (counted > 0) & (behind >= 0)
        cell, inner, outer = np.nonzero(is_inner[:, :, None] & is_outer[:, None])
        share = behind[cell, inner] / (behind[cell, inner] - behind[cell, outer])
        on_edge = (1 - share) * larger[cell, inner] + share * larger[cell, outer]
        return float(np.r_[at_nodes, on_edge].max(initial=0))

    def stresses(self) -> Stresses:
        found = {}
        for modulus in dict.fromkeys((1.0, self._contrast)):
            self.forms.modulus.assign(modulus)
            found[modulus] = self.domain.on_nodes(self._von_mises())
        return Stresses(found[1.0], found[self._contrast])

    def least_volume_ratio(self) -> float:
        ratios = self._volume_ratio()
        return self.domain.comm.allreduce(np.nan_to_num(ratios).min(initial=1), MPI.MIN)

    @cached_property
    def _von_mises(self) -> VertexMean:
        return VertexMean(self.domain, self.forms.von_mises())

    @cached_property
    def _volume_ratio(self) -> VertexMean:
        return VertexMean(self.domain, self.forms.volume_ratio())

    @cached_property
    def _tangent(self) -> tuple[tuple[fd.Function, ...], KeptVector]:
        forms = self.forms
        known = (forms.fields, forms.rate, forms.acceleration)
        changes = tuple(fd.Function(each.function_space()) for each in known)
        parts = [fd.derivative(self._form, *pair) for pair in zip(known, changes, strict=True)]
        return changes, KeptVector(sum(parts))


def _assign(functions: tuple[fd.Function, ...], motion: Motion) -> None:
    fields, rate, acceleration = functions
    for dat, values in zip((*fields.dat, rate.dat, acceleration.dat), motion, strict=True):
        dat.data_wo[:] = values
