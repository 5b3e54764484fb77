"""A second try, with more grad-div, at a flow that diverges from the start on coarse cells."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from hpcms.case import Problem
from hpcms.errors import StepFailure
from hpcms.macro.simulation import Simulation
from hpcms.mesh.surface import Surface

T = TypeVar("T")

# The usual size of the coefficient where convection dominates, as a share of speed times cell size.
CONVECTIVE_SHARE = 0.1


def stabilising_if_needed(simulation: Simulation, controller: Callable[[Simulation], T]) -> T:
    """The coefficient changes only before anything is solved, so that a history has just one."""
    problem, record = simulation.problem, simulation.record
    if "grad_div" not in record.plan:
        try:
            return controller(simulation)
        except StepFailure:
            if record.work["periodic_solves"] or not problem.is_grad_div_default:
                raise
            stronger = _convective_grad_div(problem)
            if stronger < 2 * (problem.case.micro.grad_div or 0):
                raise
        record.plan = {"grad_div": stronger}
        simulation.restart()
        simulation.journal.warn(
            "the flow diverged on these cells, so the run starts again with micro.grad_div: "
            f"{stronger:g}. That is a sign of cells far too coarse for the flow"
        )
    simulation.vary({"micro.grad_div": record.plan["grad_div"]})
    return controller(simulation)


def _convective_grad_div(problem: Problem) -> float:
    vessel = problem.vessel
    assert vessel is not None
    ends = [Surface(vessel, f) for f in (vessel.inlet, np.vstack(list(vessel.outlets.values())))]
    speed = problem.waveform.peak / min(end.at(end.reference).weights().sum() for end in ends)
    size = np.median(np.ptp(vessel.vertices[vessel.cells], axis=1).min(axis=1))
    return float(f"{CONVECTIVE_SHARE * speed * size:.2g}")
