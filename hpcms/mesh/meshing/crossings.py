"""Facets that pass through one another: finding them, and smoothing out those that are few."""

import numpy as np
from scipy import sparse

from hpcms.mesh.cells import describe_point
from hpcms.mesh.measures import search_tree
from hpcms.mesh.mesh import MeshError
from hpcms.mesh.skin import Skin, unit

PAIRS_AT_ONCE = 200_000
MOST_ROUNDS = 40
# A mended vertex moves by at most this share of the edges nearby. More is a real overlap.
FURTHEST_MOVE = 0.4


def without_crossings(skin: Skin) -> tuple[Skin, tuple[str, ...]]:
    """And what to tell of that. The rim stays where it is. Raises `MeshError` for an overlap."""
    crossing = first = crossing_facets(skin)
    if not len(first):
        return skin, ()
    size, edges = len(skin.points), np.vstack([skin.sides, skin.sides[:, ::-1]])
    graph = sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), (size, size))
    mean = sparse.diags_array(1 / np.maximum(graph.sum(axis=1), 1)) @ graph
    lengths = np.linalg.norm(np.diff(skin.points[skin.sides], axis=1), axis=-1).reshape(-1, 3)
    points, near = skin.points.copy(), _near(skin, first)
    allowed = np.full(size, FURTHEST_MOVE * np.median(lengths[near]))
    allowed[skin.sides[skin.rim]] = 0
    for round_number in range(MOST_ROUNDS):
        moving = np.unique(skin.facets[crossing])
        if round_number >= MOST_ROUNDS // 2:
            moving = np.unique(graph[moving].indices)
        # The first steps are tiny, since most crossings are only as deep as a file's rounding.
        rate = min(0.5, 0.002 * 2**round_number)
        moves = (points + rate * (mean @ points - points) - skin.points)[moving]
        excess = np.linalg.norm(moves, axis=1) / np.maximum(allowed[moving], 1e-300)
        points[moving] = skin.points[moving] + moves / np.maximum(excess, 1)[:, None]
        if not len(crossing := near[crossing_facets(Skin(points, skin.facets[near]))]):
            break
    mended = Skin(points, skin.facets)
    if len(crossing) or len(crossing := crossing_facets(mended)):
        raise MeshError(
            f"the surface intersects itself near {describe_point(skin.centres[crossing[0]])}. "
            "Separate the parts that touch, or smooth it there."
        )
    where, moves = (
        describe_point(skin.centres[first[0]]),
        np.linalg.norm(points - skin.points, axis=1),
    )
    return mended, (
        f"{len(first)} facets crossed, as at {where}. They were mended, and no vertex moved by "
        f"more than {moves.max():.2g}",
    )


def _near(skin: Skin, rows: np.ndarray) -> np.ndarray:
    """The facets within two rings of these."""
    for _ in range(2):
        rows = np.flatnonzero(np.isin(skin.facets, skin.facets[rows]).any(axis=1))
    return rows


def crossing_facets(skin: Skin, *, at_corners: bool = False) -> np.ndarray:
    """Those that an edge of another passes through. `at_corners` counts those that share one."""
    corners = skin.points[skin.facets]
    reach = np.linalg.norm(corners - skin.centres[:, None], axis=-1).max(axis=1)
    lowest, highest = corners.min(axis=1), corners.max(axis=1)
    tree, found = search_tree(skin.centres), [np.empty(0, int)]
    counts = tree.query_ball_point(skin.centres, 2 * reach, return_length=True)
    for rows in np.array_split(
        range(len(reach)), min(len(reach), counts.sum() // PAIRS_AT_ONCE + 1)
    ):
        near = np.concatenate(tree.query_ball_point(skin.centres[rows], 2 * reach[rows]))
        own = np.repeat(rows, counts[rows])
        is_apart = (
            np.sum(skin.facets[own, :, None] == skin.facets[near, None], (1, 2)) <= at_corners
        )
        own, near = (each[is_apart & (reach[near] <= reach[own])] for each in (own, near))
        do_meet = (lowest[own] <= highest[near]) & (lowest[near] <= highest[own])
        own, near = own[do_meet.all(axis=1)], near[do_meet.all(axis=1)]
        hit = _pierces(corners[own], corners[near]) | _pierces(corners[near], corners[own])
        found += [own[hit], near[hit]]
    return np.unique(np.concatenate(found))


def _pierces(triangles: np.ndarray, targets: np.ndarray) -> np.ndarray:
    normals = unit(np.cross(targets[:, 1] - targets[:, 0], targets[:, 2] - targets[:, 0]))
    heights = np.einsum("pcd,pd->pc", triangles - targets[:, :1], normals)
    slack = 1e-9 * np.ptp(targets, axis=1).max(axis=1, keepdims=True)
    heights[(triangles[:, :, None] == targets[:, None]).all(axis=-1).any(axis=-1)] = 0
    pairs, starts = np.nonzero(heights * np.roll(heights, -1, axis=1) < -(slack**2))
    ends = (starts + 1) % 3
    share = heights[pairs, starts] / (heights[pairs, starts] - heights[pairs, ends])
    start, end = triangles[pairs, starts], triangles[pairs, ends]
    spokes = targets[pairs] - (start + share[:, None] * (end - start))[:, None]
    turns = np.einsum("pcd,pd->pc", np.cross(spokes, np.roll(spokes, -1, axis=1)), normals[pairs])
    return np.isin(range(len(targets)), pairs[(turns > 0).all(axis=1)])
