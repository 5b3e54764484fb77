"""The values of Frei and Richter (arXiv:1903.12234), and the default case's promises."""

import re

import numpy as np
import pytest
from support import CASES, cli, shipped

pytestmark = [pytest.mark.validation, pytest.mark.timeout(3600)]
QUIET = ("output.report=false", "output.fields_every=0")


@pytest.fixture(scope="module")
def default(tmp_path_factory):
    return shipped("plaque", tmp_path_factory.mktemp("default"), *QUIET)


@pytest.mark.parametrize(("steps", "paper"), [(20, 0.8132730), (40, 0.8164325), (80, 0.8173319)])
def test_table_1(tmp_path, steps, paper):
    ours = shipped("studies/table1", tmp_path, f"micro.steps={steps}", "macro.step=1600", *QUIET)
    print(f"{steps} steps: U(51200) = {ours.final_u:.6f}, the paper has {paper}")
    assert ours.final_time == 51200
    assert ours.final_u == pytest.approx(paper, rel=0.01)


def test_the_default_case_gives_the_value_of_the_papers_finest_mesh(default):
    print(default.summary)
    assert default.final_u == pytest.approx(0.5923, abs=1.5e-3)
    assert default.summary["peak_megabytes_per_rank"] < 1500


def test_newton_krylov_costs_no_more_than_forward_where_that_is_fast(tmp_path, default):
    forward = shipped("plaque", tmp_path, "micro.solver=forward", *QUIET).summary
    print("time against forward:", default.summary["wall_seconds"] / forward["wall_seconds"])
    for work in ("micro_steps", "step_iterations", "factorisations"):
        assert default.summary[work] <= 1.15 * forward[work]


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree(tmp_path, default, ranks):
    results = shipped("plaque", tmp_path, "parallel.groups=1", *QUIET, ranks=ranks)
    print(np.abs(results.states - default.states).max())
    assert results.summary["idle_ranks"] == 0
    assert results.states == pytest.approx(default.states, abs=1e-6)


def test_36_groups_shorten_the_critical_path_eightfold(tmp_path, default):
    settings = ("macro.controller=time-parallel", "micro.memory=60", *QUIET)
    results = shipped("plaque", tmp_path, *settings, ranks=36)
    path, serial = results.summary["critical_path_cycles"], default.summary["cycles"]
    print(f"{path} cycles against {serial};", np.abs(results.states - default.states).max())
    assert results.states == pytest.approx(default.states, abs=1e-6)
    assert 8 * path <= serial


def test_the_channel_reaches_its_limit(tmp_path):
    results = shipped("closure", tmp_path)
    print(results.summary)
    assert (results.status, results.final_u) == ("limit", pytest.approx(1))


@pytest.mark.parametrize(
    ("varied", "fixed", "order"),
    [
        ("micro.steps=80,160,320", "macro.step=204800", "q_k"),
        ("macro.step=51200,25600,12800", "micro.steps=40", "q_K"),
    ],
)
def test_the_default_case_converges_at_second_order(tmp_path, varied, fixed, order):
    arguments = ("--vary", varied, "--set", fixed, "--directory", tmp_path)
    job = cli("study", "convergence", CASES / "plaque.yaml", *arguments, timeout=3000)
    print(job.stdout)
    assert 1.7 < float(re.search(rf"{order} = ([\d.]+)(?![\d.]* \(assumed)", job.stdout)[1]) < 2.3
