"""The direct simulation of both scales, against which the multiscale method is measured."""

import numpy as np

from hpcms.errors import InvertedMesh
from hpcms.exchange import ResolvedState
from hpcms.macro.simulation import Simulation, succeeded
from hpcms.results.record import Step

CYCLES_PER_CHECKPOINT = 20


def resolved(simulation: Simulation) -> None:
    record, steps, integrator = simulation.record, simulation.steps, simulation.integrator
    law, per_cycle = simulation.law, simulation.problem.case.micro.steps
    micro_step = simulation.problem.waveform.period / per_cycle
    if record.resolved is None:
        # Starting on the periodic orbit leaves the method's own error as the only difference.
        first, snapshot = steps[0], simulation.snapshot_name(0)
        outcome = simulation.solve_one(simulation.request(first.state, snapshot))
        simulation.accept(first, outcome, snapshot)
        assert first.rate is not None
        reached = ResolvedState(0, first.state, first.rate, first.rate)
    else:
        reached = record.resolved

    simulation.rejoin_times()
    while not integrator.is_final(steps[-1]):
        time = integrator.time_after(steps[-1].time)
        target, snapshot = round(time / micro_step), None
        if reached.micro_step < target and reached.state[0] < law.limit:
            until = reached.micro_step + CYCLES_PER_CHECKPOINT * per_cycle
            # A row's rate is the mean over its last cycle, which no checkpoint may split.
            if until + per_cycle > target:
                until = target
            if until == target and target % per_cycle == 0:
                snapshot = simulation.snapshot_for(len(steps), Step(time, reached.state))
            try:
                reached = _march(simulation, reached, until, snapshot)
            except InvertedMesh as cause:
                record.status, record.message = "mesh-limit", str(cause)
                return
        if (excess := reached.state[0] - law.limit) >= 0:
            time = reached.micro_step * micro_step - excess / (law.epsilon * reached.rate[0])
            steps.append(Step(float(time), np.array([law.limit]), reached.mean_rate))
        elif reached.micro_step == target:
            cycles = target // per_cycle - round(steps[-1].time / micro_step) // per_cycle
            steps.append(Step(time, reached.state, reached.mean_rate, cycles))
            if snapshot:
                simulation.add_snapshot(steps[-1], snapshot)
        simulation.journal.commit()


def _march(
    simulation: Simulation, start: ResolvedState, until: int, snapshot: str | None
) -> ResolvedState:
    answer, work = simulation.groups.march(start, until, simulation.request(start.state, snapshot))
    simulation.note_recoveries(work, start.state)
    end = succeeded(answer)
    per_cycle = simulation.problem.case.micro.steps
    cycles = end.micro_step // per_cycle - start.micro_step // per_cycle
    simulation.record.work.update(
        micro_steps=end.micro_step - start.micro_step, cycles=cycles, critical_path_cycles=cycles
    )
    simulation.record.resolved = end
    return end
