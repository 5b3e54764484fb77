"""The iterative solvers in 3D, over ranks and meshes."""

import json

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


def test_the_plain_paths_iterations_stay_level_over_three_meshes(tmp_path):
    settings = ("micro.plain_kernels=true", "micro.linear_solver=iterative", "micro.steps=20")
    settings += ("micro.tolerance=10", "inflow.mean_flow=3", "output.report=false")
    counts = []
    for refine in range(3):
        more = (f"geometry.refine={refine}", *settings)
        run = shipped("stenosis", tmp_path / str(refine), *more, ranks=2, command="periodic")
        counts.append(run.summary["linear_iterations"] / run.summary["step_iterations"])
    assert counts[1] <= 1.3 * counts[0] and counts[2] <= 1.3 * counts[1]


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
