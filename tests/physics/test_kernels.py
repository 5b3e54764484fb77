"""The hand-written kernels against Firedrake's assembly of the weak form."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from scipy.sparse import csr_array
from support import CASES

from hpcms.case import load
from hpcms.fem import compiling
from hpcms.fem.assembly import KeptVector
from hpcms.fem.domain import Domain
from hpcms.physics.fluid import terms
from hpcms.physics.fluid.equations import StepEquations
from hpcms.physics.fluid.kernels import StepKernels
from hpcms.physics.fluid.terms import TERMS, Term, terms_for
from hpcms.solvers.linear.blocks import Blocks
from hpcms.solvers.selection import select_assembly, select_solver

pytestmark = pytest.mark.flow
SETTINGS = ["micro.implicit_shift=3", "micro.grad_div=0.7", "outlets.outlet={resistance: 30}"]


@cache
def posed(*settings):
    """Both kinds of equations for one random step, on curved and shaken cells."""
    problem = load(CASES / "stenosis.yaml", [*SETTINGS, *settings])
    domain, random = Domain(problem.vessel, MPI.COMM_SELF), np.random.default_rng(1)
    both = [
        StepEquations(domain, problem.case, problem.feeds, use_kernels=use) for use in (True, False)
    ]
    domain.displace(3e-4 * random.standard_normal(domain.reference.shape))
    old, *states = 20 * random.standard_normal((4, both[0].size))
    for equations in both:
        equations.follow_mesh()
        equations.begin(old, 0.1, 0.13)
    assert both[0].kernels and not both[1].kernels
    return *both, states


def assert_close(ours, theirs, share):
    assert np.abs(ours - theirs).max() < share * np.abs(theirs).max()


@pytest.mark.parametrize("backflow", ["consistent", 0.4])
def test_the_residual_and_its_tangent(backflow):
    ours, plain, (new, old_change, change) = posed(f"micro.backflow={backflow}")
    assert_close(ours.residual(new), plain.residual(new), 1e-12)
    assert_close(ours.momentum(new), plain.momentum(new), 1e-12)
    assert_close(*(each.tangent(new, old_change)(change) for each in (ours, plain)), 1e-12)


def assert_kernel_agrees(term):
    """Alone, so that no larger term can hide its error."""
    kind = 0.4 if "backflow" in term.needs else "consistent"
    ours, plain, (new, *_) = posed(f"micro.backflow={kind}")
    kernels = StepKernels(ours.forms, [term])
    plain.place(new)
    expected = KeptVector(term.load()(plain.forms).weak)()
    assert_close(kernels.new_level(new) + kernels.old_level(plain._old), expected, 1e-12)


@pytest.mark.parametrize("term", TERMS, ids=lambda term: term.name)
def test_each_terms_kernel_agrees_with_its_form_and_none_is_dropped(term):
    if term.kernel:
        assert_kernel_agrees(term)
    else:
        with pytest.raises(NotImplementedError, match=f"no kernel for {term.name}"):
            StepKernels(None, [*terms_for({"newtonian"}), term])


def drag(step):
    return step.as_force(3 * step.v)


def test_a_new_term_is_assembled_by_firedrake_until_it_has_a_kernel(monkeypatch):
    problem = load(CASES / "stenosis.yaml")
    assert select_assembly(problem.case, problem.vessel)["choice"] == "kernels"
    monkeypatch.setattr(terms, "TERMS", [*TERMS, Term("drag", drag)])
    expected = {"choice": "firedrake", "reason": "there is no kernel for drag"}
    assert select_assembly(problem.case, problem.vessel) == expected
    assert not select_solver(problem.case, problem.vessel, None, 1).projects
    monkeypatch.undo()
    with pytest.raises(AssertionError):
        assert_kernel_agrees(Term("drag", drag, kernel="inertia"))


@pytest.mark.parametrize(
    ("setting", "term"),
    [
        ("fluid.carreau_yasuda={}", "shear thinning, do-nothing correction"),
        ("micro.streamline=1", "streamline upwinding"),
    ],
)
def test_the_choice_of_assembly_names_the_terms_that_have_no_kernel(setting, term):
    problem = load(CASES / "stenosis.yaml", [setting])
    assert select_assembly(problem.case, problem.vessel)["reason"].endswith(f"kernel for {term}")


def test_the_jacobians_blocks():
    ours, plain, (new, change, _) = posed("micro.backflow=0")
    domain, blocks = ours.domain, Blocks(ours)
    starts, columns, entries = plain.jacobian_assembler()(new).getValuesCSR()
    jacobian = csr_array((entries, columns, starts))
    laplacian = blocks.assemble_gradient()
    blocks.assemble_momentum(new, 0.1)

    def product(velocity, pressure):
        full = jacobian @ np.append(blocks.unscaled(velocity), pressure)
        return blocks.scaled(domain.velocity(full)), domain.pressure(full)

    blocks.velocity[:] = blocks.scaled(domain.velocity(change))
    force, divergence = product(blocks.velocity, 0 * blocks.pressure)
    blocks.multiply()
    assert_close(blocks.force, force, 1e-5)
    blocks.divergence(blocks.velocity)
    assert_close(blocks.pressure, divergence, 1e-5)

    blocks.pressure[:], blocks.force[:] = domain.pressure(change), 0
    gradient, _ = product(blocks.force, blocks.pressure)
    blocks.subtract_gradient(blocks.force)
    assert_close(-blocks.force, gradient, 1e-5)
    assert_close(laplacian @ blocks.pressure, product(gradient, 0 * blocks.pressure)[1], 1e-5)


def test_firedrake_takes_over_where_they_do_not_compile(monkeypatch):
    problem = load(CASES / "stenosis.yaml")
    domain = Domain(problem.vessel, MPI.COMM_SELF)
    monkeypatch.setattr("hpcms.physics.fluid.kernels._source", lambda *_: "this is not C")
    with pytest.raises(compiling.NotCompiled):
        compiling.Library("this is not C", MPI.COMM_SELF)
    equations = StepEquations(domain, problem.case, problem.feeds, use_kernels=True)
    assert equations.kernels is None and "Compile errors in" in equations.kernel_warning


def test_unlike_processors_have_caches_of_their_own():
    info = "processor : {}\ncpu MHz : {}\nmodel : 1\nflags : sse2 {}\n".format
    names = [
        compiling.processor_name(info(*each)) for each in [(0, 9, ""), (1, 7, ""), (0, 9, "avx")]
    ]
    assert names[0] == names[1] != names[2]
    own = compiling.processor_name(Path("/proc/cpuinfo").read_text())
    assert Path(compiling.configuration["cache_dir"]).name == own
