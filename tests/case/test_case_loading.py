import codecs
import json
import math
import pickle
import subprocess
import sys
import unicodedata
from pathlib import Path

import numpy as np
import pytest

from hpcms.case import describe, format_description, load, template
from hpcms.case.loading import varied
from hpcms.case.reference import reference

SQUARE = """\
$MeshFormat
2.2 0 8
$EndMeshFormat
$Nodes
4
1 0 0 0
2 4 0 0
3 4 2 0
4 0 2 0
$EndNodes
$Elements
5
1 1 2 1 1 4 1
2 1 2 2 2 1 2
3 1 2 2 3 3 4
4 1 2 3 4 2 3
5 3 2 4 1 1 2 3 4
$EndElements
"""
MESH_CASE = """\
geometry: {kind: mesh, file: square.msh, boundaries: {inlet: 1, wall: 2, outlets: [3]}}
outlets:
  3: {resistance: 10}
"""


@pytest.fixture
def write(tmp_path):
    def write(content, name="case.yaml"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.mark.parametrize("text", ["", "# nothing\n", "---\n", "micro:\n  # steps: 9\n", template()])
def test_empty_files_and_the_template_are_the_default_case(write, tmp_path, monkeypatch, text):
    monkeypatch.chdir(tmp_path)
    case = load(write(text), ["macro.controller=adams-bashforth", "units=cgs"]).case
    assert case == load({"units": "cgs"}).case


def test_an_inlet_takes_the_keys_that_it_lacks_from_inflow():
    case = {"inflow": {"shape": "constant"}, "inlets": {"inlet": {"mean_flow": 2}}}
    assert load(case).waveform.peak == pytest.approx(2)


def test_defaults_that_depend_on_other_keys(tmp_path):
    case = load({"fluid": {"kinematic_viscosity": 0.1}, "output": {"directory": tmp_path}}).case
    assert (case.micro.grad_div, case.micro.backflow, case.growth.margin) == (0.25, 0, 3)
    assert (case.macro.tolerance, case.macro.tables) == (1e-6, tmp_path.parent / "rate-tables")
    assert load({}, ["macro.controller=rate-table"]).case.macro.tolerance == 1e-4
    assert load({}, ["micro.grad_div=0"]).case.micro.grad_div == 0


def test_scalars_follow_yaml_1_2_and_the_schema(write):
    text = (
        "title: 1.50\ngrowth: {epsilon: 5e-5}\nmicro: {steps:\t010, precondition: no}\n"
        "petsc: {step_ksp_rtol: 1e-8, step_ksp_monitor: , mean_pc_type: lu}\n"
    )
    case = load(write(text)).case
    assert (case.title, case.growth.epsilon, case.micro.steps) == ("1.50", 5e-5, 10)
    assert case.micro.precondition is False
    assert case.petsc == {"step_ksp_rtol": 1e-8, "step_ksp_monitor": None, "mean_pc_type": "lu"}


def test_aliases_and_merge_keys(write):
    case = load(write("micro: &a {tolerance: 1e-3}\nmacro: {<<: *a, end: 5}\n")).case
    assert (case.macro.tolerance, case.macro.end) == (1e-3, 5)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8-sig"),
        (b"", "utf-16"),
        (b"", "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-32"),
        (b"", "cp1252"),
    ],
)
def test_encodings(write, mark, encoding, newline):
    text = "# sténose, cm²\nmicro:\n  steps: 12  # µ\n\n\n".replace("\n", newline)
    assert load(write(mark + text.encode(encoding))).case.micro.steps == 12


@pytest.mark.parametrize(
    "comment",
    ["一つの心拍".encode("cp932"), "ШЛЮПОВ… пульс".encode("cp1251")],
    ids=["cp932", "cp1251"],
)
def test_a_code_page_in_comments_never_spells_a_control_character(write, comment):
    case = load(write(b"# " + comment + "\ntitle: Sténose\n".encode())).case
    assert case.title == "Sténose"


@pytest.mark.parametrize(("stored", "typed"), [("NFD", "NFC"), ("NFC", "NFD")])
def test_accents_in_a_path_match_however_they_are_composed(write, stored, typed):
    name = "données/débit.txt"
    flow = write("0 4\n0.2 9\n0.4 5\n0.6 3\n", unicodedata.normalize(stored, name))
    path = write(f"inflow: {{file: {unicodedata.normalize(typed, name)}}}")
    assert load(path).case.inflow.file.samefile(flow)


