"""Controllers of the slow scale. They run on rank 0 alone, and know the fast one as `Groups`."""

from hpcms.macro.error_control.accuracy import to_accuracy, warn_of_idle_accuracy
from hpcms.macro.error_control.validity import check_scale_separation
from hpcms.macro.meshes import solve_last_row
from hpcms.macro.simulation import Simulation

__all__ = ["Simulation", "control", "single_solve"]


def control(simulation: Simulation) -> None:
    """Carry the simulation to its end with the controller that its case names."""
    case = simulation.problem.case
    advance = case.controller.load()
    if case.accuracy:
        to_accuracy(simulation, advance)
    else:
        advance(simulation)
    if not case.controller.moving_mesh:
        check_scale_separation(simulation)


def single_solve(simulation: Simulation) -> None:
    """Find the periodic solution at the initial state."""
    warn_of_idle_accuracy(simulation)
    step = simulation.steps[0]
    name = simulation.snapshot_name(0, always=True)
    simulation.accept(step, solve_last_row(simulation, name), name)
    simulation.journal.commit()
