"""Users' geometry, inflow and outflow, growth along the wall, and wall indices."""

import meshio
import numpy as np
import pytest
from exact import developed_flow
from support import CASES, ROOT, SMALL_FLOW, merged, order, run, shipped, solved_model, table

from hpcms.case import load
from hpcms.growth.law import GrowthLaw
from hpcms.macro.integrator import Integrator, uniform_times
from hpcms.results.indices import wall_indices
from hpcms.results.record import Step


def case_of(name):
    return load(CASES / f"{name}.yaml").case.model_dump(mode="json")


@pytest.mark.flow
def test_dfg_cylinder_benchmark(tmp_path):
    """Schäfer and Turek's case 2D-1, with the reference values of Nabh."""
    shipped("cylinder", tmp_path, "output.report=false", command="periodic")
    snapshot = tmp_path / "fields/step_000000"
    last = table(snapshot / "cycle.csv")[-1]
    grid = meshio.read(snapshot / "phase000_part0000.vtu")
    front, back = (
        grid.point_data["pressure"][np.linalg.norm(grid.points - [x, 0.2, 0], axis=1).argmin()]
        for x in (0.15, 0.25)
    )
    drag, lift = (last[f"force_{axis}_cylinder"] / (0.5 * 0.2**2 * 0.1) for axis in "xy")
    print(f"drag {drag:.6f}, lift {lift:.6f}, pressure difference {front - back:.6f}")
    assert drag == pytest.approx(5.579535, rel=1e-3)
    assert lift == pytest.approx(0.010619, rel=1e-2)
    assert front - back == pytest.approx(0.117520, rel=1e-3)


@pytest.mark.flow
def test_windkessel_pressure_is_the_analytic_one_and_comes_in_few_cycles(tmp_path):
    newton = shipped("windkessel", tmp_path, "output.report=false", command="periodic").summary
    cycle = table(tmp_path / "fields/step_000000/cycle.csv")
    wave = np.exp(2j * np.pi * cycle["time"])
    exact = 5000 + 3 * 27000 - 3 * ((2000 + 25000 / (1 + 2j * np.pi * 5)) * wave).real
    error = np.abs(cycle["pressure_outlet"] - exact).max()
    _, forward = solved_model(case_of("windkessel"), micro={"solver": "forward"})
    print(error / np.ptp(exact), newton["cycles"], newton["tangent_cycles"], forward.work)
    assert error < 3e-3 * np.ptp(exact)
    assert 3 * (newton["cycles"] + newton["tangent_cycles"]) <= forward.work["cycles"]


@pytest.mark.parametrize("profile", ["parabolic", "plug", "womersley"])
@pytest.mark.flow
def test_profiles_carry_the_exact_flux_and_resistances_split_it(tmp_path, profile):
    case = case_of("bifurcation") | {
        "outlets": {"internal": {"resistance": 1e5}, "external": {"resistance": 3e5}}
    }
    case = merged(case, inflow={"profile": profile, "mean_flow": 1}, micro={"steps": 8})
    model, _ = solved_model(case)
    model.write_snapshot(tmp_path)
    cycle, flow = table(tmp_path / "cycle.csv"), model.problem.waveform.flow(model.times)
    assert cycle["flow_inlet"] == pytest.approx((flow[1:] + flow[:-1]) / 2, rel=1e-12)
    assert cycle["flow_internal"] + cycle["flow_external"] == pytest.approx(cycle["flow_inlet"])
    assert cycle["flow_internal"] == pytest.approx(0.75 * cycle["flow_inlet"], rel=2e-3)


def test_wall_indices_of_oscillating_pipe_flow(tmp_path):
    model, _ = solved_model(
        {
            "geometry": {"kind": "pipe", "cells": [3, 12], "extent": [0, 3], "radius": 1},
            "fluid": {"kinematic_viscosity": 0.25},
            "inflow": {"peak": 2.0, "profile": "womersley"},
            "growth": {"limit": 0.5},
            "micro": {"steps": 100, "tolerance": 1e-7},
        }
    )
    model.write_snapshot(tmp_path)
    _, stress = developed_flow(
        "pipe", 1.0, np.arange(1000) / 1000, radius=1, viscosity=0.25, peak=2
    )
    tawss, mean = np.abs(stress).mean(), stress.mean()
    osi = (1 - mean / tawss) / 2
    wall = table(tmp_path / "wall.csv")
    for name, value in {"tawss": tawss, "osi": osi, "rrt": 1 / mean, "ecap": osi / tawss}.items():
        assert wall[name] == pytest.approx(value, rel=3e-3)
    # Over a cycle the fluid gains no momentum, so the forces on its boundaries balance.
    cycle = table(tmp_path / "cycle.csv")
    forces = [cycle[f"force_x_{name}"].mean() for name in ("inlet", "outlet", "wall")]
    assert forces == pytest.approx(np.array([-1, 0, 1]) * 6 * np.pi * mean, abs=1e-2)


