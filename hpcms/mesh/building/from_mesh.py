"""From a mesh and the roles of its groups to a vessel."""

from typing import cast

import numpy as np

from hpcms.errors import InputError
from hpcms.mesh.building.boundaries import Roles, find_boundaries
from hpcms.mesh.cells import build_mesh, check_cells, select_cells
from hpcms.mesh.mesh import Mesh, MeshError
from hpcms.mesh.shapes import Counts
from hpcms.mesh.vessel import CellType, Vessel

MAX_UNKNOWNS = 20_000_000


def vessel_from(
    file: Mesh, roles: Roles, refine: int, scale: float, name: str, *, axisymmetric: bool
) -> Vessel:
    if file.names and not any(block.groups for block in file.blocks):
        raise MeshError(
            "no element is in a physical group, as happens when format 2.2 is saved with "
            "Mesh.SaveAll. Save it without that option, or in format 4.1."
        )
    shape, elements = select_cells(file)
    check_size(Counts.of(shape, elements[:, : len(shape.corners)]), refine, name)
    mesh, numbering = build_mesh(file, shape, elements)
    boundaries = find_boundaries(file, mesh, numbering, roles, axisymmetric=axisymmetric)

    facets = [boundary.facets for boundary in boundaries]
    for _ in range(refine):
        mesh, facets = mesh.refined(facets)
    if refine:
        check_cells(mesh)
    pairs = list(zip(boundaries, facets, strict=True))

    def named(role: str) -> dict[str, np.ndarray]:
        return {boundary.name: rows for boundary, rows in pairs if boundary.role == role}

    def normal_to(axis: int) -> np.ndarray:
        return np.concatenate([rows for boundary, rows in pairs if boundary.axis == axis])

    axes = sorted({boundary.axis for boundary in boundaries if boundary.role == "symmetry"})
    straight_nodes, curved_nodes = mesh.curved_nodes()
    return Vessel(
        cell_type=cast(CellType, shape.name),
        vertices=scale * mesh.vertices(),
        cells=mesh.cells,
        inlets=named("inlet"),
        walls=named("wall"),
        outlets=named("outlets"),
        symmetry={axis: normal_to(axis) for axis in axes},
        straight_nodes=scale * straight_nodes,
        curved_nodes=scale * curved_nodes,
        axisymmetric=axisymmetric,
    )


def check_size(counts: Counts, refinements: int, source: str) -> None:
    for _ in range(refinements):
        counts = counts.refined()
    if counts.unknowns > MAX_UNKNOWNS:
        advice = "Lower geometry.refine or use fewer cells" if refinements else "Use fewer cells"
        raise InputError(
            f"{source}: the mesh would have {counts.unknowns:,} unknowns, and the limit is "
            f"{MAX_UNKNOWNS:,}. {advice}."
        )
