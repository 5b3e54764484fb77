"""The keys of a case file, with their defaults, ranges and meaning."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=1)]
Tag = str | int


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )


class Bump(Section):
    centre: tuple[float, ...] = (0.0,)
    """Where the wall moves by u. Coordinates that are left out play no part in the distance."""
    width: Positive = 1.0
    """The wall moves inwards by u exp(-(distance / width)^2)."""


class Boundaries(Section):
    inlet: Tag = "inlet"
    """The physical group, by name or number, through which the inflow enters."""
    wall: tuple[Tag, ...] = ("wall",)
    """The groups with no slip."""
    outlets: tuple[Tag, ...] = ("outlet",)
    """The open groups."""
    symmetry: tuple[Tag, ...] = ()
    """Planes of symmetry, each normal to a coordinate axis."""


class Geometry(Section):
    kind: Literal["channel", "pipe", "mesh"] = "channel"
    """Half of a plane channel, an axisymmetric pipe, or a gmsh file."""
    cells: tuple[Count, Count] = (40, 8)
    """Cells along and across the channel or pipe."""
    grading: Annotated[float, Field(ge=0, le=5)] = 2.0
    """How strongly the cells crowd towards the wall; 0 is uniform."""
    extent: tuple[float, float] = (-5.0, 10.0)
    """The x coordinates of the inlet and the outlet of the channel or pipe."""
    radius: Positive = 1.5
    """Half the width of the channel, or the radius of the pipe."""
    bump: Bump = Bump()
    """The shape in which the wall grows under the scalar law."""
    file: Path | None = None
    """The gmsh file, for `kind: mesh`."""
    scale: Positive = 1.0
    """The factor that turns the mesh file's lengths into the case's."""
    refine: Annotated[int, Field(ge=0, le=8)] = 0
    """How many times to halve every cell."""
    boundaries: Boundaries = Boundaries()
    """The role of each physical group of the mesh file."""


class CarreauYasuda(Section):
    zero_shear_viscosity: Positive = 0.53
    """The kinematic viscosity at rest; `kinematic_viscosity` is the one at infinite shear."""
    relaxation_time: Positive = 3.313
    """The time by which the shear rate is multiplied."""
    power_index: Annotated[float, Field(gt=0, le=1)] = 0.3568
    """The exponent n of the power-law range."""
    transition: Positive = 2.0
    """Yasuda's exponent a; 2 gives Carreau's law."""


class Fluid(Section):
    density: Positive = 1.0
    """Mass per volume."""
    kinematic_viscosity: Positive = 0.04
    """Dynamic viscosity divided by density."""
    carreau_yasuda: CarreauYasuda | None = None
    """Makes the fluid shear-thinning."""


class Inflow(Section):
    shape: Literal["pulse", "constant"] = "pulse"
    """Without a file: sin(pi t / period)^2, or a steady flow."""
    peak: Positive = 25.0
    """Without a file: the largest centre-line speed of a parabolic profile with this flow."""
    period: Positive = 1.0
    """Without a file: the length of a heartbeat."""
    file: Path | None = None
    """A waveform: a column of times and a column of flows, over one heartbeat."""
    mean_flow: Positive | None = None
    """Scales the waveform to this mean flow through the computed inlet."""
    scale: Positive | None = None
    """Multiplies the file's flows by this unit factor, instead of `mean_flow`."""
    time_scale: Positive = 1.0
    """Multiplies the file's times by this unit factor."""
    profile: Literal["parabolic", "plug", "womersley"] = "parabolic"
    """How the flow is spread over the inlet."""
    direction: tuple[float, ...] | None = None
    """The direction in which the blood enters. Default: normal to the inlet."""


class Outlet(Section):
    """No keys: do-nothing. `resistance` alone: a resistance. With the other two: a Windkessel."""

    resistance: NonNegative = 0.0
    """Pressure per flow; the Windkessel's proximal resistance."""
    capacitance: Positive | None = None
    """The Windkessel's volume per pressure."""
    distal_resistance: Positive | None = None
    """The Windkessel's resistance behind the capacitance."""
    distal_pressure: float = 0.0
    """The pressure into which the outlet drains."""


class Growth(Section):
    law: Literal["scalar", "field"] = "scalar"
    """One number u driven by the wall's total shear, or a field driven by the local shear."""
    epsilon: Positive = 1e-6
    """The growth rate's scale: u' = epsilon R."""
    sigma0: Positive = 30.0
    """The shear at which R halves: a force under the scalar law, a stress under the field law."""
    initial: NonNegative = 0.0
    """u at time 0."""
    limit: Positive = 1.0
    """The run ends when u reaches this value anywhere."""
    wall_shear: Literal["residual", "gradient"] = "residual"
    """From the momentum residual, which is more accurate, or from the velocity's gradient."""
    diffusion: NonNegative = 0.0
    """Field law: the diffusivity of u along the wall."""
    margin: Positive | None = None
    """Growth fades to zero over this distance from an opening. Default: the inlet's diameter."""


