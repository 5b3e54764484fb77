"""One periodic flow as arrays, without any file."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from hpcms.case import Problem, load
from hpcms.case.sources import Source
from hpcms.driver.console import Console
from hpcms.driver.groups import working_groups
from hpcms.errors import InputError
from hpcms.growth.law import GrowthLaw
from hpcms.growth.reactions import shear_inhibited
from hpcms.macro.accuracy import warn_of_idle_accuracy
from hpcms.macro.meshes import solve_last_row
from hpcms.macro.simulation import Simulation
from hpcms.macro.stabilising import stabilising_if_needed
from hpcms.parallel.agreement import abort_if_alone, checked_communicator, on_root
from hpcms.parallel.choice import with_chosen_controller
from hpcms.parallel.layout import choose_layout
from hpcms.parallel.pool import Pool
from hpcms.parallel.stopping import StopListener
from hpcms.results.flow import PeriodicFlow
from hpcms.results.record import Record, Step


def periodic_flow(
    case: Source,
    comm: MPI.Intracomm | None = None,
    *,
    overrides: Sequence[str] = (),
    u: ArrayLike | None = None,
    quiet: bool = False,
) -> PeriodicFlow:
    """Solve one heartbeat of a case on all ranks of `comm`, and write nothing.

    `u` is the growth: a row of `Results.states`, or a number in place of `growth.initial`.
    Every rank gets the whole flow, or the same `HpcmsError`.
    """
    comm = checked_communicator(comm)
    with abort_if_alone(comm), StopListener() as stops:
        problem = on_root(comm, partial(load, case, overrides))
        problem = with_chosen_controller(problem, comm.size, single_solve=True)
        layout = choose_layout(problem, comm.size, single_solve=True)
        law = GrowthLaw(problem, shear_inhibited)  # No rate is asked for.
        state = on_root(comm, partial(_checked_state, problem, law, u))
        console = _FilelessJournal(problem.case.macro.end, quiet=quiet or comm.rank > 0)
        show = partial(console.show_progress, time_reached=0.0)
        with working_groups(problem, law, comm, layout, stops, show) as pool:
            return pool.lead(partial(_solve, problem, law, pool, console, state))


class _FilelessJournal(Console):
    """A `Journal` that only prints."""

    def commit(self) -> None:
        """There is no checkpoint."""

    def snapshot(self, name: str) -> Path:
        raise ValueError("a flow that is returned as arrays has no directory")


def _checked_state(problem: Problem, law: GrowthLaw, u: ArrayLike | None) -> np.ndarray:
    if problem.vessel is None:
        raise InputError(f"`model: {problem.case.model}` has no flow to return; use hpcms.run")
    if u is None:
        return law.initial
    state = np.asarray(u, dtype=float)
    if state.ndim == 0:
        state = state * law.fade
    if state.shape != law.initial.shape or not np.isfinite(state).all():
        raise InputError(f"u must be a finite number, or {len(law.initial)} of them in a row")
    if problem.case.geometry.kind != "mesh" and state.max() >= problem.case.geometry.radius:
        raise InputError(f"u = {state.max():g} would close the vessel")
    return state


def _solve(
    problem: Problem, law: GrowthLaw, pool: Pool, journal: _FilelessJournal, state: np.ndarray
) -> PeriodicFlow:
    def solve(simulation: Simulation) -> PeriodicFlow:
        warn_of_idle_accuracy(simulation)
        outcome = solve_last_row(simulation, None, observables=("flow",))
        simulation.note_remark(outcome)
        return outcome.observables["flow"]

    for warning in problem.warnings:
        journal.warn(warning)
    record = Record({}, {}, [Step(0.0, state)])
    try:
        return stabilising_if_needed(Simulation(problem, law, pool, record, journal), solve)
    finally:
        journal.clear()
