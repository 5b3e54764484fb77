"""Which inverses of the Jacobian are kept, and when each is renewed."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from statistics import median_low

import numpy as np

from hpcms.case import Problem
from hpcms.core import petsc_options
from hpcms.errors import OutOfMemory
from hpcms.fem.compiling import NotCompiled
from hpcms.physics.equations import Assembler, StepEquations
from hpcms.solvers.blocks import sparse_library
from hpcms.solvers.direct import DirectInverse
from hpcms.solvers.iterative import BlockInverse
from hpcms.solvers.linear import Inverse, option_prefix
from hpcms.solvers.projection import ProjectionInverse
from hpcms.solvers.sizing import size_up

# A fixed ratio, not a timing, so that all ranks and all runs decide alike.
ITERATIONS_PER_FACTORISATION = 12
ITERATIONS_WHEN_FRESH = 2


@dataclass
class Slot:
    """The inverse that some phases of the cycle share."""

    inverse: Inverse
    waste: int = 0
    """Iterations that a fresh inverse would have saved."""
    may_renew: bool = True


class Inverses:
    """The Jacobian changes much within a cycle and little from one to the next.

    So each phase of the cycle keeps an inverse, or shares one with its neighbours if the memory
    budget allows no more.
    """

    def __init__(self, equations: StepEquations, problem: Problem, work: Counter[str]) -> None:
        self._equations = equations
        self._steps = problem.case.micro.steps
        has_options = any(petsc_options.any_given(option_prefix(steady=s)) for s in (False, True))
        sized = partial(size_up, problem, equations.domain.comm.size)
        self._sizing = sized(may_project=bool(equations.kernels) and not has_options)
        self._plain_sizing = sized(may_project=False)
        self._viscosity = problem.case.fluid.kinematic_viscosity
        self._work = work
        self._slots: dict[int, Slot] = {}
        self._spare_slots: dict[int, Slot] = {}
        self._steady: Inverse | None = None
        self._created: list[Inverse] = []
        self._may_choose = problem.case.micro.linear_solver == "auto"
        self.warning = ""
        if self._sizing.projects:
            try:
                sparse_library(equations.domain.comm)
            except NotCompiled as refusal:
                self._sizing, equations.kernel_warning = self._plain_sizing, refusal.warning

    def for_phase(self, phase: int, state: np.ndarray, *, fresh: bool) -> Inverse:
        """An inverse for the posed step. A new one is made at this state if that pays."""
        return self._within_memory(lambda: self._for_phase(phase, state, fresh))

    def _for_phase(self, phase: int, state: np.ndarray, fresh: bool) -> Inverse:
        index = self._index(phase)
        if index not in self._slots:
            self._slots[index], fresh = Slot(self._create(steady=False)), True
        slot = self._slots[index]
        pays = slot.waste >= ITERATIONS_PER_FACTORISATION
        overdue = pays and slot.may_renew and phase == self._central_phase(index)
        # Beside the Krylov solves that it shortens, a new preconditioner is cheap.
        if fresh or overdue or self._sizing.is_iterative:
            self._refresh(slot.inverse, state)
            slot.waste, slot.may_renew = 0, slot.may_renew and not overdue
        return slot.inverse

    def charge(self, phase: int, iterations: int) -> None:
        self._slots[self._index(phase)].waste += max(0, iterations - ITERATIONS_WHEN_FRESH)

    def note_new_geometry(self) -> None:
        for slot in self._slots.values():
            slot.may_renew = True

    @contextmanager
    def factorising(self) -> Iterator[bool]:
        """Within the block LU factors stand in for the projection, if they may. Says whether."""
        if not (self._may_choose and self._sizing.projects and not self._plain_sizing.is_iterative):
            yield False
            return
        kept = (self._sizing, self._slots)
        self._sizing, self._slots = replace(self._plain_sizing, kept_inverses=1), self._spare_slots
        try:
            yield True
        finally:
            self._spare_slots, (self._sizing, self._slots) = self._slots, kept

    def steady(self, state: np.ndarray) -> Inverse:
        """The inverse of the stationary operator at this state."""
        self._equations.begin_steady(state)
        return self._within_memory(lambda: self._refreshed_steady(state))

    def destroy(self) -> None:
        for inverse in self._created:
            inverse.destroy()

    def _refreshed_steady(self, state: np.ndarray) -> Inverse:
        self._steady = self._steady or self._create(steady=True)
        self._steady.refresh(state, self._equations.outlets.steady_resistance())
        return self._steady

    def _within_memory(self, prepare: Callable[[], Inverse]) -> Inverse:
        """Where the factors do not fit, go over to the iterative solver, if the case allows it."""
        try:
            return prepare()
        except OutOfMemory:
            self._discard()
            if self._sizing.is_iterative or not self._may_choose:
                raise
        self._sizing = replace(self._sizing, is_iterative=True, kept_inverses=1)
        self.warning = "the LU factors ran out of memory, so the iterative solver took over"
        return self._within_memory(prepare)

    def _discard(self) -> None:
        # The mean correction's inverse lives on, since a Newton solve may be using it.
        for slot in self._slots.values():
            self._created.remove(slot.inverse)
            slot.inverse.destroy()
        self._slots, self._steady = {}, None

    @cached_property
    def _jacobian(self) -> Assembler:
        """One matrix for all the LUs, which need it only while they are made."""
        return self._equations.jacobian_assembler()

    def _index(self, phase: int) -> int:
        return phase * self._sizing.kept_inverses // self._steps

    def _central_phase(self, index: int) -> int:
        return median_low(phase for phase in range(self._steps) if self._index(phase) == index)

    def _create(self, *, steady: bool) -> Inverse:
        self._created.append(self._new_inverse(steady=steady))
        return self._created[-1]

    def _new_inverse(self, *, steady: bool) -> Inverse:
        if not self._sizing.is_iterative:
            return DirectInverse(self._equations, self._jacobian, self._work, steady=steady)
        if self._sizing.projects:
            return ProjectionInverse(self._equations, self._work, steady=steady)
        return BlockInverse(self._equations, self._viscosity, self._work, steady=steady)

    def _refresh(self, inverse: Inverse, state: np.ndarray) -> None:
        equations = self._equations
        resistance = equations.outlets.step_resistance(equations.theta, equations.step)
        inverse.refresh(state, resistance)
        self._work["factorisations"] += 1
