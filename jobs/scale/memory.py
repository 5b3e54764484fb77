"""Resident memory over 200 macro steps of the default case:  python jobs/scale/memory.py"""

import os
import tempfile
from pathlib import Path

import numpy as np

import hpcms
from hpcms.growth.models.reactions import shear_inhibited

STEPS = 200
megabytes: dict[float, float] = {}


def watched(u: np.ndarray, shear: np.ndarray) -> np.ndarray:
    """The usual law, which is called at each macro step's u."""
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    megabytes[u[0]] = pages * os.sysconf("SC_PAGE_SIZE") / 1e6
    return shear_inhibited(u, shear)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        case = {"macro": {"step": 1843200 / STEPS}, "output": {"directory": directory}}
        u = hpcms.run(case, reaction=watched, quiet=True).history["u"]
    early, late = megabytes[u[20]], megabytes[u[STEPS]]
    print(f"step 20: {early:.0f} MB, step {STEPS}: {late:.0f} MB, {late / early - 1:+.1%}")
