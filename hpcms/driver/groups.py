"""Starting the libraries, and splitting the ranks into groups with a worker each."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import TYPE_CHECKING

from mpi4py import MPI

from hpcms.case import Problem
from hpcms.core import garbage, timing
from hpcms.core.exchange import Progress
from hpcms.growth.law import GrowthLaw
from hpcms.parallel.agreement import closing_together
from hpcms.parallel.layout import Layout
from hpcms.parallel.pool import Pool
from hpcms.parallel.startup import start_libraries
from hpcms.parallel.stopping import StopListener

if TYPE_CHECKING:
    from hpcms.driver.worker import Worker


@contextmanager
def working_groups(
    problem: Problem,
    law: GrowthLaw,
    comm: MPI.Intracomm,
    layout: Layout,
    stops: StopListener,
    show: Callable[[Progress], None],
    staff: Callable[["Worker", MPI.Intracomm], object] = lambda worker, group: worker,
) -> Iterator[Pool]:
    """`staff` makes what answers the pool's commands on each rank."""
    with ExitStack() as stack:
        with timing.SETUP, garbage.excluded_from_collection(until=stack):
            start_libraries(comm, firedrake=problem.case.fast_model.vessel)
            # These import PETSc, which has to be started first.
            from hpcms.core import petsc_options
            from hpcms.driver.progress import ProgressCounter
            from hpcms.driver.worker import Worker

            problem.case.fast_model.load()

        stops.listen()
        stack.enter_context(petsc_options.defaults(problem.case.petsc))
        group = MPI.Intracomm(comm.Split(min(comm.rank // layout.ranks_per_group, layout.groups)))
        worker = Worker(problem, law, group, ProgressCounter(partial(stops.poll, group), show))

        def close() -> None:
            worker.close()
            group.Free()

        with closing_together(close):
            yield Pool(comm, layout, group, staff(worker, group), stops)
