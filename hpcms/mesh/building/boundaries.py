"""Gives each boundary facet of a mesh the role that its group has."""

from typing import NamedTuple

import numpy as np

from hpcms.mesh.cells import describe_places
from hpcms.mesh.mesh import Group, Mesh, MeshError
from hpcms.mesh.quadratic import QuadraticMesh
from hpcms.mesh.shapes import label_sets

FLATNESS = 1e-4
"""How far a facet may leave its plane of symmetry, relative to its size, since files round."""


Tag = str | int
"""A group's name or number."""


class Roles(NamedTuple):
    """The groups that have each role."""

    inlet: tuple[Tag, ...]
    wall: tuple[Tag, ...]
    outlets: tuple[Tag, ...]
    symmetry: tuple[Tag, ...]


class Boundary(NamedTuple):
    """A group's facets, with its role."""

    role: str
    """The key in `geometry.boundaries`."""
    name: str
    facets: np.ndarray
    axis: int = -1
    """The axis to which a plane of symmetry is normal."""


def find_boundaries(
    file: Mesh, mesh: QuadraticMesh, numbering: np.ndarray, roles: Roles, *, axisymmetric: bool
) -> list[Boundary]:
    """`numbering` takes the file's points to the mesh's vertices."""
    for role, noun in (("inlet", "inlet"), ("outlets", "outlet"), ("wall", "wall")):
        if not getattr(roles, role):
            raise MeshError(f"the case gives it no {noun}. Name one in geometry.boundaries.{role}.")
    surface = _Surface(file, mesh, numbering)
    boundaries = []
    if axisymmetric and len(axis_rows := surface.claim_axis()):
        boundaries.append(Boundary("symmetry", "axis", surface.facets[axis_rows], 1))
    for role in ("inlet", "wall", "outlets"):
        for tag in getattr(roles, role):
            boundaries.append(Boundary(role, str(tag), surface.facets[surface.claim(role, tag)]))
    for tag in roles.symmetry:
        rows = surface.claim("symmetry", tag)
        if not len(rows):
            continue
        axes = _normal_axes(surface.nodes(rows), tag)
        for axis in np.unique(axes).tolist():
            facets = surface.facets[rows[axes == axis]]
            boundaries.append(Boundary("symmetry", str(tag), facets, axis))
    surface.check_all_claimed()
    return boundaries


