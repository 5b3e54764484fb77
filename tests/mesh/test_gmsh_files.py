"""Small gmsh files: what is made of good ones, and what is said about bad ones."""

import codecs
import re
import struct
from collections import Counter
from itertools import combinations, pairwise

import meshio
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hpcms.case.geometry import build_vessel
from hpcms.case.schema.geometry import Geometry
from hpcms.errors import InputError
from hpcms.mesh.formats.gmsh import MAX_FILE_BYTES
from hpcms.mesh.measures import count_unknowns, inlet_area, inlet_diameter

pytestmark = pytest.mark.filterwarnings("error")

# The rectangle [0, 2] x [0, 1]. An element is (gmsh type, physical group, *nodes).
POINTS = {1: (0, 0, 0), 2: (2, 0, 0), 3: (2, 1, 0), 4: (0, 1, 0)}
NAMES = {(1, 1): "inlet", (1, 2): "outlet", (1, 3): "wall", (1, 4): "floor", (2, 1): "fluid"}
SIDES = [(1, 1, 4, 1), (1, 2, 2, 3), (1, 3, 3, 4), (1, 4, 1, 2)]
TRIANGLES = [(2, 1, 1, 2, 3), (2, 1, 1, 4, 3)]  # the second is clockwise
MIDDLES = {5: (1, 0, 0), 6: (2, 0.5, 0), 7: (1, 1.2, 0), 8: (0, 0.5, 0), 9: (1, 0.6, 0)}

CORNER = {1: (0, 0, 0), 2: (1, 0, 0), 3: (0, 1, 0), 4: (0, 0, 1)}
FACES = [(2, 1, 1, 3, 4), (2, 2, 2, 3, 4), (2, 3, 1, 2, 3), (2, 4, 1, 2, 4)]
FACE_NAMES = {(2, number): name for (kind, number), name in NAMES.items() if kind == 1}

# Sparse node numbers, a curve in two groups, a name that a point shares, parametric nodes.
FORMAT_4 = b"""$MeshFormat\n4.1 0 8\n$EndMeshFormat
$PhysicalNames\n6\n1 1 "inlet"\n1 2 "outlet"\n1 3 "wall"\n1 4 "floor"\n1 5 "all"\n0 7 "wall"
$EndPhysicalNames
$Entities\n0 4 1 0
1 0 0 0 0 1 0 2 5 1 0\n2 2 0 0 2 1 0 2 5 2 0\n3 0 1 0 2 1 0 1 -3 0\n4 0 0 0 2 0 0 1 4 0
1 0 0 0 2 1 0 0 4 1 2 3 4\n$EndEntities
$Nodes\n2 4 1 9000000000\n2 1 0 3\n1\n2\n3\n0 0 0\n2 0 0\n2 1 0
1 1 1 1\n9000000000\n0 1 0 0.5\n$EndNodes
$Elements\n5 6 1 6\n1 1 1 1\n1 9000000000 1\n1 2 1 1\n2 2 3\n1 3 1 1\n3 3 9000000000
1 4 1 1\n4 1 2\n2 1 2 2\n5 1 2 3\n6 1 3 9000000000\n$EndElements
"""
# Its triangles as two partitions, with a ghost entity. The parts carry groups of gmsh's own, and
# the cut between them, curve 15, has the surface's group number, which is also the inlet's.
PARTITIONED = (
    FORMAT_4[: FORMAT_4.index(b"$Nodes")]
    + b"""$PartitionedEntities\n2\n1\n20 1\n0 5 2 0
11 1 1 1 2 0 0 0 0 1 0 1 31 0\n12 1 2 1 1 2 0 0 2 1 0 1 32 0\n13 1 3 1 2 0 1 0 2 1 0 1 33 0
14 1 4 1 1 0 0 0 2 0 0 1 34 0\n15 2 1 2 1 2 0 0 0 2 1 0 1 1 0
11 2 1 1 1 0 0 0 2 1 0 0 3 12 14 15\n12 2 1 1 2 0 0 0 2 1 0 0 3 11 13 -15\n$EndPartitionedEntities
$Nodes\n1 4 1 4\n2 11 0 4\n1\n2\n3\n4\n0 0 0\n2 0 0\n2 1 0\n0 1 0\n$EndNodes
$Elements\n7 7 1 7\n1 11 1 1\n1 4 1\n1 12 1 1\n2 2 3\n1 13 1 1\n3 3 4\n1 14 1 1\n4 1 2
1 15 1 1\n5 1 3\n2 11 2 1\n6 1 2 3\n2 12 2 1\n7 1 3 4\n$EndElements
$GhostElements\n1\n7 2 1 1\n$EndGhostElements
"""
)
PERIODIC = b"$Periodic\n1\n1 2 1\n0\n2\n2 1\n3 9000000000\n$EndPeriodic\n"
VIEW = b'$NodeData\n1\n"p"\n1\n0.0\n3\n0\n1\n1\n1 0.5\n$EndNodeData\n'


