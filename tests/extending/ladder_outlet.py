"""An outlet with two capacitors in a row, behind a narrowing that costs loss * Q |Q|.

docs/extending.md quotes the marked parts.
"""

from typing import Annotated

import numpy as np

from hpcms.case.schema.section import NonNegative, Positive, Section, quantity
from hpcms.core.registry import LumpedModelEntry
from hpcms.lumped.model import LumpedModel


# --8<-- [start:keys]
class LadderKeys(Section):
    """The keys under `outlets.NAME.ladder`."""

    r: Annotated[Positive, quantity("resistance")] = 1.0
    """The resistance behind each capacitor."""
    c: Annotated[Positive, quantity("capacitance")] = 1.0
    """The capacitance of each."""
    loss: NonNegative = 0.0
    """The narrowing's pressure drop per squared flow."""
    # --8<-- [end:keys]


# --8<-- [start:model]
class Ladder(LumpedModel):
    def __init__(self, keys):
        self.r, self.c, self.loss = keys.r, keys.c, keys.loss
        self.states = {"near": 2 * keys.r, "far": keys.r}
        self.is_linear = keys.loss == 0

    def residual(self, time, states, rates, flow):
        near, far = states
        between = (near - far) / self.r
        return np.array(
            [
                self.c * rates[0] - flow + between,
                self.c * rates[1] - between + far / self.r,
                near + self.loss * flow * abs(flow),
            ]
        )

    def jacobian(self, time, states, rates, flow):
        g, c = 1 / self.r, self.c
        return np.array(
            [
                [g, -g, c, 0, -1],
                [-g, 2 * g, 0, c, 0],
                [1, 0, 0, 0, 2 * self.loss * abs(flow)],
            ]
        )
        # --8<-- [end:model]


LADDER = LumpedModelEntry("ladder", Ladder, keys=LadderKeys)
