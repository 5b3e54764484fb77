"""OpenFOAM's polyMesh, text or binary, and also gzipped."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from vtkmodules.vtkIOGeometry import vtkOpenFOAMReader

from hpcms.mesh.formats.parts import check_size
from hpcms.mesh.formats.vtk_files import parts_of, updated
from hpcms.mesh.mesh import Mesh, MeshError

FILES = ("points", "faces", "owner", "neighbour", "boundary")


def find_polymesh(path: Path) -> Path | None:
    """From the folder itself, the case around it, or ParaView's .foam file."""
    if path.suffix == ".foam":
        path = path.parent
    places = (path, path / "polyMesh", path / "constant/polyMesh")
    return next((place for place in places if any(_file(place, name) for name in FILES)), None)


def read_openfoam(directory: Path) -> Mesh:
    with TemporaryDirectory() as scratch:
        # VTK reads only whole cases.
        linked = Path(scratch, "constant/polyMesh")
        linked.mkdir(parents=True)
        for name in FILES:
            if not (file := _file(directory, name)):
                raise MeshError(f"this polyMesh has no file `{name}`. Copy the whole folder.")
            check_size(file)
            (linked / file.name).symlink_to(file.resolve())
        (case := Path(scratch, "case.foam")).touch()
        reader = vtkOpenFOAMReader(file_name=str(case))
        reader.UpdateInformation()
        reader.EnableAllPatchArrays()
        blocks = _children(updated(reader))
    parts = parts_of(blocks.get("internalMesh"))
    for name, patch in _children(blocks["boundary"]).items():
        if patch and patch.GetNumberOfCells():
            parts.add_boundary(parts_of(patch), name)
    return parts.mesh()


def _file(directory: Path, name: str) -> Path | None:
    return next((f for f in (directory / name, directory / f"{name}.gz") if f.is_file()), None)


def _children(blocks: Any) -> dict[str, Any]:
    count = blocks.GetNumberOfBlocks()
    return {blocks.GetMetaData(i).Get(blocks.NAME()): blocks.GetBlock(i) for i in range(count)}
