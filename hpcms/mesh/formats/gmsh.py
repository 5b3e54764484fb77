"""Reads the nodes, elements and physical groups of a gmsh file, format 2.2 or 4.1.

meshio would lose groups that share a name or an entity, and it sizes arrays by the counts and
node numbers that a file claims. Here every array is a slice of what the file holds.
"""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hpcms.mesh.formats.gmsh_sections import Damaged, Numbers, read_format, split_sections
from hpcms.mesh.mesh import Block, ElementType, Group, Mesh, MeshError

MAX_FILE_BYTES = 2**30

Entities = dict[tuple[int, int], frozenset[Group]]
"""The physical groups of each entity, by its dimension and tag."""


PARTITIONED = (
    "The mesh is partitioned, so this file may hold only a part of it, or renamed groups. "
    "Save it without partitions."
)
ELEMENT_TYPES = {
    15: ElementType("point", 0, 1),
    1: ElementType("line", 1, 2),
    8: ElementType("line", 1, 3),
    2: ElementType("triangle", 2, 3),
    9: ElementType("triangle", 2, 6),
    3: ElementType("quadrilateral", 2, 4),
    16: ElementType("quadrilateral", 2, 8),
    10: ElementType("quadrilateral", 2, 9),
    4: ElementType("tetrahedron", 3, 4),
    11: ElementType("tetrahedron", 3, 10),
    5: ElementType("hexahedron", 3, 8),
    17: ElementType("hexahedron", 3, 20),
    12: ElementType("hexahedron", 3, 27),
    6: ElementType("prism", 3, 6),
    18: ElementType("prism", 3, 15),
    13: ElementType("prism", 3, 18),
    7: ElementType("pyramid", 3, 5),
    19: ElementType("pyramid", 3, 13),
    14: ElementType("pyramid", 3, 14),
}


ElementBlock = tuple[Block, bool]
"""A block, and whether it lies in a partition."""


def read_gmsh(path: Path) -> Mesh:
    sections = split_sections(_read_bytes(path))
    form, *others = {read_format(body) for body in sections.get("MeshFormat", [b""])}
    if others:
        raise MeshError("it joins parts of different formats. Save the mesh to a new file.")
    if "ParametricNodes" in sections:
        raise MeshError(
            "it was saved in format 2.2 with Mesh.SaveParametric. "
            "Save it without that option, or in format 4.1."
        )
    for name in ("Nodes", "Elements"):
        if name not in sections:
            raise Damaged(f"it has no ${name} section")

    def each(name: str) -> Iterator[Numbers]:
        return (Numbers(name, body, form) for body in sections.get(name, []))

    if form.version == 2:
        nodes = [_read_nodes_2(numbers) for numbers in each("Nodes")]
        found = [part for numbers in each("Elements") for part in _read_elements_2(numbers)]
    else:
        entities: Entities = {}
        parts: Entities = {}
        for numbers in each("Entities"):
            entities |= _read_entities(numbers)
        for numbers in each("PartitionedEntities"):
            parts |= _read_entities(numbers, parents=entities)
        nodes = [_read_nodes_4(numbers) for numbers in each("Nodes")]
        found = [
            part
            for numbers in each("Elements")
            for part in _read_elements_4(numbers, entities, parts)
        ]
    tags, points = map(np.concatenate, zip(*nodes, strict=True))
    if not (np.abs(points) < 1e30).all():
        raise Damaged("some coordinates are not finite")
    names = _read_names(b"\n".join(sections.get("PhysicalNames", [])))
    notes = (PARTITIONED,) if any(is_partitioned for _, is_partitioned in found) else ()
    return Mesh(points, _renumber([block for block, _ in found], tags, points), names, notes)


def _read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise MeshError(
                f"the file is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB. "
                "Save a coarser mesh, in binary, and use geometry.refine."
            )
        with path.open("rb") as file:
            start = file.read(4096).removeprefix(codecs.BOM_UTF8).lstrip()
            if not start:
                raise MeshError("the file is empty. Save the mesh again.")
            if not start.startswith((b"$MeshFormat", b"$Comments")):
                if path.suffix.lower() == ".geo":
                    raise MeshError(
                        "this is gmsh's script, not yet a mesh. Run `gmsh -3 -order 2 "
                        f"{path.name}` (-2 in 2D), and name {path.stem}.msh instead."
                    )
                raise MeshError(
                    "this is not a gmsh mesh, which starts with $MeshFormat. "
                    "Make one with `gmsh -2 -order 2 vessel.geo` (-3 in 3D)."
                )
            return start + file.read()
    except OSError as error:
        raise MeshError(f"the file cannot be read: {error.strerror}.") from None


def _read_names(body: bytes) -> dict[Group, str]:
    rows = re.findall(rb'^[ \t]*([0-3])[ \t]+(\d{1,10})[ \t]+"(.*)"', body, re.MULTILINE)
    return {(int(dimension), int(tag)): _decode(name) for dimension, tag, name in rows}


def _decode(name: bytes) -> str:
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("cp1252", errors="replace")


def _element_type(code: int) -> ElementType:
    if code not in ELEMENT_TYPES:
        raise MeshError(f"it has cells of gmsh's type {code}. Mesh it at first or second order.")
    return ELEMENT_TYPES[code]


