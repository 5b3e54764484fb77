import os
import subprocess
from pathlib import Path

# PETSc would otherwise list pytest's arguments as options that it did not use.
os.environ.setdefault("FIREDRAKE_DISABLE_OPTIONS_LEFT", "1")

# Firedrake has to be the one to start PETSc.
import firedrake  # noqa: F401
import pytest
from support import ROOT


@pytest.fixture
def clone(tmp_path):
    subprocess.run(["git", "clone", "--quiet", ROOT, tmp_path / "clone"], check=True)
    return tmp_path / "clone"


@pytest.fixture
def samples():
    if "HPCMS_SAMPLES" not in os.environ:
        pytest.skip("HPCMS_SAMPLES is not set")
    return Path(os.environ["HPCMS_SAMPLES"]).resolve()
