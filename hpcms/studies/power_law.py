"""Least-squares fits of U + sum of C x^q."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

LEVELS_PER_ORDER = 3
LOWEST_ORDER, HIGHEST_ORDER = 0.1, 8.0
# A term smaller than this share of u is round-off.
NOISE = 1e-12


@dataclass(frozen=True)
class Estimate:
    """A fitted number."""

    value: float
    standard_error: float | None = None

    def __format__(self, spec: str) -> str:
        error = "" if self.standard_error is None else f" +- {self.standard_error:.2g}"
        return f"{self.value:{spec}}{error}"


@dataclass(frozen=True)
class Term:
    """C x^q"""

    constant: Estimate
    order: Estimate
    order_is_fitted: bool

    def at(self, size: np.ndarray) -> np.ndarray:
        return self.constant.value * size**self.order.value


@dataclass(frozen=True)
class PowerFit:
    """U + the sum of its terms."""

    limit: Estimate | None
    """U, unless the points are too few."""
    terms: dict[str, Term]
    notes: list[str]


def fit_powers(
    sizes: Mapping[str, np.ndarray], u: np.ndarray, expected: Mapping[str, float]
) -> PowerFit:
    """An order that the points do not determine is held at its `expected` value."""
    levels = {name: len(np.unique(x)) for name, x in sizes.items()}
    varied = {name: x for name, x in sizes.items() if levels[name] > 1}
    if not varied:
        return PowerFit(None, {}, ["No fit: it needs results at two levels or more."])
    notes = [
        f"{name} has one level, so U includes its error." for name in sizes if name not in varied
    ]
    held: dict[str, float] = {}

    def hold(name: str, reason: str) -> None:
        held[name] = expected[name]
        notes.append(f"The order in {name} is assumed to be {expected[name]:g}: {reason}.")

    for name in varied:
        if levels[name] < LEVELS_PER_ORDER:
            hold(name, f"fitting it needs {LEVELS_PER_ORDER} levels")
    while True:
        model = _Model(varied, u, held)
        if not model.is_determined():
            return PowerFit(None, {}, ["No fit: there are too few results for its parameters."])
        orders = model.best_orders()
        if (lawless := model.lawless(orders)) is None:
            break
        hold(lawless, "the results follow no power of it")
    if len(u) == model.unknowns:
        notes.append("There are no standard errors: the fit has as many parameters as points.")
    return PowerFit(*model.estimates(orders), notes)


class _Model:
    """U and the constants enter linearly, so only the orders are searched for."""

    def __init__(
        self, sizes: Mapping[str, np.ndarray], u: np.ndarray, held: Mapping[str, float]
    ) -> None:
        self._names = list(sizes)
        x = np.column_stack(list(sizes.values()))
        # Steps of 1e5 and tolerances of 1e-8 become numbers up to 1.
        self._largest = x.max(axis=0)
        self._x = x / self._largest
        self._u = u
        self._free = np.array([name not in held for name in sizes])
        self._start = np.array([held.get(name, 2.0) for name in sizes], dtype=float)
        self.unknowns = 1 + len(sizes) + int(self._free.sum())

    def is_determined(self) -> bool:
        return np.linalg.matrix_rank(self._jacobian(self._start, 1.0)) == self.unknowns

    def best_orders(self) -> np.ndarray:
        orders, spread = self._start.copy(), np.ptp(self._u) or 1.0

        def misfit(free: np.ndarray) -> np.ndarray:
            orders[self._free] = free
            return self._solve(orders)[1] / spread

        if self._free.any():
            bounds = (LOWEST_ORDER, HIGHEST_ORDER)
            best = least_squares(misfit, orders[self._free], "3-point", bounds, gtol=1e-15)
            orders[self._free] = best.x
        return orders

    def lawless(self, orders: np.ndarray) -> str | None:
        """A parameter whose order is at its bounds, or whose term shows at one level at most."""
        linear, residual = self._solve(orders)
        second_level = np.array([np.unique(x)[-2] for x in self._x.T])
        scatter = max(residual.std(), NOISE * np.abs(self._u).max())
        hidden = np.abs(linear[1:]) * second_level**orders <= scatter
        at_bound = (orders < 1.01 * LOWEST_ORDER) | (orders > 0.99 * HIGHEST_ORDER)
        lawless = np.flatnonzero(self._free & (at_bound | hidden))
        return self._names[lawless[0]] if len(lawless) else None

    def estimates(self, orders: np.ndarray) -> tuple[Estimate, dict[str, Term]]:
        linear, residual = self._solve(orders)
        spare = len(self._u) - self.unknowns
        # Each row is how one parameter responds to the data.
        response = np.linalg.pinv(self._jacobian(orders, linear[1:]))
        of_orders = np.zeros((len(orders), len(self._u)))
        of_orders[self._free] = response[len(linear) :]

        def estimate(value: float, row: np.ndarray) -> Estimate:
            if not (spare and row.any()):
                return Estimate(float(value))
            return Estimate(float(value), float(np.sqrt(row @ row * (residual @ residual) / spare)))

        terms = {}
        for i, (name, largest) in enumerate(zip(self._names, self._largest, strict=True)):
            scaled, unscale = linear[1 + i], largest ** -orders[i]
            of_constant = unscale * (response[1 + i] - scaled * np.log(largest) * of_orders[i])
            constant = estimate(unscale * scaled, of_constant)
            terms[name] = Term(constant, estimate(orders[i], of_orders[i]), bool(self._free[i]))
        return estimate(linear[0], response[0]), terms

    def _basis(self, orders: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(self._u)), self._x**orders])

    def _solve(self, orders: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        basis, offset = self._basis(orders), self._u.mean()
        linear = np.linalg.lstsq(basis, self._u - offset, rcond=None)[0]
        residual = basis @ linear - (self._u - offset)
        linear[0] += offset
        return linear, residual

    def _jacobian(self, orders: np.ndarray, constants: np.ndarray | float) -> np.ndarray:
        by_order = constants * self._x**orders * np.log(self._x)
        return np.column_stack([self._basis(orders), by_order[:, self._free]])