def format_2(points=POINTS, elements=SIDES + TRIANGLES, names=NAMES):
    sections = {
        "PhysicalNames": [f'{kind} {number} "{name}"' for (kind, number), name in names.items()],
        "Nodes": [f"{tag} {x} {y} {z}" for tag, (x, y, z) in points.items()],
        "Elements": [
            f"{number} {kind} 2 {group} 1 {' '.join(map(str, nodes))}"
            for number, (kind, group, *nodes) in enumerate(elements, 1)
        ],
    }
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for name, rows in sections.items():
        lines += [f"${name}", str(len(rows)), *rows, f"$End{name}"]
    return "\n".join([*lines, ""]).encode()


def binary_2(order):
    def pack(layout, *values):
        return struct.pack(order + layout, *values)

    text = format_2()
    return b"".join(
        [
            b"$MeshFormat\n2.2 1 8\n" + pack("i", 1) + b"\n",
            text[text.index(b"$EndMeshFormat") : text.index(b"$Nodes")] + b"$Nodes\n4\n",
            *(pack("i3d", tag, *point) for tag, point in POINTS.items()),
            b"\n$EndNodes\n$Elements\n6\n" + pack("3i", 1, 4, 2),
            *(pack("5i", 1, group, 1, *nodes) for _, group, *nodes in SIDES),
            *(pack("9i", 2, 1, 2, 1, group, 1, *nodes) for _, group, *nodes in TRIANGLES),
            b"\n$EndElements\n",
        ]
    )


def partitioned_2(elements):
    """Each element is in partition 1 and a ghost in partition 2."""
    head, _, tail = format_2(elements=elements).partition(b"$Elements")
    return head + b"$Elements" + re.sub(rb"(?m)^(\d+ \d+) 2 (\d+ 1)", rb"\1 5 \2 2 1 -2", tail)


@pytest.fixture
def load(tmp_path):
    def load(content, refine=0, scale=1, **roles):
        path = tmp_path / "my vessel é.msh"
        path.write_bytes(content)
        roles = {"wall": ["wall", "floor"], **roles}
        keys = {"refine": refine, "scale": scale, "boundaries": roles}
        return build_vessel(Geometry(kind="mesh", file=path, **keys)).vessel

    return load


def volumes(vessel):
    corners = vessel.vertices[vessel.cells]
    if vessel.dimension == 3:
        return np.linalg.det(corners[:, 1:] - corners[:, :1]) / 6
    x, y = corners.T
    return (x * np.roll(y, -1, axis=0) - y * np.roll(x, -1, axis=0)).sum(axis=0) / 2


def assert_valid(vessel):
    assert np.array_equal(np.unique(vessel.cells), np.arange(len(vessel.vertices)))
    assert volumes(vessel).min() > 0
    sides = Counter(
        tuple(sorted(side))
        for cell in vessel.cells.tolist()
        for side in (combinations(cell, 3) if vessel.dimension == 3 else pairwise(cell + cell[:1]))
    )
    parts = [*vessel.walls.values(), *vessel.outlets.values(), *vessel.symmetry.values()]
    tagged = [tuple(sorted(side)) for side in np.concatenate([vessel.inlet, *parts]).tolist()]
    assert sorted(tagged) == sorted(side for side, count in sides.items() if count == 1)


