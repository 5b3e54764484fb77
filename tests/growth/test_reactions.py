"""The named growth laws."""

import numpy as np
import pytest
from support import ODE, run

import hpcms
from hpcms.growth.models.reactions import filtration, leaky_junction, leaky_share


def test_the_leaky_junctions_are_jesionek_and_kosturs():
    pascals = np.array([0, 0.1, 0.5, 1, 1.79, 3])
    shares = np.array([2.569e-2, 1.666e-2, 4.132e-3, 1.371e-3, 6.240e-4, 4.445e-4])
    speeds = np.array([2.175e-8, 1.962e-8, 1.487e-8, 1.334e-8, 1.288e-8, 1.277e-8])
    assert leaky_share(pascals) == pytest.approx(shares, rel=1e-3)
    assert filtration(shares) == pytest.approx(speeds, rel=1e-3)
    # The pressure across the endothelium, which the wall leaves of 70 mmHg, drives the leaks.
    leaks = shares * (9332.54 - speeds * 1e-3 * 338e-6 / 1.2e-18)
    shear = np.multiply.outer([1, -1], pascals)[..., None]
    assert leaky_junction(0 * pascals, shear) == pytest.approx(leaks / leaks[0], rel=2e-3)


def test_the_oscillatory_law_feels_only_the_mean(tmp_path):
    results = run(tmp_path, ODE, growth={"reaction": "oscillatory"}, ode={"decay": [2], "mean": 4})
    assert results.final_u == pytest.approx(np.sqrt(1 + 2 / 5) - 1, abs=1e-4)


def test_a_case_file_runs_no_code_unless_allowed(tmp_path):
    (tmp_path / "own_law.py").write_text(
        f"open({str(tmp_path / 'ran')!r}, 'w').close()\ndef half(u, shear): return 0.5 + 0 * u"
    )
    case = tmp_path / "case.yaml"
    case.write_text("model: ode\ngrowth: {reaction: 'own_law:half'}\noutput: {report: false}")
    with pytest.raises(hpcms.InputError, match="--allow-code"):
        hpcms.run(case)
    assert not (tmp_path / "ran").exists()
    assert hpcms.run(case, allow_code=True, quiet=True).final_u == pytest.approx(0.9216)
    with pytest.raises(hpcms.InputError, match="cannot be imported"):
        hpcms.run(case, overrides=["growth.reaction=own_law:other"], allow_code=True)
