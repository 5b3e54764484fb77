"""Compiling kernels without deadlock, whichever ranks find them in their caches."""

from typing import Any

from mpi4py import MPI
from pyop2 import mpi


class _Apart(MPI.Intracomm):
    """PyOP2 asks a communicator for the ranks that share a node. This one says that none do."""

    def Split_type(self, *arguments: Any, **options: Any) -> Any:
        return self.Split(self.rank)


def compile_on_each_rank(comm: MPI.Intracomm, owner: object) -> None:
    """Call before the first kernel is needed.

    Left alone, PyOP2 forms groups of ranks at the first miss in its cache, and has them compile
    together. Ranks whose cache has the kernel would then never join the others.
    """
    mpi.compilation_comm(_Apart(mpi.internal_comm(comm, owner)), owner)
