"""A run from start to end: case to problem to controller to results."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from mpi4py import MPI

from hpcms import garbage, macro, timing
from hpcms.case import Problem, load
from hpcms.case.sources import Source
from hpcms.errors import HpcmsError, SolverError, Stopped
from hpcms.exchange import Progress
from hpcms.growth import GrowthLaw, Reaction
from hpcms.journal import RunJournal
from hpcms.macro.stabilising import stabilising_if_needed
from hpcms.parallel.agreement import abort_if_alone, on_root, require_matching_launcher
from hpcms.parallel.layout import Layout, choose_layout
from hpcms.parallel.pool import Pool
from hpcms.parallel.startup import start_libraries
from hpcms.parallel.stopping import StopWatch
from hpcms.results.directory import OutputDirectory
from hpcms.results.public import Results, results_of
from hpcms.results.resuming import load_to_resume
from hpcms.version import require_supported_versions


def run(
    case: Source,
    comm: MPI.Intracomm | None = None,
    *,
    overrides: Sequence[str] = (),
    reaction: Reaction | None = None,
    resume: bool = False,
    overwrite: bool = False,
    max_walltime: float | None = None,
    quiet: bool = False,
) -> Results:
    """Run a case, given as a file or as a mapping of the same keys, on all ranks of `comm`.

    `overrides` are strings such as "micro.steps=80". `reaction(u, shear)` replaces the growth
    law's R; see docs/python.md. Every rank gets the results, or the same `HpcmsError`.
    """
    options = {"resume": resume, "overwrite": overwrite, "quiet": quiet}
    return execute(macro.control, case, comm, overrides, reaction, max_walltime, **options)


def execute(
    controller: Callable[[macro.Simulation], None],
    case: Source,
    comm: MPI.Intracomm | None,
    overrides: Sequence[str] = (),
    reaction: Reaction | None = None,
    max_walltime: float | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
) -> Results:
    if comm is None:
        require_matching_launcher()
        comm = MPI.COMM_WORLD
    with abort_if_alone(comm), ExitStack() as stack:
        on_root(comm, require_supported_versions)
        watch = stack.enter_context(StopWatch(max_walltime))
        problem = on_root(comm, partial(load_to_resume if resume else load, case, overrides))
        layout = choose_layout(problem, comm.size, single_solve=controller is macro.single_solve)
        law = GrowthLaw(problem, reaction)
        journal: RunJournal

        def open_journal() -> None:
            nonlocal journal
            directory = OutputDirectory(problem.case.output.directory)
            stack.callback(directory.close)
            journal = RunJournal(problem, law, directory, quiet=quiet)
            journal.open(layout, resume=resume, overwrite=overwrite)

        # All that can be refused has been by now, before the solver's slow imports.
        on_root(comm, open_journal)
        show = journal.show_progress if comm.rank == 0 else lambda progress: None
        pool = stack.enter_context(_workers(problem, law, comm, layout, watch, show))
        return pool.lead(lambda: _conduct(controller, problem, law, pool, journal, watch))


def _conduct(
    controller: Callable[[macro.Simulation], None],
    problem: Problem,
    law: GrowthLaw,
    pool: Pool,
    journal: RunJournal,
    watch: StopWatch,
) -> Results:
    from hpcms import petsc_options

    record, failure = journal.record, None
    try:
        stabilising_if_needed(macro.Simulation(problem, law, pool, record, journal), controller)
    except HpcmsError as error:
        failure = error
    record.facts["peak_megabytes_per_rank"] = round(pool.peak_megabytes)
    if not failure and (unused := petsc_options.unused(problem.case.petsc)):
        journal.warn(f"PETSc did not use these options: {', '.join(unused)}")
    journal.close(failure, has_time=watch.leaves_time(is_stopped=isinstance(failure, Stopped)))
    if failure:
        raise failure
    if record.status == "inaccurate":
        raise SolverError(record.message)
    return results_of(record, problem.case.output.directory)


@contextmanager
def _workers(
    problem: Problem,
    law: GrowthLaw,
    comm: MPI.Intracomm,
    layout: Layout,
    watch: StopWatch,
    show: Callable[[Progress], None],
) -> Iterator[Pool]:
    """Start PETSc, split the ranks into groups, and give each group a worker."""
    with ExitStack() as stack:
        with timing.SETUP, garbage.unsearched(until=stack):
            start_libraries(comm, firedrake=problem.vessel is not None)
            from hpcms import petsc_options
            from hpcms.progress import ProgressCounter
            from hpcms.worker import Worker

            if problem.vessel:
                from hpcms.flow import Ensemble, FlowModel

                ensemble = Ensemble(comm, layout.ranks_per_group)
                group = ensemble.comm
            else:
                from hpcms.ode import OdeModel

                group = comm.Split(comm.rank // layout.ranks_per_group)
                stack.callback(group.Free)

        def build(problem: Problem, poll: Callable[[], None]) -> Any:
            return FlowModel(problem, group, poll) if problem.vessel else OdeModel(problem)

        watch.listen()
        stack.enter_context(petsc_options.defaults(problem.case.petsc))
        poll = partial(watch.poll, group)
        worker = Worker(problem, law, build, ProgressCounter(poll, show))
        try:
            yield Pool(comm, group, worker, poll)
        except HpcmsError:
            worker.close()
            raise
        # Closing is collective, so it is skipped after a crash that may have struck one rank.
        worker.close()
