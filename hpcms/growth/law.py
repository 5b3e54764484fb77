"""The slow equation u' = epsilon R(u, shear) + D Laplace(u)."""

import numpy as np
from scipy import sparse

from hpcms.case import Problem
from hpcms.errors import InputError
from hpcms.growth.lining import Lining
from hpcms.growth.reactions import Reaction, named_reaction, shear_inhibited
from hpcms.growth.wall import Wall


class GrowthLaw:
    """A case's slow equation: its rate, its diffusion and its initial state."""

    def __init__(self, problem: Problem, reaction: Reaction | None = None) -> None:
        growth = problem.case.growth
        self.epsilon = growth.epsilon
        self.limit = growth.limit
        self.reaction = reaction or named_reaction(growth.reaction)
        self.lining = Lining(problem.vessel, problem.case) if problem.vessel else None
        self.wall = self.lining.wall if self.lining else None
        self._steps = problem.case.micro.steps
        self._centimetres = problem.case.system.centimetres
        self._sigma0 = growth.sigma0 if self.wall else 1.0

        self.fade = np.ones(1)
        self.diffusion: sparse.csc_array | None = None
        """D times minus the Laplacian on the undeformed wall, with u held at 0 on its rims."""
        if self.wall and self.wall.is_field:
            self.fade = self.wall.fade[: self.wall.vertex_count]
            if growth.diffusion:
                self.diffusion = growth.diffusion * self._laplacian(self.wall)
        self.initial = growth.initial * self.fade

    def is_at_limit(self, state: np.ndarray) -> bool:
        return bool(state.max() >= self.limit * (1 - 1e-12))

    def rate(self, state: np.ndarray, shear: np.ndarray) -> np.ndarray:
        """The mean of R over the times at which the shear is given."""
        try:
            values = np.asarray(
                self.reaction(self._centimetres * state, shear / self._sigma0), dtype=float
            )
        except Exception as error:
            raise InputError(f"the reaction law raised {error!r}") from error
        if values.shape not in (shear.shape[:2], state.shape):
            raise InputError(
                f"the reaction law returned the shape {values.shape}; it must return "
                f"{shear.shape[:2]} (times, points) or {state.shape} (points,)"
            )
        if not np.isfinite(values).all():
            raise InputError(f"the reaction law is not finite at u = {state.max():.6g}")
        return self.fade * np.atleast_2d(values).mean(axis=0)

    def rate_error(self, state: np.ndarray, shear: np.ndarray, cycles: int) -> float:
        """The standard error of a rate averaged over many cycles.

        Successive cycles are correlated, so it comes from the means of a few long batches.
        """
        if cycles == 1:
            return 0.0
        by_cycle = shear.reshape(cycles, -1, *shear.shape[1:])
        batches = np.array_split(by_cycle, max(4, round(cycles**0.5)))
        means = [self.rate(state, np.concatenate(batch)) for batch in batches]
        return float(np.std(means, axis=0, ddof=1).max() / np.sqrt(len(means)))

    def fingerprint(self) -> str:
        """Tells one reaction law from another by what it returns."""
        if self.reaction is shear_inhibited:
            return "built in"
        components = self.wall.reference.shape[1] if self.wall else 1
        shape = (self._steps, len(self.initial), components)
        shear = self._sigma0 * np.cos(np.arange(np.prod(shape))).reshape(shape)
        states = (self.initial, self.initial + 0.1 / self._centimetres)
        return " ".join(f"{self.rate(state, shear).mean():.9g}" for state in states)

    def _laplacian(self, wall: Wall) -> sparse.csc_array:
        placed = wall.at(wall.reference)
        stiffness = wall.from_vertices.T @ placed.stiffness() @ wall.from_vertices
        return (sparse.diags_array((self.fade > 0) / placed.vertex_areas()) @ stiffness).tocsc()
