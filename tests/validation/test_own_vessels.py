"""The shipped vessels at full size, and other people's files.

The last tests need HPCMS_SAMPLES to name a directory with those files; see docs/verification.md.
"""

import meshio
import numpy as np
import pytest
from exact import developed_flow
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from support import (
    ROOT,
    assert_conserves_mass,
    cli,
    launch,
    order,
    run,
    shipped,
    solved_model,
    table,
)

import hpcms
from hpcms.case import load
from hpcms.periodic import norm

pytestmark = [pytest.mark.validation, pytest.mark.timeout(3600)]
QUIET = ("output.report=false", "output.fields_every=0")


def test_the_3d_pipe_agrees_with_womersley():
    physics = {"radius": 0.3, "viscosity": 0.033, "peak": 10}
    model, _ = solved_model(
        {
            "geometry": {"kind": "mesh", "file": ROOT / "meshes/pipe.msh"},
            "fluid": {"kinematic_viscosity": 0.033},
            "inflow": {"peak": 10, "profile": "womersley"},
            "growth": {"limit": 0.1},
        }
    )
    domain, times = model.domain, model.times
    velocity, _ = developed_flow("pipe", np.hypot(*domain.nodes[:, 1:].T), times, **physics)
    difference = model.orbit.copy()
    difference[:, : domain.velocity_size : 3] -= velocity
    _, stress = developed_flow("pipe", 0.3, times[1:] - times[1] / 2, **physics)
    local = model.wall_shear.stress(model.wall_forces())[..., 0]
    errors = {
        "velocity": norm(model, difference) / norm(model, model.orbit),
        "total shear": np.abs(model.shear()[:, 0, 0] / (0.54 * np.pi) - stress).max()
        / stress.max(),
        "local shear": np.sqrt(np.mean((local - stress[:, None]) ** 2) / np.mean(stress**2)),
    }
    print(errors)
    assert max(errors.values()) < 0.02


@pytest.fixture(scope="module")
def bifurcation(tmp_path_factory):
    return shipped("bifurcation", tmp_path_factory.mktemp("bifurcation"))


def lumen(snapshot):
    """From each vertex of the outer wall of the internal branch to the nearest other wall."""
    grid = meshio.read(snapshot / "wall.vtu")
    count, (a, b) = len(grid.points), grid.cells[0].data.T
    _, piece = connected_components(coo_array((np.ones(len(a)), (a, b)), (count, count)))
    outer = piece == piece[grid.points[:, 1].argmax()]
    return KDTree(grid.points[~outer], balanced_tree=False).query(grid.points[outer])[0]


def test_plaque_narrows_the_bifurcation_where_the_shear_is_low(bifurcation):
    first, *_, last = sorted((bifurcation.directory / "fields").iterdir())
    narrowing = 1 - lumen(last) / lumen(first)
    cycle, wall = table(last / "cycle.csv"), table(last / "wall.csv")
    leak = cycle["flow_inlet"] - cycle["flow_internal"] - cycle["flow_external"]
    print(f"narrowed by {narrowing.max():.3f}; leak {np.abs(leak / cycle['flow_inlet']).max():.1e}")
    assert narrowing.max() >= 0.3
    assert np.abs(leak / cycle["flow_inlet"]).max() < 1e-8
    thickest = wall["growth"] > 0.75 * wall["growth"].max()
    assert wall["tawss"][thickest].mean() < 0.5 * np.median(wall["tawss"])


def test_the_bifurcation_in_parallel_in_time(tmp_path, bifurcation):
    settings = ("macro.controller=time-parallel", "macro.window=4", *QUIET)
    results = shipped("bifurcation", tmp_path, *settings, ranks=2)
    print(np.abs(results.states - bifurcation.states).max())
    assert results.states == pytest.approx(bifurcation.states, abs=1e-6)


def test_the_bifurcation_converges_in_the_macro_step(tmp_path, bifurcation):
    finer = [
        shipped("bifurcation", tmp_path / k, f"macro.step={k}", *QUIET) for k in ("162000", "81000")
    ]
    changes = np.abs(np.diff([r.states[-1] for r in (bifurcation, *finer)], axis=0)).max(axis=1)
    print(changes)
    assert order([2, 1], changes) == pytest.approx(2, abs=0.3)


