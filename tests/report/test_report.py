"""The report, on runs that are made up from fields whose picture is known."""

import base64
import os
import shutil
import subprocess
import sys
from collections import Counter
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

from hpcms.case import load
from hpcms.errors import InputError
from hpcms.mesh.shapes import SHAPES
from hpcms.report import cost_charts, growth_charts, shear_charts, write_report
from hpcms.report.run import Run, spread
from hpcms.report.section import section
from hpcms.report.view import View, wall_lines
from hpcms.results import checkpoint, fields
from hpcms.results.record import Record, Snapshot, Step, WallShape

MESHES = Path(__file__).parents[2] / "meshes"
DAY = 86400.0
ODE = {"model": "ode"}
CHANNEL = {"geometry": {"cells": [6, 2]}}
BIFURCATION = {
    "geometry": {
        "kind": "mesh",
        "file": str(MESHES / "bifurcation.msh"),
        "boundaries": {"outlets": ["internal", "external"]},
    },
    "growth": {"law": "field"},
}
PIPE_3D = {"geometry": {"kind": "mesh", "file": str(MESHES / "pipe.msh")}}
ALL = {"growth", "speed", "wall", "shear_cycle", "shear_wall", "cycles", "phases", "savings"}


def speed_at(points):
    return 3 + points[:, 0] ** 2 - points[:, 1] ** 2


def write_snapshot(directory, vessel, wall):
    """In two pieces, as from two ranks."""
    fields.start_snapshot(directory)
    time = np.array([0.25, 0.75])
    signals = {"time": time, "flow_inlet": time, "shear_x": 3 * time, "shear_y": 4 * time}
    fields.write_signals(directory, signals)
    x = wall.points[:, 0]
    fields.write_wall(directory, wall.points, wall.facets, {"growth": x, "tawss": 2 * x, "osi": x})

    nodes = SHAPES[vessel.cell_type].straight_nodes(vessel.vertices[vessel.cells])
    points = nodes.reshape(-1, vessel.dimension)
    values = {"velocity": speed_at(points)[:, None] * [0.6, 0.8]}
    cells = np.arange(len(points)).reshape(len(nodes), -1)
    for rank, part in enumerate(np.array_split(cells, 2)):
        piece = directory / fields.piece_name(0, rank)
        fields.write_volume(piece, fields.RankFields.of(vessel.cell_type, points, part, values))


def make_run(directory, case, **changes):
    """u is 0, 0.075 and 0.1 after 0, 5 and 10 days."""
    problem = load(case)
    vessel, wall, snapshots = problem.vessel, None, []
    if vessel:
        numbers, facets = np.unique(np.vstack(list(vessel.walls.values())), return_inverse=True)
        points = vessel.vertices[numbers]
        direction = -np.eye(vessel.dimension)[1] * np.ones_like(points)
        wall = WallShape(points, direction, facets.reshape(-1, vessel.dimension))
        snapshots = [Snapshot(0.0, 0.0, "step_000000"), Snapshot(10 * DAY, 0.1, "step_000002")]
        for snapshot in snapshots:
            write_snapshot(directory / "fields" / snapshot.name, vessel, wall)
    ones = np.ones(len(wall.points) if problem.case.growth.law == "field" else 1)
    steps = [Step(5 * DAY * n, u * ones, ones, 3, n) for n, u in enumerate([0, 0.075, 0.1])]
    record = Record(problem.case.model_dump(mode="json"), {}, steps, wall, "finished")
    record.snapshots, record.work = snapshots, Counter(cycles=9, micro_steps=480)
    record.phase_seconds, record.facts = {"setup": 1.0, "residual": 2.0}, {"wall_seconds": 4.0}
    vars(record).update(changes)
    checkpoint.Writer(directory).write(record, whole=True)
    return Run(directory)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links, self.figures = set(), [], [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]
        self.figures += [dict(attrs)["id"]] if tag == "figure" else []

    def handle_data(self, data):
        self.texts.append(data)

    def after(self, text):
        return self.texts[self.texts.index(text) + 1]


