"""An elastic wall: a published benchmark, its rigid limit, growth, 3D, and patients' vessels."""

import meshio
import numpy as np
import pytest
from ducts import tube, write_surface
from ruamel.yaml import YAML
from support import cli, launch, merged, messages, order, shipped, table, write_case

import hpcms

pytestmark = [pytest.mark.validation, pytest.mark.timeout(3600)]

QUIET = ("output.report=false", "output.fields_every=0")


def test_turek_and_hrons_fsi1(tmp_path):
    shipped("flag", tmp_path, "geometry.refine=1", ranks=2, command="periodic")
    snapshot = tmp_path / "fields" / "step_000000"
    pieces = [meshio.read(path) for path in snapshot.glob("solid_phase000*.vtu")]
    moves = np.vstack([piece.point_data["displacement"] for piece in pieces])
    rest = np.vstack([piece.points for piece in pieces]) - moves
    tip, cycle = (
        np.linalg.norm(rest - [0.6, 0.2, 0], axis=1).argmin(),
        table(snapshot / "cycle.csv"),
    )
    print(found := [*moves[tip, :2], cycle["force_x_body"][-1], cycle["force_y_body"][-1]])
    assert found == pytest.approx([2.270493e-5, 8.208773e-4, 14.29426, 0.763746], rel=0.01)


def test_a_stiffening_wall_tends_to_the_rigid_one(tmp_path):
    def final(name, *settings):
        settings += ("macro.controller=rate-table", f"macro.tables={tmp_path / 'tables'}", *QUIET)
        return shipped("plaque", tmp_path / name, *settings, ranks=2).final_u

    moduli, rigid = [1e10, 1e11, 1e12], final("rigid")
    print(gaps := [final(f"{e:g}", f"wall.young_modulus={e}") - rigid for e in moduli])
    assert order(moduli, gaps) == pytest.approx(-1, abs=0.1)


def test_the_shipped_artery_passes_50_percent(tmp_path):
    results = shipped("elastic", tmp_path, ranks=2, timeout=600)
    print(results.summary, results.history)
    assert results.summary["time_to_stenosis_50"]
    assert results.summary["windkessels"]["systolic"] == pytest.approx(120, abs=0.5)


def test_new_meshes_controllers_and_resuming_agree(tmp_path):
    case = {
        "geometry": {"kind": "pipe", "cells": [24, 4], "extent": [-1.5, 1.5], "radius": 0.3},
        "inflow": {"mean_flow": 0.5},
        "outlets": {"outlet": {"resistance": 2e4}},
        "wall": {"young_modulus": 1e6, "plaque_modulus": 3e5},
        "growth": {"law": "field", "direction": "current", "sigma0": 10, "margin": 1, "limit": 0.2},
        "micro": {"steps": 12, "implicit_shift": 1, "tolerance": 1e-6},
        "macro": {"end": 1.8e5, "step": 2e4},
    }
    plain = launch(tmp_path / "plain", case)
    case = merged(case, growth={"remesh_every": 3})
    whole = launch(tmp_path / "whole", case)
    launch(tmp_path / "parts", case, macro={"end": 1e5})
    resumed = launch(tmp_path / "parts", case, 2, ["--resume"])
    swept = launch(tmp_path / "swept", case, 2, macro={"controller": "time-parallel"})
    print(plain.history, whole.history)
    assert whole.summary["remeshes"] == 3
    for name in ("u", "peak_wall_stress", "distension"):
        assert whole.history[name] == pytest.approx(plain.history[name], rel=0.02)
        assert resumed.history[name] == pytest.approx(whole.history[name], rel=1e-5)
        assert swept.history[name] == pytest.approx(whole.history[name], rel=1e-3)


@pytest.fixture
def pipe(tmp_path):
    geometry = write_surface(tmp_path / "tube.stl", *tube(length=3, along=8))
    return {
        "geometry": geometry | {"around": 12, "layers": 0},
        "inflow": {"shape": "constant", "mean_flow": 0.1},
        "growth": {"limit": 0.1},
        "micro": {"steps": 3, "implicit_shift": 1, "tolerance": 1e-5},
        "macro": {"end": 1, "step": 1},
        "output": {"fields_every": 1},
    }


def test_a_3d_pipe_swells_as_lame_has_it_under_both_solvers(tmp_path, pipe):
    case = merged(pipe, outlets={"outlet": {"resistance": 1e4}}, wall={"poisson_ratio": 0.499})
    rates = []
    for solver, ranks in (("direct", 1), ("auto", 3)):
        results = launch(tmp_path / solver, case, ranks, micro={"linear_solver": solver})
        flow, _ = results.flow(0), rates.append(results.history["rate"])
        radii = np.linalg.norm(flow.points[:, 1:], axis=1)
        middle = (np.abs(flow.points[:, 0] - 1.5) < 0.6) & (radii > 0.295)
        radial = np.sum(flow.displacement[0] * flow.points * [0, 1, 1], axis=1)[middle] / 0.3
        exact = 1.5 * 0.3 / 9e6 * flow.pressure[0, middle] / (1 - (0.3 / 0.36) ** 2)
        print(results.summary, (radial / exact).mean())
        assert (radial / exact).mean() == pytest.approx(1, abs=0.02)
    assert rates[1] == pytest.approx(rates[0], rel=1e-5)


@pytest.mark.parametrize(("share", "code"), [(0.6, 0), (1.6, 3)])
def test_suction_buckles_a_3d_pipe_at_about_the_rings_pressure(tmp_path, pipe, share, code):
    critical = 9e6 / (4 * (1 - 0.45**2)) * (0.06 / 0.33) ** 3
    outlets = {"outlet": {"distal_pressure": -share * critical}}
    job = cli("periodic", write_case(tmp_path, pipe, outlets=outlets, wall={"layers": 1}), ranks=2)
    assert job.returncode == code, job.stderr
    assert all("the wall buckles" in line for line in messages(job))


@pytest.mark.longest
def test_a_patients_carotid_at_120_over_80(tmp_path, samples):
    home = samples / "../failing/carotid_growth"
    case = YAML(typ="safe").load(home / "case.yaml") | {"outlets": {}}
    for section in ("geometry", "inflow"):
        case[section]["file"] = home / case[section]["file"]
    wall = {"model": "elastic", "thickness": 0.06, "imaged_pressure": 1.07e5, "support": 1e5}
    path = write_case(tmp_path, case, wall=wall, windkessels={"systolic": 120, "diastolic": 80})
    job = cli("periodic", path, ranks=2, timeout=3400)
    assert job.returncode == 0, job.stderr
    results = hpcms.load_results(tmp_path / "results")
    print(results.summary, results.history)
    assert results.summary["windkessels"]["systolic"] == pytest.approx(120, abs=0.5)
    assert 1 < results.history["distension"][0] < 10
