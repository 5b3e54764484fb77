"""The wall model of Frei and Richter: u' = epsilon R(u, shear)."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from hpcms.case.schema import Case
from hpcms.errors import InputError
from hpcms.growth.models.model import Fields, WallModel
from hpcms.growth.models.reactions import Reaction, named_reaction, shear_inhibited


class ReactionModel(WallModel):
    """Its only field is u. R is the one that the case names, unless another is given."""

    def __init__(self, case: Case, reaction: Reaction | None = None) -> None:
        self.fields = {"u": case.growth.initial}
        self._given, self._name = reaction, case.growth.reaction
        self._steps = case.micro.steps
        self._centimetres = case.system.centimetres
        self._sigma0 = case.growth.sigma0 if case.fast_model.vessel else 1.0

    def rates(self, fields: Fields, observed: Mapping[str, np.ndarray]) -> Fields:
        u, shear = fields["u"], observed["shear"]
        reaction = self._reaction
        try:
            values = np.asarray(reaction(self._centimetres * u, shear / self._sigma0), dtype=float)
        except Exception as error:
            raise InputError(f"the reaction law raised {error!r}") from error
        if values.shape not in (shear.shape[:2], u.shape):
            raise InputError(
                f"the reaction law returned the shape {values.shape}; it must return "
                f"{shear.shape[:2]} (times, points) or {u.shape} (points,)"
            )
        if not np.isfinite(values).all():
            raise InputError(f"the reaction law is not finite at u = {u.max():.6g}")
        return {"u": np.atleast_2d(values).mean(axis=0)}

    def lumen_loss(self, fields: Fields) -> np.ndarray:
        return fields["u"]

    def fingerprint(self, fade: np.ndarray, components: int) -> str:
        """A user's R is known only by what it returns."""
        if self._reaction is shear_inhibited:
            return "built in"
        shape, first = (self._steps, len(fade), components), self.fields["u"] * fade
        observed = {"shear": self._sigma0 * np.cos(np.arange(np.prod(shape))).reshape(shape)}
        rates = [self.rates({"u": u}, observed) for u in (first, first + 0.1 / self._centimetres)]
        return " ".join(f"{(fade * rate['u']).mean():.9g}" for rate in rates)

    @cached_property
    def _reaction(self) -> Reaction:
        return self._given or named_reaction(self._name)
