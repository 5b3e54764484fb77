"""Splitting prisms, hexahedra, pyramids, polyhedra and polygons into simplices.

A face is cut from its lowest vertex, so that both of its cells cut it alike, and a cell is joined
to its own lowest vertex. Where that would leave a flat or inverted simplex, a centre is added.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hpcms.mesh.mesh import Block, ElementType, Group, Mesh
from hpcms.mesh.shapes import TETRAHEDRON, label_sets

# Within a shape, all faces turn the same way.
FACES: dict[str, Sequence[Sequence[int]]] = {
    "tetrahedron": TETRAHEDRON.facets,
    "pyramid": [(0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "prism": [(0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [
        *((0, 3, 2, 1), (4, 5, 6, 7)),
        *((0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)),
    ],
}
CORNERS = {"tetrahedron": 4, "pyramid": 5, "prism": 6, "hexahedron": 8}
TRIANGLES, TETRAHEDRA = ElementType("triangle", 2, 3), ElementType("tetrahedron", 3, 4)
# A simplex with less than this share of its cell or face counts as flat.
SMALLEST_SHARE = 1e-3

Polyhedron = tuple[list[list[int]], frozenset[Group]]
"""Its faces, and its groups."""


def with_simplices(mesh: Mesh, polyhedra: Sequence[Polyhedron] = ()) -> Mesh:
    """The mesh itself if its cells are all tetrahedra, triangles or quadrilaterals of one order."""
    solids = [block for block in mesh.blocks if block.type.dimension == 3]
    faces = [block for block in mesh.blocks if block.type.dimension == 2]
    lower = [block for block in mesh.blocks if block.type.dimension < 2]
    kinds = {block.type for block in solids or faces}
    is_plane = not (solids or polyhedra) and is_flat(mesh.points)
    allowed = ("tetrahedron", "triangle", "quadrilateral")[: 2 + is_plane]
    if not polyhedra and len(kinds) <= 1 and all(kind.shape in allowed for kind in kinds):
        return mesh
    if is_plane and {kind.nodes for kind in kinds} == {6, 9}:
        return replace(mesh, blocks=lower + [_halved(block) for block in faces])

    # Every polygon has an owner: a cell, numbered from 0, or a block of faces, from -1 down.
    polygons: defaultdict[int, list[np.ndarray]] = defaultdict(list)
    groups: list[frozenset[Group]] = []
    for index, block in enumerate(faces):
        count = {"triangle": 3, "quadrilateral": 4}.get(block.type.shape, block.type.nodes)
        polygons[count].append(np.insert(block.elements[:, :count], 0, -1 - index, axis=1))
    for block in solids:
        owners = len(groups) + np.arange(len(block.elements))
        groups += [block.groups] * len(owners)
        for face in FACES[block.type.shape]:
            polygons[len(face)].append(np.c_[owners, block.elements[:, face]])
    for cell_faces, cell_groups in polyhedra:
        for face in _facing_one_way(mesh.points, cell_faces):
            polygons[len(face)].append(np.array([[len(groups), *face]]))
        groups.append(cell_groups)

    points, parts = mesh.points, []
    for rows in polygons.values():
        points, part = _triangles(points, np.vstack(rows))
        parts.append(part)
    owners, triangles = np.vstack(parts)[:, 0], np.vstack(parts)[:, 1:]
    blocks = [Block(TRIANGLES, b.groups, triangles[owners == -1 - i]) for i, b in enumerate(faces)]
    if groups:
        points, owners, cells = _tetrahedra(points, owners[owners >= 0], triangles[owners >= 0])
        numbers = {each: number for number, each in enumerate(dict.fromkeys(groups))}
        region = np.array([numbers[each] for each in groups])[owners]
        blocks += [Block(TETRAHEDRA, each, cells[region == n]) for each, n in numbers.items()]
    return replace(mesh, points=points, blocks=lower + blocks)


def is_flat(points: np.ndarray) -> bool:
    """Whether they lie in a plane z = const."""
    extent = np.ptp(points, axis=0) if len(points) else np.zeros(3)
    return bool(extent[2] <= 1e-6 * extent.max())


def volumes(points: np.ndarray, tetrahedra: np.ndarray) -> np.ndarray:
    """Signed."""
    a, b, c = (points[tetrahedra[:, i]] - points[tetrahedra[:, 0]] for i in (1, 2, 3))
    return np.sum(np.cross(a, b) * c, axis=1) / 6


def _halved(block: Block) -> Block:
    if block.type.shape == "triangle":
        return block
    halves = block.elements[:, [(0, 1, 2, 4, 5, 8), (0, 2, 3, 8, 6, 7)]].reshape(-1, 6)
    return Block(ElementType("triangle", 2, 6), block.groups, halves)


def _facing_one_way(points: np.ndarray, faces: list[list[int]]) -> list[list[int]]:
    edges = [(face[i - 1], face[i]) for face in faces for i in range(len(face))]
    if len(set(edges)) == len(edges):
        return faces
    centre, turned = points[np.concatenate(faces)].mean(axis=0), []
    for face in faces:
        corners = points[face] - centre
        normal = np.cross(corners, np.roll(corners, -1, axis=0)).sum(axis=0)
        turned.append(face if normal @ corners.mean(axis=0) > 0 else face[::-1])
    return turned


def _triangles(points: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both `rows` and the result hold an owner, and then corners."""
    count = rows.shape[1] - 1
    if count == 3:
        return points, rows
    turns = (rows[:, 1:].argmin(axis=1, keepdims=True) + np.arange(count)) % count
    rows = np.c_[rows[:, 0], np.take_along_axis(rows[:, 1:], turns, axis=1)]
    spokes = points[rows[:, 2:]] - points[rows[:, 1:2]]
    normals = np.cross(spokes[:, :-1], spokes[:, 1:])
    shares = np.einsum("ftd,fd->ft", normals, normals.sum(axis=1))
    labels = label_sets(rows[:, 1:])
    is_bad = np.isin(labels, labels[shares.min(axis=1) <= SMALLEST_SHARE * shares.sum(axis=1)])
    fans = rows[~is_bad][:, [(0, 1, i, i + 1) for i in range(2, count)]]

    _, first, centre = np.unique(labels[is_bad], return_index=True, return_inverse=True)
    with_centre = np.c_[rows[is_bad], len(points) + centre]
    wheels = with_centre[:, [(0, -1, i + 1, (i + 1) % count + 1) for i in range(count)]]
    points = np.vstack([points, points[rows[is_bad][first, 1:]].mean(axis=1)])
    return points, np.vstack([fans.reshape(-1, 4), wheels.reshape(-1, 4)])


def _tetrahedra(
    points: np.ndarray, owners: np.ndarray, triangles: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points with any centres, and each tetrahedron's owner and corners."""
    apex = np.full(owners.max() + 1, len(points))
    np.minimum.at(apex, owners, triangles.min(axis=1))
    has_apex = (triangles == apex[owners, None]).any(axis=1)
    signed = volumes(points, np.c_[apex[owners], triangles])
    whole = np.bincount(owners, signed)[owners]
    bad = np.unique(owners[~has_apex & (signed * whole <= SMALLEST_SHARE * whole**2)])

    sums = [np.bincount(owners, column) for column in points[triangles].mean(axis=1).T]
    centres = (np.transpose(sums) / np.bincount(owners)[:, None])[bad]
    apex[bad] = len(points) + np.arange(len(bad))
    kept = ~has_apex | np.isin(owners, bad)
    return np.vstack([points, centres]), owners[kept], np.c_[apex[owners], triangles][kept]
