"""What a step costs within an elastic wall, beside a rigid one around the same lumen."""

from argparse import Namespace
from time import perf_counter

from benchmark.launcher import Launcher, Result
from benchmark.layout import figure, table
from benchmark.settings import ROOT

WALL = "wall={thickness: 0.06, young_modulus: 6e6, support: 1e5, imaged_pressure: 1.07e5}"
OUTLET = "outlets.outlet={resistance: 4000, capacitance: 3e-5, distal_resistance: 40000}"
VESSELS = {
    "axisymmetric": ("pipe.yaml", [OUTLET, "fluid.carreau_yasuda=null"]),
    "3D bifurcation": ("carotid.yaml", ["geometry.around=14"]),
}
GROWTH = 0.005


def compare(launcher: Launcher, options: Namespace) -> Result:
    return {
        name: {
            wall: launcher.task(
                "wall_cost.measure",
                case=str(ROOT / "cases" / case),
                overrides=[*overrides, WALL, f"wall.model={wall}"],
            )
            for wall in ("rigid", "elastic")
        }
        for name, (case, overrides) in VESSELS.items()
    }


def measure(case: str, overrides: list[str]) -> Result:
    """Over a whole solve that follows an earlier one, as in a run."""
    import firedrake  # noqa: F401  It has to be the one to start PETSc.
    from mpi4py import MPI

    from hpcms.case import load
    from hpcms.growth.law import GrowthLaw
    from hpcms.mesh.measures import count_unknowns
    from hpcms.periodic import OrbitSearch, find_orbit

    problem = load(case, overrides)
    model = problem.case.fast_model.load()(problem, MPI.COMM_WORLD)
    for u in (GROWTH, 2 * GROWTH):
        model.work.clear()
        start = perf_counter()
        model.move_to(u * GrowthLaw(problem.case, problem.vessel).fade)
        find_orbit(OrbitSearch(model, problem.case.micro, lambda: None))
        model.shear()
    meshes = [problem.vessel, *([problem.solid.vessel] if problem.solid else [])]
    return {
        "unknowns": sum(map(count_unknowns, meshes)),
        "seconds": perf_counter() - start,
    } | model.work


def section(part: Result) -> list[str]:
    def costs(run: Result) -> list[str]:
        steps = run["micro_steps"]
        figures = (steps, run["step_iterations"] / steps, 1e3 * run["seconds"] / steps)
        return [f"{run['unknowns']:,}", *map(figure, figures)]

    rows = []
    for name, runs in part.items():
        rigid = runs["rigid"]["seconds"] / runs["rigid"]["micro_steps"]
        for wall, run in runs.items():
            ratio = run["seconds"] / run["micro_steps"] / rigid
            rows.append([name, wall, *costs(run), figure(ratio)])
    header = ["vessel", "wall", "unknowns", "steps", "iterations a step", "ms a step", "ratio"]
    return ["## An elastic wall", table(header, rows)]