def _read_nodes_2(numbers: Numbers) -> tuple[np.ndarray, np.ndarray]:
    tags, points = numbers.tagged_points(numbers.count_line())
    numbers.finish()
    return tags, points


def _read_elements_2(numbers: Numbers) -> Iterator[ElementBlock]:
    remaining = numbers.count_line()
    values = numbers.remaining_integers()
    while remaining > 0:
        element_type, tag_count, rows, values = _next_run(values, numbers.is_binary)
        remaining -= len(rows)
        physical = np.abs(rows[:, 0]) if tag_count else np.zeros(len(rows), dtype=int)
        # The tags are the group, the entity, the number of partitions, and then those.
        is_partitioned = tag_count > 3
        for number in np.unique(physical).tolist():
            groups = frozenset([(element_type.dimension, number)] if number else [])
            yield Block(element_type, groups, rows[physical == number, tag_count:]), is_partitioned
    if remaining or len(values):
        raise Damaged("$Elements does not match its counts")


def _next_run(
    values: np.ndarray, is_binary: bool
) -> tuple[ElementType, int, np.ndarray, np.ndarray]:
    """Splits off like elements: their type, tag count, rows of tags and nodes, and what is left.

    A text record is `number type tag-count tags nodes`. A binary one is `type count tag-count`
    and then `number tags nodes` for each of `count` elements, where gmsh's count is always 1.
    """
    if len(values) < 3:
        raise Damaged("$Elements does not match its counts")
    first, second, tag_count = values[:3].tolist()
    code, count, key = (first, second, [0, 1, 2]) if is_binary else (second, 1, [1, 2])
    element_type = _element_type(code)
    row_width = is_binary + tag_count + element_type.nodes
    width = 3 + count * row_width
    if count < 1 or tag_count < 0 or width > len(values):
        raise Damaged("$Elements does not match its counts")
    # A bounded look ahead keeps files whose types alternate from taking quadratic time.
    records = values[: min(len(values) // width, 1024) * width].reshape(-1, width)
    records = records[np.logical_and.accumulate((records[:, key] == values[key]).all(axis=1))]
    rows = records[:, 3:].reshape(-1, row_width)[:, int(is_binary) :]
    return element_type, tag_count, rows, values[records.size :]


def _read_entities(numbers: Numbers, parents: Entities | None = None) -> Entities:
    """Reads $Entities or, given those as `parents`, $PartitionedEntities."""
    if parents is not None:
        numbers.size()  # the number of partitions
        numbers.integers(2 * numbers.size())  # the ghost entities
    entities = {}
    for dimension, count in enumerate(numbers.sizes(4).tolist()):
        for _ in range(count):
            (tag,) = numbers.integers(1).tolist()
            if parents is not None:
                parent_dimension, parent = numbers.integers(2).tolist()
                numbers.integers(numbers.size())  # its partitions
            numbers.reals(6 if dimension else 3)  # the bounding box
            # A negative number only reverses the entity's orientation in the group.
            physical = numbers.integers(numbers.size()).tolist()
            groups = frozenset((dimension, abs(number)) for number in physical)
            if parents is not None:
                # A part's own groups may be gmsh's inventions. A cut between parts is in none.
                is_cut = parent_dimension != dimension
                groups = frozenset() if is_cut else parents.get((dimension, parent), groups)
            entities[dimension, tag] = groups
            if dimension:
                numbers.integers(numbers.size())  # the bounding entities
    numbers.finish()
    return entities


def _read_nodes_4(numbers: Numbers) -> tuple[np.ndarray, np.ndarray]:
    tags, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(numbers.sizes(4)[0]):
        dimension, _entity, is_parametric = numbers.integers(3).tolist()
        if not 0 <= dimension <= 3:
            raise Damaged("$Nodes does not match its counts")
        count, width = numbers.size(), 3 + dimension * bool(is_parametric)
        tags.append(numbers.sizes(count))
        points.append(numbers.reals(count * width).reshape(count, width)[:, :3])
    numbers.finish()
    return np.concatenate(tags), np.concatenate(points)


def _read_elements_4(
    numbers: Numbers, entities: Entities, parts: Entities
) -> Iterator[ElementBlock]:
    for _ in range(numbers.sizes(4)[0]):
        _dimension, entity, code = numbers.integers(3).tolist()
        element_type = _element_type(code)
        count, width = numbers.size(), 1 + element_type.nodes
        rows = numbers.sizes(count * width).reshape(count, width)
        if count:
            key = (element_type.dimension, entity)
            groups = parts.get(key, entities.get(key, frozenset()))
            yield Block(element_type, groups, rows[:, 1:]), key in parts
    numbers.finish()


def _renumber(blocks: list[Block], tags: np.ndarray, points: np.ndarray) -> list[Block]:
    """From node tags, which may be sparse and unordered, to rows of the points."""
    known, rows, inverse = np.unique(tags, return_index=True, return_inverse=True)
    # Appending a view to a file writes its nodes a second time.
    if len(known) < len(tags) and (points[rows[inverse]] != points).any():
        raise Damaged("two different nodes have the same number")
    renumbered = []
    for block in blocks:
        places = np.searchsorted(known, block.elements)
        if places.max() == len(known) or (known[places] != block.elements).any():
            raise Damaged("an element refers to a node that is not in the file")
        renumbered.append(block._replace(elements=rows[places]))
    return renumbered
