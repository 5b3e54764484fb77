"""The files of a snapshot, for ParaView and as tables. Each rank writes its own piece."""

import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple
from xml.etree import ElementTree

import numpy as np

from hpcms.mesh.shapes import SHAPES, Shape
from hpcms.results import archive
from hpcms.results.files import write_atomically, write_table, writing

if TYPE_CHECKING:
    import meshio

# meshio's name for each quadratic cell, and the order in which VTK takes its shape's nodes.
CELLS = {
    "triangle": ("triangle6", [*range(6)]),
    "quadrilateral": ("quad9", [*range(9)]),
    "tetrahedron": ("tetra10", [*range(8), 9, 8]),
}
CELL_TYPES = {name: cell_type for cell_type, (name, _) in CELLS.items()}
# How the names of their files begin.
FLUID, SOLID = "", "solid_"
CENTRELINE_FILE = "centreline.csv"
SHEAR_FILE, SHEAR_FORMAT, SHEAR_VERSION = "wall_shear.h5", "hpcms wall shear", 1


class RankFields(NamedTuple):
    """One rank's cells, with nodes in VTK's order, and values at the nodes."""

    cell_type: str
    points: np.ndarray
    cells: np.ndarray
    values: dict[str, np.ndarray]

    @classmethod
    def of(
        cls, cell_type: str, points: np.ndarray, cells: np.ndarray, values: Mapping[str, np.ndarray]
    ) -> "RankFields":
        """From cells of either orientation, with nodes in the order of their shape."""
        shape = SHAPES[cell_type]
        # Firedrake orders corners by their numbers, but VTK takes a volume's sign from the order.
        along_axes = cells[:, shape.nearest_nodes(np.eye(shape.dimension))]
        is_inverted = np.linalg.det(points[along_axes] - points[cells[:, :1]]) < 0
        cells = np.where(is_inverted[:, None], cells[:, shape.node_order(shape.mirror)], cells)
        used, renumbered = np.unique(cells[:, CELLS[cell_type][1]], return_inverse=True)
        values = {name: array[used] for name, array in values.items()}
        return cls(cell_type, points[used], renumbered.reshape(cells.shape), values)

    def in_shape_order(self) -> tuple[Shape, np.ndarray, np.ndarray]:
        cells = self.cells[:, np.argsort(CELLS[self.cell_type][1])]
        return SHAPES[self.cell_type], self.points, cells


def piece_name(phase: int, rank: int, part: str = FLUID) -> str:
    return f"{part}phase{phase:03d}_part{rank:04d}.vtu"


def peak_pieces(directory: Path, part: str = FLUID) -> list[Path]:
    return sorted(directory.glob(f"{part}phase000_part*.vtu"))


def start_snapshot(directory: Path) -> None:
    with writing(directory):
        shutil.rmtree(directory, ignore_errors=True)
        directory.mkdir(parents=True)


def write_signals(directory: Path, signals: Mapping[str, np.ndarray]) -> None:
    write_table(directory / "cycle.csv", signals)


def write_centreline(directory: Path, columns: Mapping[str, np.ndarray]) -> None:
    write_table(directory / CENTRELINE_FILE, columns)


def write_wall(
    directory: Path, vertices: np.ndarray, facets: np.ndarray, values: Mapping[str, np.ndarray]
) -> None:
    write_table(directory / "wall.csv", dict(zip("xyz", vertices.T, strict=False)) | dict(values))
    with writing(path := directory / "wall.vtu"):
        as_meshio(facet_name(facets), vertices, facets, values).write(path, "vtu")


def write_wall_shear(directory: Path, times: np.ndarray, stress: np.ndarray) -> None:
    image = archive.pack(SHEAR_FORMAT, SHEAR_VERSION, {}, {"times": times, "stress": stress})
    write_atomically(directory / SHEAR_FILE, image)


def write_volume(path: Path, piece: RankFields) -> None:
    if len(piece.cells):
        with writing(path):
            as_meshio(CELLS[piece.cell_type][0], *piece[1:]).write(path, "vtu")


def write_cycle_collection(directory: Path, times: np.ndarray, ranks: int, part: str) -> None:
    frames = []
    for phase, time in enumerate(times):
        pieces = (directory / piece_name(phase, rank, part) for rank in range(ranks))
        frames.append((time, [piece for piece in pieces if piece.exists()]))
    write_collection(directory / f"{part}cycle.pvd", sorted(frames))


def write_collection(path: Path, frames: Iterable[tuple[float, Iterable[Path]]]) -> None:
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for time, pieces in frames:
        for part, piece in enumerate(pieces):
            file = piece.relative_to(path.parent).as_posix()
            attributes = {"timestep": repr(float(time)), "part": str(part), "file": file}
            ElementTree.SubElement(collection, "DataSet", attributes)
    ElementTree.indent(root)
    write_atomically(path, ElementTree.tostring(root, "utf-8", xml_declaration=True))


def facet_name(facets: np.ndarray) -> str:
    return "line" if facets.shape[1] == 2 else "triangle"


def as_meshio(
    shape: str, points: np.ndarray, cells: np.ndarray, values: Mapping[str, np.ndarray]
) -> "meshio.Mesh":
    import meshio  # Slow to import, and many runs write no fields.

    point_data = {name: _in_space(array) for name, array in values.items()}
    return meshio.Mesh(_in_space(points), [(shape, cells)], point_data)


def _in_space(array: np.ndarray) -> np.ndarray:
    return array if array.ndim == 1 else np.pad(array, ((0, 0), (0, 3 - array.shape[1])))
