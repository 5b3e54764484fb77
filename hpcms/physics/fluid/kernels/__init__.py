"""The terms that name a kernel, written by hand for fixed tetrahedra."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hpcms.fem.compiling import Library
from hpcms.fem.patch import LocalCells, quadrature
from hpcms.mesh.shapes import TETRAHEDRON
from hpcms.physics.fluid.kernels.backflow_facets import BackflowFacets
from hpcms.physics.fluid.terms import Term
from hpcms.physics.fluid.weak_form import Step

FOLDER = Path(__file__).parent
KERNELS = ("inertia", "convection", "friction", "pressure", "continuity", "grad-div", "backflow")


class StepKernels:
    """The sum of these terms, with the coefficients that `forms` has at the time of a call."""

    def __init__(self, forms: Step, terms: Sequence[Term]) -> None:
        if missing := [term.name for term in terms if term.kernel not in KERNELS]:
            raise NotImplementedError(f"there is no kernel for {', '.join(missing)}")
        self._has = {name: any(term.kernel == name for term in terms) for name in KERNELS}
        self._forms, self._domain = forms, forms.domain
        self._viscosity = float(forms.fluid.kinematic_viscosity)
        self._double = Library(_source("residual.c", "double"), self._domain.comm)
        self._single = Library(_source("jacobian.c", "float"), self._domain.comm)
        self.patch = LocalCells(self._domain)
        kind = self._has["backflow"] and forms.micro.backflow
        self._backflow = BackflowFacets(self._domain, self.patch, kind) if kind else None

    def follow_mesh(self) -> None:
        self.patch.follow_mesh()
        if self._backflow:
            self._backflow.follow_mesh()

    def new_level(self, state: np.ndarray, base: np.ndarray | None = None) -> np.ndarray:
        """The residual's terms in the new state. With a `base`, their derivative there."""
        forms = self._forms
        pressure = self._has["pressure"] * self._domain.pressure(state)
        extended = self.patch.corner_halo.extended(pressure)
        terms = self._level(state, extended, base, float(forms.inverse_step), float(forms.theta))
        self._domain.pressure(terms)[:] *= self._has["continuity"]
        return terms

    def old_level(self, state: np.ndarray, base: np.ndarray | None = None) -> np.ndarray:
        forms, none = self._forms, np.zeros(self.patch.corner_halo.size)
        terms = self._level(state, none, base, -float(forms.inverse_step), 1 - float(forms.theta))
        self._domain.pressure(terms)[:] = 0
        return terms

    def add_gradient(self, slots: np.ndarray, entries: np.ndarray) -> np.ndarray:
        """Also gives the mass matrix's diagonal at the patch's nodes."""
        patch, mass = self.patch, np.zeros(self.patch.node_halo.size)
        self._single.bind(
            "add_gradient", len(patch.nodes), patch.nodes, slots, patch.positions, entries, mass
        )()
        patch.node_halo.fill(mass)
        return mass

    def add_momentum(
        self,
        state: np.ndarray,
        scale: np.ndarray,
        upwinding: float,
        slots: np.ndarray,
        blocks: np.ndarray,
        scalars: np.ndarray,
    ) -> None:
        forms, patch, velocity = self._forms, self.patch, self._velocity(state)
        theta = float(forms.theta)
        coefficients = (float(forms.inverse_step), theta, self._viscosity, float(forms.grad_div))
        cells = (len(patch.nodes), patch.nodes, slots, patch.positions)
        self._single.bind(
            "add_momentum", *cells, velocity, scale, *coefficients, upwinding, blocks, scalars
        )()
        if self._backflow:
            touched, extra = self._backflow.jacobian(velocity)
            scales = scale[patch.nodes[touched]]
            extra *= (theta * scales[:, None] * scales[..., None])[..., None]
            extra, at = extra.astype(np.float32), slots[touched]
            # Flat indices take NumPy's fast path.
            flat = 9 * at[..., None].astype(int) + np.arange(9)
            np.add.at(blocks.reshape(-1), flat.ravel(), extra.ravel())
            np.add.at(scalars, at.ravel(), extra[..., ::4].mean(axis=-1).ravel())

    def _velocity(self, state: np.ndarray) -> np.ndarray:
        return self.patch.node_halo.extended(self._domain.velocity(state))

    def _level(
        self,
        state: np.ndarray,
        pressure: np.ndarray,
        base: np.ndarray | None,
        inertia: float,
        share: float,
    ) -> np.ndarray:
        patch, velocity = self.patch, self._velocity(state)
        about = None if base is None else self._velocity(base)
        momentum, constraint = np.zeros_like(velocity), np.zeros_like(pressure)
        cells = (len(patch.nodes), patch.nodes, patch.corners, patch.positions)
        factors = {
            "inertia": inertia,
            "convection": share,
            "friction": share * self._viscosity,
            "grad-div": share * float(self._forms.grad_div),
        }
        coefficients = [self._has[name] * factor for name, factor in factors.items()]
        self._double.bind(
            "add_level", *cells, velocity, pressure, about, *coefficients, momentum, constraint
        )()
        if self._backflow and about is None:
            self._backflow.add_residual(momentum, share, velocity)
        elif self._backflow and about is not None:
            self._backflow.add_tangent(momentum, share, velocity, about)
        owned = (momentum[: patch.node_halo.owned].ravel(), constraint[: patch.corner_halo.owned])
        return np.concatenate(owned)


def _source(name: str, real: str) -> str:
    points, weights = quadrature(3)
    tables = {
        "WEIGHT": weights,
        "VALUE": TETRAHEDRON.basis(points),
        "SLOPE": TETRAHEDRON.slopes(points),
        "LINEAR": np.column_stack([1 - points.sum(axis=1), points]),
    }
    lines = [f"#define REAL {real}", f"enum {{ POINTS = {len(points)} }};"]
    for table, values in tables.items():
        # Exact zeros cost nothing, and the text is the same on any machine.
        numbers = str((values.round(15) + 0).tolist()).replace("[", "{").replace("]", "}")
        lines.append(
            f"static const REAL {table}{''.join(f'[{n}]' for n in values.shape)} = {numbers};"
        )
    return "\n".join([*lines, (FOLDER / "cells.h").read_text(), (FOLDER / name).read_text()])
