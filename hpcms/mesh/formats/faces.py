"""A folder with a file for each named face of a surface, such as SimVascular's mesh-surfaces."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcms.core.text import as_text
from hpcms.mesh.formats.parts import Parts
from hpcms.mesh.formats.vtk_files import parts_of, read_dataset
from hpcms.mesh.measures import search_tree
from hpcms.mesh.mesh import Mesh

SUFFIXES = (".vtp", ".stl", ".ply", ".obj", ".vtk")
FOLDER = "mesh-surfaces"
# A wall, an inlet and an outlet.
FEWEST_FACES = 3


def face_files(folder: Path) -> list[Path]:
    """Of the folder or its mesh-surfaces, if there are enough of one format."""
    for home in (folder / FOLDER, folder):
        # macOS leaves a hidden twin of each file in an archive.
        files = sorted(file for file in home.glob("*") if not file.name.startswith("."))
        for suffix in SUFFIXES:
            if len(found := [f for f in files if f.suffix.lower() == suffix]) >= FEWEST_FACES:
                return found
    return []


def read_faces(files: list[Path]) -> Mesh:
    faces = [parts_of(read_dataset(file)).mesh() for file in files]
    whole, start = Parts(np.vstack([face.points for face in faces])), 0
    for number, (file, face) in enumerate(zip(files, faces, strict=True), start=1):
        facets = _triangles(face)
        whole.add("triangle", start + facets, np.full(len(facets), number))
        whole.names[2, number], start = as_text(file.stem), start + len(face.points)
    return whole.mesh()


def with_face_names(surface: Mesh, path: Path) -> Mesh:
    """A numbered group takes the name of the face beside the file that has the same facets."""
    files = sorted((path.parent / FOLDER).glob("[!.]*.vtp"))
    blocks = [block for block in surface.blocks if block.type.dimension == 2 and block.groups]
    if not (files and blocks):
        return surface
    tree = search_tree(np.vstack([surface.points[b.elements[:, :3]].mean(axis=1) for b in blocks]))
    numbers = np.concatenate([np.full(len(b.elements), min(b.groups)[1]) for b in blocks])
    names, slack = dict(surface.names), 1e-5 * np.ptp(surface.points, axis=0).max()
    for file in files:
        face = parts_of(read_dataset(file)).mesh()
        distances, rows = tree.query(face.points[_triangles(face)].mean(axis=1))
        if len(rows) and distances.max() < slack and np.ptp(numbers[rows]) == 0:
            number = int(numbers[rows[0]])
            if np.sum(numbers == number) == len(rows):
                names[2, number] = as_text(file.stem)
    return replace(surface, names=names)


def _triangles(face: Mesh) -> np.ndarray:
    blocks = [block.elements[:, :3] for block in face.blocks if block.type.shape == "triangle"]
    return np.vstack([np.empty((0, 3), int), *blocks])