def test_paths_start_from_where_they_were_written(write, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flow = write("0 4\n0.2 9\n0.4 5\n0.6 3\n0.8 4\n", "mes données/débit 1.txt")
    path = write("inflow: {file: ..\\mes données\\débit 1.txt}", "cases/case.yaml")
    case = load(path).case
    assert (case.inflow.file, case.output.directory) == (flow, tmp_path / "cases/results")
    assert (case.inflow.period, case.micro.backflow) == (0.8, "consistent")
    assert load(path, ["output.directory=run #2"]).case.output.directory == tmp_path / "run #2"
    assert load({"output": {"directory": Path("a")}}).case.output.directory == tmp_path / "a"


def test_overrides_apply_in_order_and_keep_other_keys(write):
    overrides = [
        "micro.steps=8",
        "micro={steps: 80}",
        "geometry.cells=[20,4]",
        "accuracy=null",
        "title=A: b",
        "outlets.outlet.resistance=1e3",
    ]
    case = load(write("micro: {steps: 20, solver: forward}\naccuracy: 0.1"), overrides).case
    assert (case.micro.steps, case.micro.solver, case.geometry.cells) == (80, "forward", (20, 4))
    assert (case.accuracy, case.title, case.outlets["outlet"].resistance) == (None, "A: b", 1000)


def test_mappings_may_hold_numpy_values():
    geometry = {"cells": (np.int64(6), 2), "extent": np.array([-1, 2]), "grading": np.float32(1)}
    case = load({"geometry": geometry}).case
    assert (case.geometry.cells, case.geometry.extent) == ((6, 2), (-1, 2))


def test_mesh_file_with_numbered_outlet(write):
    write(SQUARE, "square.msh")
    problem = load(write(MESH_CASE))
    assert problem.case.outlets["3"].resistance == 10
    assert (problem.case.growth.margin, problem.case.micro.backflow) == (
        pytest.approx(2),
        "consistent",
    )
    assert varied(problem, {"micro.steps": 10}).vessel is problem.vessel
    write(SQUARE.replace("\n", "\r\n"), "square.msh")
    assert load(write(MESH_CASE)).digests == problem.digests
    write(SQUARE.replace("3 4 2 0", "3 5 2 0"), "square.msh")
    assert load(write(MESH_CASE)).digests["geometry.file"] != problem.digests["geometry.file"]


@pytest.mark.parametrize("text", ["", "model: ode", MESH_CASE, "inflow: {file: q, scale: 2}"])
def test_a_resolved_case_loads_as_itself(write, text):
    write(SQUARE, "square.msh")
    write("0 4\n0.2 9\n0.4 5\n0.6 3\n", "q")
    problem = load(write(text))
    description = json.loads(json.dumps(describe(problem)))
    for again in (
        load(description["case"]),
        load(write(format_description(description), "elsewhere/case.yaml")),
        pickle.loads(pickle.dumps(problem)),
    ):
        assert (again.case, again.digests) == (problem.case, problem.digests)
        # The resolved case states the period, which is then no guess.
        warnings = description["warnings"] if again.warnings else []
        assert describe(again) == description | {"warnings": warnings}
        assert all("guess" in text for text in set(problem.warnings) - set(again.warnings))


def test_a_varied_problem_has_the_mesh_and_the_waveform_of_its_keys():
    parameters = {"geometry.cells": (10, 3), "micro.steps": 16, "inflow.peak": 5}
    problem = varied(load({"output": {"phases": 20}}), parameters)
    assert problem.waveform.peak == pytest.approx(5)
    assert (len(problem.vessel.cells), problem.case.geometry.cells) == (30, (10, 3))
    assert (problem.case.micro.steps, problem.case.output.phases) == (16, 16)
    assert varied(load({"model": "ode"}), parameters).vessel is None


@pytest.mark.parametrize(
    ("overrides", "mean", "peak"),
    [
        ([], 12.5, 25),
        (["geometry.kind=pipe"], 25 * math.pi * 1.5**2 / 4, 25 * math.pi * 1.5**2 / 2),
        (["inflow.shape=constant"], 25, 25),
        (["inflow.mean_flow=3"], 3, 6),
        (["inflow={shape: constant, mean_flow: 3}"], 3, 3),
    ],
)
def test_size_of_the_built_in_inflow(overrides, mean, peak):
    waveform = load({}, overrides).waveform
    assert (waveform.mean, waveform.peak) == pytest.approx((mean, peak))


def test_description_of_the_default_case():
    description = describe(load({}))
    derived = description["derived"]
    assert (derived["unknowns"], derived["cells"], derived["macro_steps"]) == (3123, 320, 36)
    assert derived["mean_reynolds_number"] == pytest.approx(625)
    assert derived["peak_reynolds_number"] == pytest.approx(1250)
    assert derived["womersley_number"] == pytest.approx(1.5 * math.sqrt(2 * math.pi / 0.04))
    assert description["warnings"] == []
    derived["memory"] = "2 GB"
    assert format_description(description).split()[-3:] == ["memory", "2", "GB"]


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["fluid.kinematic_viscosity=4e-6"], "Reynolds number is 1.25e+07"),
        (["inflow.mean_flow=6.5e-6"], "Reynolds number is 0.00065"),
        (["inflow={peak: 9, mean_flow: 6}"], "inflow.peak has no effect with inflow.mean_flow"),
    ],
)
def test_warnings(overrides, words):
    (warning,) = load({}, overrides).warnings
    assert words in warning


def test_a_mesh_in_metres_shows_in_the_reynolds_number(write):
    metres = "2 0.04 0 0\n3 0.04 0.006 0\n4 0 0.006 0"
    write(SQUARE.replace("2 4 0 0\n3 4 2 0\n4 0 2 0", metres), "square.msh")
    (warning,) = load(write(MESH_CASE), ["geometry.refine=1"]).warnings
    assert "Reynolds number is 2.5" in warning
    assert "geometry.scale" in warning
    assert load(write(MESH_CASE), ["geometry.refine=1", "geometry.scale=100"]).warnings == ()


def test_the_reference_page_matches_the_schema():
    page = Path(__file__).parents[2] / "docs" / "case.md"
    assert page.read_text() == reference(), "run: python -m hpcms.case.reference > docs/case.md"


def test_loading_needs_no_solver():
    code = (
        "import sys, hpcms.case; hpcms.case.load({});"
        "sys.exit(len({'firedrake', 'mpi4py', 'petsc4py'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