def test_the_bifurcation_converges_in_the_mesh(tmp_path, bifurcation):
    finals = [bifurcation.states[-1]]
    for level in "12":
        results = shipped("bifurcation", tmp_path / level, f"geometry.refine={level}", *QUIET)
        tree = KDTree(results.wall_points, balanced_tree=False)
        finals.append(results.states[-1][tree.query(bifurcation.wall_points)[1]])
    changes = np.abs(np.diff(finals, axis=0)).max(axis=1)
    print(changes)
    assert order([2, 1], changes) > 1.5


def test_the_3d_stenosis_grows_behind_its_throat_on_two_ranks(tmp_path):
    results = shipped("stenosis", tmp_path, ranks=2)
    x, u = results.wall_points[:, 0], results.states[-1]
    print(results.summary)
    assert (results.status, results.summary["macro_steps"]) == ("finished", 4)
    assert u[np.abs(x - 1.8) < 0.2].mean() > 3 * u[np.abs(x - 1.1) < 0.1].mean()


def test_the_shear_thinning_pipe_grows_more_slowly_than_a_newtonian_one(tmp_path):
    thinning = shipped("pipe", tmp_path / "thinning")
    newtonian = shipped("pipe", tmp_path / "newtonian", "fluid.carreau_yasuda=null", *QUIET)
    print(thinning.final_u, newtonian.final_u)
    assert thinning.status == "finished"
    assert 0 < thinning.final_u < newtonian.final_u


def test_gridaps_cylinder_mesh_runs_as_it_is(tmp_path, samples):
    case = load(ROOT / "cases/cylinder.yaml").case.model_dump(mode="json")
    case["geometry"] |= {"file": samples / "gridap_cylinder_NSI.msh", "refine": 0}
    case["geometry"]["boundaries"]["wall"] = ["noslip", "cylinder"]
    launch(tmp_path, case, 2, macro={"end": 5000}, output={"directory": "results"})
    drag = table(tmp_path / "results/fields/step_000000/cycle.csv")["force_x_cylinder"][-1] / 0.002
    print(drag)
    assert drag == pytest.approx(5.579535, rel=0.02)


@pytest.mark.parametrize(
    ("name", "period"), [("svmp_lumen_inlet.flow", 1), ("openbf_cca_inlet.dat", 1.1)]
)
def test_measured_waveforms_drive_a_flow(tmp_path, samples, name, period):
    case = {
        "geometry": {"kind": "pipe", "cells": [24, 6], "radius": 0.3, "extent": [-3, 3]},
        "inflow": {"file": samples / name, "mean_flow": 6.5, "profile": "womersley"},
        "growth": {"limit": 0.1},
        "macro": {"end": 1000},
    }
    run(tmp_path, case, output={"fields_every": 1})
    cycle = table(tmp_path / "fields/step_000000/cycle.csv")
    assert cycle["time"][0] + cycle["time"][-1] == pytest.approx(period)
    assert cycle["flow_outlet"].mean() == pytest.approx(6.5, rel=2e-3)


@pytest.mark.parametrize("name", ["patient_aneurysm", "coarse_aorta"])
def test_the_main_job_runs_on_patients_meshes(tmp_path, samples, name):
    case = samples.parent / "failing" / name / "case.yaml"
    job = cli(case, "--set", f"output.directory={tmp_path}", ranks=2, timeout=3000)
    assert job.returncode == 0, job.stderr
    assert hpcms.load_results(tmp_path).status in ("finished", "limit")
    assert (tmp_path / "report.html").exists()
    for snapshot in tmp_path.glob("fields/*"):
        assert_conserves_mass(snapshot)


@pytest.mark.parametrize("name", ["two_inlets", "prisms", "hexahedra", "boundary_layer_2d"])
def test_several_inlets_and_other_cells_run(samples, name):
    signals = hpcms.periodic_flow(samples.parent / "failing" / name / "case.yaml").signals
    *inlets, outlet = (values for key, values in signals.items() if key.startswith("flow_"))
    assert outlet == pytest.approx(sum(inlets), rel=1e-6)
    assert np.ravel(inlets) == pytest.approx(1 if name in ("prisms", "hexahedra") else 3)
