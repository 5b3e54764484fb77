"""A fast state as named fields within one flat array."""

import math

import numpy as np


class StateLayout:
    """Solvers see the flat array. Only the physics knows what its parts are."""

    def __init__(self, **shapes: tuple[int, ...]) -> None:
        self._shapes = shapes
        self._slices: dict[str, slice] = {}
        self.size = 0
        for name, shape in shapes.items():
            self._slices[name] = slice(self.size, self.size + math.prod(shape))
            self.size += math.prod(shape)

    def extended(self, **shapes: tuple[int, ...]) -> "StateLayout":
        return StateLayout(**self._shapes, **shapes)

    def view(self, state: np.ndarray, name: str) -> np.ndarray:
        """One field in its own shape. Writing to it changes the state."""
        return state[self._slices[name]].reshape(self._shapes[name])
