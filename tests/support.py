"""Ways to run hpcms, and small cases, shared by the tests."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import hpcms
from hpcms.case import load

ROOT = Path(__file__).parents[1]
CASES = ROOT / "cases"

ODE = {
    "model": "ode",
    "growth": {"epsilon": 1e-4},
    "micro": {"tolerance": 1e-10},
    "macro": {"end": 10_000, "step": 500},
}
SMALL_FLOW = {
    "geometry": {"cells": [16, 4], "extent": [-4, 4]},
    "inflow": {"peak": 10},
    "fluid": {"kinematic_viscosity": 0.2},
    "micro": {"steps": 10, "tolerance": 1e-5},
    "macro": {"end": 1_000_000, "step": 125_000},
}
SLOW_DECAY = {
    "geometry": {"cells": [20, 6], "grading": 0},
    "fluid": {"kinematic_viscosity": 0.004},
    "inflow": {"peak": 0.1},
    "growth": {"initial": 0.3},
    "micro": {"steps": 10, "tolerance": 1e-8, "grad_div": 0},
}
SMALL_VESSEL = {
    "geometry": {"kind": "mesh", "file": ROOT / "meshes/stenosis.msh"},
    "fluid": {"density": 1.06, "kinematic_viscosity": 0.033},
    "inflow": {"file": CASES / "heartbeat.csv", "mean_flow": 1.5},
    "growth": {"law": "field", "limit": 0.1},
    "micro": {"steps": 12, "implicit_shift": 1},
}
NO_PICTURES = {"output": {"report": False, "fields_every": 0}}


def merged(*cases, **sections):
    result = {}
    for case in (*cases, sections):
        for key, value in case.items():
            result[key] = merged(result.get(key, {}), value) if isinstance(value, dict) else value
    return result


def run(directory, case, *, reaction=None, resume=False, **sections):
    """In this process, on one rank."""
    case = merged(NO_PICTURES, case, sections, output={"directory": directory})
    return hpcms.run(case, reaction=reaction, resume=resume, overwrite=not resume, quiet=True)


def write_case(directory, case, **sections):
    """Left alone, one rank would solve these small cases. A serial controller gets them all."""
    path, case = directory / "case.yaml", merged(NO_PICTURES, case, sections)
    if "controller" not in case.get("macro", {}) and "accuracy" not in case:
        case = merged({"parallel": {"groups": 1}}, case)
    directory.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(case, default=str, indent=1))
    return path


def environment(**extra):
    return os.environ | {
        "OMPI_MCA_rmaps_base_oversubscribe": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
        "OMPI_MCA_hwloc_base_binding_policy": "none",
        "PRTE_MCA_hwloc_default_binding_policy": "none",
        "OMPI_MCA_mpi_yield_when_idle": "1",
        **extra,
    }


def launcher(ranks):
    return ["mpirun", "-n", str(ranks), sys.executable] if ranks > 1 else [sys.executable]


def python(*arguments, ranks=1, timeout=240, cwd=None, **variables):
    command = [*launcher(ranks), *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "stdin": subprocess.DEVNULL}
    with subprocess.Popen(
        command, text=True, cwd=cwd, env=environment(**variables), **pipes
    ) as job:
        try:
            out, err = job.communicate(timeout=timeout)
        except BaseException:
            job.terminate()  # Unlike a kill, this lets mpirun take its ranks with it.
            raise
    return subprocess.CompletedProcess(command, job.returncode, out, err)


def shell(script, cwd, timeout=900, **variables):
    command, env = ["bash", "-ec", script], environment(**variables)
    job = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True, timeout=timeout)
    assert job.returncode == 0, job.stdout + job.stderr
    return job.stdout


def cli(*arguments, **options):
    return python("-m", "hpcms", *arguments, **options)


def launch(directory, case, ranks=1, arguments=(), timeout=240, **sections):
    """From the command line. The results go to `directory / "results"`."""
    job = cli(write_case(directory, case, **sections), *arguments, ranks=ranks, timeout=timeout)
    assert job.returncode == 0, job.stdout + job.stderr
    return hpcms.load_results(directory / "results")


def shipped(name, directory, *overrides, ranks=1, command="run", timeout=3000):
    settings = [f"output.directory={directory}", *overrides]
    words = [word for setting in settings for word in ("--set", setting)]
    job = cli(command, CASES / f"{name}.yaml", *words, ranks=ranks, timeout=timeout)
    assert job.returncode == 0, job.stdout + job.stderr
    return hpcms.load_results(directory)


def messages(job):
    assert "Traceback" not in job.stderr, job.stderr
    return [line for line in job.stderr.splitlines() if line.startswith("hpcms: error")]


def table(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def assert_conserves_mass(snapshot):
    cycle = table(snapshot / "cycle.csv")
    outflow = sum(cycle[name] for name in cycle.dtype.names if name.startswith("flow_"))
    assert outflow - cycle["flow_inlet"] == pytest.approx(cycle["flow_inlet"], rel=1e-6)


def solved_model(case, body_force=None, comm=None, **sections):
    """The flow model on its periodic orbit at the initial u, and the search that found it."""
    from mpi4py import MPI

    from hpcms.growth.law import GrowthLaw
    from hpcms.periodic import OrbitSearch, find_orbit

    problem = load(merged(case, sections))
    model = problem.case.fast_model.load()(problem, comm or MPI.COMM_SELF, body_force=body_force)
    model.move_to(GrowthLaw(problem.case, problem.vessel).initial)
    search = OrbitSearch(model, problem.case.micro, lambda: None)
    find_orbit(search)
    return model, search


def assert_error_is_controlled(results, exact, accuracy):
    error, estimate = abs(results.final_u - exact), results.summary["error_estimate"]
    print(f"asked {accuracy:g}, error {error:.1e}, estimate {estimate:.1e}")
    assert max(error, estimate) <= accuracy
    assert error / 3 <= estimate <= 3 * error or error < accuracy / 10


def order(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(np.abs(errors)), 1)[0]
