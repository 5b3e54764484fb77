"""A .vtu of cells, with the files of faces that SimVascular keeps beside it."""

from pathlib import Path

from hpcms.core.text import as_text
from hpcms.mesh.formats.vtk_files import parts_of, read_dataset
from hpcms.mesh.mesh import Mesh


def find_volume(folder: Path) -> Path | None:
    """In a `mesh-complete` folder, or any other that holds just one mesh."""
    for pattern in ("*.mesh.vtu", "mesh-complete/*.mesh.vtu", "*.vtu", "*.xdmf"):
        if len(found := sorted(folder.glob(pattern))) == 1:
            return found[0]
    # The reader of XDMF finds the file of cells from that of facets.
    return found[0] if found else None


def read_with_faces(path: Path) -> Mesh:
    parts = parts_of(read_dataset(path))
    if parts.dimension < 3 or any(b.groups and b.type.dimension == 2 for b in parts.blocks):
        return parts.mesh()
    stem = path.stem.removesuffix(".mesh")
    if faces := sorted(path.parent.glob("mesh-surfaces/*.vtp")):
        for file in faces:
            parts.add_boundary(parts_of(read_dataset(file)), as_text(file.stem))
    else:
        for file in (path.with_name(f"{stem}.exterior.vtp"), path.with_name(f"{stem}.vtp")):
            if file.is_file():
                parts.add_boundary(parts_of(read_dataset(file)))
                break
    return parts.mesh()
