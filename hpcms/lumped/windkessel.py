"""The three-element Windkessel, and the resistance that it is without a capacitance."""

from typing import Protocol

import numpy as np

from hpcms.lumped.model import LumpedModel


class WindkesselKeys(Protocol):
    """As the case's `outlets` have them."""

    resistance: float
    capacitance: float | None
    distal_resistance: float | None
    distal_pressure: float


class Windkessel(LumpedModel):
    """R_d C P_c' + P_c = R_d Q, and P = P_d + P_c + R Q."""

    is_linear = True

    def __init__(self, keys: WindkesselKeys) -> None:
        self._drain, distal = keys.distal_pressure, keys.distal_resistance
        if distal and keys.capacitance:
            self.states = {"stored pressure": distal}
            rows = [[1, distal * keys.capacitance, -distal], [1, 0, keys.resistance]]
        else:
            self.states, rows = {}, [[keys.resistance]]
        self._matrix = np.array(rows, float)

    def residual(
        self, time: float, states: np.ndarray, rates: np.ndarray, flow: float
    ) -> np.ndarray:
        values = self._matrix @ [*states, *rates, flow]
        values[-1] += self._drain
        return values

    def jacobian(
        self, time: float, states: np.ndarray, rates: np.ndarray, flow: float
    ) -> np.ndarray:
        return self._matrix
