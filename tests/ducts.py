"""Small ducts and tubes along x, as meshes and surfaces."""

from itertools import permutations, product

import meshio
import numpy as np

NAMES = ("inlet", "outlet", "wall")


def duct(counts, size):
    """Points and simplices. Every box is cut alike, about its diagonal."""
    dimension, shape = len(counts), np.add(counts, 1)
    points = np.array(list(product(*map(range, shape)))) / counts * size
    walks = [
        np.cumsum([np.zeros(dimension, int), *np.eye(dimension, dtype=int)[list(order)]], axis=0)
        for order in permutations(range(dimension))
    ]
    boxes = product(*map(range, counts))
    cells = [np.ravel_multi_index((box + walk).T, shape) for box in boxes for walk in walks]
    return points, np.array(cells)


def tube(radius=0.3, length=2.4, around=32, along=1):
    """An open pipe along x, faceted as a CAD program exports it: points and outward triangles."""
    x, angle = np.meshgrid(
        np.linspace(0, length, along + 1), np.arange(around) * 2 * np.pi / around, indexing="ij"
    )
    points = np.stack([x, radius * np.cos(angle), radius * np.sin(angle)], axis=-1).reshape(-1, 3)
    a = np.arange(len(points)).reshape(x.shape)[:-1]
    b = np.roll(a, -1, axis=1)
    quads = np.stack([a, b, b + around, a + around], axis=-1).reshape(-1, 4)
    return points, np.vstack([quads[:, :3], quads[:, [0, 2, 3]]])


def write_surface(path, points, triangles):
    """Returns `geometry`."""
    meshio.write(path, meshio.Mesh(points, [("triangle", triangles.astype(np.int32))]))
    return {"kind": "mesh", "file": path}


def boundary(cells):
    facets = np.sort([np.delete(cell, i) for cell in cells for i in range(len(cell))])
    facets, counts = np.unique(facets, axis=0, return_counts=True)
    return facets[counts == 1]


def write_duct(path, points, cells, move=lambda points: points, is_inlet=lambda centres: True):
    """The ends are told from the wall before `move` bends the mesh. Returns `geometry`."""
    facets = boundary(cells)
    x, centres = points[facets, 0], points[facets].mean(axis=1)
    at_start, at_end = (x == 0).all(axis=1), (x == x.max()).all(axis=1)
    groups = np.select([at_start & is_inlet(centres), at_end], [1, 2], 3)
    dimension = points.shape[1]
    facet_type, cell_type = (1, 2) if dimension == 2 else (2, 4)
    elements = [(facet_type, g, f) for g, f in zip(groups, facets, strict=True)]
    elements += [(cell_type, 9, cell) for cell in cells]
    nodes = np.pad(move(points.copy()), ((0, 0), (0, 3 - dimension)))
    sections = {
        "PhysicalNames": [f'{dimension - 1} {i} "{name}"' for i, name in enumerate(NAMES, 1)],
        "Nodes": [f"{i} {x!r} {y!r} {z!r}" for i, (x, y, z) in enumerate(nodes.tolist(), 1)],
        "Elements": [
            f"{i} {kind} 2 {group} 1 {' '.join(map(str, corners + 1))}"
            for i, (kind, group, corners) in enumerate(elements, 1)
        ],
    }
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, rows in sections.items():
        lines += [f"${name}", str(len(rows)), *rows, f"$End{name}"]
    path.write_text("\n".join([*lines, ""]))
    return {"kind": "mesh", "file": path}
