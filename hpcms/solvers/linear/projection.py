"""A 3D step's inverse: GMRES among the velocities that conserve mass.

With L = G^T G, the projection onto those is P = 1 - G L^-1 G^T. GMRES solves P F P u = P f, with
P ILU^-1 P as its preconditioner. That is the least-squares commutator's idea in a symmetric form.
"""

from collections import Counter
from dataclasses import replace
from itertools import compress

import numpy as np

from hpcms.core import timing
from hpcms.physics.fluid.equations import StepEquations
from hpcms.physics.fluid.outlets import Coupling
from hpcms.solvers.linear.blocks import Blocks
from hpcms.solvers.linear.inverse import Goal
from hpcms.solvers.linear.iterative import UPWINDING
from hpcms.solvers.linear.krylov import RecycledGmres

DEPTH = 40
MOST_ITERATIONS = 200
# The range of what a solve leaves of its residual. The nonlinear iteration does the rest.
LEAST_LEFT, MOST_LEFT = 0.05, 0.4
LEFT_IF_STEADY = 0.01
# The share of a step's allowed error that the last solve may leave.
GOAL_SHARE = 0.5
MOSTLY_PRESSURE = 1e-3


class ProjectionInverse:
    """It needs the hand-written kernels."""

    def __init__(self, equations: StepEquations, work: Counter[str], *, steady: bool) -> None:
        assert equations.kernels is not None
        self._equations, self._work = equations, work
        self._comm, self._patch = equations.domain.comm, equations.kernels.patch
        with timing.SETUP:
            self._blocks = blocks = Blocks(equations)
            self._poisson = blocks.poisson()
        self._size = blocks.force.size
        self._velocity = blocks.velocity[: blocks.rows]
        self._pressure = blocks.pressure[: self._patch.corner_halo.owned]
        depth = DEPTH + equations.outlets.count
        self._gmres = RecycledGmres(self._comm, self._size, self._size + len(self._pressure), depth)
        self._is_steady = steady
        self._least_left = LEFT_IF_STEADY if steady else LEAST_LEFT
        self._positions: np.ndarray | None = None
        self._gain = np.inf
        """The solution's norm over the load's, in the last step's first solve."""
        self.aim(Goal(0.0))

    def refresh(self, state: np.ndarray, coupling: Coupling) -> None:
        if self._positions is not self._patch.positions:
            self._follow_mesh(coupling.loads)
        self._coupling = replace(coupling, flux=self._loads, fixed=np.zeros(0, int))
        self._blocks.assemble_momentum(state, UPWINDING)
        stiff = list(compress(self._outlet_modes, coupling.resistance))
        if coupling.encloses:
            stiff.pop()  # An equal pressure on all openings moves nothing.
        with timing.LINEAR_SOLVE:
            self._gmres.begin(self._image, stiff)
        self._work["linear_iterations"] += len(stiff)

    def aim(self, goal: Goal) -> None:
        self._goal, self._first_load = goal, 0.0

    def apply(self, residual: np.ndarray) -> np.ndarray:
        domain = self._equations.domain
        if self._is_steady:
            self.aim(Goal(0.0))  # Its loads have nothing to do with each other.
        with timing.LINEAR_SOLVE, np.errstate(all="ignore"):
            force = self._blocks.scaled(domain.velocity(residual))
            velocity, pressure = self._solve(force, domain.pressure(residual))
            solution = np.zeros(self._equations.size)
            domain.velocity(solution)[:] = self._blocks.unscaled(velocity)
            domain.pressure(solution)[:] = pressure
        return solution

    def destroy(self) -> None:
        self._poisson.destroy()

    def _follow_mesh(self, unit_loads: np.ndarray) -> None:
        blocks, equations = self._blocks, self._equations
        self._positions = self._patch.positions
        with timing.FACTORISATION:
            self._poisson.factorise(blocks.assemble_gradient())
        loads = [blocks.scaled(equations.domain.velocity(x)) for x in unit_loads]
        self._outlet_modes = [load.astype(np.float32).ravel() for load in loads]
        for mode in self._outlet_modes:
            self._project(mode)
        rows = np.reshape(loads, (len(loads), self._size))
        self._on_outlets = np.flatnonzero(rows.any(axis=0))
        self._loads = rows[:, self._on_outlets]

    def _solve(self, force: np.ndarray, source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        blocks = self._blocks
        # First any velocity that has the right divergence, then what it leaves of the force.
        blocks.pressure.fill(0)
        self._pressure[:] = -source
        self._poisson.solve(blocks.pressure)
        self._velocity.fill(0)
        blocks.subtract_gradient(self._velocity)
        velocity = self._velocity.astype(float)
        self._multiply()
        blocks.force[:] = force - blocks.force
        whole = 0.0 if self._first_load else self._gmres.norm(blocks.force.ravel())
        self._project(blocks.force)
        pressure, size = self._pressure.astype(float), self._gmres.soft_norm(blocks.force.ravel())
        if size < MOSTLY_PRESSURE * whole:
            # As when only a Windkessel changes. GMRES could not remove the projection's round-off.
            self._project(blocks.force)
            pressure += self._pressure
            size = self._gmres.soft_norm(blocks.force.ravel())
        if size == 0:
            return velocity, pressure

        is_first, self._first_load = not self._first_load, self._first_load or size
        allowed = max(self._goal.tolerance / self._gain, self._goal.reduction * self._first_load)
        reduction = np.clip(GOAL_SHARE * allowed / size, self._least_left, MOST_LEFT)
        load = (blocks.force.ravel() / size).astype(np.float32)
        both, left, iterations = self._gmres.solve(load, reduction, MOST_ITERATIONS)
        self._work["linear_iterations"] += iterations
        # A stalled solve gives a small update, which would look like a converged step.
        if not left < 0.5:
            both[:] = np.nan
        elif is_first:
            self._gain = self._gmres.norm(both[: self._size])
        more_velocity, less_pressure = np.split(size * both.astype(float), [self._size])
        return velocity + more_velocity.reshape(-1, 4), pressure - less_pressure

    def _image(self, source: np.ndarray, direction: np.ndarray) -> np.ndarray:
        """A direction is a velocity, and the pressure that takes up the rest of its force."""
        blocks = self._blocks
        self._velocity.ravel()[:] = source
        blocks.precondition()
        self._project(self._velocity)
        self._multiply()
        self._project(blocks.force)
        direction[: self._size], direction[self._size :] = self._velocity.ravel(), self._pressure
        return blocks.force.ravel()

    def _multiply(self) -> None:
        self._blocks.multiply()
        if len(self._loads):
            force = self._coupling.times(self._velocity.ravel()[self._on_outlets])
            self._blocks.force.ravel()[self._on_outlets] += force

    def _project(self, vector: np.ndarray) -> None:
        self._blocks.divergence(vector)
        self._poisson.solve(self._blocks.pressure)
        self._blocks.subtract_gradient(vector)