RECTANGLES = {
    "2.2": format_2(),
    "4.1": FORMAT_4,
    "unused node": format_2(points={77: (5, 5, 5), **POINTS}),
    "repeated cell": format_2(elements=[*SIDES, *TRIANGLES, (2, 8, 1, 2, 3)]),
    "spare groups": format_2(elements=[*SIDES, *TRIANGLES, (1, 8, 1, 3), (15, 1, 1)]),
    "z": format_2(points={tag: (x, y, 7) for tag, (x, y, _) in POINTS.items()}),
    "crlf 2": codecs.BOM_UTF8 + format_2().replace(b"\n", b"\r\n") + b"\r\n\r\n",
    "crlf 4": codecs.BOM_UTF8 + FORMAT_4.replace(b"\n", b"\r\n"),
    "comment": b"$Comments\ncaf\xe9\n$EndComments\n" + FORMAT_4.rstrip(),
    "little-endian": binary_2("<"),
    "big-endian": binary_2(">"),
    "negative group": format_2(elements=[(1, -1, 4, 1), *SIDES[1:], *TRIANGLES]),
    "periodic": FORMAT_4 + PERIODIC,
    "unknown section": FORMAT_4 + b"$Notes\n$Nodes\nare in cm\n$EndNotes\n",
    "appended view 2": format_2() + format_2(names={}) + VIEW,
    "appended view 4": FORMAT_4 + FORMAT_4 + VIEW + VIEW,
    "in two halves": format_2({1: POINTS[1], 2: POINTS[2]}, SIDES)
    + format_2({3: POINTS[3], 4: POINTS[4]}, TRIANGLES, {}),
    "partitioned 2": partitioned_2(SIDES + TRIANGLES),
    "partitioned 4": PARTITIONED,
    "ungrouped fluid": format_2(elements=[*SIDES, TRIANGLES[0], (2, 0, 1, 4, 3)]),
    "ungrouped solid": format_2(POINTS | {5: (1, 2, 0)}, [*SIDES, *TRIANGLES, (2, 0, 4, 3, 5)]),
}


@pytest.mark.parametrize("form", RECTANGLES)
def test_rectangle(load, form):
    vessel = load(RECTANGLES[form], scale=3)
    assert_valid(vessel)
    assert vessel.vertices.tolist() == [[0, 0], [6, 0], [6, 3], [0, 3]]
    assert vessel.curved_nodes.shape == (0, 2)
    assert (inlet_area(vessel), count_unknowns(vessel)) == (pytest.approx(3), 2 * 9 + 4)


def test_boundaries_keep_the_tags_that_the_case_uses(load):
    vessel = load(format_2(), inlet=1, wall=[3, "floor"], outlets=["2"])
    assert (list(vessel.walls), list(vessel.outlets)) == (["3", "floor"], ["2"])


def test_symmetry_doubles_the_diameter(load):
    vessel = load(format_2(), wall=["wall"], symmetry=["floor"])
    assert (list(vessel.symmetry), inlet_diameter(vessel)) == ([1], pytest.approx(2))
    content = format_2(CORNER, [*FACES, (4, 1, 1, 2, 3, 4)], FACE_NAMES)
    vessel = load(content, wall=["wall"], symmetry=["floor"])
    assert (list(vessel.symmetry), inlet_diameter(vessel)) == ([1], pytest.approx(2 / np.pi**0.5))


@pytest.mark.parametrize(
    "cell", [(10, 1, *range(1, 10)), (16, 1, *range(1, 9)), (10, 1, 1, 4, 3, 2, 8, 7, 6, 5, 9)]
)
def test_curved_quadrilateral(load, cell):
    content = format_2(POINTS | MIDDLES, [*SIDES, cell])
    vessel = load(content)
    assert vessel.straight_nodes == pytest.approx(np.array([[1, 1], [1, 0.5]]))
    assert vessel.curved_nodes == pytest.approx(np.array([[1, 1.2], [1, 0.6]]))
    vessel = load(content, refine=2)
    assert_valid(vessel)
    assert count_unknowns(vessel) == 2 * 9**2 + 5**2
    x, y = np.concatenate([vessel.vertices, vessel.curved_nodes]).T
    level = 8 * y / (1 + 0.2 * x * (2 - x))
    assert level == pytest.approx(level.round())


@pytest.mark.parametrize(
    ("node", "ends"), list(enumerate([(1, 2), (2, 3), (1, 3), (1, 4), (3, 4), (2, 4)], 5))
)
def test_a_tetrahedrons_edge_nodes_are_in_gmshs_order(load, node, ends):
    middles = [(0.5, 0, 0), (0.5, 0.5, 0), (0, 0.5, 0), (0, 0, 0.5), (0, 0.5, 0.5), (0.5, 0, 0.5)]
    points = CORNER | dict(enumerate(middles, 5))
    points[node] = tuple(1.1 * np.array(points[node]))
    vessel = load(format_2(points, [*FACES, (11, 1, *range(1, 11))], FACE_NAMES))
    assert vessel.straight_nodes.tolist() == [np.mean([CORNER[end] for end in ends], 0).tolist()]
    assert vessel.curved_nodes.tolist() == [list(points[node])]


