"""The plane in which a vessel is drawn, and where its wall meets that plane."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph


@dataclass(frozen=True)
class View:
    """The plane in which a vessel is drawn."""

    axes: tuple[int, int] = (0, 1)
    """The coordinates that run to the right and upwards."""
    mirrored: bool = False
    """Whether only the half above y = 0 was computed."""
    normal: int | None = None
    """In 3D, the coordinate that equals `level` on the plane."""
    level: float = 0.0

    @staticmethod
    def of(points: np.ndarray, facets: np.ndarray, *, mirrored: bool) -> "View":
        """In 3D, the mid-plane across the thinnest direction in which the wall can be cut."""
        if points.shape[1] == 2:
            return View(mirrored=mirrored)
        extents = np.ptp(points, axis=0)
        middle = points.min(axis=0) + extents / 2
        is_above = (points > middle)[facets]
        cuts_wall = (is_above.any(axis=1) & ~is_above.all(axis=1)).any(axis=0)
        cuts_wall &= extents > 1e-6 * extents.max()
        # Rounding keeps the facets of a round pipe from deciding between its two diameters.
        axes = np.argsort(-np.round(extents / extents.max(), 2), kind="stable").tolist()
        normal = max(reversed(axes), key=lambda axis: cuts_wall[axis])
        right, up = (axis for axis in axes if axis != normal)
        return View((right, up), normal=normal, level=float(middle[normal]))

    @property
    def names(self) -> tuple[str, str]:
        return "xyz"[self.axes[0]], "xyz"[self.axes[1]]

    def remark(self) -> str:
        if self.normal is not None:
            return f" Shown in the plane {'xyz'[self.normal]} = {round(self.level, 9) + 0:.3g}."
        return " The computed half is mirrored." if self.mirrored else ""

    def project(self, points: np.ndarray) -> np.ndarray:
        return points[:, self.axes]

    def copies(self, flat: np.ndarray) -> list[np.ndarray]:
        """Projected points, and their mirror image if there is one."""
        return [flat, flat * (1, -1)] if self.mirrored else [flat]

    def heights(self, points: np.ndarray) -> np.ndarray:
        return points[:, self.normal] - self.level


@dataclass(frozen=True)
class Line:
    """A chain of points, each on an edge of a mesh."""

    edges: np.ndarray
    """(points, 2) vertex numbers."""
    shares: np.ndarray
    """How far along its edge each point lies."""

    def of(self, values: np.ndarray) -> np.ndarray:
        """Values at the mesh's vertices, interpolated to these points."""
        start, end = values[self.edges[:, 0]], values[self.edges[:, 1]]
        return start + (self.shares * (end - start).T).T

    def distances(self, points: np.ndarray) -> np.ndarray:
        return np.append(0, np.linalg.norm(np.diff(self.of(points), axis=0), axis=1).cumsum())


def crossing(heights: np.ndarray, edges: np.ndarray) -> Line:
    """Where edges with an end on each side of the plane pass through it."""
    start, end = heights[edges.T]
    return Line(edges, start / (start - end))


def wall_lines(view: View, points: np.ndarray, facets: np.ndarray) -> list[Line]:
    """The connected pieces of the wall in the view's plane, each from left to right."""
    if view.normal is None:
        nodes = Line(np.arange(len(points)).repeat(2).reshape(-1, 2), np.zeros(len(points)))
        segments = facets
    else:
        heights = view.heights(points)
        sides = np.sort(facets[:, [(0, 1), (1, 2), (2, 0)]], axis=-1)
        is_cut = (heights[sides[..., 0]] > 0) != (heights[sides[..., 1]] > 0)
        edges, numbers = np.unique(sides[is_cut], axis=0, return_inverse=True)
        nodes, segments = crossing(heights, edges), numbers.reshape(-1, 2)
    flat = view.project(nodes.of(points))
    chains = sorted(_chains(segments, flat[:, 0]), key=lambda chain: -flat[chain, 1].mean())
    return [Line(nodes.edges[chain], nodes.shares[chain]) for chain in chains]


def _chains(segments: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
    graph = sparse.csr_array((np.ones(len(segments)), tuple(segments.T)), shape=(len(x), len(x)))
    count, component = csgraph.connected_components(graph, directed=False)
    is_end = np.bincount(segments.ravel(), minlength=len(x)) == 1
    chains = []
    for members in (np.flatnonzero(component == label) for label in range(count)):
        start = min(members, key=lambda node: (not is_end[node], x[node]))
        chain = csgraph.depth_first_order(graph, start, directed=False, return_predecessors=False)
        chains.append(chain if is_end[start] else np.append(chain, start))
    return chains
