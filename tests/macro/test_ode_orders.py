"""The paper's main theorem on its model problem: the error is O(k^2 + eps^2 K^2 + eps)."""

import numpy as np
import pytest
from exact import ode_growth, ode_rate
from scipy.integrate import quad, solve_ivp
from support import ODE, order, run


def test_second_order_in_the_macro_step(tmp_path):
    steps = [500, 250, 125]
    finals = [run(tmp_path, ODE, macro={"step": k}, micro={"steps": 4000}).final_u for k in steps]
    assert order(steps, np.subtract(finals, ode_growth(1))) == pytest.approx(2, abs=0.05)


def test_second_order_in_the_micro_step(tmp_path):
    steps = np.array([40, 80, 160])
    *finals, limit = (run(tmp_path, ODE, micro={"steps": n}).final_u for n in [*steps, 20_000])
    assert order(1 / steps, np.subtract(finals, limit)) == pytest.approx(2, abs=0.1)


def test_first_order_in_epsilon_against_the_resolved_run(tmp_path):
    epsilons, gaps = [0.02, 0.01, 0.005], []
    for epsilon in epsilons:
        sections = {"growth": {"epsilon": epsilon}, "macro": {"end": 1 / epsilon, "step": 0.25}}
        multiscale = run(tmp_path, ODE, **sections).final_u
        sections["macro"] |= {"controller": "resolved", "step": 10}
        gaps.append(multiscale - run(tmp_path, ODE, **sections).final_u)
    assert order(epsilons, gaps) == pytest.approx(1, abs=0.1)


def test_resolved_run_converges_to_the_coupled_equations(tmp_path):
    def coupled(t, y):
        u, v = y
        return [0.1 / (1 + u) / (1 + v**2), 1 + 5 * np.sin(2 * np.pi * t) - (1 + u) * v]

    start = [0, 1 + (5 / (1 + 2j * np.pi)).imag]
    exact = solve_ivp(coupled, (0, 5), start, rtol=1e-11, atol=1e-13).y[0, -1]
    case = {"growth": {"epsilon": 0.1}, "macro": {"end": 5, "step": 1, "controller": "resolved"}}
    steps = np.array([20, 40, 80])
    errors = [run(tmp_path, ODE, micro={"steps": n}, **case).final_u - exact for n in steps]
    assert order(1 / steps, errors) == pytest.approx(2, abs=0.1)


def test_first_steps_are_euler_then_adams_bashforth(tmp_path):
    history = run(tmp_path, ODE, micro={"steps": 4000}).history
    first = 0.05 * ode_rate(0)
    second = first + 0.05 * (1.5 * ode_rate(first) - 0.5 * ode_rate(0))
    assert history["u"][:3] == pytest.approx([0, first, second], abs=1e-8)


def test_an_end_between_two_steps_is_hit_exactly(tmp_path):
    results = run(tmp_path, ODE, macro={"end": 7777, "step": 100}, micro={"steps": 400})
    assert results.history["time"][-2:].tolist() == [7700, 7777]
    assert results.final_u == pytest.approx(ode_growth(0.7777), abs=2e-5)


@pytest.mark.parametrize(
    "controller", ["adams-bashforth", "time-parallel", "rate-table", "resolved"]
)
def test_the_limit_ends_the_run_at_the_time_it_is_reached(tmp_path, controller):
    results = run(
        tmp_path,
        ODE,
        growth={"limit": 0.25, "epsilon": 1e-3},
        macro={"controller": controller, "step": 10},
    )
    assert (results.status, results.final_u) == ("limit", pytest.approx(0.25, abs=1e-12))
    exact = quad(lambda u: 1e3 / ode_rate(u), 0, 0.25)[0]
    assert results.final_time == pytest.approx(exact, rel=2e-3)


def test_a_users_reaction_law_replaces_the_papers(tmp_path):
    results = run(tmp_path, ODE, macro={"step": 50}, reaction=lambda u, shear: 1 - u)
    assert results.final_u == pytest.approx(1 - np.exp(-1), abs=1e-5)
