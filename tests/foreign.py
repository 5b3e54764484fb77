"""One duct of 3 x 1 x 1, written as other programs write their meshes.

Each writer returns the path to read, and the tags of the inlet, the outlet and the wall.
"""

import gzip
from itertools import combinations

import h5py
import meshio
import numpy as np
import pyvista
from ducts import boundary, duct

POINTS, CELLS = duct([4, 2, 2], [3, 1, 1])
FACETS = boundary(CELLS)
NAMES, NUMBERS = ("in", "out", "side"), (1, 2, 3)


def tags_of(facets):
    x = POINTS[facets, 0]
    return np.select([(x == 0).all(axis=1), (x == 3).all(axis=1)], [1, 2], 3)


TAGS = tags_of(FACETS)


def both(array):
    blocks = [("tetra", CELLS), ("triangle", FACETS)]
    return meshio.Mesh(POINTS, blocks, cell_data={array: [0 * CELLS[:, 0], TAGS]})


def faces(rows):
    surface = pyvista.PolyData.from_regular_faces(POINTS, FACETS[rows])
    surface.cell_data["ModelFaceID"] = TAGS[rows]
    return surface.clean()


def vmtk(home):
    both("CellEntityIds").write(home / "m.vtu")
    return home / "m.vtu", NUMBERS


def medit(home):
    both("medit:ref").write(home / "m.mesh")
    return home / "m.mesh", NUMBERS


def untagged(home):
    meshio.Mesh(POINTS, [("tetra", CELLS)]).write(home / "m.vtk")
    return home / "m.vtk", ("inlet", "outlet", "wall")


def simvascular_pair(home):
    meshio.Mesh(POINTS, [("tetra", CELLS)]).write(home / "m.vtu")
    faces(TAGS > 0).save(home / "m.vtp")
    return home / "m.vtu", NUMBERS


def simvascular_folder(home):
    (home / "mesh-surfaces").mkdir()
    meshio.Mesh(POINTS, [("tetra", CELLS)]).write(home / "mesh-complete.mesh.vtu")
    for name, tag in zip(NAMES, NUMBERS, strict=True):
        faces(np.equal(TAGS, tag)).save(home / f"mesh-surfaces/{name}.vtp")
    return home, NAMES


def xdmf(home):
    meshio.Mesh(POINTS, [("tetra", CELLS)]).write(home / "m.xdmf")
    meshio.Mesh(POINTS, [("triangle", FACETS)], cell_data={"f": [TAGS]}).write(home / "mf.xdmf")
    return home / "m.xdmf", NUMBERS


def fenics_hdf5(home):
    with h5py.File(home / "m.h5", "w") as file:
        file.update({"mesh/coordinates": POINTS, "mesh/topology": CELLS})
        file.update({"boundaries/topology": FACETS, "boundaries/values": TAGS})
    return home / "m.h5", NUMBERS


def fenics_xml(home):
    vertex = '<vertex index="{}" x="{}" y="{}" z="{}"/>'
    cell = '<tetrahedron index="{}" v0="{}" v1="{}" v2="{}" v3="{}"/>'
    value = '<value cell_index="{}" local_entity="{}" value="{}"/>'
    outer = {tuple(facet): tag for facet, tag in zip(FACETS, TAGS, strict=True)}
    values = [
        value.format(row, 3 - side, outer[facet])
        for row, corners in enumerate(np.sort(CELLS))
        for side, facet in enumerate(combinations(corners, 3))
        if facet in outer
    ]
    text = f"""<dolfin><mesh celltype="tetrahedron" dim="3">
        <vertices size="{len(POINTS)}">{"".join(vertex.format(i, *p) for i, p in enumerate(POINTS))}
        </vertices><cells size="{len(CELLS)}">
        {"".join(cell.format(i, *c) for i, c in enumerate(CELLS))}</cells>
        <domains><mesh_value_collection type="uint" dim="2" size="{len(values)}">
        {"".join(values)}</mesh_value_collection></domains></mesh></dolfin>"""
    (home / "m.xml.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
    return home / "m.xml.gz", NUMBERS


def openfoam(home):
    """Two cells: a cube, and a polyhedron that is a box with a hanging edge on its last face."""
    points = [(x, y, z) for x in (0, 1, 3) for y, z in ((0, 0), (1, 0), (1, 1), (0, 1))]
    points += [(3, 0.5, 0), (3, 0.5, 1)]
    inner, inlet, outlet = [(4, 5, 6, 7)], [(0, 3, 2, 1)], [(8, 12, 13, 11), (12, 9, 10, 13)]
    first = [(0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]
    second = [(4, 5, 9, 12, 8), (5, 6, 10, 9), (6, 7, 11, 13, 10), (7, 4, 8, 11)]
    patches = zip(NAMES, (1, 2, 8), (1, 2, 4), strict=True)
    files = {
        ("points", "vectorField"): [f"({x} {y} {z})" for x, y, z in points],
        ("faces", "faceList"): [
            f"{len(face)}({' '.join(map(str, face))})"
            for face in inner + inlet + outlet + first + second
        ],
        ("owner", "labelList"): [0, 0, 1, 1] + [0] * 4 + [1] * 4,
        ("neighbour", "labelList"): [1],
        ("boundary", "polyBoundaryMesh"): [
            f"{name} {{ type wall; nFaces {count}; startFace {start}; }}"
            for name, count, start in patches
        ],
    }
    for (name, kind), rows in files.items():
        head = f"FoamFile {{ version 2.0; format ascii; class {kind}; object {name}; }}"
        text = "\n".join(map(str, [head, len(rows), "(", *rows, ")\n"]))
        (home / f"{name}.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
    return home, NAMES


WRITERS = (
    *(vmtk, medit, untagged, simvascular_pair, simvascular_folder),
    *(xdmf, fenics_hdf5, fenics_xml, openfoam),
)
