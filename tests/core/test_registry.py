"""A controller and a fast model from outside the package, each added by one registration."""

from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI
from scipy.linalg import expm
from support import run

from hpcms import InputError
from hpcms.case import load
from hpcms.core import registry
from hpcms.core.state import StateLayout
from hpcms.exchange import Request
from hpcms.models.protocol import FastModel
from hpcms.results.record import Step


class Spring(FastModel):
    """x' = v, v' = f - (1 + u) x - v / 20: a velocity, and a displacement as an extra field."""

    layout = StateLayout(velocity=(1,)).extended(displacement=(1,))
    comm, weights = MPI.COMM_SELF, np.ones(layout.size)

    def __init__(self, problem, comm, poll):
        self.force, self.work = problem.case.ode.mean, Counter()
        self.orbit = np.zeros((2, self.layout.size))

    def move_to(self, state):
        self.operator = np.array([[1 / 20, 1 + state[0]], [-1, 0]])
        self.rest = np.linalg.solve(self.operator, [self.force, 0])

    def advance(self, start, tolerance, reduction):
        self.orbit[:] = start, self.rest + self.tangent(start - self.rest)
        return 0.0

    def tangent(self, direction):
        return expm(-self.operator) @ direction

    def mean_correction(self, defect):
        return np.linalg.solve(self.operator, defect)

    def observe(self, name):
        displacement = self.layout.view(self.orbit[-1], "displacement").copy()
        return {"shear": displacement[None, None], "displacement": displacement}[name]


def euler(simulation):
    steps, law = simulation.steps, simulation.law
    for time in [*simulation.integrator.times[1:], None]:
        last = steps[-1]
        simulation.accept(last, simulation.solve_one(simulation.request(last.state)), None)
        simulation.journal.commit()
        if time:
            steps.append(Step(time, last.state + (time - last.time) * law.epsilon * last.rate))


@pytest.fixture(autouse=True)
def toys():
    registry.register(registry.Model("spring", Spring, fields=False))
    registry.register(registry.Controller("euler", euler, scheme="Euler"))
    yield
    del registry.MODELS["spring"], registry.CONTROLLERS["euler"]


CASE = {
    "model": "spring",
    "growth": {"epsilon": 1e-5},
    "micro": {"tolerance": 1e-9},
    "macro": {"controller": "Euler", "end": 40_000, "step": 10_000},
}


def test_they_run_through_the_pool_and_newtons_method(tmp_path):
    results, u = run(tmp_path, CASE), [0.0]
    for _ in range(4):
        u.append(u[-1] + 0.1 / (1 + u[-1]) / (1 + (1 + u[-1]) ** -2))
    assert results.history["u"] == pytest.approx(u, abs=1e-8)
    # Plain cycles would take 800 for each solve.
    assert 0 < results.summary["tangent_cycles"] < results.summary["cycles"] + 30 < 100


def test_requests_carry_parameters_and_answers_observables(tmp_path):
    seen = SimpleNamespace()

    def ask(simulation):
        requests = [
            Request(np.ones(1), 1e-9, {"ode.mean": force}, ("displacement",)) for force in (1, 3, 1)
        ]
        seen.answers = simulation.solve_all(requests)
        euler(simulation)

    registry.register(registry.Controller("euler", ask))
    run(tmp_path, CASE)
    displacements = [answer.observables["displacement"][0] for answer in seen.answers]
    assert displacements == pytest.approx([0.5, 1.5, 0.5])


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("growth.law=field", "`model: spring` has no wall"),
        ("macro.controller=resolved", "cannot run `model: spring`"),
        ("parallel.groups=2", "`euler` runs one cycle at a time"),
        ("macro.controller=eulre", "did you mean `euler`"),
    ],
)
def test_what_they_cannot_do_is_refused(override, words):
    with pytest.raises(InputError, match=words):
        load(CASE, [override])
