"""The wall's new triangles: on the smooth surface, evenly shaped, and ending in flat rims."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcms.mesh.meshing.crossings import crossing_facets
from hpcms.mesh.meshing.gmsh_calls import Size, remeshed
from hpcms.mesh.meshing.repair import oriented
from hpcms.mesh.meshing.smooth_wall import SmoothWall, subdivided
from hpcms.mesh.skin import Skin, unit

RELAXATIONS = 8
# An edge shorter than this share of the size is collapsed.
SHORTEST = 0.4
# A facet below this share of the size squared, or of its largest neighbour, is a speck.
SMALLEST_AREA = 0.003
UNTANGLINGS = 18
MOST_PATCHES = 10_000


@dataclass(frozen=True)
class Rim:
    """Where the wall ends at an opening."""

    vertices: np.ndarray
    """In the order in which the wall's facets run along it."""
    centre: np.ndarray
    outward: np.ndarray
    radius: float

    def in_plane(self, vectors: np.ndarray) -> np.ndarray:
        return vectors - np.outer(vectors @ self.outward, self.outward)


def rims_of(wall: Skin) -> list[Rim]:
    rims = []
    for loop in wall.loops():
        following = dict(wall.sides[loop].tolist())
        vertices = [next(iter(following))]
        while len(vertices) < len(loop):
            vertices.append(following[vertices[-1]])
        points = wall.points[vertices]
        lengths = np.linalg.norm(np.roll(points, -1, axis=0) - points, axis=1)
        centre = (lengths + np.roll(lengths, 1)) @ points / (2 * lengths.sum())
        area = np.cross(np.roll(points, -1, axis=0) - centre, points - centre).sum(axis=0) / 2
        radius = float(np.sqrt(np.linalg.norm(area) / np.pi))
        rims.append(Rim(np.array(vertices), centre, unit(area), radius))
    return rims


def extended(wall: Skin, diameters: float) -> Skin:
    """Each end goes straight on, in the direction of its normal."""
    points, facets = [wall.points], [wall.facets]
    for rim in rims_of(wall):
        ring, rings = rim.vertices, int(np.ceil(8 * diameters))
        flat = rim.centre + rim.in_plane(wall.points[ring] - rim.centre)
        for length in np.linspace(0, 2 * rim.radius * diameters, rings + 1)[1:]:
            new = sum(map(len, points)) + np.arange(len(ring))
            points.append(flat + length * rim.outward)
            facets += [
                np.c_[np.roll(ring, -1), ring, new],
                np.c_[np.roll(ring, -1), new, np.roll(new, -1)],
            ]
            ring = new
    return Skin(np.vstack(points), np.vstack(facets))


def new_wall(smooth: SmoothWall, size: Size) -> Skin:
    old = smooth.wall
    # A twig's size would cut a wide trunk into more facets than gmsh can lay out.
    longest = max(1.5 * size(old.centres).min(), np.sqrt(old.areas.sum() / MOST_PATCHES))
    wall = oriented(remeshed(subdivided(_without_specks(old), longest), size))
    _, beneath = smooth.nearest(wall.centres)
    if np.sum(wall.area_vectors * unit(old.area_vectors[beneath])) < 0:
        wall = Skin(wall.points, wall.facets[:, ::-1])
    wall = _relaxed(_without_short_edges(wall, size), smooth, size)

    points, before = smooth.project(wall.points), rims_of(old)
    for rim in rims_of(wall):
        plane = min(before, key=lambda other: np.linalg.norm(other.centre - rim.centre))
        points[rim.vertices] = plane.centre + plane.in_plane(points[rim.vertices] - plane.centre)
    return _untangled(Skin(points, wall.facets), smooth, size)


def _without_specks(wall: Skin) -> Skin:
    """A contour has facets of almost no area, which gmsh tries to lay out flat without end."""
    for _ in range(UNTANGLINGS):
        largest = np.zeros(len(wall.points))
        np.maximum.at(largest, wall.facets, wall.areas[:, None])
        is_speck = wall.areas < SMALLEST_AREA * largest[wall.facets].max(axis=1)
        if not is_speck.any():
            break
        moving, points = np.unique(wall.facets[is_speck]), wall.points.copy()
        points[moving] += _to_neighbours(wall, moving) / 5
        wall = Skin(points, wall.facets)
    return wall


