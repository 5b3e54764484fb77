"""The fluid's further terms within a wall that yields. The mesh is at the step's theta."""

import firedrake as fd

from hpcms.physics.elastic import terms
from hpcms.physics.fluid.weak_form import Contribution, Step


def moving_continuity(step: Step) -> Contribution:
    """-q div v, on the mesh as it stands at the step's end"""
    to_the_end = (1 - step.theta) / step.inverse_step * step.mesh_velocity
    divergence = terms.moved_divergence(step.v, to_the_end, step.domain.radius)
    return Contribution(step.domain.integral(-step.q * divergence))


def wall_traction(step: Step) -> Contribution:
    """The wall feels the whole stress, of which a Newtonian fluid's form has only nu grad v."""
    domain = step.domain
    turning = step.bar(lambda v: terms.turning(v, domain.normal, domain.radius))
    rest = -fd.Constant(step.fluid.kinematic_viscosity) * fd.dot(turning, step.w)
    return Contribution(domain.integral(rest, domain.walls.values()))
