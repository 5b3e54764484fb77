"""Vessels as their owners have them, from `init --from` to a heartbeat."""

import numpy as np
import pytest
from ducts import tube, write_surface
from scipy.spatial import KDTree
from support import assert_conserves_mass, cli, messages, write_case

import hpcms
from hpcms.case import load
from hpcms.mesh.skin import Skin

pytestmark = [pytest.mark.validation, pytest.mark.timeout(7200)]

OPENINGS = {
    "ambit_pipe_xdmf/pipe_fluid_domain.xdmf": ("2", {"6"}),
    "carotid_wall_cm.stl": ("inlet", {"outlet1", "outlet2"}),
    "lifev_aorta.mesh": ("3", set("2456789")),
    "openfoam_carotid_polyMesh": ("CCA", {"ICA", "ECA"}),
    "simvascular_pipe_mesh-complete": ("lumen_inlet", {"lumen_outlet"}),
    "sv_project_demo.vtu": ("3", {"4", "5"}),
    "vampy_artery.vtp": ("inlet", {"outlet1", "outlet2"}),
    "vasp_small_aneurysm.h5": ("4", {"2", "3"}),
}


def periodic(case, timeout):
    job = cli("periodic", case, ranks=2, timeout=timeout)
    assert job.returncode == 0, job.stderr
    print(job.stdout.splitlines()[0], job.stdout.splitlines()[-2], job.stderr, sep="\n")
    return hpcms.load_results(case.with_name("results"))


@pytest.mark.parametrize("name", OPENINGS)
def test_a_vessel_runs_unedited(tmp_path, samples, name):
    assert cli("init", "--from", samples / "vessels" / name, cwd=tmp_path).returncode == 0
    vessel = load(tmp_path / "case.yaml").vessel
    assert (*vessel.inlets, set(vessel.outlets)) == OPENINGS[name]
    assert periodic(tmp_path / "case.yaml", timeout=600).status == "finished"
    assert_conserves_mass(tmp_path / "results/fields/step_000000")


def test_a_boundary_layer_alone_is_refused(tmp_path, samples):
    job = cli("init", "--from", samples / "vessels/sv_boundarylayer.vtu", cwd=tmp_path)
    assert "no core" in messages(job)[0]


def test_a_faceted_pipe_has_poiseuilles_shear_at_the_default_size(tmp_path):
    case = {
        "geometry": write_surface(tmp_path / "m.stl", *tube()),
        "fluid": {"kinematic_viscosity": 0.033},
        "inflow": {"shape": "constant", "mean_flow": 2},
        "micro": {"steps": 2, "implicit_shift": 1, "tolerance": 1e-3},
    }
    flow = periodic(write_case(tmp_path, case), timeout=900).flow()
    errors = flow.indices["tawss"] / (4 * 0.033 * 2 / (np.pi * 0.3**3)) - 1
    errors = errors[np.abs(flow.wall_points[:, 0] - 1.2) < 0.9]
    print(f"errors from {errors.min():.2%} to {errors.max():.2%}")
    assert np.abs(errors).max() < 0.03


def carotid(samples, **geometry):
    roles = {"inlet": "CCA", "outlets": ["ICA", "ECA"], "wall": ["WALL", "SINUS", "APEX"]}
    file = samples / "vessels/openfoam_carotid_polyMesh"
    return {
        "geometry": {"kind": "mesh", "file": file, "scale": 100, "boundaries": roles, **geometry},
        "fluid": {"density": 1.06, "kinematic_viscosity": 0.033},
        "inflow": {"file": samples / "openbf_cca_inlet.dat", "mean_flow": 6.5, "profile": "plug"},
        "growth": {"law": "field"},
        "micro": {"tolerance": 0.1},
    }


def test_tuned_outlets_on_the_carotid(tmp_path, samples):
    case = carotid(samples, around=10, layers=1) | {"windkessels": {"shares": {"ICA": 0.7}}}
    signals = periodic(write_case(tmp_path, case), timeout=1800).flow().signals
    pressure = signals["pressure_inlet"] / 1333.22
    share = signals["flow_ICA"].mean() / signals["flow_inlet"].mean()
    print(f"{pressure.max():.1f}/{pressure.min():.1f} mmHg, {share:.2%}")
    assert (pressure.max(), pressure.min()) == pytest.approx((120, 80), abs=2)
    assert share == pytest.approx(0.7, abs=0.01)


@pytest.mark.longest
def test_the_carotids_tawss_settles_on_meshes_with_layers(tmp_path, samples):
    """Not with a plug, whose shear is infinite at its rim, so that no mesh settles there."""
    inflow = {"profile": "womersley"}
    coarse, fine = (
        periodic(
            write_case(tmp_path / name, carotid(samples, **cells), inflow=inflow), timeout=3600
        )
        for name, cells in {
            "coarse": {"around": 15.7, "layers": 1},
            "fine": {"around": 22.5},
        }.items()
    )
    unknowns = [results.summary["unknowns"] for results in (coarse, fine)]
    assert unknowns[0] <= 100_000
    assert unknowns[1] >= 3 * unknowns[0]
    coarse, fine = coarse.flow(), fine.flow()
    # The coarse TAWSS at the fine wall's vertices, from the plane of the nearest coarse facet.
    wall, other = (Skin(flow.wall_points, flow.wall_facets) for flow in (coarse, fine))
    near = wall.facets[KDTree(wall.centres).query(other.points, 4)[1]]
    corners = wall.points[near]
    sides = (corners[:, :, 1:] - corners[:, :, :1]).swapaxes(2, 3)
    at = (np.linalg.pinv(sides) @ (other.points[:, None] - corners[:, :, 0])[..., None])[..., 0]
    weights = np.concatenate([1 - at.sum(axis=-1, keepdims=True), at], axis=-1)
    best = (range(len(near)), weights.min(axis=-1).argmax(axis=1))
    there = np.sum(weights[best] * coarse.indices["tawss"][near[best]], axis=1)
    areas = np.bincount(other.facets.ravel(), np.repeat(other.areas, 3))
    difference = areas @ np.abs(there - fine.indices["tawss"]) / (areas @ fine.indices["tawss"])
    print(f"{unknowns} unknowns differ by {difference:.2%} over the whole wall")
    assert difference < 0.06