def test_a_report_is_self_contained_keeps_text_as_text_and_needs_no_solver(tmp_path):
    title, unit = "<script>alert(1)</script> $title & $x^$", r"$\nonsense{<i>$"
    case = CHANNEL | {"title": title, "output": {"units": {"length": unit}}}
    make_run(tmp_path, case, warnings=["<b>careful</b>"])
    program = (
        "import sys; sys.modules.update(firedrake=None, petsc4py=None);"
        "from hpcms.cli import main; code = main(['report', sys.argv[1]]);"
        "assert 'matplotlib.pyplot' not in sys.modules; sys.exit(code)"
    )
    command = [sys.executable, "-c", program, tmp_path]
    subprocess.run(command, check=True, timeout=120, env=os.environ)

    page = Page(tmp_path / "report.html")
    assert set(page.figures) == ALL
    for name, link in zip(page.figures, page.links, strict=True):
        inlined = base64.b64decode(link.removeprefix("data:image/png;base64,"))
        assert inlined == (tmp_path / "figures" / f"{name}.png").read_bytes()
    assert not page.tags & {"script", "b", "i"}
    assert title in page.texts and "Warning: <b>careful</b>" in page.texts
    assert page.after("u") == f"0.1 {unit}"
    assert page.after("at time") == "10 days"


@pytest.mark.parametrize("case", [BIFURCATION, PIPE_3D], ids=["field", "3D"])
def test_a_mesh_from_a_file_gets_every_figure(tmp_path, case):
    make_run(tmp_path, case)
    viewer = {"viewer"} if case is PIPE_3D else set()
    assert set(Page(write_report(tmp_path)).figures) == ALL | viewer


@pytest.mark.parametrize("case", [ODE, CHANNEL], ids=["ode", "flow"])
def test_a_run_that_failed_at_once_shows_why_and_no_stale_figures(tmp_path, case):
    nothing = {"snapshots": [], "work": Counter(), "phase_seconds": {}, "facts": {}}
    unsolved = [Step(0.0, np.zeros(1))]
    make_run(tmp_path, case, steps=unsolved, status="failed", message="it diverged", **nothing)
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures/growth.png").touch()
    assert "Failed: it diverged" in Page(write_report(tmp_path)).texts
    assert not list((tmp_path / "figures").iterdir())


def test_a_periodic_run_shows_its_flow_and_rate(tmp_path):
    solved = [Step(0.0, np.zeros(1), np.array([0.429]), 5)]
    make_run(tmp_path, CHANNEL, steps=solved, snapshots=[Snapshot(0.0, 0.0, "step_000000")])
    page = Page(write_report(tmp_path))
    assert set(page.figures) == ALL - {"growth", "wall", "savings"}
    assert page.after("mean reaction R") == "0.429"


def test_missing_and_damaged_fields_are_named(tmp_path):
    make_run(tmp_path, CHANNEL, status="running")
    shutil.rmtree(tmp_path / "fields/step_000000")
    (tmp_path / "fields/step_000002/wall.vtu").write_text("<VTKFile")
    page = Page(write_report(tmp_path))
    assert set(page.figures) == ALL - {"speed", "shear_cycle", "shear_wall"}
    assert "missing or damaged: step_000000, step_000002" in page.text
    assert "Unfinished" in page.text


def test_a_directory_without_results_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no results"):
        write_report(tmp_path)


def test_signed_errors_cancel_and_bounds_do_not(tmp_path):
    parts = {"mesh": 5e-4, "micro_step": -3e-4, "macro_step": 1e-4, "periodicity": 4e-5}
    facts = {"error_estimate": 5e-4, "error_parts": parts, "error_leaves_out": ["the weather"]}
    make_run(tmp_path, ODE | {"accuracy": 1e-3}, facts=facts | {"table_error": 1e-4})
    page = Page(write_report(tmp_path))
    assert page.after("micro step") == "-3.00e-04"
    assert page.after("size of their sum, with these signs") == "2.00e-04"
    assert page.after("macro step") == "1.00e-04"
    assert page.after("allowance for their uncertainty") == "1.60e-04"
    assert "leaves out the weather" in page.text


@pytest.mark.parametrize("kind", ["error_estimate", "statistical_error"])
def test_the_band_follows_the_share_of_the_growth(tmp_path, kind):
    axes = growth_charts.growth(make_run(tmp_path, ODE, facts={kind: 0.02})).figure.axes[0]
    days, u = axes.collections[0].get_paths()[0].vertices.T
    assert [np.ptp(u[days == day]) / 2 for day in (0, 5, 10)] == pytest.approx([0, 0.015, 0.02])
    assert axes.get_xlabel() == "time [days]"


def test_without_an_estimate_there_is_no_band_and_other_units_are_not_days(tmp_path):
    run = make_run(tmp_path, ODE | {"output": {"units": {"time": "ms"}}})
    axes = growth_charts.growth(run).figure.axes[0]
    assert not axes.collections
    assert (axes.get_xlabel(), axes.lines[0].get_xdata()[-1]) == ("time [ms]", 864000)


