"""The multiscale method of Frei and Richter: one periodic solve for each macro step."""

from functools import partial

from hpcms.macro.meshes import ending_at_the_walls_limits, solve_last_row
from hpcms.macro.simulation import Simulation


def adams_bashforth(simulation: Simulation) -> None:
    simulation.rejoin_times()
    ending_at_the_walls_limits(simulation, partial(_march, simulation))


def _march(simulation: Simulation) -> None:
    steps, integrator = simulation.steps, simulation.integrator
    while True:
        step = steps[-1]
        if step.rate is None:
            snapshot = simulation.snapshot_for(len(steps) - 1, step)
            simulation.accept(step, solve_last_row(simulation, snapshot), snapshot)
            if shorter := integrator.shortened(steps):
                shorter.new_wall = step.new_wall  # That mesh stays in use.
                simulation.rewind(len(steps) - 1)
                steps.append(shorter)
                continue
            simulation.journal.commit()
        if integrator.is_final(step):
            return
        steps.append(integrator.advance(steps))