def test_indices_stay_finite_where_there_is_no_shear():
    stress = np.zeros((2, 2, 2))
    stress[:, 1, 0] = 1, -1
    indices = wall_indices(stress)
    assert indices["osi"].tolist() == [0, 0.5]
    assert np.isfinite(list(indices.values())).all()


def test_surface_diffusion_is_second_order_and_damps_at_any_step():
    growth = {"law": "field", "diffusion": 2.0, "margin": 1e-3, "limit": 1.4}
    problem = load({"geometry": {"cells": [600, 1], "extent": [0, np.pi]}, "growth": growth})
    law = GrowthLaw(problem.case, problem.vessel)
    x = law.wall.reference[: law.wall.vertex_count, 0]

    def diffuse(state, step):
        integrator, steps = Integrator(law, uniform_times(1, step)), [Step(0.0, state)]
        while not integrator.is_final(steps[-1]):
            steps[-1].rate = np.zeros_like(state)
            steps.append(integrator.advance(steps))
        return steps[-1].state

    lengths = [0.05, 0.025, 0.0125]
    errors = [np.abs(diffuse(np.sin(x), k) - np.exp(-2) * np.sin(x)).max() for k in lengths]
    assert order(lengths, errors) == pytest.approx(2, abs=0.15)
    assert np.abs(diffuse(np.sin(200 * x), 1 / 16)).max() < 1e-4


FIELD = merged(
    SMALL_FLOW,
    growth={"law": "field", "sigma0": 2, "diffusion": 1e-7, "margin": 2, "epsilon": 5e-7},
)


@pytest.mark.flow
def test_a_field_runs_in_parallel_in_time_and_resumes(tmp_path):
    serial = run(tmp_path / "serial", FIELD)
    run(tmp_path / "other", FIELD, macro={"end": 400_000})
    macro = {"controller": "time-parallel", "window": 4}
    resumed = run(tmp_path / "other", FIELD, macro=macro, resume=True)
    assert serial.states.shape == (9, 17)
    assert resumed.states == pytest.approx(serial.states, abs=1e-6)


def test_a_users_law_moves_the_wall_by_u(tmp_path):
    results = run(
        tmp_path,
        FIELD,
        reaction=lambda u, shear: np.ones_like(u),
        growth={"diffusion": 0},
        output={"fields_every": 100},
    )
    wall = table(tmp_path / "fields/step_000008/wall.csv")
    assert wall["y"][np.abs(wall["x"]) <= 2] == pytest.approx(1.5 - 0.5)
    assert wall["y"][np.abs(wall["x"]) == 4] == pytest.approx(1.5)
    assert results.wall_points[:, 0] == pytest.approx(wall["x"])


@pytest.mark.parametrize("macro", [{}, {"controller": "time-parallel", "window": 3}])
@pytest.mark.flow
def test_a_cell_about_to_invert_ends_the_run_cleanly(tmp_path, macro):
    results = run(
        tmp_path,
        FIELD,
        reaction=lambda u, shear: 4.0 * (np.arange(len(u)) == 8),
        inflow={"peak": 1},
        growth={"diffusion": 0, "limit": 1.45},
        macro=macro,
    )
    assert results.status == "mesh-limit"
    assert "about to invert" in results.summary["message"]
    assert 0 < results.final_u < 1.45
    assert np.isfinite(results.history["rate"]).all()


def test_the_scalar_law_on_a_mesh_file_moves_the_wall_by_its_bump(tmp_path):
    case = {
        "geometry": {
            "kind": "mesh",
            "file": ROOT / "meshes/stenosis.msh",
            "bump": {"centre": [2.3], "width": 0.3},
        },
        "inflow": {"shape": "constant", "peak": 1},
        "growth": {"initial": 0.04, "margin": 0.2},
        "micro": {"steps": 2, "implicit_shift": 1},
    }
    model, _ = solved_model(case)
    nodes = model.wall_shear.nodes()
    x, radius = nodes[:, 0], np.hypot(nodes[:, 1], nodes[:, 2])
    near = np.abs(x - 2.3) < 0.3
    assert radius[near] == pytest.approx(
        0.3 - 0.04 * np.exp(-(((x[near] - 2.3) / 0.3) ** 2)), abs=5e-4
    )
