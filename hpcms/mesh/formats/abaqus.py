"""Abaqus's .inp. meshio lacks its second-order facets, and mixes up sets that overlap or nest."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcms.mesh.formats.parts import Parts, check_size
from hpcms.mesh.mesh import Mesh, MeshError

# By dimension and number of nodes: the shape, and which of the nodes are kept, in what order.
SHAPES: dict[tuple[int, int], tuple[str, list[int]]] = {
    (1, 2): ("line", [0, 1]),
    (1, 3): ("line", [0, 2]),
    (2, 3): ("triangle", [*range(3)]),
    (2, 6): ("triangle", [*range(6)]),
    (2, 4): ("quadrilateral", [*range(4)]),
    (2, 8): ("quadrilateral", [*range(8)]),
    (2, 9): ("quadrilateral", [*range(9)]),
    (3, 4): ("tetrahedron", [*range(4)]),
    (3, 10): ("tetrahedron", [*range(8), 9, 8]),
    (3, 5): ("pyramid", [*range(5)]),
    (3, 6): ("prism", [*range(6)]),
    (3, 15): ("prism", [*range(6)]),
    (3, 8): ("hexahedron", [*range(8)]),
    (3, 20): ("hexahedron", [*range(8)]),
    (3, 27): ("hexahedron", [*range(8)]),
}
DEEPEST_INCLUDE = 5


class Card(NamedTuple):
    """A keyword line, and the lines of data below it."""

    keyword: str
    options: dict[str, str]
    lines: list[str]

    def words(self) -> list[str]:
        return [word for line in self.lines for each in line.split(",") if (word := each.strip())]


def read_abaqus(path: Path) -> Mesh:
    cards = list(_cards(path))
    nodes = [line.split(",") for card in cards if card.keyword == "NODE" for line in card.lines]
    rows = {int(node[0]): row for row, node in enumerate(nodes)}
    if len(rows) < len(nodes):
        raise MeshError("its nodes' numbers repeat. Export the vessel as one part.")
    parts = Parts(np.array([[float(x) for x in node[1:4] if x.strip()] for node in nodes]))
    blocks = [(card, *_elements(card)) for card in cards if card.keyword == "ELEMENT"]
    sets = _sets(cards, [(card, table[:, 0]) for card, _, table in blocks])
    for _, shape, table in blocks:
        members = {name: np.flatnonzero(np.isin(table[:, 0], ids)) for name, ids in sets.items()}
        elements = np.vectorize(lambda node: rows.get(node, -1), otypes=[int])(table[:, 1:])
        parts.add_in_sets(shape, elements, members)
    return parts.mesh()


def _cards(path: Path, depth: int = 0) -> Iterator[Card]:
    check_size(path)
    text = re.sub(r"(?m)^\*\*.*", "", path.read_text("utf-8-sig", errors="replace"))
    for chunk in re.split(r"(?m)^\*", text)[1:]:
        head, *lines = (line.strip() for line in chunk.split("\n"))
        keyword, *options = head.split(",")
        pairs = (option.partition("=") for option in options)
        given = {name.strip().upper(): value.strip().strip('"') for name, _, value in pairs}
        if keyword.strip().upper() == "INCLUDE" and depth < DEEPEST_INCLUDE:
            yield from _cards(path.parent / given["INPUT"], depth + 1)
        else:
            yield Card(keyword.strip().upper(), given, [line for line in lines if line])


def _elements(card: Card) -> tuple[str, np.ndarray]:
    """The shape, and for each element its number and its nodes."""
    kind = card.options["TYPE"].upper()
    if beam := re.fullmatch(r"B[23](\d)\w*", kind):
        key = (1, min(int(beam[1]) + 1, 3))
    else:
        counted = re.fullmatch(r"(?:[A-Z]+[23]D|[A-Z]+)(\d+)\w*", kind.replace("STRI65", "STRI6"))
        dimension = 3 if "C3D" in kind else 1 if re.match(r"T[23]D|R2D", kind) else 2
        key = (dimension, int(counted[1]) if counted else 0)
    if key not in SHAPES:
        raise MeshError(f"it has elements of the type {kind}, which is not known. Export others.")
    shape, kept = SHAPES[key]
    table = np.array(card.words(), int).reshape(-1, 1 + key[1])
    return shape, np.c_[table[:, 0], table[:, 1:][:, kept]]


def _sets(cards: list[Card], blocks: list[tuple[Card, np.ndarray]]) -> dict[str, list[int]]:
    """The elements' numbers by set. Abaqus ignores a name's case, and adds to a repeated one."""
    declared = [card for card in cards if card.keyword == "ELSET"]
    named = [card.options.get("ELSET", "") for card in (*declared, *(card for card, _ in blocks))]
    spelling = {name.upper(): name for name in reversed(named) if name}
    sets: dict[str, list[int]] = {name.upper(): [] for name in named if name}
    for card, numbers in blocks:
        sets.get(card.options.get("ELSET", "").upper(), []).extend(numbers.tolist())
    for card in declared:
        members = sets[card.options["ELSET"].upper()]
        if "GENERATE" in card.options:
            for line in card.lines:
                first, last, step = [*map(int, re.findall(r"\d+", line)), 1][:3]
                members += range(first, last + 1, step)
        else:
            for word in card.words():
                members += [int(word)] if word.isdecimal() else sets[word.strip('"').upper()]
    return {spelling[name]: members for name, members in sets.items()}
