"""A sparse positive definite matrix as a tree of small dense ones, by nested dissection."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri
from scipy.sparse import csr_array

LEAF_SIZE = 32


class DenseBlock(NamedTuple):
    """A dense matrix on some of the unknowns."""

    indices: np.ndarray
    matrix: np.ndarray


class EliminationFront(NamedTuple):
    """Unknowns that are eliminated together. With A their block, B that to the later ones:"""

    indices: np.ndarray
    """Theirs, and then the later ones."""
    rows: np.ndarray
    """[A^-1, -A^-1 B]"""


def dissect(
    graph: csr_array, points: np.ndarray, unknowns: np.ndarray
) -> Iterator[tuple[np.ndarray, int]]:
    """Leaves and separators in the order of their elimination, each with its count of children."""
    if len(unknowns) <= LEAF_SIZE:
        yield unknowns, 0
        return
    within, centred = graph[unknowns][:, unknowns], points[unknowns] - points[unknowns].mean(axis=0)
    cuts = []
    for axis in np.linalg.eigh(centred.T @ centred).eigenvectors.T:
        ranks = np.argsort(np.argsort(centred @ axis))
        for side in (2 * ranks < len(ranks), 2 * ranks >= len(ranks)):
            cuts.append((side, side & (within @ ~side)))
    side, separator = min(cuts, key=lambda cut: cut[1].sum())
    yield from dissect(graph, points, unknowns[side & ~separator])
    yield from dissect(graph, points, unknowns[~side])
    yield unknowns[separator], 2


def eliminate(
    pivots: np.ndarray, parts: Sequence[DenseBlock]
) -> tuple[EliminationFront, DenseBlock]:
    """From the sum of the parts. A singular block gives numbers that are not finite."""
    later = np.setdiff1d(np.concatenate([part.indices for part in parts]), pivots)
    indices, count = np.append(pivots, later), len(pivots)
    order, whole = np.argsort(indices), np.zeros((len(indices),) * 2)
    for part in parts:
        at = order[np.searchsorted(indices, part.indices, sorter=order)]
        whole[np.ix_(at[: len(part.matrix)], at)] += part.matrix
    if not count:
        return EliminationFront(indices, whole[:0].astype(np.float32)), DenseBlock(later, whole)
    factor, failure = dpotrf(whole[:count, :count])
    upper = dpotri(factor)[0] * (np.nan if failure else 1)
    inverse, coupling = upper + np.triu(upper, 1).T, whole[:count, count:]
    response = -inverse @ coupling
    rest = whole[count:, count:] + coupling.T @ response
    return EliminationFront(indices, np.hstack([inverse, response], dtype=np.float32)), DenseBlock(
        later, rest
    )


def factorise(
    matrix: csr_array, tree: Sequence[tuple[np.ndarray, int]]
) -> tuple[list[EliminationFront], DenseBlock]:
    """The fronts, and the Schur complement on the unknowns that are not in the tree."""
    fronts: list[EliminationFront] = []
    pending: list[DenseBlock] = []
    is_left = np.ones(matrix.shape[0], bool)
    for pivots, children in tree:
        parts = [_rows(matrix, pivots, is_left), *(pending.pop() for _ in range(children))]
        front, rest = eliminate(pivots, parts)
        fronts.append(front)
        pending.append(rest)
        is_left[pivots] = False
    _, rest = eliminate(
        np.empty(0, int), [_rows(matrix, np.flatnonzero(is_left), is_left), *pending]
    )
    return fronts, rest


def _rows(matrix: csr_array, pivots: np.ndarray, is_left: np.ndarray) -> DenseBlock:
    """Only the pivots' rows, which is all that elimination reads of their entries."""
    rows = matrix[pivots]
    indices = np.append(pivots, np.setdiff1d(rows.indices[is_left[rows.indices]], pivots))
    return DenseBlock(indices, rows[:, indices].toarray())
