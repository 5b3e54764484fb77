"""hpcms away from its checkout, and the installer on a machine that has Firedrake."""

import shutil
from pathlib import Path

import pytest
from support import SMALL_FLOW, environment, python, run, shell, write_case

import hpcms

pytestmark = [pytest.mark.validation, pytest.mark.timeout(1800)]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_main_job_runs_outside_the_checkout(tmp_path, clone, source):
    requirement = f"git+{clone.as_uri()}"
    if source == "wheel":
        assert python("-m", "build", "--wheel", clone).returncode == 0
        (requirement,) = clone.glob("dist/*.whl")
    site = tmp_path / "site"
    install = python("-m", "pip", "install", "--no-deps", "--target", site, requirement)
    assert install.returncode == 0, install.stderr
    shutil.rmtree(clone)

    elsewhere = {"cwd": tmp_path, "PYTHONPATH": str(site)}
    assert str(site) in python("-c", "import hpcms; print(hpcms)", **elsewhere).stdout
    assert python("-m", "hpcms", "init", "other.yaml", **elsewhere).returncode == 0
    if source == "wheel":
        settings = "--set output.directory=default --set macro.controller=adams-bashforth"
        shell(f"site/bin/hpcms other.yaml {settings}", **elsewhere)
        assert hpcms.load_results(tmp_path / "default").final_u == pytest.approx(0.593088, abs=1e-6)
    case = write_case(tmp_path, SMALL_FLOW, output={"report": True, "fields_every": 4})
    job = python("-m", "hpcms", case, ranks=2, **elsewhere)
    assert job.returncode == 0, job.stderr
    expected = run(tmp_path / "here", SMALL_FLOW).final_u
    assert hpcms.load_results(tmp_path / "results").final_u == pytest.approx(expected, abs=1e-6)


WHERE = ". jobs/env.sh; cd /; python -c 'import hpcms; print(hpcms.__file__)'"


def test_a_second_clone_builds_nothing_and_runs_its_own_code(clone):
    output = shell(f"jobs/install.sh; {WHERE}", clone)
    assert "took" not in output
    assert output.splitlines()[-1] == str(clone / "hpcms/__init__.py")


def test_an_active_firedrake_is_used(tmp_path, clone):
    import firedrake

    base = next(p for p in Path(firedrake.__file__).parents if (p / "bin/python3").exists())
    output = shell(
        f"jobs/install.sh; {WHERE}; python -m hpcms doctor",
        clone,
        HPCMS_HOME=str(tmp_path / "home"),
        PATH=f"{base}/bin:{environment()['PATH']}",
    )
    assert f"using the Firedrake of {base}" in output
    assert not list(tmp_path.glob("home/*firedrake-*"))
