"""An elastic wall as a layer of cells, in columns that stand outside on the lumen's wall."""

import numpy as np
from scipy import sparse

from hpcms.mesh.cells import describe_point, least_jacobian
from hpcms.mesh.mesh import MeshError
from hpcms.mesh.meshing.layers import tetrahedra
from hpcms.mesh.shapes import QUADRILATERAL, TETRAHEDRON, edge_keys
from hpcms.mesh.skin import Skin, outer_facets, unit
from hpcms.mesh.solid import INNER, OUTER, Solid, ends_of, sorted_skin
from hpcms.mesh.surface import Surface
from hpcms.mesh.vessel import Vessel

# Of a cell's volume in an upright column.
LEAST_VOLUME = 0.1
MOST_MENDINGS = 40
THINNING = 0.93
NOTABLY_THINNER = 0.5


class Layer:
    """Its vertices are the wall's, and then those of each level further out."""

    def __init__(self, lumen: Vessel, wall: Surface, count: int, *, sliding: bool) -> None:
        self._lumen, self._wall, self._count = lumen, wall, count
        self._rims: list[tuple[str | int, np.ndarray]] = [*ends_of(lumen, sliding=sliding)]
        self._rims += lumen.symmetry.items()
        size = wall.vertex_count
        self._skin = Skin(wall.reference[:size], wall.facets)
        if lumen.dimension == 3:
            self._shape, self._cells = TETRAHEDRON, tetrahedra(self._skin, count)[:, [1, 0, 2, 3]]
        else:
            (a, b), levels = wall.facets.T, size * np.arange(count)[:, None, None]
            self._shape = QUADRILATERAL
            self._cells = (np.c_[b, a, a + size, b + size] + levels).reshape(-1, 4)
        places = [self._place(self._cells[:, support]) for support in self._shape.supports]
        self._feet, self._depths = (np.column_stack(each) for each in zip(*places, strict=True))
        graph = sparse.csr_array((np.ones(len(wall.edges)), tuple(wall.edges.T)), (size, size))
        self._mean = sparse.diags_array(1 / (graph + graph.T).sum(axis=1)) @ (graph + graph.T)

    def solid(self, thickness: float, wanted: np.ndarray | None = None) -> Solid:
        """`wanted` leads from each vertex to the outside, where that is not along the normal."""
        wall, size = self._wall, self._wall.vertex_count
        normals = wall.node_normals(wall.reference)[:size]
        wanted = thickness * normals if wanted is None else wanted
        columns = self._fitted(wanted, normals)
        levels = np.linspace(0, 1, self._count + 1)[:, None, None]
        vertices = np.vstack(self._lumen.vertices[wall.vertex_numbers] + levels * columns)
        keys = np.c_[self._feet.ravel(), np.round(2 * self._count * self._depths.ravel())]
        _, once = np.unique(keys, axis=0, return_index=True)
        straight, curved, feet, depth = (
            np.concatenate(by_cell)[once]
            for by_cell in (
                self._shape.straight_nodes(vertices[self._cells]),
                self._nodes(columns),
                self._feet,
                self._depths,
            )
        )
        walls, symmetry = self._boundaries()
        vessel = Vessel(
            "tetrahedron" if self._shape is TETRAHEDRON else "quadrilateral",
            *(vertices, self._cells, {}, walls, {}, symmetry, straight, curved),
            axisymmetric=self._lumen.axisymmetric,
        )
        kept = np.linalg.norm(columns, axis=1) / np.linalg.norm(wanted, axis=1)
        remark = (
            f"the elastic wall has no room in a crease near "
            f"{describe_point(self._skin.points[kept.argmin()])}, and is only {kept.min():.0%} as "
            "thick there"
        ) * bool(kept.min() < NOTABLY_THINNER)
        to_feet = sparse.eye_array(len(wall.reference), format="csr")[feet]
        return Solid(vessel, to_feet, depth, np.full(len(feet), thickness), remark)

    def _place(self, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For the mean of these vertices: the wall's node beneath it, and its depth."""
        wall = self._wall
        levels, feet = np.divmod(corners, wall.vertex_count)
        on_edge = wall.vertex_count + np.searchsorted(edge_keys(wall.edges), edge_keys(feet))
        return np.where(np.ptp(feet, axis=1), on_edge, feet[:, 0]), levels.mean(1) / self._count

    def _nodes(self, columns: np.ndarray) -> np.ndarray:
        between = self._wall.from_vertices
        at_nodes = unit(between @ columns) * (between @ np.linalg.norm(columns, axis=1))[:, None]
        return self._wall.reference[self._feet] + self._depths[..., None] * at_nodes[self._feet]

    def _fitted(self, wanted: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Columns that cross lean with their neighbours, and get shorter."""
        size, dimension = normals.shape
        per_facet = len(self._cells) // self._count // len(self._skin.facets)
        bases = np.tile(self._skin.areas.repeat(per_facet), self._count) * (dimension - 1)
        ways, lengths, feet = unit(wanted), np.linalg.norm(wanted, axis=1), self._cells % size
        planes = self._planes()
        for _ in range(MOST_MENDINGS):
            for vertices, across in planes:
                ways[vertices] -= np.sum(ways[vertices] * across, axis=1, keepdims=True) * across
            columns = unit(ways) * lengths[:, None]
            upright = bases * lengths[feet].min(axis=1) / self._count
            ratios = least_jacobian(self._shape, self._nodes(columns)) / upright
            if ratios.min() >= LEAST_VOLUME:
                return columns
            bad = np.unique(feet[ratios < LEAST_VOLUME])
            ways[bad] = unit(ways + 2 * self._mean @ ways + normals)[bad]
            lengths[bad] *= THINNING
        if ratios.min() > 0:
            return columns
        where = describe_point(self._skin.points[feet[ratios.argmin(), 0]])
        raise MeshError(f"no wall can be laid over the crease near {where}")

    def _planes(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The vertices on each opening and plane of symmetry, and its normals there."""
        planes = []
        for _, facets in self._rims:
            plane = Surface(self._lumen, facets)
            _, own, theirs = np.intersect1d(
                self._wall.vertex_numbers, plane.vertex_numbers, return_indices=True
            )
            planes.append((own, plane.node_normals(plane.reference)[theirs]))
        return planes

    def _boundaries(self) -> tuple[dict[str, np.ndarray], dict[int, np.ndarray]]:
        facets, _ = outer_facets(self._shape, self._cells)
        levels, feet = np.divmod(facets, self._wall.vertex_count)
        claims: list[tuple[str | int, np.ndarray]] = [
            (INNER, (levels == 0).all(axis=1)),
            (OUTER, (levels == self._count).all(axis=1)),
        ]
        for owner, rim in self._rims:
            is_on_rim = np.isin(self._wall.vertex_numbers[feet], rim)
            claims.append((owner, np.asarray(is_on_rim.all(axis=1))))
        return sorted_skin(facets, claims)
