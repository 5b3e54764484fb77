"""From the `geometry` section of a case to a vessel."""

from typing import cast

import numpy as np

from hpcms.case.schema import Boundaries, Geometry
from hpcms.errors import InputError
from hpcms.mesh.boundaries import Roles, find_boundaries
from hpcms.mesh.cells import build_mesh, check_cells, select_cells, without_ungrouped_cells
from hpcms.mesh.channel import build_channel, count_channel
from hpcms.mesh.formats.gmsh import read_gmsh
from hpcms.mesh.mesh import Mesh, MeshError
from hpcms.mesh.shapes import Counts
from hpcms.mesh.vessel import CellType, Vessel

MAX_UNKNOWNS = 20_000_000


def build_vessel(geometry: Geometry) -> Vessel:
    """The undeformed vessel of a checked case. Raises `InputError` if unusable or too large."""
    if geometry.file is None:
        _check_size(count_channel(geometry.cells), geometry.refine, "geometry.cells")
        cells = [count * 2**geometry.refine for count in geometry.cells]
        sizes = (geometry.extent, geometry.radius, geometry.grading)
        return build_channel(cells, *sizes, axisymmetric=geometry.kind == "pipe")
    file = None
    try:
        file = read_gmsh(geometry.file)
        try:
            return _from_file(file, geometry)
        except MeshError:
            # Mesh.SaveAll adds cells that may or may not be fluid. The boundaries decide.
            if grouped := without_ungrouped_cells(file):
                return _from_file(grouped, geometry)
            raise
    except MeshError as error:
        raise InputError(f"{geometry.file}: {error}{_background(file) if file else ''}") from None


def _background(file: Mesh) -> str:
    """What helps to make sense of any fault in the file."""
    text = "".join(f"\n{note}" for note in file.notes)
    if groups := file.describe_groups():
        text += f"\nThe file's physical groups: {groups}."
    return text


def _roles(boundaries: Boundaries) -> Roles:
    return Roles((boundaries.inlet,), boundaries.wall, boundaries.outlets, boundaries.symmetry)


def _from_file(file: Mesh, geometry: Geometry) -> Vessel:
    _check_has_groups(file)
    shape, elements = select_cells(file)
    counts = Counts.of(shape, elements[:, : len(shape.corners)])
    _check_size(counts, geometry.refine, str(geometry.file))
    mesh, numbering = build_mesh(file, shape, elements)
    boundaries = find_boundaries(file, mesh, numbering, _roles(geometry.boundaries))

    facets = [boundary.facets for boundary in boundaries]
    for _ in range(geometry.refine):
        mesh, facets = mesh.refined(facets)
    if geometry.refine:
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
        vertices=geometry.scale * mesh.vertices(),
        cells=mesh.cells,
        inlets=named("inlet"),
        walls=named("wall"),
        outlets=named("outlets"),
        symmetry={axis: normal_to(axis) for axis in axes},
        straight_nodes=geometry.scale * straight_nodes,
        curved_nodes=geometry.scale * curved_nodes,
    )


def _check_has_groups(file: Mesh) -> None:
    if any(block.groups for block in file.blocks):
        return
    if not file.blocks:
        raise MeshError("it has no cells. Mesh it with `gmsh -2`, or `gmsh -3` in 3D.")
    if file.names:
        raise MeshError(
            "no element is in a physical group, as happens when format 2.2 is saved with "
            "Mesh.SaveAll. Save it without that option, or in format 4.1."
        )
    raise MeshError(
        "it has no physical groups, so its boundaries cannot be told apart. Add them to the .geo "
        'file, such as Physical Curve("inlet") = {1}; and likewise "wall" and "outlet", and '
        'Physical Surface("fluid") = {1}; (in 3D, Surface and Volume). Then mesh it again.'
    )


def _check_size(counts: Counts, refinements: int, source: str) -> None:
    for _ in range(refinements):
        counts = counts.refined()
    if counts.unknowns > MAX_UNKNOWNS:
        advice = "Lower geometry.refine or use fewer cells" if refinements else "Use fewer cells"
        raise InputError(
            f"{source}: the mesh would have {counts.unknowns:,} unknowns, and the limit is "
            f"{MAX_UNKNOWNS:,}. {advice}."
        )
