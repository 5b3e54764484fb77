"""One group's side of a run: it keeps a fast model warm and answers the controller."""

from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from hpcms import timing
from hpcms.case import Problem
from hpcms.errors import SolverError, StepFailure, Stopped
from hpcms.exchange import Course, Failure, Outcome, Request, Resolution
from hpcms.growth import GrowthLaw
from hpcms.periodic import Cycle, NoPeriodicState, Search, find_orbit, norm
from hpcms.periodic.search import STEP_SHARE, scaled_tolerance
from hpcms.predictor import Predictor
from hpcms.progress import ProgressCounter
from hpcms.sizing import size_up

# With any looser tolerance, a single cycle from rest would pass.
ROUGHEST_TOLERANCE = 1.0


class FastModel(Cycle, Protocol):
    """The fast problem. All methods are collective over the group."""

    work: Counter[str]

    def move_to(self, state: np.ndarray) -> None:
        """Freeze the slow state at this value."""

    def shear(self) -> np.ndarray:
        """The orbit's shear, (times, points, components), the same on every rank."""

    def march(self, phase: int, old: np.ndarray, speed: np.ndarray, tolerance: float) -> np.ndarray:
        """Step to `orbit[phase + 1]` while the slow state changes; return the step's shear."""

    def pack(self, state: np.ndarray) -> np.ndarray:
        """A fast state in a form that does not depend on the partition."""

    def unpack(self, packed: np.ndarray) -> np.ndarray: ...

    def write_snapshot(self, directory: Path) -> None: ...

    def warnings(self, *, examine: bool) -> dict[str, str]:
        """By subject. Examining the orbit's accuracy costs about as much as its shear."""

    def close(self) -> None: ...


class Worker:
    def __init__(
        self,
        problem: Problem,
        law: GrowthLaw,
        build: Callable[[Problem, Callable[[], None]], FastModel],
        counter: ProgressCounter,
    ) -> None:
        self._problem = problem
        self._law = law
        self._build = build
        self._counter = counter
        self._is_examined = False
        self._model: FastModel | None = None
        self._resolution: Resolution | None = None

    def solve(self, requests: Sequence[Request]) -> list[Outcome | Failure]:
        answers: list[Outcome | Failure] = []
        try:
            answers.extend(self._solve(request) for request in requests)
        except Stopped as stop:
            # What is solved already is worth keeping.
            answers += [Failure(stop, Counter())] * (len(requests) - len(answers))
        return answers

    def march(self, course: Course, until: int, request: Request) -> Course:
        """The midpoint rule for u, with the wall placed by the previous step's rate."""
        cold = self._model is None
        if (cold or course.fast_state is None) and isinstance(
            start := self._solve(replace(request, state=course.state, snapshot=None)), Failure
        ):
            raise start.error
        model, law, steps = self._model_for(request.resolution), self._law, request.resolution.steps
        fast = model.orbit[-1] if course.fast_state is None else model.unpack(course.fast_state)
        tolerance = STEP_SHARE * scaled_tolerance(request.tolerance, model)
        growth = law.epsilon * self._problem.waveform.period / steps
        u, rate, rates, index = course.state, course.rate, [], course.micro_step
        self._counter.begin_solve(float(u.max()), steps, None)
        while index < until and u.max() < law.limit:
            if index % steps == 0 or index == course.micro_step:
                self._counter.begin_cycle()
            middle, phase = u + growth / 2 * rate, index % steps
            model.move_to(middle)
            shear = model.march(phase, fast.copy(), law.epsilon * rate, tolerance)
            rate = law.rate(middle, shear)
            u, fast, index = u + growth * rate, model.orbit[phase + 1], index + 1
            rates.append(rate)
        if request.snapshot and index % steps == 0:
            model.write_snapshot(request.snapshot)
        return Course(index, u, rate, np.mean(rates[-steps:], axis=0), model.pack(fast))

    def close(self) -> None:
        if self._model:
            self._model.close()
            PETSc.garbage_cleanup(self._model.comm)
        self._model = self._resolution = None

    def _model_for(self, resolution: Resolution) -> FastModel:
        if self._model is None or resolution != self._resolution:
            self.close()
            with timing.SETUP:
                problem = self._problem.with_resolution(resolution.cells, resolution.steps)
                problem = problem.with_grad_div(resolution.grad_div)
                self._model = self._build(problem, self._counter.begin_step)
                self._resolution = resolution
            depth = size_up(problem, self._model.comm.size).kept_orbits
            self._predictor = Predictor(depth, partial(norm, self._model))
        return self._model

    def _solve(self, request: Request) -> Outcome | Failure:
        model = self._model_for(request.resolution)
        model.work.clear()
        micro, loosened = self._problem.case.micro, request.looseness * request.tolerance
        tolerance = max(request.tolerance, min(loosened, ROUGHEST_TOLERANCE))
        settings = micro.model_copy(update={"tolerance": tolerance})
        search = Search(model, settings, self._counter.begin_cycle)
        self._counter.begin_solve(float(request.state.max()), request.resolution.steps, search)
        outcome: Outcome | Failure
        try:
            model.move_to(request.state)
            outcome = self._settle_from_best_guess(model, search, request.state)
        except SolverError as error:
            model.orbit = np.zeros_like(model.orbit)
            located = type(error)(f"at u = {request.state.max():.6g}: {error}")
            outcome = Failure(located, search.work + model.work)
        # Collective, and so not in a `finally`: other errors may have struck this rank alone.
        PETSc.garbage_cleanup(model.comm)
        if isinstance(outcome, Failure):
            return outcome
        rough = request.looseness > 1 or outcome.averaged_cycles > 1
        self._predictor.remember(request.state, model.orbit, rough=rough)
        if request.snapshot:
            model.write_snapshot(request.snapshot)
        examine = request.looseness == 1 and (bool(request.snapshot) or not self._is_examined)
        self._is_examined |= examine
        work = search.work + model.work + Counter(periodic_solves=1)
        return replace(outcome, work=work, warnings=model.warnings(examine=examine))

    def _settle_from_best_guess(self, model: FastModel, search: Search, u: np.ndarray) -> Outcome:
        if (guess := self._predictor.predict(u)) is not None:
            model.orbit = guess
            with suppress(StepFailure):
                return self._settle(model, search, u)
            # Another geometry's flow can be a worse start than rest.
            model.orbit = np.zeros_like(guess)
            search.errors.clear()
        return self._settle(model, search, u)

    def _settle(self, model: FastModel, search: Search, state: np.ndarray) -> Outcome:
        try:
            find_orbit(search)
        except NoPeriodicState as finding:
            if search.settings.aperiodic == "fail":
                raise NoPeriodicState(
                    f"there is no stable periodic flow: {finding}. If finer cells and steps do "
                    "not change that, micro.aperiodic: average takes the mean over many cycles"
                ) from None
            return self._average(model, search, state, str(finding))
        return Outcome(state, model.shear(), search.errors[-1], search.contraction)

    def _average(self, model: FastModel, search: Search, state: np.ndarray, seen: str) -> Outcome:
        cycles = search.settings.averaged_cycles
        if search.converged:
            # This is an unstable orbit. Leave it, or the mean would be the orbit's.
            model.orbit[-1] *= 1.01
        shears = []
        for index in range(-cycles // 4, cycles):
            self._counter.begin_cycle()
            model.advance(model.orbit[-1].copy(), search.tolerance, 1e-4)
            search.work["cycles"] += 1
            if index >= 0:
                shears.append(model.shear())
        error = norm(model, search.defect)
        return Outcome(state, np.concatenate(shears), error, 0.0, cycles, seen)
