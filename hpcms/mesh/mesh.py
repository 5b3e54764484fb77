"""A mesh that knows no file format: points, cells, and named regions and boundaries."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

Group = tuple[int, int]
"""A dimension and a number. A region has the dimension of the mesh, and a boundary one less."""


class MeshError(Exception):
    """What is wrong with a mesh and how to mend it. The caller adds the file and its groups."""


class ElementType(NamedTuple):
    """A shape, with as many nodes as its order has."""

    shape: str
    dimension: int
    nodes: int


class Block(NamedTuple):
    """Elements of one type that belong to the same groups."""

    type: ElementType
    groups: frozenset[Group]
    elements: np.ndarray
    """Rows of the mesh's points, in the order of `hpcms.mesh.shapes`."""


@dataclass(frozen=True)
class Mesh:
    """What a reader found. Its groups have no roles yet."""

    points: np.ndarray
    """(points, 3)"""
    blocks: list[Block]
    names: dict[Group, str]
    notes: tuple[str, ...] = ()
    """What helps to make sense of any fault in it."""
    remarks: tuple[str, ...] = ()
    """What was mended in it, or may be amiss."""

    @property
    def groups(self) -> list[Group]:
        return sorted(set(self.names).union(*(block.groups for block in self.blocks)))

    @property
    def dimension(self) -> int:
        return max((block.type.dimension for block in self.blocks), default=0)

    def find(self, tag: str | int, dimension: int) -> set[Group]:
        """By name or number. Groups of other dimensions may have the same, and play no part."""
        groups = [group for group in self.groups if group[0] == dimension]
        named = {group for group in groups if self.names.get(group) == str(tag)}
        numbered = {group for group in groups if str(group[1]) == str(tag)}
        return (numbered or named) if isinstance(tag, int) else (named or numbered)

    def label(self, group: Group) -> str:
        return f'"{self.names[group]}" ({group[1]})' if group in self.names else str(group[1])

    def describe_groups(self) -> str:
        kinds: dict[str, list[str]] = {}
        for group in self.groups:
            kind = ("points", "curves", "surfaces", "volumes")[group[0]]
            kinds.setdefault(kind, []).append(self.label(group))
        return "; ".join(f"{kind} {', '.join(labels)}" for kind, labels in kinds.items())