@pytest.mark.parametrize(
    ("points", "corners"),
    [
        ({5: (3, 1, 0), 6: (4, 1, 0), 7: (3, 2, 0)}, (5, 6, 7)),
        ({6: (3, 1, 0), 7: (3, 2, 0)}, (3, 6, 7)),
    ],
    ids=["apart", "touching at a vertex"],
)
def test_a_fully_tagged_mesh_in_pieces_is_refused(load, points, corners):
    walls = [(1, 3, *side) for side in combinations(corners, 2)]
    content = format_2(POINTS | points, [*SIDES, *walls, (2, 1, *corners), *TRIANGLES])
    with pytest.raises(InputError, match=r"2 disconnected pieces.* 1 at \([\d.]+, 1.333\)"):
        load(content)


def test_tetrahedra_that_share_only_an_edge_are_in_pieces(load):
    walls = [(2, 3, *face) for face in combinations((1, 2, 5, 6), 3)]
    cells = [(4, 1, 1, 2, 3, 4), (4, 1, 1, 2, 5, 6)]
    points = CORNER | {5: (0, -1, 0), 6: (0, 0, -1)}
    with pytest.raises(InputError, match="2 disconnected pieces"):
        load(format_2(points, [*FACES, *walls, *cells], FACE_NAMES))


@pytest.mark.parametrize("order", [(1, 2, 3, 4), (2, 3, 1, 4), (3, 1, 2, 4), (2, 1, 3, 4)])
def test_tetrahedra_are_cut_along_the_shortest_diagonal(load, order):
    points = CORNER | {4: (1, 1, 1)}
    vessel = load(format_2(points, [*FACES, (4, 1, *order)], FACE_NAMES), refine=1)
    assert_valid(vessel)
    assert volumes(vessel) == pytest.approx([1 / 48] * 8)
    ends = vessel.vertices[np.bincount(vessel.cells.ravel()) == 6]
    assert sorted(ends.tolist()) == [[0.5, 0.5, 0], [0.5, 0.5, 0.5]]


@pytest.mark.parametrize(
    ("parts", "roles", "message"),
    [
        ({}, {"inlet": "in"}, 'no Physical Curve "in".*boundaries.inlet'),
        ({}, {"inlet": "fluid"}, 'no Physical Curve "fluid"'),
        ({}, {"outlets": []}, "no outlet"),
        ({}, {"wall": ["wall"]}, r'unassigned: 1 at \(1, 0\). List "floor" \(4\)'),
        ({}, {"symmetry": [4]}, 'used twice, by "floor".* and by "4"'),
        ({"elements": SIDES[1:] + TRIANGLES}, {}, '"inlet" .* is empty'),
        ({"elements": SIDES[:3] + TRIANGLES}, {"wall": ["wall"]}, "unassigned.*physical group"),
        ({"elements": [*SIDES, *TRIANGLES, (1, 3, 1, 3)]}, {}, r"interior: 1 at \(1, 0.5\)"),
        ({"elements": [*SIDES, *TRIANGLES, (1, 3, 2, 4)]}, {}, "belong to no cell"),
        ({"elements": [*SIDES, TRIANGLES[0], (2, 1, 1, 2, 4)]}, {}, "overlap"),
        ({"elements": SIDES}, {}, "no cells.*Physical Surface"),
        ({"points": POINTS | {2: (1, 0.5, 0)}}, {}, "degenerate"),
        ({"points": POINTS | {2: (2, 0, 1)}}, {}, "plane z = const"),
        ({"points": POINTS | {2: (2, -1, 0)}}, {"wall": [3], "symmetry": [4]}, "not normal"),
        (
            {
                "points": POINTS | MIDDLES | {7: (1, -1, 0)},
                "elements": [*SIDES, (16, 1, *range(1, 9))],
            },
            {},
            "inside out",
        ),
    ],
)
def test_refusals_name_the_file_the_cause_and_the_groups(load, parts, roles, message):
    with pytest.raises(InputError, match=message) as refusal:
        load(format_2(**parts), **roles)
    assert "my vessel é.msh" in str(refusal.value)
    assert 'curves "inlet" (1), "outlet" (2), "wall" (3), "floor" (4)' in str(refusal.value)


