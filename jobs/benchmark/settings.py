"""What the benchmark runs, and for how long."""

from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
CASE = ROOT / "cases" / "plaque.yaml"
MESHES = ("40x8", "80x16", "160x32")
PEERS = ("plain", "untuned", "ngsolve")

# Time to solution: overrides of the default case, and what they must achieve.
TOLERANCE = "micro.tolerance=1e-2"
"""Of periodicity, for both contenders."""
FAST_SETTINGS = (
    "geometry.cells=[40,8]",
    "micro.steps=40",
    TOLERANCE,
    "macro.controller=rate-table",
    "macro.tolerance=5e-4",
    "output.fields_every=0",
    "output.report=false",
)
CONVERGED_U = 0.5923
ACCURACY = 2e-3
FAST_RUNS = 3
# The paper's recipe, but for its mesh, which is an argument.
RECIPE = ("geometry.grading=0", "growth.wall_shear=gradient", "micro.steps=80", TOLERANCE)

MID_GROWTH = 0.3
# About the middles of the run's three thirds.
SAMPLED_GROWTH = (0.12, 0.33, 0.51)
COMPILE_MESH = "20x4"


@dataclass(frozen=True)
class Effort:
    macro_steps: int
    """Of hpcms, timed after the cold first solve."""
    plain_steps: int
    """Evenly spread over the cycle."""
    repeats: int
    """Of NGSolve's whole cycle."""


def effort_for(mesh: str) -> Effort:
    along, across = cells_of(mesh)
    if along * across <= 40 * 8:
        return Effort(macro_steps=10, plain_steps=40, repeats=5)
    if along * across <= 80 * 16:
        return Effort(macro_steps=6, plain_steps=10, repeats=3)
    return Effort(macro_steps=3, plain_steps=5, repeats=1)


def cells_of(mesh: str) -> tuple[int, int]:
    along, across = map(int, mesh.split("x"))
    return along, across


def on_mesh(mesh: str) -> str:
    return "geometry.cells=[{},{}]".format(*cells_of(mesh))
