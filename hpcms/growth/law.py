"""The slow equation f' = epsilon R + D Laplace(f), for all fields of a wall model together."""

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from hpcms.case.schema import Case
from hpcms.errors import InputError
from hpcms.growth.models.model import Fields, WallModel
from hpcms.growth.models.reaction_model import ReactionModel
from hpcms.growth.models.reactions import Reaction
from hpcms.growth.motion.wall import Wall
from hpcms.growth.motion.wall_motion import motion_of
from hpcms.mesh.vessel import Vessel

Observed = Mapping[str, np.ndarray]


class GrowthLaw:
    """A slow state is one flat array, with the model's fields one after another."""

    def __init__(self, case: Case, vessel: Vessel | None, reaction: Reaction | None = None) -> None:
        growth, entry = case.growth, case.wall_model
        self.epsilon, self.limit, self.reaction = growth.epsilon, growth.limit, reaction
        self.is_plain = entry.is_plain
        """Whether the state is u itself."""
        if reaction and growth.model not in (None, "reaction"):
            raise InputError(f"`growth.model: {entry.name}` has no reaction law to replace")
        self.model: WallModel = ReactionModel(case, reaction) if reaction else entry.load()(case)
        if vessel is None and self.model.observables != ("shear",):
            raise InputError(f"`growth.model: {entry.name}` needs a flow in a vessel")
        self.motion = motion_of(vessel, case) if vessel else None
        self.wall = self.motion.wall if self.motion else None

        self.fade = np.ones(1)
        self.diffusion: sparse.csc_array | None = None
        """D times minus the Laplacian on the undeformed wall, with fields held on its rims."""
        if self.wall and self.wall.is_field:
            self.fade = self.wall.fade[: self.wall.vertex_count]
            if growth.diffusion:
                blocks = [growth.diffusion * self._laplacian(self.wall)] * len(self.model.fields)
                self.diffusion = sparse.block_diag(blocks, format="csc")
        self.initial = np.outer(list(self.model.fields.values()), self.fade).ravel()

    def fields(self, state: np.ndarray) -> Fields:
        return dict(zip(self.model.fields, state.reshape(-1, len(self.fade)), strict=True))

    def u(self, state: np.ndarray) -> np.ndarray:
        return self.model.lumen_loss(self.fields(state))

    def is_at_limit(self, u: np.ndarray) -> bool:
        return bool(u.max() >= self.limit * (1 - 1e-12))

    def rate(self, state: np.ndarray, observed: Observed) -> np.ndarray:
        rates = self.model.rates(self.fields(state), observed)
        rate = np.concatenate([self.fade * rates[name] for name in self.model.fields])
        if not np.isfinite(rate).all():
            where = f"u = {self.u(state).max():.6g}"
            raise InputError(f"the rates of growth.model are not finite at {where}")
        return rate

    def rate_error(self, state: np.ndarray, observed: Observed, cycles: int) -> float:
        """The standard error of a rate whose shear spans many cycles.

        Successive cycles are correlated, so it comes from the means of a few long batches.
        """
        if cycles == 1:
            return 0.0
        by_cycle = observed["shear"].reshape(cycles, -1, *observed["shear"].shape[1:])
        batches = np.array_split(by_cycle, max(4, round(cycles**0.5)))
        means = [self.rate(state, {**observed, "shear": np.concatenate(b)}) for b in batches]
        return float(np.std(means, axis=0, ddof=1).max() / np.sqrt(len(means)))

    def fingerprint(self) -> str:
        return self.model.fingerprint(self.fade, self.wall.reference.shape[1] if self.wall else 1)

    def _laplacian(self, wall: Wall) -> sparse.csc_array:
        placed = wall.at(wall.reference)
        stiffness = wall.from_vertices.T @ placed.stiffness() @ wall.from_vertices
        return (sparse.diags_array((self.fade > 0) / placed.vertex_areas()) @ stiffness).tocsc()
