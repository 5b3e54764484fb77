"""The mesh of an elastic wall, and how its nodes hang on those of the lumen's wall."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcms.mesh.vessel import Vessel

INNER, OUTER, CLAMPED, SLIDING = "inner", "outer", "clamped", "sliding"


@dataclass(frozen=True, eq=False)
class Solid:
    """Its arrays have a row for each quadratic node, as do the vessel's `curved_nodes`."""

    vessel: Vessel
    """It has no openings, and its walls have the names above."""
    feet: sparse.csr_array
    """From values at the nodes of the lumen's wall to those at the nodes behind them."""
    depth: np.ndarray
    """From 0 at the lumen to 1 outside."""
    thickness: np.ndarray
    """Of the healthy wall."""
    remark: str = ""
    read: tuple[np.ndarray, ...] = ()
    """What came from a file."""


def sorted_skin(
    facets: np.ndarray, claims: list[tuple[str | int, np.ndarray]]
) -> tuple[dict[str, np.ndarray], dict[int, np.ndarray]]:
    """Walls by name, and planes of symmetry by axis. A facet goes to the first mask that has it."""
    parts: dict[str | int, list[np.ndarray]] = {}
    is_left = np.ones(len(facets), bool)
    for owner, mask in [*claims, (OUTER, is_left)]:
        if (is_taken := mask & is_left).any():
            parts.setdefault(owner, []).append(facets[is_taken])
            is_left &= ~is_taken
    return (
        {owner: np.vstack(rows) for owner, rows in parts.items() if isinstance(owner, str)},
        {owner: np.vstack(rows) for owner, rows in parts.items() if isinstance(owner, int)},
    )


def ends_of(lumen: Vessel, *, sliding: bool) -> list[tuple[str, np.ndarray]]:
    """Each opening's facets, with how the wall is held there."""
    ends = [(CLAMPED, facets) for facets in lumen.inlets.values()]
    return ends + [(SLIDING if sliding else CLAMPED, facets) for facets in lumen.outlets.values()]