UNTAGGED = [(kind, 0, *nodes) for kind, _, *nodes in SIDES + TRIANGLES]
BAD_FILES = {
    "is empty": b" \n",
    "not a gmsh mesh": b"Point(1) = {0, 0, 0};",
    "format 4.0": FORMAT_4.replace(b"4.1 0", b"4 0"),
    "truncated": FORMAT_4[:-30],
    "Nodes does not match": format_2().replace(b"$Nodes\n4", b"$Nodes\n40000000000"),
    "Elements does not match": FORMAT_4.replace(b"2 1 2 2", b"2 1 2 20000000000"),
    "not a number": format_2(POINTS | {2: ("2,0", 0, 0)}),
    "not finite": format_2(POINTS | {2: ("nan", 0, 0)}),
    "node that is not in the file": format_2(elements=[(2, 1, 0, 1, 2)]),
    "type 21.*first or second order": format_2(elements=[(21, 1, *range(1, 11))]),
    "Mesh.SaveAll": format_2(elements=UNTAGGED),
    "no cells.*Physical Volume": format_2(CORNER, FACES, FACE_NAMES),
    "Mesh.SaveParametric": format_2().replace(b"Nodes", b"ParametricNodes"),
    "different formats": format_2() + FORMAT_4,
    "two different nodes": format_2() + format_2(POINTS | {2: (3, 0, 0)}),
    "is empty.*\n.*partitioned": partitioned_2([SIDES[1], SIDES[3], TRIANGLES[0]]),
    "belong to no cell.*\n.*partitioned": PARTITIONED.replace(b"7 7 1 7", b"6 6 1 6").replace(
        b"2 12 2 1\n7 1 3 4\n", b""
    ),
    "used twice": FORMAT_4.replace(b"1 -3 0", b"2 3 4 0"),
}


@pytest.mark.parametrize("message", BAD_FILES)
def test_bad_files_are_refused_quietly(load, capfd, message):
    with pytest.raises(InputError, match=message):
        load(BAD_FILES[message])
    assert capfd.readouterr() == ("", "")


def test_missing_and_huge_files(tmp_path):
    geometry = Geometry(kind="mesh", file=tmp_path / "vessel.msh")
    with pytest.raises(InputError, match="no such file"):
        build_vessel(geometry)
    (tmp_path / "Vessel.msh").touch()
    with pytest.raises(InputError, match=r"did you mean Vessel\.msh"):
        build_vessel(geometry)
    with geometry.file.open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        build_vessel(geometry)


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    path = tmp_path_factory.mktemp("originals") / "vessel.msh"
    contents = [
        FORMAT_4,
        PARTITIONED,
        format_2(POINTS | MIDDLES, [*SIDES, (10, 1, *range(1, 10))]),
        format_2(CORNER, [*FACES, (4, 1, 1, 2, 3, 4)], FACE_NAMES),
        format_2(),
    ]
    path.write_bytes(format_2())
    meshio.gmsh.write(path, meshio.gmsh.read(path), fmt_version="2.2", binary=True)
    contents.append(path.read_bytes())
    # meshio writes only those entities that own a node.
    entities = [(1, 1), (1, 2), (1, 3), (1, 4), (2, 1)]
    cells = [("line", [[a - 1, b - 1]]) for _, _, a, b in SIDES] + [("quad", [[0, 1, 2, 3]])]
    tags = [[tag] for _, tag in entities]
    mesh = meshio.Mesh(
        np.array([*POINTS.values(), (1, 1, 0)], dtype=float),
        cells,
        point_data={"gmsh:dim_tags": entities},
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={name: group[::-1] for group, name in NAMES.items()},
    )
    meshio.gmsh.write(path, mesh, fmt_version="4.1", binary=True)
    return [*contents, path.read_bytes()]


def test_originals_are_valid(load, originals):
    for content in originals:
        assert_valid(load(content))


@settings(
    max_examples=400,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
@given(data=st.data())
def test_corruption_gives_a_refusal_or_a_valid_vessel(load, originals, data):
    content = data.draw(st.sampled_from(originals))
    start = data.draw(st.sampled_from(range(len(content))))
    length = data.draw(st.sampled_from([0, 1, 1, 4, 20, len(content)]))
    words = [b"", b"0", b"3", b"-", b" ", b"\n", b"99999999999", b"e300", b"nan", b"\xff" * 4]
    insert = data.draw(st.sampled_from(words) | st.binary(min_size=1, max_size=4))
    try:
        vessel = load(content[:start] + insert + content[start + length :], refine=1)
    except InputError:
        return
    assert_valid(vessel)
