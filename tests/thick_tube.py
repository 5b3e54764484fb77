"""Womersley's wave in a thick, untethered tube, as solids4foam's `womersleyTube` poses it."""

import numpy as np
from mpi4py import MPI
from scipy.special import iv, kv

from hpcms.case import load
from hpcms.fem.domain import Trace
from hpcms.mesh.surface import Surface
from hpcms.models.elastic_wall import ElasticWallModel
from hpcms.periodic import OrbitSearch, find_orbit
from hpcms.physics.elastic.equations import ElasticEquations

LENGTH, PERIOD, DENSITY, NU, YOUNG, POISSON = 15, 50, 1000, 5e-3, 2e4, 0.3
OMEGA = 2 * np.pi / PERIOD
# Published with the benchmark: the wave number, and the viscous part of the flow.
K, B = 0.143978370716 - 0.020726589651j, 1.7303313e-4 - 3.4836856e-5j
S = np.sqrt(K**2 + 1j * OMEGA / NU)
MU, LAMBDA = YOUNG / (2 + 2 * POISSON), YOUNG * POISSON / (1 + POISSON) / (1 - 2 * POISSON)


def flow(r):
    """Per unit pressure on the axis: the velocity (points, 2) and the kinematic pressure."""
    potential = 1 / (DENSITY * OMEGA)
    along = K * potential * iv(0, K * r) + B * iv(0, S * r)
    across = 1j * K * (potential * iv(1, K * r) + B * iv(1, S * r) / S)
    return np.stack([along, across], axis=-1), iv(0, K * r) / DENSITY


def _modes(r):
    """Four solutions of Navier's equations, from Bessel potentials: (points, 2, 4)."""
    a, b = (np.sqrt(K**2 - DENSITY * OMEGA**2 / m) for m in (LAMBDA + 2 * MU, MU))
    along = [-1j * K * iv(0, a * r), -1j * K * kv(0, a * r), b * iv(0, b * r), -b * kv(0, b * r)]
    across = [a * iv(1, a * r), -a * kv(1, a * r), 1j * K * iv(1, b * r), 1j * K * kv(1, b * r)]
    return np.moveaxis(np.array([along, across]), (0, 1), (-2, -1))


def wall(r):
    """The displacement that is free of traction outside, and moves with the fluid inside."""
    (x, y), (dx, dy) = _modes(1.1), (_modes(1.1 + 1e-5) - _modes(1.1 - 1e-5)) / 2e-5
    traction = [dx - 1j * K * y, (LAMBDA * (dy + y / 1.1 - 1j * K * x) + 2 * MU * dy) / MU]
    wanted = np.r_[flow(1.0)[0] / (1j * OMEGA), 0, 0]
    return _modes(r) @ np.linalg.solve(np.vstack([_modes(1.0), traction]), wanted)


def wave(amplitude, points, time):
    return (amplitude * np.exp(1j * (OMEGA * time - K * points[:, :1]))).real


class TravellingWave(ElasticEquations):
    """The exact wave moves the wall's ends, and pushes on the fluid's."""

    def __init__(self, domain, *more, **options):
        super().__init__(domain, *more, **options)
        self.ends = []
        for sign, facets in ((-1, domain.vessel.inlet), (1, domain.vessel.outlets["outlet"])):
            end = Surface(domain.vessel, facets)
            velocity, pressure = flow(end.reference[:, 1])
            traction = sign * (-1j * K * NU * velocity - np.outer(pressure, [1, 0]))
            self.ends.append((Trace(domain, end), end.at(end.reference).mass() @ traction))
        self.moved = wall(self.solid.domain.reference[:, 1])

    def constrain(self, state, time):
        state, solid = super().constrain(state, time), self.solid
        held = wave(1j * OMEGA * self.moved, solid.domain.reference, time) * solid.is_held
        self.wall_velocity(state)[solid.is_held] = held[solid.is_held]
        shared = solid.trace.gather(held)[self.trace.on_surface]
        self.domain.velocity(state)[self.trace.local] += shared
        return state

    def residual(self, new):
        loads = np.zeros(self.size)
        for trace, forces in self.ends:
            ends = (wave(forces, trace.surface.reference, self._end - k) for k in (0, self.step))
            trace.scatter(sum(ends) / 2, self.domain.velocity(loads))
        return super().residual(new) - loads * self.is_unknown


class Tube(ElasticWallModel):
    equations_type = TravellingWave

    def _from_rest(self, rest):
        equations, state, nodes = self.equations, rest.copy(), self.domain.reference
        in_wall = equations.solid.domain.reference
        equations.displacement(state)[:] = wave(equations.moved, in_wall, 0)
        equations.wall_velocity(state)[:] = wave(1j * OMEGA * equations.moved, in_wall, 0)
        self.domain.velocity(state)[:] = wave(flow(nodes[:, 1])[0], nodes, 0)
        return state


def solve(steps, cells):
    """The wave number, and the inner wall's radial amplitude at three places over the exact one."""
    geometry = {"kind": "pipe", "radius": 1, "extent": [0, LENGTH], "cells": cells, "grading": 0}
    case = {
        "geometry": geometry,
        "fluid": {"density": DENSITY, "kinematic_viscosity": NU},
        "inflow": {"pressure": 0.0, "period": PERIOD},
        "wall": {"thickness": 0.1, "young_modulus": YOUNG, "poisson_ratio": POISSON},
        "growth": {"limit": 0.1},
        "micro": {"steps": steps, "tolerance": 1e-7},
    }
    model = Tube(load(case), MPI.COMM_SELF)
    model.move_to(np.zeros(1))
    find_orbit(OrbitSearch(model, model.problem.case.micro, lambda: None))
    domain, equations = model.domain, model.equations
    first = 2 * np.exp(-1j * OMEGA * model.times[1:]) @ model.orbit[1:] / steps
    pressure = domain.on_nodes(domain.pressure(first.real))
    pressure = pressure + 1j * domain.on_nodes(domain.pressure(first.imag))
    (line,) = np.nonzero(np.isclose(domain.reference[:, 1], 0.5))
    line = line[np.argsort(domain.reference[line, 0])]
    logarithm = np.log(np.abs(pressure[line])) + 1j * np.unwrap(np.angle(pressure[line]))
    number = 1j * np.polyfit(domain.reference[line, 0], logarithm, 1)[0]
    x = LENGTH * np.array([0.25, 0.5, 0.75])
    gaps = np.linalg.norm(equations.solid.domain.reference[:, None] - np.c_[x, np.ones(3)], axis=-1)
    radial = equations.displacement(first)[gaps.argmin(axis=0), 1]
    return number, radial / (wall(1.0)[1] * np.exp(-1j * K * x))
