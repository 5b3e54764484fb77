"""What a micro step costs in a run of hpcms, and the floor under that."""

import sys
from collections import Counter
from collections.abc import Sequence
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np
from mpi4py import MPI

from benchmark.hpcms_export import export
from benchmark.settings import CASE, MID_GROWTH
from hpcms import macro
from hpcms.case import Problem, load
from hpcms.core import timing
from hpcms.driver.progress import ProgressCounter
from hpcms.driver.worker import Worker
from hpcms.exchange import Failure, Outcome, Request
from hpcms.growth.law import GrowthLaw
from hpcms.macro.controllers.adams_bashforth import adams_bashforth
from hpcms.mesh.measures import count_unknowns
from hpcms.models.rigid_wall import RigidWallModel
from hpcms.results.record import Record, Step

# About the growth in one macro step, to centre the timed ones on mid-growth.
TYPICAL_GROWTH = 0.016
FLOOR_CYCLES = 3


class TimedRun:
    """Stands in for the controller's groups and journal, and takes a lap at each macro step."""

    count = 1

    def __init__(self, problem: Problem, law: GrowthLaw) -> None:
        self.record = Record({}, {}, [Step(0.0, law.initial)])
        self.clock: list[float] = []
        self.work: list[Counter[str]] = []
        self.phases: list[dict[str, float]] = []
        counter = ProgressCounter(lambda: None, lambda progress: None)
        self._worker = Worker(problem, law, MPI.COMM_WORLD, counter)
        self.model = self._worker.model_for({})
        self.commit()

    def solve(self, batches: Sequence[Sequence[Request]]) -> list[list[Outcome | Failure]]:
        return [self._worker.solve(batch) for batch in batches]

    def commit(self) -> None:
        self.clock.append(perf_counter())
        self.work.append(self.record.work.copy())
        self.phases.append(dict(timing.seconds))

    def warn(self, text: str) -> None:
        print(f"warning: {text}", file=sys.stderr)


def measure(overrides: list[str], macro_steps: int, reference: str) -> dict[str, Any]:
    macro_step = load(CASE, overrides).case.macro.step
    start = perf_counter()
    window = [
        f"growth.initial={MID_GROWTH - TYPICAL_GROWTH * macro_steps / 2}",
        f"macro.end={macro_steps * macro_step}",
        "output.fields_every=0",
    ]
    problem = load(CASE, [*overrides, *window])
    law = GrowthLaw(problem.case, problem.vessel)
    run = TimedRun(problem, law)
    adams_bashforth(macro.Simulation(problem, law, run, run.record, run))

    built, warm, *_, end = run.clock
    work = run.work[-1] - run.work[1]
    steps = work["micro_steps"]
    laps = np.diff(run.clock[1:]) / np.diff([done["micro_steps"] for done in run.work[1:]])
    growth = [float(step.state[0]) for step in run.record.steps]
    floor = _floor(run.model)
    export(run.model, growth[-1]).save(reference)
    return {
        "unknowns": count_unknowns(problem.vessel),
        "setup_seconds": built - start,
        "cold_solve_seconds": warm - built,
        "cold_solve_cycles": run.work[1]["cycles"],
        "step_seconds": (end - warm) / steps,
        "median_step_seconds": float(np.median(laps)),
        "step_seconds_by_macro_step": laps.tolist(),
        "step_seconds_by_phase": {
            name: (total - run.phases[1].get(name, 0.0)) / steps
            for name, total in run.phases[-1].items()
        },
        "timed_steps": steps,
        "iterations_per_step": work["step_iterations"] / steps,
        "factorisations_per_step": work["factorisations"] / steps,
        "u": growth,
        "floor_seconds": floor,
    }


def _floor(model: RigidWallModel) -> float:
    """One residual and one back-substitution, with each phase's own factors."""
    equations, seconds = model.equations, []
    for phase in list(range(len(model.times) - 1)) * FLOOR_CYCLES:
        old, new = model.orbit[phase : phase + 2]
        equations.begin(old, *model.times[phase : phase + 2])
        inverse = model.inverses.for_phase(phase, new, fresh=False)
        start = perf_counter()
        inverse.apply(equations.residual(new))
        seconds.append(perf_counter() - start)
    return median(seconds)
