"""Medit's .mesh with cells of second order, which meshio does not read."""

import re
from pathlib import Path

import numpy as np

from hpcms.mesh.formats.parts import Parts
from hpcms.mesh.mesh import Mesh

# Each section's shape, and its nodes in our order.
SECTIONS = {
    "EdgesP2": ("line", [0, 1, 2]),
    "TrianglesP2": ("triangle", [*range(6)]),
    "QuadrilateralsQ2": ("quadrilateral", [*range(9)]),
    "TetrahedraP2": ("tetrahedron", [*range(8), 9, 8]),
    "Edges": ("line", [0, 1]),
    "Triangles": ("triangle", [0, 1, 2]),
}


def is_second_order(path: Path) -> bool:
    return bool(re.search(rb"[a-z][PQ]2\s", path.read_bytes()))


def read_medit(path: Path) -> Mesh:
    text = re.sub("#.*", "", path.read_text(errors="replace"))
    _, *pieces = re.split(r"(?<!\S)([A-Z][a-z]\w+)", text)
    sections = dict(zip(pieces[::2], pieces[1::2], strict=True))

    def table(name: str, columns: int) -> np.ndarray:
        count, *numbers = sections[name].split()
        return np.array(numbers, float).reshape(int(count), columns + 1)

    parts = Parts(table("Vertices", int(sections["Dimension"]))[:, :-1])
    for name, (shape, order) in SECTIONS.items():
        if name in sections:
            rows = table(name, len(order)).astype(int)
            parts.add(shape, rows[:, order] - 1, rows[:, -1])
    return parts.mesh()