class _Surface:
    """The facets of all cells, and the boundary that has claimed each."""

    def __init__(self, file: Mesh, mesh: QuadraticMesh, numbering: np.ndarray) -> None:
        self._file, self._mesh = file, mesh
        corners = mesh.shape.dimension
        self._dimension = corners - 1
        self.facets = mesh.facets()
        self._blocks = [block for block in file.blocks if block.type.dimension == self._dimension]
        if any(block.type.shape != mesh.shape.facet_shape.name for block in self._blocks):
            raise MeshError("it mixes tetrahedra and quadrilaterals. Remove Recombine.")
        tagged = [numbering[block.elements[:, :corners]] for block in self._blocks]
        parts = [self.facets, *tagged]
        labels = label_sets(np.concatenate(parts))
        own, *of_blocks = np.split(labels, np.cumsum([len(part) for part in parts[:-1]]))
        row_of_label = np.full(labels.max() + 1, -1)
        row_of_label[own] = np.arange(len(own))
        self._block_rows = [row_of_label[block_labels] for block_labels in of_blocks]
        self._is_exterior = np.bincount(own)[own] == 1
        self._claims: dict[str, np.ndarray] = {}
        self._is_claimed = np.zeros(len(own), dtype=bool)
        self._is_on_axis = np.zeros(len(own), dtype=bool)

    def claim_axis(self) -> np.ndarray:
        """The facets on y = 0, whatever groups they are in."""
        heights = self._mesh.vertices()[:, -1]
        slack = 1e-6 * np.ptp(heights)
        if self._dimension != 1 or heights.min() < -slack:
            raise MeshError(
                "geometry.axisymmetric needs a 2D mesh in y >= 0, to turn it about y = 0."
            )
        self._is_on_axis = (heights[self.facets] <= slack).all(axis=1)
        self._is_claimed |= self._is_on_axis
        return np.flatnonzero(self._is_on_axis)

    def claim(self, role: str, tag: Tag) -> np.ndarray:
        """The rows of `facets` that belong to a physical group."""
        key = f"geometry.boundaries.{role}"
        subject = f'"{tag}" ({key})'
        groups = self._file.find(tag, self._dimension)
        if not groups:
            kind = "Curve" if self._dimension == 1 else "Surface"
            raise MeshError(
                f'it has no Physical {kind} "{tag}". Set {key} to the name or number of one '
                "that it has, or let `init --from` find the roles."
            )
        rows = self._rows(groups)
        if len(rows) == 0:
            raise MeshError(f"{subject} is empty. Check the entities that gmsh puts in the group.")
        if rows.min() < 0:
            raise MeshError(
                f"{subject} has facets that belong to no cell. Put all of the fluid in a "
                "physical group, and merge duplicate entities with Coherence."
            )
        if len(inner := rows[~self._is_exterior[rows]]):
            raise MeshError(
                f"{subject} has facets in the interior: {self._where(inner)}. "
                "Take them out of the group."
            )
        rows = rows[~self._is_on_axis[rows]]
        if not len(rows) and role != "symmetry":
            raise MeshError(f"{subject} lies on the axis y = 0. Take it out of the case.")
        for other, other_rows in self._claims.items():
            if len(shared := np.intersect1d(rows, other_rows)):
                raise MeshError(
                    f"some facets are used twice, by {other} and by {subject}: "
                    f"{self._where(shared)}. Give each facet one role."
                )
        self._claims[subject] = rows
        self._is_claimed[rows] = True
        return rows

    def check_all_claimed(self) -> None:
        left = np.flatnonzero(self._is_exterior & ~self._is_claimed)
        if len(left) == 0:
            return
        holders = [
            self._file.label(group)
            for group in self._file.groups
            if np.isin(self._rows({group}), left).any()
        ]
        advice = (
            f"List {', '.join(holders)} in geometry.boundaries, under wall, outlets or symmetry."
            if holders
            else "Put them in a physical group or, if they lie between parts of the fluid, "
            "join the parts with Coherence."
        )
        raise MeshError(f"some boundary facets are unassigned: {self._where(left)}. {advice}")

    def nodes(self, rows: np.ndarray) -> np.ndarray:
        """(facets, nodes, dimension)"""
        shape = self._mesh.shape
        on_facet = np.array(
            [
                [node for node, support in enumerate(shape.supports) if set(support) <= set(facet)]
                for facet in shape.facets
            ]
        )
        cells, sides = np.divmod(rows, len(shape.facets))
        return self._mesh.nodes[cells[:, np.newaxis], on_facet[sides]]

    def _rows(self, groups: set[Group]) -> np.ndarray:
        blocks = zip(self._blocks, self._block_rows, strict=True)
        parts = [rows for block, rows in blocks if block.groups & groups]
        return np.unique(np.concatenate([np.empty(0, dtype=int), *parts]))

    def _where(self, rows: np.ndarray) -> str:
        return describe_places(self.nodes(rows))


def _normal_axes(nodes: np.ndarray, tag: Tag) -> np.ndarray:
    extent = np.ptp(nodes, axis=1)
    is_oblique = extent.min(axis=1) > FLATNESS * extent.max(axis=1)
    if is_oblique.any():
        raise MeshError(
            f'the symmetry boundary "{tag}" has facets that are not normal to a coordinate axis: '
            f"{describe_places(nodes[is_oblique])}. Rotate the mesh, or mesh the whole vessel."
        )
    return extent.argmin(axis=1)
