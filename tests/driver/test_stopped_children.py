"""A scheduler's signal reaches every process of a job, and not only the ranks."""

import os
import signal
import subprocess
import time

import pytest
from ducts import tube, write_surface
from support import SMALL_FLOW, environment, launcher, merged, write_case

pytestmark = pytest.mark.ranks


def signalled_while(child, *arguments, after=0, **variables):
    """Signals the whole job once it has started more than `after` such children."""
    command, seen = [*launcher(1), "-m", "hpcms", *map(str, arguments)], set()
    options = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen(command, env=environment(**variables), **options) as job:
        while len(seen) <= after and job.poll() is None:
            found = subprocess.run(["pgrep", "-s", str(job.pid), "-f", child], capture_output=True)
            seen.update(found.stdout.split())
            time.sleep(0.01)
        os.killpg(job.pid, signal.SIGTERM)
        errors = job.communicate(timeout=120)[1]
    assert (job.returncode, errors) == (75, "hpcms: stopped by SIGTERM. Continue with --resume\n")


@pytest.fixture
def surface(tmp_path):
    return {
        "geometry": write_surface(tmp_path / "m.stl", *tube(length=1)) | {"around": 6, "layers": 0},
        "inflow": {"shape": "constant", "mean_flow": 0.2},
        "growth": {"limit": 0.1},
        "micro": {"steps": 2, "implicit_shift": 1},
        "macro": {"end": 1},
    }


def test_meshing_does_not_blame_the_surface(tmp_path, surface):
    signalled_while("mesh.isolation", write_case(tmp_path, surface), after=1)


def test_a_member_is_not_stored_as_failed(tmp_path, surface):
    spread = {"parameters": {"geometry.scale": {"uniform": [0.9, 1.1]}}, "samples": 4}
    case = write_case(tmp_path, surface, uncertainty=spread)
    signalled_while("mesh.isolation", "study", "uncertainty", case, after=2)
    stored = [file for file in (tmp_path / "results").rglob("*") if file.is_file()]
    assert not any(b"failed" in file.read_bytes() for file in stored)


def test_a_compiler_gets_to_finish(tmp_path):
    case = write_case(tmp_path, merged(SMALL_FLOW, macro={"end": 1}))
    signalled_while("cc1", case, PYOP2_CACHE_DIR=str(tmp_path / "cache"))
