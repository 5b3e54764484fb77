"""The caps of branches that are only a few facets around, which a mesher leaves crumpled."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from hpcms.mesh.anatomy.openings import is_cap
from hpcms.mesh.skin import Skin, unit

# The length of the tube that is looked at, in edges, and its least area over its section's.
TUBE_EDGES, SLENDERNESS = 4, 5.0
# A facet of the cap faces along the tube by at least this cosine.
FACING = 0.3


def crumpled_caps(skin: Skin, openings: list[np.ndarray]) -> list[np.ndarray]:
    """At the tips of slender tubes: the places that are further from all openings than any near."""
    if not openings:
        return []
    size, sides = len(skin.points), skin.sides
    lengths = np.linalg.norm(np.diff(skin.points[sides], axis=1)[:, 0], axis=1)
    graph = sparse.csr_array((lengths, tuple(sides.T)), (size, size))
    starts = np.unique(skin.facets[np.concatenate(openings)])
    distances, further = dijkstra(graph, indices=starts, min_only=True), np.zeros(size)
    np.maximum.at(further, sides[:, 0], distances[sides[:, 1]])
    nearest = distances[skin.facets].min(axis=1)
    caps: list[np.ndarray] = []
    for tip in np.flatnonzero(np.isfinite(distances) & (distances >= further) & (further > 0)):
        level = distances[tip] - TUBE_EDGES * lengths[sides[:, 0] == tip].mean()
        tube = _piece_at(skin, np.flatnonzero(nearest > max(level, 0)), int(tip))
        if len(rows := _end_of(skin, tube)) and not any(np.isin(rows, cap).any() for cap in caps):
            caps.append(rows)
    return caps


def _piece_at(skin: Skin, rows: np.ndarray, vertex: int) -> np.ndarray:
    pieces = (rows[piece] for piece in skin.part(rows).pieces()) if len(rows) else ()
    return next((piece for piece in pieces if vertex in skin.facets[piece]), rows[:0])


def _end_of(skin: Skin, rows: np.ndarray) -> np.ndarray:
    tube = skin.part(rows)
    front = tube.area_vectors.sum(axis=0)
    section, axis = np.linalg.norm(front), unit(front)
    if not len(rows) or len(tube.loops()) != 1 or tube.areas.sum() < SLENDERNESS * section:
        return rows[:0]
    heights = tube.centres @ axis
    is_near_the_tip = heights > heights.max() - np.sqrt(section / np.pi)
    facing = rows[is_near_the_tip & (unit(tube.area_vectors) @ axis > FACING)]
    if not len(facing):
        return facing
    end = facing[max(skin.part(facing).pieces(), key=lambda piece: skin.areas[facing[piece]].sum())]
    return end if is_cap(skin, end, tagged=True) else rows[:0]