def test_the_savings_count_the_micro_steps_of_a_resolved_run(tmp_path):
    run = make_run(tmp_path, ODE | {"inflow": {"period": 0.5}, "micro": {"steps": 20}})
    bars = cost_charts.savings(run).figure.axes[0].patches
    assert [bar.get_width() for bar in bars] == [480, 864000 * 2 * 20]
    resolved = make_run(tmp_path, ODE | {"macro": {"controller": "resolved"}})
    assert cost_charts.savings(resolved) is None


def test_a_rate_table_shows_its_cycles_by_node(tmp_path):
    steps = [Step(time, np.array([time]), np.ones(1)) for time in (0.0, 0.5)]
    run = make_run(tmp_path, ODE, steps=steps, plan={"table": {"cycles": [[0, 6], [0.4, 3]]}})
    stems = cost_charts.cycles(run).figure.axes[0].collections[0].get_segments()
    assert [stem[1].tolist() for stem in stems] == [[0, 6], [0.4, 3]]


@pytest.mark.parametrize(("kind", "unit"), [("channel", "g/s²"), ("pipe", "g cm/s²")])
def test_the_shear_is_a_magnitude_and_per_depth_in_a_plane(tmp_path, kind, unit):
    run = make_run(tmp_path, {"geometry": {"kind": kind, "cells": [6, 2]}})
    axes = shear_charts.over_the_cycle(run).figure.axes[1]
    assert axes.lines[0].get_ydata() == pytest.approx([1.25, 3.75])
    assert axes.get_ylabel() == f"shear force [{unit}]"
    x, tawss = shear_charts.along_the_wall(run).figure.axes[0].lines[0].get_data()
    assert x == pytest.approx(np.linspace(-5, 10, 7))
    assert tawss == pytest.approx(2 * x)


@pytest.mark.parametrize(
    ("case", "area", "tolerance"),
    [(CHANNEL, 15 * 1.5, 1e-12), (BIFURCATION, None, 1e-12), (PIPE_3D, 0.9 * 0.6, 0.02)],
    ids=["quadrilaterals", "triangles", "tetrahedra"],
)
def test_a_section_covers_the_vessel_with_the_right_speed(tmp_path, case, area, tolerance):
    def total_area(corners):
        return np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2

    run, vessel = make_run(tmp_path, case), load(case).vessel
    cut = section(run.view, run.stages[0].pieces)
    area = area or total_area(vessel.vertices[vessel.cells])
    assert total_area(cut.points[cut.triangles]) == pytest.approx(area, rel=tolerance)
    assert cut.speed == pytest.approx(speed_at(cut.points), rel=tolerance / 10 + 1e-12)


def test_walls_are_followed_from_end_to_end(tmp_path):
    def lines_of(case):
        run = make_run(tmp_path, case)
        wall = run.record.wall
        return [line.of(wall.points) for line in wall_lines(run.view, wall.points, wall.facets)]

    top, bottom = lines_of(PIPE_3D)
    for points, side in ((top, 0.3), (bottom, -0.3)):
        assert points[[0, -1], 0] == pytest.approx([0, 0.9], abs=1e-12)
        assert points[:, 1] == pytest.approx(side, rel=0.03)
        assert points[:, 2] == pytest.approx(0, abs=3e-3)
    assert len(lines_of(BIFURCATION)) == 3

    geometry = {"kind": "mesh", "file": str(MESHES / "cylinder.msh")}
    walls = lines_of({"geometry": geometry | {"boundaries": {"wall": ["wall", "cylinder"]}}})
    lengths = sorted(np.linalg.norm(np.diff(w, axis=0), axis=1).sum() for w in walls)
    assert lengths == pytest.approx([0.1 * np.pi, 2.2, 2.2], rel=1e-3)


@pytest.mark.parametrize("plates", [1, 2])
def test_the_view_cuts_flat_walls_instead_of_running_between_them(plates):
    plate = np.array([[0, 0, 0], [9, 0, 0], [9, 0, 4], [0, 0, 4]], dtype=float)
    points = np.vstack([plate + np.array([0, y, 0]) for y in range(plates)])
    facets = np.vstack([np.array([[0, 1, 2], [0, 2, 3]]) + 4 * n for n in range(plates)])
    view = View.of(points, facets, mirrored=False)
    assert view == View((0, 1), normal=2, level=2.0)
    assert len(wall_lines(view, points, facets)) == plates


def test_stages_are_spread_over_the_time():
    assert spread(range(101), float) == [0, 20, 40, 60, 80, 100]
    assert spread([0, 1, 2, 3, 4, 5, 1000], float) == [0, 2, 3, 4, 5, 1000]
