"""The iterative solvers in 3D, over ranks and meshes."""

import json
from itertools import pairwise

import numpy as np
import pytest
from support import CASES, ROOT, python, shipped

pytestmark = [pytest.mark.validation, pytest.mark.timeout(3600)]


def cost(directory, refine, ranks):
    """Over the steps up to the peak inflow, at a Reynolds number of 430."""
    overrides = ["inflow.mean_flow=3", "micro.steps=20", f"geometry.refine={refine}"]
    arguments = json.dumps(
        {"case": str(CASES / "stenosis.yaml"), "overrides": overrides, "steps": 4}
    )
    task = ("-m", "benchmark.task", "cycle_cost", "measure", arguments, directory / "cost.json")
    job = python(*task, ranks=ranks, timeout=1500, cwd=ROOT / "jobs")
    assert job.returncode == 0, job.stderr
    print(result := json.loads((directory / "cost.json").read_text()))
    return result["per_step"]["linear_iterations"]


def test_krylov_iterations_stay_level_over_ranks(tmp_path):
    assert cost(tmp_path, 1, 16) <= 1.3 * cost(tmp_path, 1, 1)


ONE_CYCLE = """
import sys
case, *settings = sys.argv[1:]
del sys.argv[1:]
from mpi4py import MPI
from hpcms.case import load
from hpcms.models.rigid_wall import RigidWallModel
from hpcms.periodic.search import ROUGH_REDUCTION
model = RigidWallModel(load(case, settings), MPI.COMM_WORLD)
model.advance(model.orbit[0].copy(), 1e-4, ROUGH_REDUCTION)
if MPI.COMM_WORLD.rank == 0:
    iterations = model.work["linear_iterations"]
    print(iterations / model.work["step_iterations"], iterations / model.work["micro_steps"])
"""


def test_the_plain_paths_iterations_stay_level_over_three_meshes():
    """For each solve and for each step, over a whole cycle from rest."""
    settings = ["micro.plain_kernels=true", "micro.linear_solver=iterative"]
    settings += ["micro.steps=20", "inflow.mean_flow=3"]
    counts = []
    for refine in range(3):
        more = (CASES / "stenosis.yaml", *settings, f"geometry.refine={refine}")
        job = python("-c", ONE_CYCLE, *more, ranks=2, timeout=1500)
        assert job.returncode == 0, job.stderr
        counts.append(np.array(job.stdout.split()[-2:], float))
    print(counts)
    assert all((fine <= 1.3 * coarse).all() for coarse, fine in pairwise(counts))


def test_shooting_with_a_windkessel_agrees_with_the_direct_solver(tmp_path):
    settings = (
        "outlets.outlet={resistance: 500, capacitance: 1e-3, distal_resistance: 4500}",
        "micro.tolerance=1e-6",
        "output.report=false",
    )
    direct, iterative = (
        shipped(
            "stenosis",
            tmp_path / solver,
            f"micro.linear_solver={solver}",
            *settings,
            ranks=2,
            command="periodic",
        )
        for solver in ("direct", "iterative")
    )
    print(direct.summary, iterative.summary)
    assert iterative.summary["tangent_cycles"] > 0
    assert iterative.history["rate"] == pytest.approx(direct.history["rate"], abs=1e-5)