def _to_neighbours(wall: Skin, vertices: np.ndarray) -> np.ndarray:
    """The way to the middle of each one's neighbours; on a rim, of those along it."""
    count, pairs = len(wall.points), _pairs(wall)
    graph = sparse.csr_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count))[vertices]
    return graph @ wall.points / graph.sum(axis=1)[:, None] - wall.points[vertices]


def _pairs(wall: Skin) -> np.ndarray:
    rim = wall.sides[wall.rim]
    return np.vstack([wall.sides[~np.isin(wall.sides[:, 0], rim)], rim, rim[:, ::-1]])


def _untangled(wall: Skin, smooth: SmoothWall, size: Size) -> Skin:
    """Folds and specks that gmsh leaves in a sharp crotch. The crotch is rounded if need be."""
    rim = wall.sides[wall.rim]
    for attempt in range(UNTANGLINGS):
        is_bad = wall.areas < SMALLEST_AREA * size(wall.centres) ** 2
        is_bad[crossing_facets(wall, at_corners=True)] = True
        if not len(moving := np.setdiff1d(wall.facets[is_bad], rim)):
            break
        points = wall.points.copy()
        points[moving] += _to_neighbours(wall, moving) / 2
        if attempt < UNTANGLINGS // 3:
            points[moving] = smooth.project(points[moving])
        wall = Skin(points, wall.facets)
    return wall


def _without_short_edges(wall: Skin, size: Size) -> Skin:
    """gmsh leaves them where the cuts between its patches meet."""
    facets, on_rim = wall.facets, np.isin(range(len(wall.points)), wall.sides[wall.rim])
    edges = np.unique(np.sort(wall.sides), axis=0)
    ends = wall.points[edges]
    ratios = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) / size(ends.mean(axis=1))
    for a, b in edges[np.argsort(ratios)][: np.sum(ratios < SHORTEST)]:
        kept, gone = (a, b) if on_rim[a] else (b, a)
        has_kept, has_gone = (facets == kept).any(axis=1), (facets == gone).any(axis=1)
        shared = np.sum(has_kept & has_gone)
        common = len(np.intersect1d(facets[has_kept], facets[has_gone])) - 2
        if not shared or common != shared or (on_rim[gone] and shared > 1):
            continue  # The surface would be pinched.
        before = facets[has_gone & ~has_kept]
        after = np.where(before == gone, kept, before)
        old, new = (unit(Skin(wall.points, each).area_vectors) for each in (before, after))
        if (np.sum(old * new, axis=1) > 0.7).all():
            facets = np.vstack([facets[~has_gone], after])
    used, facets = np.unique(facets, return_inverse=True)
    return Skin(wall.points[used], facets.reshape(-1, 3))


def _relaxed(wall: Skin, smooth: SmoothWall, size: Size) -> Skin:
    """Vertices slide towards the middle of their neighbours, those of a rim along it."""
    count, pairs = len(wall.points), _pairs(wall)
    for _ in range(RELAXATIONS):
        weights = 1 / size(wall.points[pairs].mean(axis=1))
        graph = sparse.csr_array((weights, tuple(pairs.T)), (count, count))
        moves = graph @ wall.points / graph.sum(axis=1)[:, None] - wall.points
        normals = wall.vertex_normals()
        moves -= np.sum(moves * normals, axis=1, keepdims=True) * normals
        points, _ = smooth.nearest(wall.points + moves / 2)
        # A vertex stays if its move would fold a facet, as it may on a sharp ridge.
        moved = unit(Skin(points, wall.facets).area_vectors)
        stays = wall.facets[np.sum(moved * unit(wall.area_vectors), axis=1) < 0.9]
        points[stays] = wall.points[stays]
        wall = Skin(points, wall.facets)
    return wall
