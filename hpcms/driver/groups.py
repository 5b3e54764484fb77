"""Starting the libraries, and splitting the ranks into groups with a worker each."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING

from mpi4py import MPI

from hpcms.case import Problem
from hpcms.core import garbage, timing
from hpcms.exchange import Progress
from hpcms.growth.law import GrowthLaw
from hpcms.parallel.agreement import closing_together
from hpcms.parallel.layout import Layout
from hpcms.parallel.pool import Pool
from hpcms.parallel.startup import start_libraries
from hpcms.parallel.stopping import StopListener

if TYPE_CHECKING:
    from hpcms.driver.worker import Worker

Server = Callable[["Worker", MPI.Intracomm], object]
"""Makes what answers the pool's commands on a rank, in place of its worker."""


@contextmanager
def working_groups(
    problem: Problem,
    law: GrowthLaw,
    comm: MPI.Intracomm,
    layout: Layout,
    stops: StopListener,
    show: Callable[[Progress], None],
    server: Server | None,
) -> Iterator[Pool]:
    with ExitStack() as stack:
        with timing.SETUP, garbage.excluded_from_collection(until=stack):
            start_libraries(comm, firedrake=problem.case.fast_model.vessel)
            # These import PETSc, which has to be started first.
            from hpcms.core import petsc_options

            import_module("hpcms.driver.worker")
            problem.case.fast_model.load()

        stops.listen()
        stack.enter_context(petsc_options.defaults(problem.case.petsc))
        group = MPI.Intracomm(comm.Split(min(comm.rank // layout.ranks_per_group, layout.groups)))
        with closing_together(group.Free), working(problem, law, group, stops, show) as worker:
            yield Pool(comm, layout, group, server(worker, group) if server else worker, stops)


@contextmanager
def working(
    problem: Problem,
    law: GrowthLaw,
    group: MPI.Intracomm,
    stops: StopListener,
    show: Callable[[Progress], None],
) -> Iterator["Worker"]:
    """PETSc must have been started."""
    from hpcms.driver.progress import ProgressCounter
    from hpcms.driver.worker import Worker

    worker = Worker(problem, law, group, ProgressCounter(partial(stops.poll, group), show))
    with closing_together(worker.close):
        yield worker
