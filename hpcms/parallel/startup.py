"""Starting PETSc and Firedrake, which both expect every rank of the world to take part."""

import sys
import warnings
from importlib import import_module
from typing import Any

from mpi4py import MPI


class _Unaccompanied(MPI.Intracomm):
    """The world, except that each rank is its own root while Firedrake is imported."""

    is_alone = True

    @property
    def rank(self) -> int:  # type: ignore[override]
        return 0 if self.is_alone else self.Get_rank()

    def bcast(self, obj: Any, root: int = 0) -> Any:
        return obj if self.is_alone else super().bcast(obj, root)


def start_libraries(comm: MPI.Intracomm, *, firedrake: bool) -> None:
    """Collective over `comm` alone, whatever the world's other ranks do or have done."""
    import petsc4py

    is_started = comm.allreduce("petsc4py.PETSc" in sys.modules, MPI.LOR)
    if comm.size == MPI.COMM_WORLD.size and not is_started:
        if firedrake:
            import_module("firedrake")
        else:
            petsc4py.init(sys.argv)
        return

    petsc4py.init(sys.argv, comm=MPI.COMM_SELF)  # This does nothing a second time.
    if firedrake and "firedrake" not in sys.modules:
        world = MPI.COMM_WORLD
        MPI.COMM_WORLD = stand_in = _Unaccompanied(world)  # type: ignore[misc]
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*PETSc has already been initialised")
                import_module("firedrake")
        finally:
            MPI.COMM_WORLD, stand_in.is_alone = world, False  # type: ignore[misc]
