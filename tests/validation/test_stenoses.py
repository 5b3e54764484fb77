"""Growth to a severe stenosis, in 3D and with many new meshes."""

import random
import signal
import subprocess
import time

import numpy as np
import pytest
from ducts import tube, write_surface
from poiseuille import PIPE, radius_by_ode
from scipy.spatial import KDTree
from support import (
    CASES,
    assert_conserves_mass,
    cli,
    environment,
    launch,
    launcher,
    merged,
    run,
    shipped,
    write_case,
)

import hpcms
from hpcms.case import load
from hpcms.growth.law import GrowthLaw
from hpcms.results import checkpoint

pytestmark = [pytest.mark.validation, pytest.mark.timeout(3600)]

BUMP = merged(
    PIPE,
    geometry={"extent": [-4, 4], "cells": [32, 4]},
    growth={"margin": 3, "sigma0": 0.1, "limit": 0.99},
    macro={"end": 1.2e6},
    output={"fields_every": 0},
)


def test_a_3d_pipe_follows_poiseuilles_shear(tmp_path):
    points, triangles = tube(radius=1, length=12, around=48, along=24)
    geometry = write_surface(tmp_path / "tube.stl", points, triangles) | {"around": 14, "layers": 1}
    case = merged(PIPE | {"geometry": geometry}, growth={"limit": 0.62, "sigma0": 0.2})
    results = launch(tmp_path, case, 2, macro={"tolerance": 5e-3}, timeout=1500)
    middle = np.abs(results.wall_points[:, 0] - 6) < 0.5
    radii = np.linalg.norm(results.walls[1:, middle, 1:], axis=-1)
    exact = radius_by_ode(results.history["time"], 0.2)[1:, None]
    print(
        results.summary, results.history["stenosis"], np.abs((exact - radii) / (1 - exact)).max(1)
    )
    assert exact.min() < 0.4 and results.summary["remeshes"] >= 1
    assert 1 - radii == pytest.approx(np.broadcast_to(1 - exact, radii.shape), rel=0.03)


@pytest.mark.parametrize("name", ["pipe", "bifurcation"])
def test_new_meshes_keep_the_result_and_the_order(tmp_path, name):
    """The pipe gets columns, and the bifurcation gmsh's triangles."""
    case = BUMP
    if name == "bifurcation":
        geometry = {"kind": "mesh", "file": CASES.parent / "meshes/bifurcation.msh"}
        geometry["boundaries"] = {"outlets": ["internal", "external"]}
        growth = {"sigma0": 0.5, "epsilon": 1.2e-7, "margin": 1}
        case = merged(BUMP | {"geometry": geometry}, growth=growth, inflow={"mean_flow": 0.02})

    def final(steps, every=None, refine=0):
        more = {"growth": {"remesh_every": every}, "geometry": {"refine": refine}}
        results = run(tmp_path, case, macro={"step": 1.2e6 / steps}, **more)
        return results.states[-1][KDTree(results.wall_points).query(vertices)[1]]

    problem = load(case)
    vertices = GrowthLaw(problem.case, problem.vessel).motion.markers.initial
    unforced, forced = final(12), [final(steps, 3) for steps in (6, 12, 24)]
    change, mesh_error = (np.abs(u - unforced).max() for u in (forced[1], final(12, refine=1)))
    slope = np.log2(np.divide(*np.abs(np.diff(forced, axis=0)).max(axis=1)))
    print(f"u {unforced.max():.5f}, change {change:.1e}, mesh {mesh_error:.1e}, order {slope:.2f}")
    assert change < mesh_error
    assert slope > 1.7


def test_the_shipped_carotid_passes_70_percent_and_its_branch_loses_flow(tmp_path):
    results = shipped("carotid", tmp_path, ranks=2)
    print(results.summary, results.history)
    line = np.genfromtxt(
        tmp_path / "fields" / results.snapshots[-1].name / "centreline.csv",
        delimiter=",",
        names=True,
        dtype=None,
    )
    share = results.history[f"share_{line['branch'][np.nanargmax(line['stenosis'])]}"]
    assert results.summary["time_to_stenosis_70"] and share[-1] < 0.8 * share[0]


