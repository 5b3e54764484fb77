"""A generated mesh as `mesh.h5`. Meshing again need not give the same one."""

from pathlib import Path
from typing import Any

from hpcms.errors import InputError
from hpcms.mesh.vessel import Vessel
from hpcms.results import archive
from hpcms.results.files import write_atomically

FORMAT = "hpcms mesh"
VERSION = 1
FILE = "mesh.h5"
ARRAYS = ("vertices", "cells", "straight_nodes", "curved_nodes")
BOUNDARIES = ("inlets", "walls", "outlets")


def write_vessel(directory: Path, vessel: Vessel) -> None:
    header = {role: list(getattr(vessel, role)) for role in BOUNDARIES}
    arrays = {name: getattr(vessel, name) for name in ARRAYS}
    for role in BOUNDARIES:
        arrays |= {f"{role}/{i}": facets for i, facets in enumerate(getattr(vessel, role).values())}
    write_atomically(directory / FILE, archive.pack(FORMAT, VERSION, header, arrays))


def read_vessel(directory: Path) -> Vessel:
    if not (directory / FILE).exists():
        raise InputError(f"cannot resume: {directory / FILE}, the run's mesh, is missing")
    header, arrays = archive.unpack(directory / FILE, FORMAT, VERSION)
    parts: dict[str, Any] = {name: arrays[name] for name in ARRAYS}
    for role in BOUNDARIES:
        parts[role] = {name: arrays[f"{role}/{i}"] for i, name in enumerate(header[role])}
    return Vessel("tetrahedron", symmetry={}, **parts)
