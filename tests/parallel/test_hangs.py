"""Faults that strike only some ranks, or a library, end or mend the job and name their cause."""

import signal
import time
from importlib import metadata

import numpy as np
import pytest
from support import ODE, SLOW_DECAY, SMALL_FLOW, merged, messages, python, run, write_case

import hpcms
from hpcms.cli import doctor

pytestmark = pytest.mark.ranks

BRIEF_FLOW = merged(SMALL_FLOW, macro={"end": 1})
TWO_RANKS = {"ranks": 2, "timeout": 120}

FAILING_CALL = """
import sys
from mpi4py import MPI
from hpcms import cli
from hpcms.physics.fluid.equations import StepEquations
from petsc4py import PETSc
case, method, error = sys.argv[1:]
def fail(*arguments):
    raise eval(error)
if MPI.COMM_WORLD.rank == 1:
    setattr(StepEquations, method, fail)
sys.exit(cli.main([case]))
"""


@pytest.mark.parametrize(
    ("method", "error", "cause"),
    [
        ("residual", "MemoryError()", "out of memory"),
        ("tangent", "PETSc.Error(76)", "PETSc failed with error code 76"),
    ],
)
def test_an_error_on_one_rank_of_a_flow_ends_the_job(tmp_path, method, error, cause):
    job = python("-c", FAILING_CALL, write_case(tmp_path, SLOW_DECAY), method, error, **TWO_RANKS)
    assert (job.returncode, job.stderr.count("hpcms: "), messages(job)) == (3, 1, [])
    assert f"hpcms: rank 1 failed: {cause}" in job.stderr


def test_an_error_within_petsc_is_not_bad_input(tmp_path, monkeypatch):
    from petsc4py import PETSc

    from hpcms.solvers.linear.schur import PressureConvectionDiffusion

    def fail(*arguments):
        raise PETSc.Error(55)

    monkeypatch.setattr(PressureConvectionDiffusion, "refresh", fail)
    with pytest.raises(hpcms.SolverError, match="out of memory"):
        run(tmp_path, BRIEF_FLOW, micro={"linear_solver": "iterative"})


# Rank 1 stands for a node whose cache is empty.
CACHE_FOR_EACH_RANK = """
import os, sys
from mpi4py import MPI
case, warm, cold = sys.argv[1:]
os.environ["PYOP2_CACHE_DIR"] = cold if MPI.COMM_WORLD.rank else warm
from hpcms import cli
sys.exit(cli.main([case]))
"""


@pytest.mark.validation
def test_one_rank_has_a_warm_compiler_cache_and_another_a_cold_one(tmp_path):
    from pyop2.configuration import configuration

    alone = run(tmp_path / "alone", BRIEF_FLOW)
    arguments = (write_case(tmp_path, BRIEF_FLOW), configuration["cache_dir"], tmp_path / "cold")
    job = python("-c", CACHE_FOR_EACH_RANK, *arguments, **TWO_RANKS)
    assert job.returncode == 0, job.stderr
    assert any((tmp_path / "cold").rglob("*.so"))
    rates = hpcms.load_results(tmp_path / "results").history["rate"]
    assert rates == pytest.approx(alone.history["rate"], abs=1e-7)


ON_SOME_RANKS = """
import sys
from mpi4py import MPI
import hpcms
world = MPI.COMM_WORLD
part = world.Split(world.rank > 0)
if world.rank > 0:
    hpcms.run(sys.argv[1], part, overrides=[f"output.directory={sys.argv[2]}"], quiet=True)
assert world.bcast(world.rank) == 0
hpcms.run(sys.argv[1], quiet=True)
"""