def test_a_patients_carotid_reaches_its_end(tmp_path, samples):
    settings = ("--set", "growth.direction=current", "--set", f"output.directory={tmp_path}")
    job = cli(samples / "../failing/carotid_growth/case.yaml", *settings, ranks=2, timeout=1200)
    assert job.returncode == 0, job.stderr
    results = hpcms.load_results(tmp_path)
    history, first, u = results.history, results.flow(0), results.states[-1]
    print(results.summary, history)
    assert results.status in ("finished", "limit")
    assert (np.diff(history["plaque_volume"]) > 0).all()
    # The first wall's shear foretells the site, and R < 1 bounds the height.
    tawss = first.indices["tawss"][KDTree(first.wall_points).query(results.wall_points)[1]]
    assert np.median(tawss[u > 0.75 * u.max()]) < 0.5 * np.median(tawss)
    epsilon = load(samples / "../failing/carotid_growth/case.yaml").case.growth.epsilon
    assert 0.25 < u.max() / (epsilon * results.final_time) < 1
    for snapshot in tmp_path.glob("fields/*"):
        assert_conserves_mass(snapshot)


@pytest.mark.parametrize("name", ["vampy_artery.vtp", "sv_project_demo.vtu"])
def test_the_case_that_init_writes_reaches_its_end(tmp_path, samples, name):
    assert cli("init", "--from", samples / "vessels" / name, cwd=tmp_path).returncode == 0
    job = cli("case.yaml", ranks=2, cwd=tmp_path, timeout=3400)
    assert job.returncode == 0, job.stderr
    assert hpcms.load_results(tmp_path / "results").status in ("finished", "limit")


def is_meshing(job):
    found = subprocess.run(
        ["pgrep", "-s", str(job.pid), "-f", "mesh.isolation"], capture_output=True
    )
    return found.returncode == 0


def test_ten_kills_change_nothing(tmp_path):
    geometry = {"kind": "mesh", "file": CASES.parent / "meshes/bifurcation.msh"}
    geometry["boundaries"] = {"outlets": ["internal", "external"]}
    growth = {"sigma0": 0.5, "epsilon": 1.2e-7, "margin": 1, "remesh_every": 3, "diffusion": 1e-9}
    case = merged(BUMP | {"geometry": geometry}, growth=growth, macro={"step": 3e4})
    case = merged(case, inflow={"mean_flow": 0.02}, micro={"tolerance": 1e-9})
    whole, chance = run(tmp_path / "whole", case), random.Random(3)
    path, options = write_case(tmp_path, case), {"stdout": subprocess.PIPE, "text": True}
    for attempt in range(10):
        command = [*launcher(chance.randint(1, 2)), "-m", "hpcms", path, "--resume"]
        with subprocess.Popen(command, env=environment(), start_new_session=True, **options) as job:
            assert any(line.startswith("step") for line in job.stdout)
            time.sleep(chance.uniform(0, 1))
            while attempt % 2 and job.poll() is None and not is_meshing(job):
                time.sleep(0.02)
            assert job.poll() is None
            subprocess.run(["pkill", f"-{signal.SIGKILL:d}", "-s", str(job.pid)], check=True)
        time.sleep(0.3)
    stopped_at = checkpoint.read(tmp_path / "results").steps[-1].time
    final = launch(tmp_path, case, 2, ["--resume"])
    print(f"resumed last at t = {stopped_at};", np.abs(final.walls - whole.walls).max())
    assert final.summary["remeshes"] == whole.summary["remeshes"]
    assert final.walls == pytest.approx(whole.walls, abs=1e-6)


def test_the_error_bar_of_a_3d_vessel_holds_the_meshs_error(tmp_path):
    def stenosis(name, *settings):
        quiet = ("output.report=false", "output.fields_every=0", "macro.end=432000")
        return shipped("stenosis", tmp_path / name, *quiet, *settings, ranks=2)

    asked = stenosis("asked", "accuracy=0.005")
    finer = stenosis("finer", "geometry.refine=2", "micro.steps=40", "macro.step=108000")
    error, estimate = abs(asked.final_u - finer.final_u), asked.summary["error_estimate"]
    print(asked.summary, f"u {finer.final_u:.5f}, error {error:.1e}, estimate {estimate:.1e}")
    assert not asked.summary["error_leaves_out"]
    assert error / 3 <= estimate <= 3 * error
