"""Each fault ends a job on two ranks with one message, and leaves a run that can be resumed."""

import errno
import fcntl
import os
import re
import shutil
import signal
import stat
import subprocess
import sys
from pathlib import Path

import pytest
from support import (
    ODE,
    ROOT,
    SLOW_DECAY,
    SMALL_FLOW,
    cli,
    merged,
    messages,
    python,
    run,
    write_case,
)

import hpcms
from hpcms.results.files import write_atomically

pytestmark = pytest.mark.ranks

TWO_RANKS = {"ranks": 2, "timeout": 120}

# Runs a statement on some ranks once u has passed 0.2.
MIDWAY = """
import os, resource, sys
from mpi4py import MPI
from hpcms import cli
from hpcms.models import ode
from hpcms.results import directory
case, ranks, fault = sys.argv[1:]
directory.WORK_PER_SAVE, move_to = 0, ode.OdeModel.move_to
def move_and_fail(self, state):
    move_to(self, state)
    if state[0] > 0.2 and str(MPI.COMM_WORLD.rank) in ranks:
        exec(fault)
ode.OdeModel.move_to = move_and_fail
sys.exit(cli.main([case]))
"""


def fail_midway(directory, ranks, fault):
    return python("-c", MIDWAY, write_case(directory, ODE), ranks, fault, **TWO_RANKS)


def assert_told_once(job, exit_code, words):
    (message,) = messages(job)
    assert (job.returncode, words in message) == (exit_code, True), message


def assert_resumes(directory):
    """From a checkpoint that is neither at the start nor at the end."""
    with (directory / "results/.lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # mpirun may return before rank 0 is gone.
    assert 0 < hpcms.load_results(directory / "results").final_time < ODE["macro"]["end"]
    resumed, whole = run(directory / "results", ODE, resume=True), run(directory / "whole", ODE)
    assert resumed.states == pytest.approx(whole.states, abs=1e-9)


@pytest.fixture
def half_done(tmp_path, monkeypatch):
    monkeypatch.setattr("hpcms.results.directory.WORK_PER_SAVE", 0)
    run(tmp_path / "results", ODE, macro={"end": 5000})
    return write_case(tmp_path, ODE)


def test_a_disk_that_fills_within_a_checkpoint(tmp_path):
    job = fail_midway(tmp_path, "0", "resource.setrlimit(resource.RLIMIT_FSIZE, (999, 999))")
    assert_told_once(job, 3, os.strerror(errno.EFBIG))
    assert not list(tmp_path.glob("results/.*.partial"))
    assert_resumes(tmp_path)


def test_a_log_on_a_full_disk_does_not_end_the_run(tmp_path):
    command = [sys.executable, "-m", "hpcms", write_case(tmp_path, ODE)]
    with open("/dev/full", "w") as full:
        assert subprocess.run(command, stdout=full, stderr=full, timeout=120).returncode == 0
    assert hpcms.load_results(tmp_path / "results").status == "finished"


FIELDS_ON_A_FULL_DISK = """
import sys
from hpcms import cli
from hpcms.results import fields
write = fields.write_volume
def write_or_fail(path, *rest):
    write("/dev/full" if path.match("step_000002/*part0001.vtu") else path, *rest)
fields.write_volume = write_or_fail
sys.exit(cli.main(sys.argv[1:]))
"""


def test_a_disk_that_is_full_for_one_ranks_fields(tmp_path):
    case = merged(SMALL_FLOW, macro={"end": 250_000})
    path = write_case(tmp_path, case, output={"fields_every": 2, "phases": 1})
    job = python("-c", FIELDS_ON_A_FULL_DISK, path, **TWO_RANKS)
    assert_told_once(job, 3, os.strerror(errno.ENOSPC))
    assert hpcms.load_results(tmp_path / "results").final_time > 0
    assert run(tmp_path / "results", case, resume=True).status == "finished"


def test_a_disk_that_is_full_from_the_start(tmp_path, monkeypatch):
    def no_room(*arguments, **options):
        raise OSError(errno.EDQUOT, os.strerror(errno.EDQUOT))

    monkeypatch.setattr(Path, "mkdir", no_room)
    with pytest.raises(hpcms.StorageError, match="quota"):
        run(tmp_path / "results", ODE)


def test_an_output_directory_that_cannot_be_made(tmp_path):
    job = cli(write_case(tmp_path, ODE, output={"directory": "case.yaml/results"}), **TWO_RANKS)
    assert_told_once(job, 2, "cannot write to the output directory")


# Root writes anywhere, unless it gives up that right.
AS_A_USER = """
import os, sys
prefix = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
command = [*prefix, sys.executable, "-m", "hpcms", *sys.argv[1:]]
os.execvp(command[0], command)
"""


def test_an_output_directory_that_has_become_read_only(tmp_path, half_done):
    (tmp_path / "results").chmod(0o555)
    job = python("-c", AS_A_USER, half_done, "--resume", **TWO_RANKS)
    (tmp_path / "results").chmod(0o755)
    assert_told_once(job, 2, "cannot write to the output directory")
    assert_resumes(tmp_path)


def test_a_file_system_without_locks_only_warns(tmp_path, monkeypatch, capsys):
    def no_locks(*arguments):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(fcntl, "flock", no_locks)
    assert run(tmp_path, ODE).status == "finished"
    assert "no locks" in capsys.readouterr().err


def test_a_rename_is_synced_where_the_file_system_allows_it(tmp_path, monkeypatch):
    seen = []

    def sync(descriptor):
        is_directory = stat.S_ISDIR(os.fstat(descriptor).st_mode)
        seen.append((is_directory, (tmp_path / "file").exists()))
        if is_directory:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))

    monkeypatch.setattr(os, "fsync", sync)
    write_atomically(tmp_path / "file", "text")
    assert seen == [(False, False), (True, True)]


