"""What the readers that use libraries share: limits, tags, and putting a `Mesh` together."""

import gzip
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcms.mesh.formats.gmsh import MAX_FILE_BYTES
from hpcms.mesh.measures import search_tree
from hpcms.mesh.mesh import Block, ElementType, Group, Mesh, MeshError
from hpcms.mesh.simplices import CORNERS, Polyhedron, with_simplices

MOST_CELLS = 20_000_000
MOST_TAGS = 1000
# The arrays in which known tools keep tags, best first.
TAG_ARRAYS = ("CellEntityIds", "ModelFaceID", "ModelRegionID", "gmsh:physical", "medit:ref")


def check_size(path: Path) -> None:
    size = path.stat().st_size
    if size == 0:
        raise MeshError(f"{path.name} is empty. Save it again.")
    if path.suffix == ".gz":
        with gzip.open(path) as file:
            size = file.seek(MAX_FILE_BYTES + 1)
    if size > MAX_FILE_BYTES:
        raise MeshError(
            f"{path.name} is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB, unpacked. "
            "Export its surface instead."
        )


def tags_among(arrays: Mapping[str, np.ndarray]) -> np.ndarray | None:
    """The array on the cells that groups them: a known one, or any of few whole numbers."""
    known = [name for name in TAG_ARRAYS if name in arrays]
    others = [name for name in arrays if not name.startswith(("Global", "vtk", "gmsh:"))]
    for name in known + others:
        values = np.asarray(arrays[name])
        if values.dtype.kind in "iuf" and values.size == len(values):
            distinct = np.unique(values)
            is_few = name in known or 2 * len(distinct) <= len(values)
            if is_few and len(distinct) <= MOST_TAGS and (distinct % 1 == 0).all():
                return values.ravel().astype(np.int64)
    return None


class Parts:
    """Collects what a reader finds, and checks it."""

    def __init__(self, points: np.ndarray) -> None:
        points = np.asarray(points, dtype=float)
        if not len(points) or not (np.abs(points) < 1e30).all():
            raise MeshError("it has no points, or some that are not finite. Export it again.")
        self.points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
        self.blocks: list[Block] = []
        self.names: dict[Group, str] = {}
        self.polyhedra: list[Polyhedron] = []

    @property
    def dimension(self) -> int:
        return 3 if self.polyhedra else max((b.type.dimension for b in self.blocks), default=0)

    def add(self, shape: str, elements: np.ndarray, tags: np.ndarray | None = None) -> None:
        """Elements of one shape, in groups by their tags."""
        elements = np.asarray(elements, dtype=np.int64)
        if not len(elements):
            return
        if not 0 <= elements.min() <= elements.max() < len(self.points):
            raise MeshError("a cell refers to a point that is not in the file. Export it again.")
        dimension = 1 if shape == "line" else 3 if shape in CORNERS else 2
        kind = ElementType(shape, dimension, elements.shape[1])
        if tags is None:
            self.blocks.append(Block(kind, frozenset(), elements))
            return
        for tag in np.unique(tags).tolist():
            self.blocks.append(Block(kind, frozenset([(dimension, tag)]), elements[tags == tag]))

    def add_in_sets(self, shape: str, elements: np.ndarray, sets: Mapping[str, Any]) -> None:
        """Elements of one shape, with the rows that each named set holds. Sets may overlap."""
        if not sets:
            self.add(shape, elements)
            return
        is_member = np.zeros((len(elements), len(sets)), bool)
        for column, rows in enumerate(sets.values()):
            is_member[[] if rows is None else np.asarray(rows, int), column] = True
        # In the order of the last set that each is in.
        kinds, kind_of = np.unique(is_member[:, ::-1], axis=0, return_inverse=True)
        for kind, membership in enumerate(kinds[:, ::-1]):
            self.add(shape, elements[kind_of.ravel() == kind])
            block, numbers = self.blocks.pop(), (np.flatnonzero(membership) + 1).tolist()
            names = {(block.type.dimension, n): list(sets)[n - 1] for n in numbers}
            self.blocks.append(
                block._replace(groups=frozenset(names or [(block.type.dimension, 0)]))
            )
            self.names |= names

    def add_boundary(self, other: "Parts", name: str | None = None) -> None:
        """Facets from another file, matched by position. With a name, they are one group."""
        distances, numbers = search_tree(self.points).query(other.points)
        facets = [block for block in other.blocks if block.type.dimension == self.dimension - 1]
        group = (self.dimension - 1, len(self.names) + 1)
        for block in facets:
            if distances[block.elements].max() > 1e-5 * np.ptp(self.points, axis=0).max():
                raise MeshError(
                    f"the boundary {name or 'file'} beside it belongs to another mesh: its points "
                    "are not among this one's. Export both again."
                )
            groups = frozenset([group]) if name else block.groups
            self.blocks.append(Block(block.type, groups, numbers[block.elements]))
        self.names |= {group: name} if name and facets else other.names

    def mesh(self) -> Mesh:
        if sum(len(block.elements) for block in self.blocks) + len(self.polyhedra) > MOST_CELLS:
            raise MeshError(f"it has more than the limit of {MOST_CELLS:,} cells.")
        if self.dimension < 2:
            raise MeshError("it has neither cells nor faces. Export the vessel's surface or mesh.")
        return with_simplices(Mesh(self.points, self.blocks, self.names), self.polyhedra)
