"""The fluid's part of a mesh that also holds a solid wall."""

import re
from dataclasses import replace

import numpy as np

from hpcms.mesh.mesh import Group, Mesh, MeshError
from hpcms.mesh.skin import is_surface, rows_among, skin_of

SOLID = re.compile("solid|wall|struct|tissue|plaque", re.I)
# A lumen shares at least this much of its boundary with the wall around it.
ENCLOSED = 0.6


def regions_of(mesh: Mesh) -> list[Group]:
    used = {group for block in mesh.blocks for group in block.groups}
    return sorted(group for group in used if group[0] == mesh.dimension)


def named_region(mesh: Mesh, tag: str | int) -> Mesh:
    if not (groups := mesh.find(tag, mesh.dimension)):
        raise MeshError(f'it has no region "{tag}" (geometry.region).')
    return restricted(mesh, groups)


def guess_fluid(mesh: Mesh) -> Group | None:
    """The region that the others enclose, if a tag or a name shows that they are a solid.

    Without either, they may as well be the fluid's own boundary layers.
    """
    regions = regions_of(mesh)
    if len(regions) < 2 or is_surface(mesh):
        return None
    whole, shares = skin_of(mesh), {}
    # FEniCS and Medit give every facet that was never marked the tag 0.
    tagged = {group for group in mesh.groups if group[0] == mesh.dimension - 1 and group[1]}
    for region in regions:
        skin = skin_of(_cells_in(mesh, {region}))
        is_inside = ~rows_among(skin.facets, whole.facets)
        others = [mesh.names.get(other, "") for other in regions if other != region]
        if not all(map(SOLID.search, others)):
            is_inside &= np.isin(range(len(is_inside)), skin.rows_in(mesh, tagged))
        shares[region] = skin.areas[is_inside].sum() / max(skin.areas.sum(), 1e-300)
    fluid = max(shares, key=lambda region: shares[region])
    return fluid if shares[fluid] > ENCLOSED else None


def _cells_in(mesh: Mesh, groups: set[Group]) -> Mesh:
    kept = [b for b in mesh.blocks if b.type.dimension < mesh.dimension or b.groups & groups]
    return replace(mesh, blocks=kept)


def restricted(mesh: Mesh, groups: set[Group]) -> Mesh:
    """Groups of facets keep only those on the region's boundary."""
    part = _cells_in(mesh, groups)
    facets = skin_of(part).facets
    blocks = [block for block in part.blocks if block.type.dimension == mesh.dimension]
    for block in part.blocks:
        if block.type.dimension == mesh.dimension - 1:
            on_skin = block.elements[rows_among(block.elements[:, : facets.shape[1]], facets)]
            blocks += [block._replace(elements=on_skin)] * bool(len(on_skin))
    return replace(part, blocks=blocks)