def test_a_truncated_mesh(tmp_path, half_done):
    mesh = (ROOT / "meshes/stenosis.msh").read_bytes()
    (tmp_path / "cut.msh").write_bytes(mesh[: len(mesh) // 2])
    case = write_case(tmp_path, {"geometry": {"kind": "mesh", "file": "cut.msh"}})
    assert_told_once(cli(case, "--overwrite", **TWO_RANKS), 2, "cut.msh")
    assert_resumes(tmp_path)


@pytest.mark.parametrize(
    "damage",
    [lambda b: b[: len(b) // 2], lambda b: b.replace(b"finished", b"Finished")],
    ids=["truncated", "altered"],
)
def test_a_damaged_checkpoint(tmp_path, half_done, damage):
    checkpoint = tmp_path / "results/run.h5"
    checkpoint.write_bytes(damage(checkpoint.read_bytes()))
    job = cli(half_done, "--resume", **TWO_RANKS)
    assert_told_once(job, 2, "run.h5 is truncated or damaged. Copy run.previous.h5")
    shutil.copy(checkpoint.with_name("run.previous.h5"), checkpoint)
    assert_resumes(tmp_path)


def test_damage_to_hdf5s_own_structures_is_found(tmp_path, half_done):
    checkpoint = tmp_path / "results/run.h5"
    image = checkpoint.read_bytes()
    headers = [match.start() for match in re.finditer(b"OHDR", image)]
    assert headers
    for at in (start + offset for start in headers for offset in range(0, 60, 7)):
        checkpoint.write_bytes(image[:at] + bytes([image[at] ^ 64]) + image[at + 1 :])
        with pytest.raises(hpcms.InputError, match="damaged"):
            hpcms.load_results(checkpoint.parent)


def test_a_rank_that_is_killed(tmp_path):
    job = fail_midway(tmp_path, "1", "os.kill(os.getpid(), 9)")
    assert job.returncode == 128 + signal.SIGKILL
    assert (job.stderr.count("signal 9"), messages(job)) == (1, [])
    assert_resumes(tmp_path)


@pytest.mark.parametrize("rank", "01")
def test_a_rank_that_crashes(tmp_path, rank):
    job = fail_midway(tmp_path, rank, "1 / 0")
    assert job.returncode == 3
    assert job.stderr.count("hpcms: ") == 1
    assert f"hpcms: rank {rank} failed: ZeroDivisionError" in job.stderr
    assert_resumes(tmp_path)


def test_a_solve_that_diverges_midway(tmp_path):
    assert_told_once(fail_midway(tmp_path, "01", "self._gain = float('nan')"), 3, "at u = 0.2")
    assert_resumes(tmp_path)


def test_a_diverging_flow(tmp_path):
    job = cli(write_case(tmp_path, SMALL_FLOW, inflow={"peak": 1e7}), **TWO_RANKS)
    assert_told_once(job, 3, "at u = 0: the step to")
    assert hpcms.load_results(tmp_path / "results").status == "failed"


def test_a_flow_that_runs_out_of_cycles_within_newtons_method(tmp_path):
    job = cli(write_case(tmp_path, SLOW_DECAY, micro={"max_cycles": 5}), **TWO_RANKS)
    assert_told_once(job, 3, "no periodic solution within 5 cycles")
    assert hpcms.load_results(tmp_path / "results").summary["tangent_cycles"] > 0


def test_a_solve_that_fails_in_several_groups(tmp_path):
    case = write_case(tmp_path, ODE, macro={"controller": "rate-table"}, micro={"max_cycles": 2})
    assert_told_once(cli(case, **TWO_RANKS), 3, "no periodic solution within 2 cycles")


# Starts its copies as MPICH's launcher does, which Open MPI's library knows nothing about.
FOREIGN_MPIRUN = f"""#!{sys.executable}
import os, subprocess, sys
_, size, *command = sys.argv[1:]
places = [{{"PMI_SIZE": size, "PMI_RANK": str(rank)}} for rank in range(int(size))]
copies = [subprocess.Popen(command, env=os.environ | place) for place in places]
sys.exit(max(copy.wait() for copy in copies))
"""


@pytest.fixture
def foreign_mpirun(tmp_path, monkeypatch):
    (tmp_path / "mpirun").write_text(FOREIGN_MPIRUN)
    (tmp_path / "mpirun").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)


def test_a_foreign_mpirun(tmp_path, half_done, foreign_mpirun):
    job = cli(half_done, "--overwrite", **TWO_RANKS)
    assert_told_once(job, 2, "each believes that it is alone")
    assert_resumes(tmp_path)


@pytest.mark.parametrize("is_typed", [False, True])
def test_one_rank_may_run_in_the_shell_of_an_interactive_slurm_step(
    tmp_path, monkeypatch, is_typed
):
    task = os.getppid() if is_typed else os.getpid()
    step = {"STEP_NUM_TASKS": 4, "PROCID": 0, "PTY_PORT": 1, "TASK_PID": task}
    for name, value in step.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    if is_typed:
        assert run(tmp_path, ODE).status == "finished"
    else:
        with pytest.raises(hpcms.InputError, match="4 copies"):
            run(tmp_path, ODE)


def test_doctor_passes_on_this_installation():
    job = cli("doctor")
    assert job.returncode == 0, job.stdout
    assert "FAIL" not in job.stdout


def test_doctor_finds_a_foreign_mpirun(foreign_mpirun):
    job = cli("doctor")
    assert job.returncode == 3
    mpi, flow = (line for line in job.stdout.splitlines() if line.startswith("FAIL"))
    assert "mpirun does not belong" in mpi
    assert "each believes that it is alone" in flow
