"""Finding points in curved cells."""

import numpy as np
from scipy import sparse

from hpcms.mesh.measures import search_tree
from hpcms.mesh.shapes import Shape

# How far outside a cell, in reference coordinates, a point may lie: walls are only nearly round.
SLACK = 2e-3
NEWTON_STEPS = 8


def interpolation(
    shape: Shape, nodes: np.ndarray, cells: np.ndarray, points: np.ndarray
) -> sparse.csr_array:
    """From values at the nodes to those at the points. A point in no cell has an empty row."""
    size, positions = (len(points), len(nodes)), nodes[cells]
    if not len(cells):
        return sparse.csr_array(size)
    centres = positions.mean(axis=1)
    reach = 1.2 * np.linalg.norm(positions - centres[:, None], axis=-1).max(axis=1)
    near = search_tree(points).query_ball_point(centres, reach)
    cell = np.repeat(range(len(cells)), [len(each) for each in near])
    point = np.concatenate(near).astype(int)

    at = np.tile(shape.nodes.mean(axis=0), (len(cell), 1))
    for _ in range(NEWTON_STEPS):
        miss = points[point] - np.einsum("pa,pad->pd", shape.basis(at), positions[cell])
        tangents = np.einsum("pak,pad->pdk", shape.slopes(at), positions[cell])
        at = np.clip(at + (np.linalg.pinv(tangents) @ miss[..., None])[..., 0], -0.5, 1.5)
    beyond = at.sum(axis=1) if shape.is_simplex else at.max(axis=1, initial=0)
    outside = np.maximum(-at.min(axis=1, initial=1), beyond - 1)
    is_found = (outside < SLACK) & (np.linalg.norm(miss, axis=1) < 1e-6 * reach[cell])
    order = np.flatnonzero(is_found)[np.argsort(outside[is_found])]
    best = order[np.unique(point[order], return_index=True)[1]]
    rows = np.repeat(point[best], cells.shape[1])
    return sparse.csr_array(
        (shape.basis(at[best]).ravel(), (rows, cells[cell[best]].ravel())), size
    )