class Micro(Section):
    steps: Annotated[int, Field(ge=2, le=100_000)] = 40
    """Time steps per heartbeat."""
    tolerance: Positive = 1e-4
    """The largest L2 norm of v(period) - v(0) that counts as periodic; see method.md."""
    solver: Literal["newton-krylov", "averaging", "forward"] = "newton-krylov"
    """How the periodic flow is found."""
    precondition: bool = True
    """Whether `newton-krylov` uses the mean correction."""
    max_cycles: Annotated[int, Field(ge=1, le=1_000_000)] = 400
    """The most cycles, tangent ones included, that one periodic solve may take."""
    aperiodic: Literal["fail", "average"] = "fail"
    """What to do with a flow that has no stable periodic state."""
    averaged_cycles: Annotated[int, Field(ge=8, le=100_000)] = 32
    """The cycles over which `aperiodic: average` averages."""
    implicit_shift: NonNegative = 0.0
    """Crank-Nicolson's weight is 1/2 + implicit_shift / steps, which damps at second order."""
    grad_div: NonNegative | None = None
    """The grad-div coefficient. Default: 2.5 times the kinematic viscosity."""
    streamline: NonNegative = 0.0
    """The strength of streamline-upwind (SUPG) stabilisation; 1 is the usual one."""
    backflow: Literal["consistent"] | Annotated[float, Field(ge=0, le=1)] | None = None
    """Damps flow that enters an outlet: all but developed flow, or all of it with this strength.
    Default: `consistent` with a mesh or waveform file, else 0."""
    linear_solver: Literal["auto", "direct", "iterative"] = "auto"
    """Kept LU factors, or a block-preconditioned Krylov method; `auto` goes by size."""
    memory: Positive = 1000.0
    """Megabytes per rank for kept factorisations."""

    @property
    def theta(self) -> float:
        return min(1.0, 0.5 + self.implicit_shift / self.steps)


class Macro(Section):
    end: Positive = 1843200.0
    """The end time."""
    step: Positive = 51200.0
    """The macro step; for `rate-table` and `resolved`, the spacing of the history."""
    controller: Literal["adams-bashforth", "time-parallel", "rate-table", "resolved"] = (
        "adams-bashforth"
    )
    """How the slow state is advanced."""
    tolerance: Positive | None = None
    """In u. Default: 1e-6 for the sweeps of `time-parallel`, 1e-4 for the `rate-table`."""
    window: Count | None = None
    """The macro steps that `time-parallel` iterates on at once. Default: one per group."""
    tables: Path | None = None
    """Where rate tables are kept. Default: `rate-tables` beside the output directory."""


class Ode(Section):
    decay: tuple[float, ...] = (1.0, 1.0)
    """The coefficients of the polynomial lambda(u), the constant one first."""
    mean: float = 1.0
    """The mean of the forcing."""
    cosine: tuple[float, ...] = ()
    """The forcing's coefficients of cos(2 pi n t / period), from n = 1."""
    sine: tuple[float, ...] = (5.0,)
    """The forcing's coefficients of sin(2 pi n t / period), from n = 1."""


class AccuracyLimits(Section):
    unknowns: Count = 100_000
    """The largest mesh that `accuracy` may choose."""
    micro_steps: Annotated[int, Field(ge=16, le=50_000)] = 1280
    """The most steps per heartbeat that `accuracy` may choose."""


class Parallel(Section):
    groups: Literal["auto"] | Count = "auto"
    """The number of communicators that run cycles side by side."""


class Units(Section):
    length: str = "cm"
    """The name of the unit of length, for labels only."""
    mass: str = "g"
    """The name of the unit of mass, for labels only."""
    time: str = "s"
    """The name of the unit of time, for labels only."""


class Output(Section):
    directory: Path = Path("results")
    """Where the results go."""
    fields_every: Annotated[int, Field(ge=0)] = 6
    """Write fields and wall indices at every nth macro step and at the last; 0 for never."""
    phases: Count = 1
    """Snapshots per written cycle, evenly spaced from peak inflow."""
    report: bool = True
    """Whether the run ends by drawing `report.html`."""
    units: Units = Units()
    """The names of the case's units."""


class Case(Section):
    title: str = ""
    """A heading for the report."""
    model: Literal["flow", "ode"] = "flow"
    """Navier-Stokes, or the model problem v' + lambda(u) v = f(t) with R(u, v)."""
    geometry: Geometry = Geometry()
    fluid: Fluid = Fluid()
    inflow: Inflow = Inflow()
    outlets: dict[str, Outlet] = {}
    """Conditions by outlet name or number. Outlets that are not listed are do-nothing."""
    growth: Growth = Growth()
    micro: Micro = Micro()
    macro: Macro = Macro()
    ode: Ode = Ode()
    accuracy: Positive | None = None
    """An absolute tolerance on u at the end time; the run then chooses its discretisation."""
    accuracy_limits: AccuracyLimits = AccuracyLimits()
    parallel: Parallel = Parallel()
    output: Output = Output()
    petsc: dict[str, str | int | float | bool | None] = {}
    """PETSc options, without the dash, under the prefixes `step_`, `mean_` and `shooting_`."""