def test_a_run_on_some_ranks_and_then_on_all(tmp_path):
    case = write_case(tmp_path, BRIEF_FLOW)
    job = python("-c", ON_SOME_RANKS, case, tmp_path / "part", ranks=3, timeout=120)
    assert job.returncode == 0, job.stderr
    part, whole = (hpcms.load_results(tmp_path / name) for name in ("part", "results"))
    assert (part.summary["ranks"], whole.summary["ranks"]) == (2, 3)
    assert part.history["rate"] == pytest.approx(whole.history["rate"], abs=1e-7)


@pytest.fixture(scope="module")
def rates(tmp_path_factory):
    return run(tmp_path_factory.mktemp("roomy"), BRIEF_FLOW).history["rate"]


def test_mumps_gets_more_workspace_when_it_runs_short(tmp_path, rates):
    results = run(tmp_path, BRIEF_FLOW, petsc={"step_mat_mumps_icntl_14": -90})
    assert results.history["rate"] == pytest.approx(rates, abs=1e-7)
    assert (results.summary["retried_steps"], results.summary["warnings"]) == (0, [])
    assert {event["name"] for event in results.summary["events"]} == {"more-workspace"}


def test_factors_that_do_not_fit_give_way_to_the_iterative_solver(tmp_path):
    case = merged(BRIEF_FLOW, geometry={"refine": 2}, micro={"steps": 2, "implicit_shift": 1})
    one_megabyte = {"step_mat_mumps_icntl_23": 1}
    roomy, tight = run(tmp_path, case), run(tmp_path, case, petsc=one_megabyte, strict=True)
    assert tight.history["rate"] == pytest.approx(roomy.history["rate"], abs=1e-6)
    assert "ran out of memory, so the iterative" in tight.summary["warnings"][0]
    assert "iterative-solver" in [event["name"] for event in tight.summary["events"]]
    chosen = [each.summary["solver"]["linear_solver"] for each in (roomy, tight)]
    assert [each["choice"] for each in chosen] == ["direct", "iterative"]
    assert (roomy.summary["events"], chosen[1]["reason"]) == (
        [],
        "the LU factors ran out of memory",
    )
    with pytest.raises(hpcms.SolverError, match="LU factorisation ran out of memory"):
        run(tmp_path, case, petsc=one_megabyte, micro={"linear_solver": "direct"})


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("SUPERLU_MALLOC fails")])
def test_superlu_without_memory_gives_way_to_mumps(tmp_path, monkeypatch, rates, error):
    def fail(*arguments, **options):
        raise error

    monkeypatch.setattr("hpcms.solvers.linear.direct.splu", fail)
    assert run(tmp_path, BRIEF_FLOW).history["rate"] == pytest.approx(rates, abs=1e-7)


@pytest.mark.parametrize(("package", "version"), [("petsc4py", "3.25.4"), ("firedrake", "2027.4")])
def test_unsupported_versions_are_refused(tmp_path, monkeypatch, package, version):
    real = metadata.version
    monkeypatch.setattr(
        metadata, "version", lambda name: version if name == package else real(name)
    )
    with pytest.raises(hpcms.HpcmsError, match=f"{package} {version} is not supported"):
        run(tmp_path, ODE)
    with pytest.raises(doctor.CheckFailed, match="not supported"):
        doctor._versions()


@pytest.mark.parametrize(("seconds_left", "is_drawn"), [(100, False), (7200, True)])
def test_a_stopped_run_draws_its_report_only_if_there_is_time(
    tmp_path, monkeypatch, seconds_left, is_drawn
):
    def stopping_law(u, shear):
        if u[0] > 0.2:
            signal.raise_signal(signal.SIGUSR1)
        return np.ones_like(u)

    drawn = []
    monkeypatch.setattr("hpcms.driver.journal.write_report", drawn.append)
    monkeypatch.setenv("SLURM_JOB_END_TIME", str(int(time.time()) + seconds_left))
    with pytest.raises(hpcms.Stopped):
        run(tmp_path, ODE, reaction=stopping_law, output={"report": True})
    assert (hpcms.load_results(tmp_path).status, bool(drawn)) == ("stopped", is_drawn)
