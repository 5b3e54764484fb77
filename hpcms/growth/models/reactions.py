"""The growth laws' R that have a name."""

from collections.abc import Callable
from pkgutil import resolve_name

import numpy as np

from hpcms.core.registry import REACTIONS

Reaction = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""R from u (points,) and shear / sigma0 (times, points, components).

With `units`, u is in cm whatever the system.
The result has the shape (times, points), or (points,) if it is already a mean over the cycle.
"""

# Jesionek and Kostur's endothelium and wall, in SI units.
CELL_RADIUS, COUNTED_AREA = 15e-6, 0.64e-6
PORE_HALF_WIDTH = 14.3e-9
USUAL_LEAKY_SHARE, USUAL_PERMEABILITY = 5e-4, 3.22e-21
ENDOTHELIUM_DRAG = 0.72e-3 * 2e-6
WALL_RESISTANCE = 1e-3 * 338e-6 / 1.2e-18
TRANSMURAL_PRESSURE = 70 * 133.322


def named_reaction(name: str | None) -> Reaction:
    return resolve_name(REACTIONS[name].code) if name else shear_inhibited


def shear_inhibited(u: np.ndarray, shear: np.ndarray) -> np.ndarray:
    """R = 1 / ((1 + u) (1 + |shear|^2)), the law of Frei and Richter."""
    return 1 / ((1 + u) * (1 + np.sum(shear**2, axis=-1)))


def oscillatory(u: np.ndarray, shear: np.ndarray) -> np.ndarray:
    """The same of the mean shear, TAWSS (1 - 2 OSI) = 1 / RRT, which reversals cancel."""
    return shear_inhibited(u, shear.mean(axis=0))


def leaky_junction(u: np.ndarray, shear: np.ndarray) -> np.ndarray:
    """The LDL that filtration carries through leaky junctions, over that in still blood."""
    tawss = np.linalg.norm(shear, axis=-1).mean(axis=0)
    return _leaky_filtration(leaky_share(tawss)) / _leaky_filtration(leaky_share(np.zeros(1)))


def leaky_share(pascals: np.ndarray) -> np.ndarray:
    """Olgac's chain from the shear, by the cells' shape and their mitosis, to those that leak."""
    shape_index = 0.38 * np.exp(-0.79 * pascals) + 0.225 * np.exp(-0.043 * pascals)
    leaky_cells = 0.307 + 0.805 * 0.003797 * np.exp(14.75 * shape_index)
    return leaky_cells * np.pi * CELL_RADIUS**2 / COUNTED_AREA


def filtration(share: np.ndarray) -> np.ndarray:
    """The plasma's speed through the endothelium and the wall in series."""
    return TRANSMURAL_PRESSURE / (ENDOTHELIUM_DRAG / _permeability(share) + WALL_RESISTANCE)


def _leaky_filtration(share: np.ndarray) -> np.ndarray:
    return filtration(share) * _leaky_permeability(share) / _permeability(share)


def _permeability(share: np.ndarray) -> np.ndarray:
    return USUAL_PERMEABILITY + _leaky_permeability(share - USUAL_LEAKY_SHARE)


def _leaky_permeability(share: np.ndarray) -> np.ndarray:
    return 4 * PORE_HALF_WIDTH * share / CELL_RADIUS * PORE_HALF_WIDTH**2 / 3
