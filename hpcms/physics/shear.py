"""The shear that the fluid exerts on the wall."""

import numpy as np

from hpcms.core import timing
from hpcms.fem.assembly import KeptVector
from hpcms.fem.domain import Trace
from hpcms.growth.wall import Wall
from hpcms.physics.equations import StepEquations


class WallShear:
    """From a step's states to the forces and stresses on the wall."""

    def __init__(
        self, equations: StepEquations, wall: Wall, density: float, *, from_residual: bool
    ) -> None:
        self._equations = equations
        self._density = density
        self.wall = wall
        self.trace = Trace(equations.domain, wall)
        self.at_midpoints = from_residual
        """Whether the shear belongs to a step's midpoint, and not to its end."""
        forms = equations.forms
        self._form = KeptVector(
            forms.wall_reaction() if self.at_midpoints else forms.wall_gradient()
        )

    def viscous_forces(
        self, old: np.ndarray, new: np.ndarray, start: float, end: float
    ) -> np.ndarray:
        """The viscous stress of one step, tested with each wall node's basis function."""
        equations, domain = self._equations, self._equations.domain
        with timing.SHEAR:
            equations.begin(old, start, end)
            domain.assign(equations.forms.new, new)
            reaction = self._form()
            if self.at_midpoints and equations.outlets.count:
                reaction += equations.outlet_load(new)[: domain.velocity_size]
            return -self._density * self.trace.gather(domain.velocity(reaction))

    def nodes(self) -> np.ndarray:
        return self.trace.gather(self._equations.domain.nodes)

    def total(self, forces: np.ndarray) -> np.ndarray:
        """The shear force on the whole wall, (times, components)."""
        total = self._tangential(forces).sum(axis=1)
        total[:, self.wall.mirrored_axes] = 0
        return total

    def stress(self, forces: np.ndarray) -> np.ndarray:
        """The shear stress at the vertices, (times, vertices, components)."""
        areas = self.wall.at(self.nodes()).vertex_areas()
        to_vertices = self.wall.from_vertices.T
        return (
            np.array([to_vertices @ force for force in self._tangential(forces)]) / areas[:, None]
        )

    def feedback(self, forces: np.ndarray) -> np.ndarray:
        """What drives the growth law, (times, points, components)."""
        return self.stress(forces) if self.wall.is_field else self.total(forces)[:, None]

    def _tangential(self, forces: np.ndarray) -> np.ndarray:
        if not self.at_midpoints:
            return forces
        normals = self.wall.node_normals(self.nodes())
        return forces - np.sum(forces * normals, axis=-1, keepdims=True) * normals
