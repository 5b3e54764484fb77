"""The HDF5 and XML files of legacy FEniCS."""

import gzip
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory
from xml.etree import ElementTree

import numpy as np

from hpcms.mesh.formats.gmsh import MAX_FILE_BYTES
from hpcms.mesh.formats.parts import Parts, check_size
from hpcms.mesh.mesh import Mesh, MeshError

SHAPES = {2: "line", 3: "triangle", 4: "tetrahedron"}
# What a mesh function holds where nothing was marked, if not 0.
UNMARKED = 2**31 - 1


def read_hdf5(path: Path) -> Mesh:
    """Each group has a `topology`. The mesh's has `coordinates`, and a marker's `values`."""
    import h5py

    with h5py.File(path) as file:
        names: list[str] = []
        file.visit(names.append)
        groups = [file[name].parent for name in names if name.rpartition("/")[2] == "topology"]
        if not any("coordinates" in group for group in groups):
            raise MeshError("it is not a FEniCS mesh. If it has an .xdmf file, name that instead.")
        datasets = [item for group in groups for item in group.values() if hasattr(item, "nbytes")]
        if sum(dataset.nbytes for dataset in datasets) > MAX_FILE_BYTES:
            raise MeshError(f"it holds more than the limit of {MAX_FILE_BYTES // 2**20} MiB.")
        groups.sort(key=lambda group: (-group["topology"].shape[1], "values" not in group))
        parts = Parts(next(group["coordinates"][()] for group in groups if "coordinates" in group))
        for corners in dict.fromkeys(group["topology"].shape[1] for group in groups):
            group = next(group for group in groups if group["topology"].shape[1] == corners)
            if corners in SHAPES:
                _add(
                    parts, group["topology"][()], group["values"][()] if "values" in group else None
                )
    return parts.mesh()


def read_xml(path: Path) -> Mesh:
    """With markers in the file, as VMTK writes them, or beside it, as dolfin-convert does."""
    import meshio

    with TemporaryDirectory() as scratch:
        (plain := Path(scratch, "mesh.xml")).write_bytes(text := _unpacked(path))
        mesh = meshio.dolfin.read(plain)
    parts, cells = Parts(mesh.points), np.sort(mesh.cells[0].data).astype(np.int64)
    documents, stem = [text], path.name.removesuffix(".gz").removesuffix(".xml")
    for kind in ("facet", "physical"):
        for ending in ("xml", "xml.gz"):
            if (file := path.with_name(f"{stem}_{kind}_region.{ending}")).is_file():
                documents.append(_unpacked(file))

    # Facet i lies opposite corner i, and facets are numbered in the order of their sorted corners.
    corners = cells.shape[1]
    facets = cells[:, list(combinations(range(corners), corners - 1))[::-1]]
    regions = np.zeros(len(cells), np.int64)
    for marker in (e for d in documents for e in ElementTree.fromstring(d).iter() if len(e)):
        if (
            marker.tag not in ("mesh_value_collection", "mesh_function")
            or "dim" not in marker.attrib
        ):
            continue
        is_facet = int(marker.attrib["dim"]) == corners - 2
        values = _column(marker, "value")
        if marker.tag == "mesh_value_collection":
            rows = _column(marker, "cell_index")
            marked = facets[rows, _column(marker, "local_entity")] if is_facet else None
        else:
            rows = _column(marker, "index")
            marked = np.unique(facets.reshape(-1, corners - 1), axis=0)[rows] if is_facet else None
        if marked is not None:
            _add(parts, marked, values)
        elif int(marker.attrib["dim"]) == corners - 1:
            regions[rows] = values
    _add(parts, cells, regions)
    return parts.mesh()


def _unpacked(path: Path) -> bytes:
    check_size(path)
    return gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes()


def _column(marker: ElementTree.Element, name: str) -> np.ndarray:
    return np.array([min(int(entry.attrib[name]), UNMARKED) for entry in marker])


def _add(parts: Parts, elements: np.ndarray, values: np.ndarray | None) -> None:
    tags = None if values is None else np.where(values < UNMARKED, values, 0).astype(np.int64)
    parts.add(SHAPES[elements.shape[1]], elements, None if tags is None else tags.ravel())
