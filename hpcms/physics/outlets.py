"""Resistance and Windkessel outlets.

An outlet's pressure is P = distal pressure + P_c + R Q, and C P_c' = Q - P_c / R_d. The values
of P_c follow velocity and pressure in the state, the same on every rank. All are kinematic.
"""

import numpy as np
from mpi4py import MPI

from hpcms.case.schema import Case, Outlet
from hpcms.fem.domain import Domain, Trace
from hpcms.mesh.surface import Surface


class Outlets:
    """The outlets that are not do-nothing; there may be none."""

    def __init__(self, domain: Domain, case: Case) -> None:
        self._domain = domain
        loaded = {name: outlet for name, outlet in case.outlets.items() if outlet != Outlet()}
        outlets, density = loaded.values(), case.fluid.density
        self.count = len(loaded)
        self.layout = domain.layout.extended(windkessels=(self.count,))
        self._resistance = np.array([outlet.resistance for outlet in outlets]) / density
        self._distal = np.array([outlet.distal_resistance or 0 for outlet in outlets]) / density
        self._drain = np.array([outlet.distal_pressure for outlet in outlets]) / density
        self._decay_time = density * self._distal * [outlet.capacitance or 0 for outlet in outlets]
        vessel = domain.vessel
        self._traces = [Trace(domain, Surface(vessel, vessel.outlets[name])) for name in loaded]
        self.flux = np.zeros((self.count, domain.size))
        """Row i gives the flow through outlet i, and the load of a unit pressure on it."""
        self.follow_mesh()

    def follow_mesh(self) -> None:
        for row, trace in zip(self.flux, self._traces, strict=True):
            placed = trace.surface.at(trace.gather(self._domain.nodes))
            trace.scatter(placed.flux_weights(), self._domain.velocity(row))

    def norm_weights(self, volume: float) -> np.ndarray:
        """P_c counts as the speed that it drives through the outlet, filling the volume."""
        areas = [
            trace.surface.at(trace.surface.reference).weights().sum() for trace in self._traces
        ]
        scale = np.where(self._distal > 0, self._distal * areas, np.inf)
        return volume / scale**2 / self._domain.comm.size

    def stored(self, state: np.ndarray) -> np.ndarray:
        """A view of the state's P_c."""
        return self.layout.view(state, "windkessels")

    def flows(self, state: np.ndarray) -> np.ndarray:
        flows = self.flux @ state[: self._domain.size]
        self._domain.comm.Allreduce(MPI.IN_PLACE, flows)
        return flows

    def step(
        self, new: np.ndarray, old: np.ndarray, theta: float, step: float, *, linear: bool = False
    ) -> np.ndarray:
        """Put P_c into the new state, and return the load of the step's outlet pressures."""
        stored = self.stored(old)
        flow = self.flows(theta * new + (1 - theta) * old)
        change = (self._distal * flow - stored) * self._relaxation(theta, step)
        self.stored(new)[:] = stored + change
        pressure = stored + theta * change + self._resistance * flow
        return (pressure if linear else pressure + self._drain) @ self.flux

    def step_resistance(self, theta: float, step: float) -> np.ndarray:
        """The derivative of the step's outlet pressures by the new flows."""
        return theta * (self._resistance + theta * self._distal * self._relaxation(theta, step))

    def steady_resistance(self) -> np.ndarray:
        return self._resistance + self._distal

    def steady_pressures(self, state: np.ndarray, source: np.ndarray) -> np.ndarray:
        """P_c where the state's flows are steady and P_c' has this extra source."""
        return self._distal * self.flows(state) + self._decay_time * source

    def _relaxation(self, theta: float, step: float) -> np.ndarray:
        return np.where(self._distal > 0, step / (self._decay_time + theta * step), 0)
