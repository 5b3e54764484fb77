"""Turns hpcms's periodic flow into a reference for the peers."""

import firedrake as fd
import numpy as np

from benchmark.reference import Channel, Reference, grid_numbers
from hpcms.case.schema import Case
from hpcms.models.rigid_wall import RigidWallModel
from hpcms.periodic.search import STEP_SHARE
from hpcms.physics.fluid.shear import WallShear

# The reference's own error must be negligible beside a contender's.
TIGHTENING = 100


def export(model: RigidWallModel, u: float) -> Reference:
    """Solves one more cycle, more precisely."""
    domain, case = model.domain, model.problem.case
    channel = _channel(case)
    lead_in = model.orbit[-3:-1].copy()
    model.advance(model.orbit[-1].copy(), channel.step_tolerance / TIGHTENING, 0.0)
    states = [*model.orbit, *lead_in]

    corners = fd.Function(fd.VectorFunctionSpace(domain.mesh, "CG", 1))
    corners.interpolate(fd.SpatialCoordinate(domain.mesh))
    vertices = grid_numbers(corners.dat.data_ro, channel.cells[0] + 1)
    nodes = grid_numbers(domain.nodes, 2 * channel.cells[0] + 1)
    return Reference(
        channel,
        u,
        np.array([domain.velocity(state)[nodes] for state in states]),
        np.array([domain.pressure(state)[vertices] for state in states]),
        gradient_shear(model),
        domain.velocity(model.weights)[nodes],
    )


def gradient_shear(model: RigidWallModel) -> np.ndarray:
    """The paper's shear, which the peers compute, whichever the case asks for."""
    case, orbit, times = model.problem.case, model.orbit, model.times
    shear = WallShear(
        model.equations, model.wall_shear.wall, case.fluid.density, from_residual=False
    )
    forces = [
        shear.viscous_forces(*orbit[phase : phase + 2], *times[phase : phase + 2])
        for phase in range(case.micro.steps)
    ]
    return shear.total(np.array(forces))


def _channel(case: Case) -> Channel:
    return Channel(
        cells=case.geometry.cells,
        grading=case.geometry.grading,
        extent=case.geometry.extent,
        radius=case.geometry.radius,
        density=case.fluid.density,
        viscosity=case.fluid.kinematic_viscosity,
        grad_div=case.micro.grad_div,
        peak=case.inflow.peak,
        period=case.inflow.period,
        steps=case.micro.steps,
        tolerance=case.micro.tolerance,
        step_tolerance=STEP_SHARE * case.micro.tolerance,
        sigma0=case.growth.sigma0,
        growth_per_rate=case.macro.step * case.growth.epsilon,
    )
