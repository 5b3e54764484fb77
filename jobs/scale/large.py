"""One cycle from rest on the iterative path, in the 3D stenosis at a peak Reynolds number of 430.

    mpirun -n RANKS python jobs/scale/large.py REFINE [STEPS]

With STEPS, only the cycle's first steps are taken.
"""

import sys
import time
from pathlib import Path

import numpy as np
from mpi4py import MPI

from hpcms import Stopped
from hpcms.case import load
from hpcms.mesh.measures import count_unknowns
from hpcms.parallel.memory import peak_megabytes
from hpcms.solvers.sizing import size_up

CASE = Path(__file__).parents[2] / "cases" / "stenosis.yaml"
SETTINGS = ["inflow.mean_flow=3", "micro.steps=20", "micro.linear_solver=iterative"]


def main(refine: int, steps: int = 20) -> None:
    del sys.argv[1:]
    from hpcms.models.rigid_wall import RigidWallModel
    from hpcms.periodic.search import ROUGH_REDUCTION

    comm, starts = MPI.COMM_WORLD, []

    def note_step() -> None:
        starts.append(time.perf_counter())
        if len(starts) > steps:
            raise Stopped

    libraries = comm.allreduce(peak_megabytes())
    problem = load(CASE, [*SETTINGS, f"geometry.refine={refine}"])
    model = RigidWallModel(problem, comm, note_step)
    try:
        model.advance(model.orbit[0].copy(), 1e-4, ROUGH_REDUCTION)
        starts.append(time.perf_counter())
    except Stopped:
        pass
    memory, work = comm.allreduce(peak_megabytes()), model.work
    if comm.rank == 0:
        print(
            f"{count_unknowns(problem.vessel):,} unknowns on {comm.size} ranks, {steps} steps: "
            f"{work['linear_iterations'] / work['step_iterations']:.1f} Krylov iterations a solve, "
            f"{work['linear_iterations'] / steps:.1f} a step; {memory:.0f} MB in all, "
            f"{memory - libraries:.0f} MB beyond the libraries; `check` predicts "
            f"{comm.size * size_up(problem, comm.size).megabytes_per_rank:.0f} MB"
        )
        # The first step compiles kernels.
        seconds = np.diff(starts)[1:]
        print(f"{seconds.mean():.3g} s a step, {seconds[:4].mean():.3g} s for steps 2 to 5")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
