"""A wall in which lipid enters where the shear is low, and turns into foam cells that swell.

docs/extending.md quotes the marked parts.
"""

from typing import Annotated

import numpy as np

from hpcms.case.schema.section import LENGTH, Positive, Section
from hpcms.core.registry import WallModelEntry
from hpcms.growth.models.model import WallModel


# --8<-- [start:keys]
class FoamKeys(Section):
    """The keys under `growth.foam`."""

    depth: Annotated[Positive, LENGTH] = 0.1
    """Lipid turns into foam at the rate epsilon / depth."""
    swelling: Positive = 2.0
    """The foam's volume over that of its lipid."""
    # --8<-- [end:keys]


# --8<-- [start:model]
class FoamWall(WallModel):
    def __init__(self, case):
        self.fields = {"lipid": 0.0, "foam": 0.0}
        self.keys, self.sigma0 = case.wall_model_keys, case.growth.sigma0

    def rates(self, fields, observed):
        tawss = np.linalg.norm(observed["shear"], axis=-1).mean(axis=0)
        turnover = fields["lipid"] / self.keys.depth
        return {"lipid": 1 / (1 + (tawss / self.sigma0) ** 2) - turnover, "foam": turnover}

    def lumen_loss(self, fields):
        return self.keys.swelling * fields["foam"]
        # --8<-- [end:model]


FOAM = WallModelEntry("foam", FoamWall, keys=FoamKeys)
