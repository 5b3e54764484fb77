"""The mean rate as a function of a scalar u, and the slow equation solved on it."""

from collections.abc import Sequence

import numpy as np
from scipy.integrate import OdeSolution, solve_ivp
from scipy.interpolate import make_interp_spline

from hpcms.errors import SolverError
from hpcms.growth.law import GrowthLaw
from hpcms.results.table_file import Node

# Through nodes closer than this share of the range, a spline would follow their noise.
CLOSEST_SPACING = 1e-3
SAMPLES = 2000


class RateCurve:
    """A quintic spline through the nodes. Beyond them it only predicts, with frozen shear."""

    def __init__(self, law: GrowthLaw, nodes: Sequence[Node]) -> None:
        self._law = law
        self.nodes = _thinned(sorted(nodes, key=lambda node: node.u))
        self.u = np.array([node.u for node in self.nodes])
        rates = [self._frozen(node.u, node) for node in self.nodes]
        degree = min(5, len(rates) - 1)
        self._spline = make_interp_spline(self.u, rates, k=degree)
        self._rougher = make_interp_spline(self.u, rates, k=max(0, degree - 2))

    def __call__(self, u: float) -> float:
        if self.u[0] < u < self.u[-1]:
            return float(self._spline(u))
        return self._frozen(u, self.nodes[0 if u <= self.u[0] else -1])

    def between_nodes(self, u: float, values: Sequence[float]) -> float:
        return float(np.interp(u, self.u, values))

    def standard_errors(self) -> list[float]:
        law = self._law
        return [
            law.rate_error(np.array([n.u]), {"shear": n.shear}, n.averaged_cycles)
            for n in self.nodes
        ]

    def integrate(self, end: float, limit: float) -> "Trajectory":
        # SciPy loses an event that falls on `end` to within rounding, as round numbers let it.
        nearly = limit - 1e-12 * (limit - self._law.initial[0])

        def reaches_limit(time: float, u: np.ndarray) -> float:
            return u[0] - nearly

        reaches_limit.terminal = True  # type: ignore[attr-defined]
        solution = solve_ivp(
            lambda time, u: [self._law.epsilon * self(u[0])],
            (0, end),
            self._law.initial,
            rtol=1e-10,
            atol=1e-12 * limit,
            events=reaches_limit,
            dense_output=True,
        )
        if not solution.success:
            raise SolverError(f"u cannot be integrated on the rate table: {solution.message}")
        return Trajectory(solution.sol, float(solution.t[-1]), limit if solution.status else None)

    def errors(self, trajectory: "Trajectory") -> np.ndarray:
        """What each interval adds to the error in u, from a spline of two degrees less."""
        u = np.clip(trajectory.u, self.u[0], self.u[-1])
        gap = np.abs(self._spline(u) - self._rougher(u))
        by_interval, _ = np.histogram(u, self.u, weights=gap)
        return by_interval * self._law.epsilon * trajectory.end / len(u)

    def _frozen(self, u: float, node: Node) -> float:
        return float(self._law.rate(np.array([u]), {"shear": node.shear})[0])


class Trajectory:
    """u over time, as integrated on a rate table."""

    def __init__(self, solution: OdeSolution, end: float, limit_reached: float | None) -> None:
        self._solution = solution
        self._limit_reached = limit_reached
        self.end = end
        self.times = np.linspace(0, end, SAMPLES)
        self.u = solution(self.times)[0]
        self.u[-1] = self.at(end)

    def at(self, time: float) -> float:
        if time >= self.end and self._limit_reached is not None:
            return self._limit_reached
        return float(self._solution(time)[0])

    def time_of(self, u: float) -> float:
        order = np.argsort(self.u)
        return float(np.interp(u, self.u[order], self.times[order]))


def _thinned(nodes: list[Node]) -> list[Node]:
    """Both ends are kept."""
    closest = CLOSEST_SPACING * (nodes[-1].u - nodes[0].u)
    kept = nodes[:1]
    for node in nodes[1:-1]:
        if min(node.u - kept[-1].u, nodes[-1].u - node.u) > closest:
            kept.append(node)
    return kept + nodes[-1:] if closest else kept
