"""What a circuit behind an outlet has to state. docs/extending.md adds one step by step."""

from typing import Protocol

import numpy as np


class LumpedModel(Protocol):
    """States y obey r(t, y, y', Q) = 0, and give the outlet's pressure P(t, y, Q).

    Q is the flow that leaves the vessel. All numbers are in the case's units.
    """

    states: dict[str, float]
    """Each state's name, and its usual size per unit of flow, by which its errors are weighed."""
    is_linear: bool = False
    """Whether the Jacobian is constant, which saves evaluating the model in every iteration."""

    def residual(
        self, time: float, states: np.ndarray, rates: np.ndarray, flow: float
    ) -> np.ndarray:
        """r, with an entry for each state, and then P."""

    def jacobian(
        self, time: float, states: np.ndarray, rates: np.ndarray, flow: float
    ) -> np.ndarray:
        """A row for each entry of `residual`, with its derivatives by y, by y' and by Q."""
