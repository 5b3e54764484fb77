"""Small meshes of a rectangular duct along x, written as gmsh files."""

from itertools import permutations, product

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
