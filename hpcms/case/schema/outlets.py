"""The keys of what lies behind the outlets."""

from pathlib import Path
from typing import Annotated

from hpcms.case.roles import Role
from hpcms.case.schema.section import (
    BLOOD_PRESSURE,
    PRESSURE,
    NonNegative,
    OpenSection,
    Positive,
    Section,
    quantity,
)
from hpcms.core.registry import LUMPED_MODELS, WINDKESSEL
from hpcms.lumped.circuits import steady_resistance
from hpcms.lumped.model import LumpedModel


class Outlet(OpenSection):
    """No keys: do-nothing. `resistance` alone: a resistance. With the other two: a Windkessel."""

    entries = LUMPED_MODELS

    resistance: Annotated[NonNegative, quantity("resistance")] = 0.0
    """Pressure per flow; the Windkessel's proximal resistance."""
    capacitance: Annotated[Positive | None, quantity("capacitance")] = None
    """The Windkessel's volume per pressure."""
    distal_resistance: Annotated[Positive | None, quantity("resistance")] = None
    """The Windkessel's resistance behind the capacitance."""
    distal_pressure: Annotated[float, PRESSURE] = 0.0
    """The pressure into which the outlet drains."""

    def lumped_model(self) -> LumpedModel:
        name, keys = next(iter(self.registered.items()), (WINDKESSEL.name, self))
        return LUMPED_MODELS[name].load()(keys)

    @property
    def steady_resistance(self) -> float:
        return steady_resistance(self.lumped_model())


class Windkessels(Section):
    """Makes every outlet a Windkessel: from blood pressures, or from a file."""

    systolic: Annotated[Positive, quantity(BLOOD_PRESSURE)] = 120.0
    """The highest pressure at the inlet, in mmHg."""
    diastolic: Annotated[Positive, quantity(BLOOD_PRESSURE)] = 80.0
    """The lowest pressure at the inlet, in mmHg."""
    shares: dict[str, Positive] = {}
    """Outlets' shares of the mean flow. Those not listed divide the rest by Murray's law."""
    mmhg: Annotated[Positive, PRESSURE] = 1333.22
    """One mmHg in the case's units. `units` sets it."""
    file: Annotated[Path | None, Role.LABEL] = None
    """SimVascular's `rcrt.dat`, instead of the other keys."""
