"""Cells whose velocity the wall and the inlet hold so fast that their pressure is undetermined.

A tetrahedron with three faces on the wall is the common one. Splitting it gives it free edges, and
changes neither the boundary nor the numbers of the other vertices.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from hpcms.mesh.shapes import SHAPES, Shape, edge_keys, label_sets
from hpcms.mesh.surface import curve
from hpcms.mesh.vessel import Vessel

# A pressure mode this weakly coupled to the velocity is as good as undetermined.
WEAKEST_COUPLING = 1e-6
# A larger cluster of suspects is split without a closer look.
LARGEST_CLUSTER = 200


def without_locked_cells(vessel: Vessel) -> Vessel:
    """The vessel itself if it has none."""
    shape = SHAPES[vessel.cell_type]
    if shape.dimension == 2:
        return vessel
    for choose in (_inner_facets, _whole_cells):
        undetermined = _undetermined_vertices(vessel, shape)
        is_locked = np.isin(vessel.cells, undetermined).sum(axis=1) > 0
        if not is_locked.any():
            break
        vessel = _split(vessel, shape, choose(vessel, shape, is_locked))
    return vessel


def _inner_facets(vessel: Vessel, shape: Shape, is_locked: np.ndarray) -> np.ndarray:
    """A facet of each locked cell, from both sides. Its centre can give way to a growing wall."""
    labels = label_sets(vessel.cells[:, shape.facets].reshape(-1, shape.dimension))
    order = np.argsort(labels, kind="stable")
    is_pair = np.diff(labels[order]) == 0
    cells, sides = np.divmod(np.c_[order[:-1][is_pair], order[1:][is_pair]], len(shape.facets))
    chosen = np.zeros(vessel.cells.shape, bool)
    for index in np.flatnonzero(is_locked[cells].any(axis=1)):
        if not chosen[cells[index]].any():
            chosen[cells[index, :, None], np.array(shape.facets)[sides[index]]] = True
    return chosen


def _whole_cells(vessel: Vessel, shape: Shape, is_locked: np.ndarray) -> np.ndarray:
    return np.broadcast_to(is_locked[:, None], vessel.cells.shape)


def _undetermined_vertices(vessel: Vessel, shape: Shape) -> np.ndarray:
    ends = vessel.cells[:, shape.edges]
    keys = edge_keys(ends)

    def lies_on(facets: np.ndarray) -> np.ndarray:
        return np.isin(keys, edge_keys(facets[:, shape.facet_shape.edges]))

    is_held = lies_on(np.vstack([vessel.inlet, *vessel.walls.values()]))
    is_free = np.repeat(~is_held[..., None], vessel.dimension, axis=-1)
    for axis, facets in vessel.symmetry.items():
        is_free[..., axis] &= ~lies_on(facets)

    # The velocity along a free edge ties the pressures at its ends, and an outlet fixes them.
    count, pairs = len(vessel.vertices), ends[~is_held]
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count))
    _, part = connected_components(graph, directed=False)
    open_edges = ends[~is_held & lies_on(np.vstack(list(vessel.outlets.values())))]
    (suspects,) = np.nonzero(~np.isin(part, part[open_edges]))
    near = np.isin(vessel.cells, suspects).any(axis=1)
    if not near.any():
        return suspects

    divergence = _divergence(vessel, shape, vessel.cells[near], is_free[near])[suspects]
    coupling = (divergence @ divergence.T).tocsr()
    clusters, cluster = connected_components(coupling, directed=False)
    undetermined = np.ones(len(suspects), bool)
    for members in np.split(np.argsort(cluster), np.bincount(cluster).cumsum()[: clusters - 1]):
        if len(members) <= LARGEST_CLUSTER:
            strengths, modes = np.linalg.eigh(coupling[members][:, members].toarray())
            weak = modes[:, strengths <= WEAKEST_COUPLING * strengths.max()]
            undetermined[members] = np.linalg.norm(weak, axis=1) > 1e-2
    return suspects[undetermined]


def _divergence(
    vessel: Vessel, shape: Shape, cells: np.ndarray, is_free: np.ndarray
) -> sparse.csr_array:
    """Each vertex's hat function times the divergence of each free edge function, up to scale."""
    corners = vessel.vertices[cells]
    affine = np.concatenate([np.ones((*cells.shape, 1)), corners], axis=-1)
    gradients = np.linalg.inv(affine)[:, 1:].swapaxes(1, 2) * np.linalg.det(affine)[:, None, None]
    first, second = np.array(shape.edges).T
    overlap = 1 + np.eye(cells.shape[1])
    entries = is_free[:, None] * (
        overlap[:, second, None] * gradients[:, None, first]
        + overlap[:, first, None] * gradients[:, None, second]
    )
    edges = np.unique(edge_keys(cells[:, shape.edges]), return_inverse=True)[1]
    columns = vessel.dimension * edges.reshape(len(cells), 1, -1, 1) + np.arange(vessel.dimension)
    rows, columns = np.broadcast_arrays(cells[:, :, None, None], columns)
    size = (len(vessel.vertices), columns.max() + 1)
    return sparse.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())), size)


def _split(vessel: Vessel, shape: Shape, chosen: np.ndarray) -> Vessel:
    """At the centre of each cell's chosen corners."""
    is_split = chosen.any(axis=1)
    if not is_split.any():
        return vessel
    cells, chosen = vessel.cells[is_split], chosen[is_split]
    straight = shape.straight_nodes(vessel.vertices[cells])
    nodes = curve(vessel, straight.reshape(-1, vessel.dimension)).reshape(straight.shape)
    # The centre, and the middles of the edges from it to the corners, follow the curved cell.
    centres = (chosen @ shape.corners / chosen.sum(axis=1, keepdims=True))[:, None]
    places = np.concatenate([centres, (centres + shape.corners) / 2], axis=1)
    inner = shape.basis(places.reshape(-1, vessel.dimension)).reshape(*places.shape[:2], -1) @ nodes
    labels = label_sets(np.where(chosen, cells, -1))
    vertices = inner[np.unique(labels, return_index=True)[1], 0]
    middles = (vertices[labels, None] + vessel.vertices[cells]) / 2

    parents, replaced = np.nonzero(chosen)
    children = cells[parents]
    children[range(len(children)), replaced] = len(vessel.vertices) + labels[parents]
    return replace(
        vessel,
        vertices=np.vstack([vessel.vertices, vertices]),
        cells=np.vstack([vessel.cells[~is_split], children]),
        straight_nodes=np.vstack([vessel.straight_nodes, *middles]),
        curved_nodes=np.vstack([vessel.curved_nodes, *inner[:, 1:]]),
    )
