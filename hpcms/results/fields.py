"""The files of a snapshot, for ParaView and as tables. Each rank writes its own piece."""

import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from hpcms.results.files import write_atomically, write_table, writing

# meshio's name for the quadratic cell, its corners, and the corners between which each
# further node lies, all in VTK's order.
CELLS = {
    "triangle": ("triangle6", [(0, 0), (1, 0), (0, 1)], [(0, 1), (1, 2), (2, 0)]),
    "quadrilateral": (
        "quad9",
        [(0, 0), (1, 0), (1, 1), (0, 1)],
        [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)],
    ),
    "tetrahedron": (
        "tetra10",
        [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)],
        [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)],
    ),
}


def reference_nodes(cell_type: str) -> np.ndarray:
    _, corners, between = CELLS[cell_type]
    return np.vstack([np.array(corners), np.array(corners)[np.array(between)].mean(axis=1)])


def piece_name(phase: int, rank: int) -> str:
    return f"phase{phase:03d}_part{rank:04d}.vtu"


def peak_pieces(directory: Path) -> list[Path]:
    return sorted(directory.glob("phase000_part*.vtu"))


def start_snapshot(directory: Path) -> None:
    with writing(directory):
        shutil.rmtree(directory, ignore_errors=True)
        directory.mkdir(parents=True)


def write_signals(directory: Path, signals: Mapping[str, np.ndarray]) -> None:
    write_table(directory / "cycle.csv", signals)


def write_wall(
    directory: Path, vertices: np.ndarray, facets: np.ndarray, values: Mapping[str, np.ndarray]
) -> None:
    write_table(directory / "wall.csv", dict(zip("xyz", vertices.T, strict=False)) | dict(values))
    shape = "line" if facets.shape[1] == 2 else "triangle"
    _write_grid(directory / "wall.vtu", shape, vertices, facets, values)


def write_volume(
    path: Path,
    cell_type: str,
    points: np.ndarray,
    cells: np.ndarray,
    values: Mapping[str, np.ndarray],
) -> None:
    if len(cells):
        used, renumbered = np.unique(cells, return_inverse=True)
        values = {name: array[used] for name, array in values.items()}
        cells = _oriented(cell_type, points[used], renumbered.reshape(cells.shape))
        _write_grid(path, CELLS[cell_type][0], points[used], cells, values)


def write_cycle_collection(directory: Path, times: np.ndarray, ranks: int) -> None:
    frames = [
        (time, [p for rank in range(ranks) if (p := directory / piece_name(phase, rank)).exists()])
        for phase, time in enumerate(times)
    ]
    write_collection(directory / "cycle.pvd", sorted(frames))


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


def _oriented(cell_type: str, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Firedrake orders corners by their numbers, but VTK takes a volume's sign from the order."""
    nodes = reference_nodes(cell_type)
    along_axes = _nearest(np.eye(nodes.shape[1]), nodes)
    is_inverted = np.linalg.det(points[cells[:, along_axes]] - points[cells[:, :1]]) < 0
    return np.where(is_inverted[:, None], cells[:, _nearest(nodes[:, ::-1], nodes)], cells)


def _nearest(wanted: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    return np.linalg.norm(wanted[:, None] - nodes, axis=-1).argmin(axis=1)


def _write_grid(
    path: Path, shape: str, points: np.ndarray, cells: np.ndarray, values: Mapping[str, np.ndarray]
) -> None:
    import meshio  # Slow to import, and many runs write no fields.

    point_data = {name: _in_space(array) for name, array in values.items()}
    with writing(path):
        meshio.Mesh(_in_space(points), [(shape, cells)], point_data).write(path, "vtu")


def _in_space(array: np.ndarray) -> np.ndarray:
    return array if array.ndim == 1 else np.pad(array, ((0, 0), (0, 3 - array.shape[1])))
