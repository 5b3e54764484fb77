"""What the sections of a case file are made of."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=1)]
Tag = str | int

# Quantities whose dimension follows other keys, and one that is in mmHg in every system.
SHEAR = "stress or force"
FLOW_OR_PRESSURE = "flow or pressure"
BLOOD_PRESSURE = "pressure in mmHg"


def quantity(name: str) -> Any:
    """Marks a key that has a dimension: one of the above, or of `hpcms.core.units`."""
    return Field(json_schema_extra={"quantity": name})


LENGTH, TIME, PRESSURE = map(quantity, ("length", "time", "pressure"))
SPEED, DIFFUSIVITY, DENSITY = map(quantity, ("speed", "diffusivity", "density"))


class Section(BaseModel):
    """Keys that are checked on reading, and never change afterwards."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )
