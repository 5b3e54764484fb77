"""Tags that do not say what their author meant: caps within other groups, and slivers."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from hpcms.mesh.anatomy.blind_ends import crumpled_caps
from hpcms.mesh.anatomy.openings import BoundaryGroup, flat_caps, survey
from hpcms.mesh.cells import describe_point
from hpcms.mesh.mesh import Block, Group, Mesh
from hpcms.mesh.skin import Skin, rows_among, skin_of, unit

OPENING_NAME = re.compile(r"inlet|inflow|outlet|outflow", re.I)
# A sliver has at most this many facets, and this share of the area of the group that it lies in.
SLIVER_FACETS, SLIVER_SHARE = 12, 0.1


def regrouped(mesh: Mesh, tags: Collection[str] | None = None) -> Mesh:
    """Slivers join the group that they lie in, and caps get groups of their own: `cap1` and on.

    Given the tags that a case uses, only its caps are taken out, and its slivers stay.
    """
    skin = skin_of(mesh)
    if skin.facets.shape[1] < 3:
        return mesh
    patches, remarks = survey(mesh, skin), []
    for sliver, host in _slivers(skin, patches):
        if not _is_used(mesh, sliver, tags or ()):
            mesh = _moved(mesh, skin.facets[sliver.rows], mesh.find(host.tag, 2))
            told = f'the sliver "{sliver.tag}" is taken as a part of "{host.tag}"'
            remarks += [told] * (tags is None)
    names = (f"cap{n}" for n in range(1, len(skin.facets)) if not mesh.find(f"cap{n}", 2))
    for host, rows in _hidden_caps(skin, survey(mesh, skin)):
        name, where = next(names), describe_point(skin.centres[rows].mean(axis=0))
        if tags is None or name in tags:
            group = (2, 1 + max(number for _, number in mesh.groups))
            mesh = _moved(mesh, skin.facets[rows], {group})
            mesh = replace(mesh, names=mesh.names | {group: name})
            told = f'the cap at {where}, within "{host.tag}", is an opening: "{name}"'
            remarks += [told] * (tags is None)
        elif not host.is_opening and _is_used(mesh, host, tags):
            remarks.append(
                f'"{host.tag}" holds a cap at {where}. If that is an opening of its own, '
                f'list "{name}" in geometry.boundaries'
            )
    return replace(mesh, remarks=(*mesh.remarks, *remarks))


def _is_used(mesh: Mesh, patch: BoundaryGroup, tags: Collection[str]) -> bool:
    return any(mesh.find(tag, 2) & mesh.find(patch.tag, 2) for tag in tags)


def _slivers(
    skin: Skin, patches: list[BoundaryGroup]
) -> Iterator[tuple[BoundaryGroup, BoundaryGroup]]:
    """Each with the neighbour that it continues most smoothly."""
    owner, normals = np.full(len(skin.facets), -1), unit(skin.area_vectors)
    for index, patch in enumerate(patches):
        owner[patch.rows] = index
    pairs = np.vstack([skin.neighbours, skin.neighbours[:, ::-1]])
    pairs = pairs[(owner[pairs[:, 0]] != owner[pairs[:, 1]]) & (owner[pairs[:, 1]] >= 0)]
    for index, patch in enumerate(patches):
        if (
            patch.is_opening
            or len(patch.rows) > SLIVER_FACETS
            or OPENING_NAME.search(str(patch.tag))
        ):
            continue
        own, other = pairs[owner[pairs[:, 0]] == index].T
        is_large = np.array([patch.area <= SLIVER_SHARE * patches[n].area for n in owner[other]])
        if is_large.any():
            flatness = np.where(is_large, np.sum(normals[own] * normals[other], axis=1), -2)
            yield patch, patches[owner[other[flatness.argmax()]]]


def _hidden_caps(
    skin: Skin, patches: list[BoundaryGroup]
) -> list[tuple[BoundaryGroup, np.ndarray]]:
    """Those in a wall, and those that share a group that is not named for an opening."""
    known = [patch.rows for patch in patches if patch.is_opening]
    caps = flat_caps(skin, apart_from=known)
    # A vessel's ends lie apart. Flat faces that touch are the sides of a duct.
    uses = np.bincount(
        np.concatenate([[0], *(np.unique(skin.facets[r]) + 1 for r in known + caps)])
    )
    caps = [rows for rows in caps if uses[skin.facets[rows] + 1].max() == 1]
    caps += crumpled_caps(skin, known + caps)
    found = []
    for patch in patches:
        is_named = OPENING_NAME.search(str(patch.tag))
        if not patch.is_opening and not is_named:
            found += [(patch, rows) for rows in caps if np.isin(rows, patch.rows).mean() > 0.5]
        elif patch.is_opening and (len(known) == 1 or not is_named):
            pieces = skin.part(patch.rows).pieces()
            found += [(patch, patch.rows[piece]) for piece in pieces if len(pieces) > 1]
    return sorted(found, key=lambda each: -skin.areas[each[1]].sum())


def _moved(mesh: Mesh, facets: np.ndarray, groups: set[Group]) -> Mesh:
    blocks = []
    for block in mesh.blocks:
        if block.type.dimension != 2:
            blocks.append(block)
            continue
        goes = rows_among(block.elements[:, :3], facets)
        blocks.append(block._replace(elements=block.elements[~goes]))
        blocks.append(Block(block.type, frozenset(groups), block.elements[goes]))
    return replace(mesh, blocks=[block for block in blocks if len(block.elements)])
