"""What a 3D step costs in time, iterations, messages and memory, in a cycle from rest."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from time import perf_counter
from typing import Any

import firedrake  # noqa: F401  It has to be the one to start PETSc.
import numpy as np
from mpi4py import MPI

from benchmark.launcher import Result
from hpcms import Stopped
from hpcms.case import load
from hpcms.fem.domain import Domain
from hpcms.fem.halo import Halo
from hpcms.mesh.measures import count_unknowns
from hpcms.mesh.vessel import Vessel
from hpcms.models import flow
from hpcms.models.rigid_wall import RigidWallModel
from hpcms.parallel.agreement import on_root
from hpcms.parallel.memory import peak_megabytes
from hpcms.parallel.stopping import StopListener
from hpcms.periodic.search import ROUGH_REDUCTION
from hpcms.solvers.linear.poisson import Poisson
from hpcms.solvers.selection import select_solver

STREAM_BYTES = 2**27
calls: Counter[str] = Counter()


def _counted(function: Callable[..., Any], kind: str) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        calls[kind] += 1
        return function(*arguments)

    return call


class CountingComm(MPI.Intracomm):
    allreduce = _counted(MPI.Intracomm.allreduce, "reductions")
    Allreduce = _counted(MPI.Intracomm.Allreduce, "reductions")


class CountingDomain(Domain):
    """PETSc refuses a subclass of MPI's communicator, so Firedrake gets the plain one."""

    def __init__(self, vessel: Vessel, comm: CountingComm, *more: Any) -> None:
        super().__init__(vessel, MPI.COMM_WORLD, *more)
        self.comm = comm


def measure(case: str, overrides: list[str], steps: int | None = None) -> Result | None:
    """With `steps`, the cycle ends after as many. The first is left out, since it sets up."""
    comm, marks, libraries = CountingComm(MPI.COMM_WORLD), [], peak_megabytes()
    Halo.fill, Poisson.solve = _counted(Halo.fill, "halos"), _counted(Poisson.solve, "poissons")
    flow.Domain = CountingDomain

    def begin_step() -> None:
        StopListener().poll(comm)
        marks.append((perf_counter(), calls + model.work))
        if steps and len(marks) > steps:
            raise Stopped

    problem = on_root(comm, lambda: load(case, overrides))
    model = RigidWallModel(problem, comm, begin_step)
    with suppress(Stopped):
        model.advance(model.orbit[0].copy(), 0.0, ROUGH_REDUCTION)
        marks.append((perf_counter(), calls + model.work))
    model.shear()
    count = len(marks) - 2
    work = {name: total / count for name, total in (marks[-1][1] - marks[1][1]).items()}
    peaks = np.array(comm.allgather(peak_megabytes()))
    result = {
        "unknowns": count_unknowns(problem.vessel),
        "ranks": comm.size,
        "steps": count,
        "step_seconds": (marks[-1][0] - marks[1][0]) / count,
        "per_step": work,
        "megabytes": peaks.sum(),
        "largest_megabytes_above_libraries": comm.allreduce(peaks[comm.rank] - libraries, MPI.MAX),
        "predicted_megabytes": comm.size
        * select_solver(problem.case, problem.vessel, problem.solid, comm.size).megabytes_per_rank,
        "step_bytes": comm.allreduce(_step_bytes(model, work)),
        "bytes_per_second": comm.allreduce(_bandwidth(comm)),
    }
    return result if comm.rank == 0 else None


def _step_bytes(model: RigidWallModel, work: dict[str, float]) -> float:
    """Each matrix once for each use, and each cell's nodes for each residual. No vectors."""
    inverse = model.inverses.for_phase(0, model.orbit[0], fresh=False)
    blocks, patch = inverse._blocks, model.equations.kernels.patch
    momentum = blocks._blocks.nbytes + blocks._f[1].nbytes
    scalars = 2 * blocks._ilu._factors.nbytes
    projection = 2 * (blocks._gradient.nbytes + blocks._g[1].nbytes) + inverse._poisson.bytes
    # A second pass reads the scalar matrix, and its factors again.
    preconditioner = scalars * (3 if blocks._ilu.has_two_passes else 1)
    return (
        work["linear_iterations"] * (momentum + preconditioner)
        + work["poissons"] * projection
        + work["factorisations"] * (blocks._slots.nbytes + momentum + scalars)
        + work["step_iterations"] * (patch.nodes.nbytes + 3 * patch.positions.nbytes)
    )


def _bandwidth(comm: MPI.Intracomm) -> float:
    """Of reading an array that no cache holds, while all other ranks do so too."""
    array, seconds = np.ones(STREAM_BYTES // 8), []
    for _ in range(7):
        comm.Barrier()
        start = perf_counter()
        np.dot(array, array)
        seconds.append(perf_counter() - start)
    return STREAM_BYTES / float(np.median(seconds))
