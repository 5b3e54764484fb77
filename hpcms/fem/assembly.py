"""Forms that are assembled again and again, with their assemblers and tensors kept."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
from firedrake.assemble import get_assembler
from petsc4py import PETSc
from pyop2 import op2


class KeptVector:
    """A linear form, or the diagonal of a bilinear one."""

    def __init__(self, form: fd.Form, *, diagonal: bool = False) -> None:
        self._assembler = get_assembler(form, diagonal=diagonal)
        self._tensor = self._assembler.allocate()
        self._assemble: Callable[[], object]
        try:
            self._assemble = BareLoops(self._assembler, self._tensor)
        except (ImportError, AttributeError):
            # A Firedrake with other internals is slower here, but as right.
            self._assemble = partial(self._assembler.assemble, tensor=self._tensor)
        self._parts = [part.data_ro.reshape(-1) for part in self._tensor.dat]

    def __call__(self) -> np.ndarray:
        """This rank's entries, field after field."""
        self._assemble()
        return np.concatenate(self._parts)


class KeptMatrix:
    """With a `block_type`, it is a nest with a matrix of that type for each pair of fields."""

    def __init__(
        self, form: fd.Form, bcs: Sequence[fd.DirichletBC] = (), block_type: str | None = None
    ) -> None:
        mat_type = "nest" if block_type else "aij"
        self._assembler = get_assembler(form, bcs=bcs, mat_type=mat_type, sub_mat_type=block_type)
        self._tensor = self._assembler.allocate()

    def __call__(self) -> PETSc.Mat:
        """The same matrix each time, with new entries."""
        self._assembler.assemble(tensor=self._tensor)
        return self._tensor.petscmat


class BareLoops:
    """An assembler's compiled loops and halo exchanges, and nothing else.

    On a small mesh, the assembler's checks and look-ups take three times as long as its loops.
    """

    def __init__(self, assembler: Any, tensor: fd.Cofunction) -> None:
        from pyop2.global_kernel import compile_global_kernel

        loops = assembler.parloops(tensor)
        self._kernels = [
            partial(compile_global_kernel(x.global_kernel, x.comm), 0, x.iterset.size, *x.arglist)
            for x in loops
        ]
        self._results = [part.data_wo_with_halos for part in tensor.dat]
        self._inputs, self._outputs = [], []
        if tensor.comm.size > 1:
            read = (argument.data for loop in loops for argument in loop.arguments[1:])
            self._inputs = list(dict.fromkeys(dat for dat in read if isinstance(dat, op2.Dat)))
            self._outputs = list(tensor.dat)

    def __call__(self) -> None:
        for dat in self._inputs:
            dat.global_to_local_begin(op2.READ)
            dat.global_to_local_end(op2.READ)
        for result in self._results:
            result.fill(0)
        for kernel in self._kernels:
            kernel()
        for dat in self._outputs:
            dat.local_to_global_begin(op2.INC)
            dat.local_to_global_end(op2.INC)
