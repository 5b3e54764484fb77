"""`doctor`. Each of its checks runs in a process of its own, because a broken one crashes."""

import csv
import json
import os
import shutil
import subprocess
import sys
import tempfile
from importlib import metadata
from pathlib import Path

from hpcms.cli.arguments import Commands
from hpcms.errors import HpcmsError
from hpcms.version import require_supported_versions

PACKAGES = ("firedrake", "petsc4py", "mpi4py", "h5py", "numpy", "scipy", "pydantic", "meshio")
MPI_SIZE = """
from mpi4py import MPI
assert MPI.COMM_WORLD.size == 2, "mpirun does not belong to the MPI that mpi4py uses"
if MPI.COMM_WORLD.rank == 0:
    print(MPI.get_vendor()[0], ".".join(map(str, MPI.get_vendor()[1])))
"""
PARALLEL_HDF5 = """
import h5py
assert h5py.get_config().mpi, "h5py was built without MPI"
print("HDF5", h5py.version.hdf5_version)
"""
SOLVERS = """
from petsc4py import PETSc
assert PETSc.Sys.hasExternalPackage("mumps"), "PETSc was built without MUMPS"
print("PETSc", ".".join(map(str, PETSc.Sys.getVersion())), "with MUMPS")
"""
# Poiseuille flow has the wall shear 2 nu peak / radius, here over a length of 15.
TINY_CASE = {
    "geometry": {"cells": [8, 4]},
    "inflow": {"shape": "constant", "peak": 1.5},
    "fluid": {"kinematic_viscosity": 1.0},
    "micro": {"steps": 4, "implicit_shift": 2, "tolerance": 1e-8},
    "output": {"report": False},
}
TINY_CASE_RATE = 1 / (1 + (2 * 15 / 30) ** 2)
TIMEOUT = 600
# Two ranks on one core, for Open MPI 4 and 5.
OVERSUBSCRIBE = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


class CheckFailed(Exception):
    """What a check found to be wrong."""


def add(commands: Commands) -> None:
    parser = commands.add_parser("doctor", help="check the installation")
    parser.set_defaults(action=lambda arguments: examine())


def examine() -> int:
    checks = {
        "versions": _versions,
        "MPI on 2 ranks": lambda: _python(["-c", MPI_SIZE], ranks=2),
        "parallel HDF5": lambda: _python(["-c", PARALLEL_HDF5]),
        "solvers": lambda: _python(["-c", SOLVERS]),
        "a flow on 2 ranks": _tiny_solve,
    }
    healthy = True
    for name, check in checks.items():
        try:
            print(f"ok    {name}: {check()}", flush=True)
        except CheckFailed as finding:
            print(f"FAIL  {name}: {finding}", flush=True)
            healthy = False
    return 0 if healthy else HpcmsError.exit_code


def _versions() -> str:
    try:
        require_supported_versions()
        return ", ".join(f"{name} {metadata.version(name)}" for name in PACKAGES)
    except metadata.PackageNotFoundError as missing:
        raise CheckFailed(f"{missing.name} is not installed") from None
    except HpcmsError as refusal:
        raise CheckFailed(str(refusal)) from None


def _tiny_solve() -> str:
    with tempfile.TemporaryDirectory() as directory:
        case = Path(directory, "case.yaml")
        case.write_text(json.dumps(TINY_CASE))
        _python(["-m", "hpcms", "periodic", str(case)], ranks=2)
        with Path(directory, "results", "history.csv").open() as history:
            rate = float(next(csv.DictReader(history))["rate"])
    if abs(rate - TINY_CASE_RATE) > 1e-6:
        raise CheckFailed(f"Poiseuille flow gives the rate {rate}, not {TINY_CASE_RATE}")
    return "Poiseuille's wall shear is reproduced"


def _python(arguments: list[str], ranks: int = 1) -> str:
    """The last line that the program prints."""
    if ranks > 1 and not shutil.which("mpirun"):
        raise CheckFailed("there is no mpirun on the PATH")
    command = [*(["mpirun", "-n", str(ranks)] if ranks > 1 else []), sys.executable, *arguments]
    with subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        errors="replace",
        env=OVERSUBSCRIBE | os.environ,
    ) as job:
        try:
            output, errors = job.communicate(timeout=TIMEOUT)
        except subprocess.TimeoutExpired:
            job.terminate()  # Unlike a kill, this lets mpirun take its ranks with it.
            raise CheckFailed(f"no answer in {TIMEOUT} s") from None
    if job.returncode:
        raise CheckFailed(_cause(errors) or f"exit code {job.returncode}")
    return output.strip().rpartition("\n")[2]


def _cause(errors: str) -> str:
    """Python names it last. Open MPI names it first, between rows of dashes."""
    lines = [line for line in errors.splitlines() if line.strip("- ")]
    named = [line for line in lines if "error:" in line.lower()]
    return named[-1] if named else "".join(lines[:1])
