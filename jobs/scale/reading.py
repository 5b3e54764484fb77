"""How the time to load a mesh grows with its cells: python jobs/scale/reading.py"""

import tempfile
import time
from pathlib import Path

import pyvista

from hpcms.case import load


def seconds(directory: Path, along: int) -> float:
    """For an untagged duct of hexahedra, which are cut into six tetrahedra each."""
    path = directory / f"{along}.vtu"
    grid = pyvista.ImageData(dimensions=(along + 1, 21, 21), spacing=(0.2, 0.05, 0.05))
    grid.cast_to_unstructured_grid().save(path)
    start = time.perf_counter()
    load({"geometry": {"kind": "mesh", "file": path}})
    return time.perf_counter() - start


with tempfile.TemporaryDirectory() as scratch:
    small, large = (seconds(Path(scratch), along) for along in (40, 400))
print(
    f"96,000 cells: {small:.1f} s; 960,000 cells: {large:.1f} s, {large / small:.1f} times as long"
)
