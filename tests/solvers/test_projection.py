"""The 3D solver against LU factors, and stopping on the wall shear."""

import numpy as np
import pytest
from mpi4py import MPI
from support import SMALL_FLOW, SMALL_VESSEL, merged, python, solved_model, write_case

from hpcms.case import load
from hpcms.models.rigid_wall import RigidWallModel
from hpcms.periodic import norm
from hpcms.solvers.linear.krylov import RecycledGmres

pytestmark = pytest.mark.flow

# It takes eleven beats to forget its pressure.
WINDKESSEL = {"outlet": {"resistance": 500, "capacitance": 2e-3, "distal_resistance": 5000}}


def test_steps_tangents_and_the_mean_correction_agree_with_lu_factors():
    case = merged(SMALL_VESSEL, outlets=WINDKESSEL, micro={"tolerance": 1e-6})
    direct, _ = solved_model(case, micro={"linear_solver": "direct"})
    projected, search = solved_model(case)
    # Each may be off by eleven times its defect.
    assert norm(direct, direct.orbit - projected.orbit) < 2 * 11 * 1e-6
    assert search.work["cycles"] + search.work["tangent_cycles"] <= 25
    assert 0 < projected.work["linear_iterations"] < 8 * projected.work["step_iterations"]
    defect = (direct.orbit[3] - direct.orbit[0]) * (direct.weights > 0)
    ours, exact = (model.mean_correction(defect) for model in (projected, direct))
    assert norm(direct, ours - exact) < 0.03 * norm(direct, exact)


def first_cycle():
    model = RigidWallModel(load(merged(SMALL_VESSEL, micro={"steps": 3})), MPI.COMM_SELF)
    model.advance(model.orbit[0].copy(), 1e-6, 0)
    return model


def test_the_lu_factors_that_end_a_stall_give_the_same_cycle(monkeypatch):
    expected = first_cycle()
    monkeypatch.setattr("hpcms.solvers.linear.projection.MOST_ITERATIONS", 0)
    stalled = first_cycle()
    assert norm(expected, stalled.orbit - expected.orbit) < 1e-4
    assert stalled.inverses._spare_slots and not expected.inverses._spare_slots


TWO_PASSES = """
import sys
from mpi4py import MPI
from hpcms.case import load
from hpcms.models.rigid_wall import RigidWallModel
from hpcms.periodic import norm
from hpcms.solvers.linear import incomplete
for incomplete.RANKS_FOR_TWO_PASSES in (9, 1):
    model = RigidWallModel(load(sys.argv[1]), MPI.COMM_WORLD)
    model.advance(model.orbit[0].copy(), 1e-6, 0)
    size = norm(model, model.orbit)
    if MPI.COMM_WORLD.rank == 0:
        print(model.work["linear_iterations"], size)
"""


@pytest.mark.validation
def test_a_second_pass_across_ranks_saves_iterations(tmp_path):
    case = write_case(tmp_path, SMALL_VESSEL, micro={"steps": 3})
    job = python("-c", TWO_PASSES, case, ranks=4)
    assert job.returncode == 0, job.stderr
    print(job.stdout)
    (once, size), (twice, same) = np.array(job.stdout.split(), float).reshape(2, 2)
    assert twice < once and same == pytest.approx(size, rel=1e-5)


def test_gmres_restarts_and_reuses_its_space():
    random = np.random.default_rng(0)
    matrix = (np.diag(np.linspace(1, 20, 200)) + random.normal(0, 0.05, (200, 200))).astype("f4")
    load = random.standard_normal(200).astype("f4")

    def operator(source, direction):
        direction[:] = source
        return matrix @ source

    for depth in (8, 60):
        gmres = RecycledGmres(MPI.COMM_SELF, 200, 200, depth)
        gmres.begin(operator, [])
        solution, left, _ = gmres.solve(load, 1e-3, 200)
        assert np.linalg.norm(matrix @ solution - load) == pytest.approx(left, rel=0.05)
        assert left <= 1e-3
    assert gmres.solve(-load, 2e-3, 200)[2] == 0


def test_the_shear_is_as_near_to_periodic_as_asked_in_fewer_cycles():
    rough, by_shear = solved_model(SMALL_VESSEL)
    exact, by_norm = solved_model(SMALL_VESSEL, micro={"tolerance": 1e-6})
    assert np.abs(rough.shear() - exact.shear()).sum() < 2e-3 * np.abs(exact.shear()).sum()
    assert by_shear.work["cycles"] <= 3 < by_norm.work["cycles"]


def test_a_slow_windkessel_does_not_pass_as_converged():
    """In 2D it starts empty, and no shear depends on how full it is."""
    slow = {"outlet": {"resistance": 5, "capacitance": 4, "distal_resistance": 50}}
    case = merged(SMALL_FLOW, outlets=slow, micro={"tolerance": None, "shear_tolerance": 1e-2})
    model, _ = solved_model(case)
    stored = model.equations.outlets.stored(model.orbit[1:].mean(axis=0))
    assert stored == pytest.approx(50 * model.problem.waveform.mean, rel=2e-2)
