"""The keys of an elastic wall."""

from typing import Annotated, Literal

from pydantic import Field

from hpcms.case.schema.section import (
    DENSITY,
    LENGTH,
    PRESSURE,
    TIME,
    NonNegative,
    Positive,
    Section,
    Tag,
    quantity,
)


class WallKeys(Section):
    """The vessel's wall, which is rigid without this section."""

    model: Literal["elastic", "rigid"] = "elastic"
    """`rigid` leaves the other keys unused."""
    thickness: Annotated[Positive | None, LENGTH] = None
    """Of a layer that is built outside the lumen. Default: the mesh file's solid if it has one,
    else a tenth of the inlet's diameter."""
    layers: Annotated[int, Field(ge=1, le=32)] | None = None
    """Quadratic cells across that layer. Default: 2 in 2D, 1 in 3D."""
    region: Tag | None = None
    """The group of cells that is the wall, instead of a layer."""
    material: Literal["neo-hookean", "st-venant-kirchhoff"] = "neo-hookean"
    """Both have the same stiffness at small strains."""
    young_modulus: Annotated[Positive, PRESSURE] = 9e6
    """Of the healthy wall."""
    poisson_ratio: Annotated[float, Field(ge=0, le=0.5)] = 0.45
    """0.5 is incompressible."""
    density: Annotated[Positive | None, DENSITY] = None
    """Default: the fluid's."""
    plaque_modulus: Annotated[Positive | None, PRESSURE] = None
    """Young's modulus of what has grown. Default: the wall's."""
    damping: Annotated[NonNegative, TIME] = 0.0
    """The time by which the strain lags behind the stress (Kelvin-Voigt)."""
    support: Annotated[NonNegative, quantity("pressure per length")] = 0.0
    """The surrounding tissue's stress per displacement."""
    support_damping: Annotated[NonNegative, quantity("pressure per speed")] = 0.0
    """The surrounding tissue's stress per velocity."""
    imaged_pressure: Annotated[float, PRESSURE] = 0.0
    """The pressure at which the vessel has the mesh's shape."""
    ends: Literal["clamped", "sliding"] = "clamped"
    """Whether the wall may widen in the planes of the outlets. At inlets it is always clamped."""
    clamped: tuple[Tag, ...] = ()
    """Boundaries of a `region` that are held as well."""
