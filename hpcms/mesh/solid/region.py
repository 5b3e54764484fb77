"""An elastic wall from the cells that a mesh file has beside the fluid's."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
from scipy import sparse

from hpcms.mesh.building.boundaries import FLATNESS, Tag
from hpcms.mesh.cells import build_mesh, select_cells
from hpcms.mesh.locating import OnFacets
from hpcms.mesh.measures import search_tree
from hpcms.mesh.mesh import Mesh, MeshError
from hpcms.mesh.quadratic import QuadraticMesh
from hpcms.mesh.skin import Skin, outer_facets, rows_among, unit
from hpcms.mesh.solid import CLAMPED, INNER, OUTER, Solid, ends_of, sorted_skin
from hpcms.mesh.surface import Surface, coinciding
from hpcms.mesh.vessel import CellType, Vessel

# An end's facets are this parallel to their opening, and within this share of their size of it.
PARALLEL, IN_PLANE = 0.9, 0.3


def solid_cells(
    region: Mesh, clamped: Sequence[Tag], refine: int, scale: float
) -> tuple[QuadraticMesh, np.ndarray]:
    """The cells, and the facets of the clamped groups."""
    shape, elements = select_cells(region)
    mesh, numbering = build_mesh(region, shape, elements, in_one_piece=False)
    held = [np.empty((0, shape.dimension), int)]
    for tag in clamped:
        groups = region.find(tag, shape.dimension - 1)
        blocks = [b.elements[:, : shape.dimension] for b in region.blocks if b.groups & groups]
        if not sum(map(len, blocks)):
            raise MeshError(f'the solid has no boundary "{tag}" (wall.clamped).')
        held.append(numbering[np.vstack(blocks)])
    for _ in range(refine):
        mesh, held = mesh.refined(held)
    return replace(mesh, nodes=scale * mesh.nodes), np.vstack(held)


def solid_beside(
    lumen: Vessel, wall: Surface, mesh: QuadraticMesh, clamped: np.ndarray, *, sliding: bool
) -> Solid:
    vertices, (facets, _) = mesh.vertices(), outer_facets(mesh.shape, mesh.cells)
    in_lumen = np.full(len(vertices), -1)
    shared, on_wall = coinciding(vertices, wall.straight[: wall.vertex_count])
    in_lumen[shared] = on_wall
    skin = Skin(vertices, facets)
    claims: list[tuple[str | int, np.ndarray]] = [
        (INNER, rows_among(in_lumen[facets], wall.facets)),
        (CLAMPED, rows_among(facets, clamped)),
    ]
    for axis, plane in lumen.symmetry.items():
        gaps = np.abs(vertices[facets, axis, None] - np.unique(lumen.vertices[plane[:, 0], axis]))
        claims.append((axis, gaps.max(axis=1).min(axis=1) < FLATNESS * _sizes(skin)))
    for name, opening in ends_of(lumen, sliding=sliding):
        claims.append((name, _continues(skin, Surface(lumen, opening))))
    walls, symmetry = sorted_skin(facets, claims)
    if INNER not in walls:
        raise MeshError(
            "the solid shares no facet with the fluid's wall. Check wall.region and "
            "geometry.region, and mesh both in one piece."
        )
    if CLAMPED not in walls:
        raise MeshError("nothing holds the solid. Name its fixed boundaries in wall.clamped.")

    by_cell = np.concatenate(mesh.shape.straight_nodes(vertices[mesh.cells]))
    _, once = np.unique(mesh.number_nodes()[0], return_index=True)
    straight, curved = by_cell[once], np.concatenate(mesh.nodes)[once]
    vessel = Vessel(
        cast(CellType, mesh.shape.name),
        *(vertices, mesh.cells, {}, walls, {}, symmetry, straight, curved),
        axisymmetric=lumen.axisymmetric,
    )
    inner = OnFacets.nearest(wall.straight, in_lumen[walls[INNER]], straight)
    outer = OnFacets.nearest(vertices, walls.get(OUTER, walls[CLAMPED]), straight)
    inside = np.linalg.norm(inner.of(wall.straight) - straight, axis=1)
    thickness = inside + np.linalg.norm(outer.of(vertices) - straight, axis=1)
    thickness = np.maximum(thickness, 1e-3 * thickness.max())
    feet, read = _feet(inner, straight, wall), (mesh.cells, mesh.nodes, clamped)
    return Solid(vessel, feet, inside / thickness, thickness, read=read)


def _sizes(skin: Skin) -> np.ndarray:
    return np.ptp(skin.points[skin.facets], axis=1).max(axis=1)


def _continues(skin: Skin, opening: Surface) -> np.ndarray:
    """Which facets lie around the opening, in its plane."""
    distance, nearest = search_tree(opening.reference).query(skin.centres)
    normals = opening.node_normals(opening.reference)[nearest]
    height = np.abs(np.sum((skin.centres - opening.reference[nearest]) * normals, axis=1))
    alignment = np.abs(np.sum(unit(skin.area_vectors)[:, : normals.shape[1]] * normals, axis=1))
    is_near = distance < np.ptp(opening.reference, axis=0).max()
    return is_near & (alignment > PARALLEL) & (height < IN_PLANE * _sizes(skin))


def _feet(inner: OnFacets, straight: np.ndarray, wall: Surface) -> sparse.csr_array:
    """Linear on the wall's facets, but exact at the nodes that the two share."""
    corners, weights = inner.corners.copy(), inner.weights.copy()
    shared, on_wall = coinciding(straight, wall.straight)
    corners[shared] = on_wall[:, None]
    rows = np.arange(len(straight)).repeat(corners.shape[1])
    shape = (len(straight), len(wall.straight))
    return sparse.csr_array((weights.ravel(), (rows, corners.ravel())), shape)
