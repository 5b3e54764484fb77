"""The algebraic equations of one time step, on plain arrays."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial

import firedrake as fd
import numpy as np
from petsc4py import PETSc

from hpcms.case.inflows import Feed
from hpcms.case.schema import Case
from hpcms.case.schema.outlets import Outlet
from hpcms.core import timing
from hpcms.fem.assembly import KeptMatrix, KeptVector
from hpcms.fem.compiling import NotCompiled
from hpcms.fem.domain import Domain
from hpcms.lumped.given_pressure import GivenPressure
from hpcms.lumped.model import LumpedModel
from hpcms.physics.fluid.forms import StepForms
from hpcms.physics.fluid.inflow import InletVelocity
from hpcms.physics.fluid.kernels import StepKernels
from hpcms.physics.fluid.outlets import Coupling, Outlets
from hpcms.physics.fluid.terms import inputs_of, terms_for
from hpcms.physics.fluid.weak_form import BodyForce

Assembler = Callable[[np.ndarray], PETSc.Mat]


class StepEquations:
    """A state has the fields `velocity`, `pressure` and `lumped`."""

    has_yielding_wall = False

    def __init__(
        self,
        domain: Domain,
        case: Case,
        feeds: Mapping[str, Feed],
        *,
        use_kernels: bool,
        body_force: BodyForce | None = None,
    ) -> None:
        self.domain = domain
        inputs = partial(inputs_of, case, body_force=body_force is not None)
        terms = terms_for(inputs(yielding_wall=self.has_yielding_wall))
        self.forms = StepForms(domain, case, terms, body_force)
        self.inflows = [
            InletVelocity(domain, name, feed, case.fluid)
            for name, feed in feeds.items()
            if feed.keys.pressure is None
        ]
        self.outlets = Outlets(domain, _lumped_models(case, feeds), case.fluid.density)
        self.theta = case.micro.theta
        self.step = case.inflow.period / case.micro.steps
        self.layout = self.outlets.layout
        self.size = self.layout.size

        no_slip = [*domain.flow_inlets, *domain.walls.values()]
        self.fixed = np.flatnonzero(domain.clamped(no_slip))
        """The entries of a state that boundary conditions prescribe."""
        self._prescribed = self.fixed
        """Those that a step does not solve for. A wall that yields has fewer."""
        self._conditions = domain.clamp(domain.space.sub(0), no_slip)
        self.kernels: StepKernels | None = None
        self.kernel_warning = ""
        if use_kernels:
            try:
                self.kernels = StepKernels(self.forms, terms_for(inputs()))
            except NotCompiled as refusal:
                self.kernel_warning = refusal.warning
        self._old = np.zeros(self.size)
        self._old_terms: np.ndarray | None = None

    def begin(self, old: np.ndarray, start: float, end: float) -> None:
        """Pose the step from this state over this interval."""
        self._old, self._end, self.step = old, end, end - start
        self._old_terms = None
        self.domain.assign(self.forms.old, old)
        self.forms.theta.assign(self.theta)
        self.forms.inverse_step.assign(1 / self.step)
        self.forms.start_time.assign(start)
        self.outlets.begin(start, end, self.theta)

    def begin_steady(self, state: np.ndarray) -> None:
        """Pose the stationary equations instead, for their Jacobian at this state."""
        self.domain.assign(self.forms.old, state)
        self.forms.theta.assign(1)
        self.forms.inverse_step.assign(0)

    def follow_mesh(self) -> None:
        for inflow in self.inflows:
            inflow.follow_mesh()
        self.outlets.follow_mesh()
        if self.kernels:
            self.kernels.follow_mesh()

    def constrain(self, state: np.ndarray, time: float) -> np.ndarray:
        """A copy of the state with the boundary values of this time."""
        state, moving = state.copy(), self.forms.mesh_velocity
        is_moving = isinstance(moving, fd.Function)
        state[self.fixed] = moving.dat.data_ro.ravel()[self.fixed] if is_moving else 0
        for inflow in self.inflows:
            inflow.impose(self.domain.velocity(state), time)
        return state

    def homogeneous(self, change: np.ndarray) -> np.ndarray:
        """A copy that leaves the boundary values as they are."""
        change = change.copy()
        change[self._prescribed] = 0
        return change

    def place(self, new: np.ndarray) -> None:
        """Have the forms end the posed step in this state."""
        self.domain.assign(self.forms.new, new)

    def residual(self, new: np.ndarray) -> np.ndarray:
        """Also brings the lumped states in `new` up to date with its flows."""
        with timing.RESIDUAL:
            return self._with_boundaries(self._unconstrained(new), new, self._old, linear=False)

    def tangent(
        self, new: np.ndarray, old_change: np.ndarray
    ) -> Callable[[np.ndarray], np.ndarray]:
        """The residual's derivative at `new`, as a function of the new state's change."""
        with timing.RESIDUAL:
            derivative = self._derivative(new, old_change)
            self.outlets.linearise(new, self._old)

        def residual(change: np.ndarray) -> np.ndarray:
            with timing.RESIDUAL:
                return self._with_boundaries(derivative(change), change, old_change, linear=True)

        return residual

    def complete(self, new: np.ndarray, old: np.ndarray, *, linear: bool = False) -> None:
        """Bring the fields that were eliminated from the posed step up to date with the others."""
        if self.outlets.count:
            self.outlets.step(new, old, linear=linear)

    def jacobian_assembler(
        self, block_type: str | None = None, upwinding: float = 0, *, constrained: bool = True
    ) -> Assembler:
        """The Jacobian at a state, in a matrix of its own, without the outlets' dense part."""
        form = fd.derivative(self._form, self.forms.new)
        if upwinding:
            form += upwinding * self.forms.artificial_viscosity()
        matrix = KeptMatrix(form, self._conditions if constrained else (), block_type)

        def assemble(state: np.ndarray) -> PETSc.Mat:
            with timing.JACOBIAN:
                self.place(state)
                return matrix()

        return assemble

    def as_state(self, fields: np.ndarray) -> np.ndarray:
        state = np.zeros(self.size)
        state[: len(fields)] = fields
        return state

    def coupling(self, *, steady: bool) -> Coupling:
        """What `jacobian_assembler` leaves out."""
        return self.outlets.coupling(self.fixed, steady=steady)

    def momentum(self, new: np.ndarray) -> np.ndarray:
        """The velocity's part of the residual, at the prescribed entries too."""
        residual = self._unconstrained(new)
        if self.outlets.count:
            residual += self.outlets.step(new.copy(), self._old)
        return residual[: self.domain.velocity_size]

    def _unconstrained(self, new: np.ndarray) -> np.ndarray:
        if self.kernels:
            if self._old_terms is None:
                self._old_terms = self.kernels.old_level(self._old)
            return self.kernels.new_level(new) + self._old_terms
        self.place(new)
        return self._residual()

    def _derivative(
        self, new: np.ndarray, old_change: np.ndarray
    ) -> Callable[[np.ndarray], np.ndarray]:
        if kernels := self.kernels:
            old_terms = kernels.old_level(old_change, self._old)
            return lambda change: kernels.new_level(change, new) + old_terms
        new_function, old_function, assemble = self._tangent
        self.domain.assign(self.forms.new, new)
        self.domain.assign(old_function, old_change)

        def derivative(change: np.ndarray) -> np.ndarray:
            self.domain.assign(new_function, change)
            return assemble()

        return derivative

    @cached_property
    def _form(self) -> fd.Form:
        return self.forms.residual()

    @cached_property
    def _residual(self) -> KeptVector:
        return KeptVector(self._form)

    @cached_property
    def _tangent(self) -> tuple[fd.Function, fd.Function, KeptVector]:
        new, old = fd.Function(self.domain.space), fd.Function(self.domain.space)
        form = fd.derivative(self._form, self.forms.new, new)
        return new, old, KeptVector(form + fd.derivative(self._form, self.forms.old, old))

    def _with_boundaries(
        self, residual: np.ndarray, new: np.ndarray, old: np.ndarray, *, linear: bool
    ) -> np.ndarray:
        if self.outlets.count:
            residual += self.outlets.step(new, old, linear=linear)
        residual[self.fixed] = 0
        return residual


def _lumped_models(case: Case, feeds: Mapping[str, Feed]) -> dict[str, LumpedModel]:
    """Of the outlets that are not do-nothing, and then of any pressure inlets."""
    loaded = {name: each for name, each in case.outlets.items() if each != Outlet()}
    driven = {name: each for name, each in feeds.items() if each.keys.pressure is not None}
    return {name: each.lumped_model() for name, each in loaded.items()} | {
        name: GivenPressure(each.waveform.flow) for name, each in driven.items()
    }
