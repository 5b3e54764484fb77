"""The grad-div coefficient for cells on which convection dominates."""

import numpy as np

from hpcms.case.problem import Problem
from hpcms.mesh.measures import opening_area

# Its usual size, as a share of the largest speed times the size of a cell.
CONVECTIVE_SHARE = 0.1


def convective_grad_div(problem: Problem) -> float:
    """For the centre-line speed at peak inflow through the narrower end, to two digits."""
    vessel = problem.vessel
    assert vessel is not None
    ends = (vessel.inlet, np.vstack(list(vessel.outlets.values())))
    speed = 2 * abs(problem.waveform.peak) / min(opening_area(vessel, end) for end in ends)
    size = np.median(np.ptp(vessel.vertices[vessel.cells], axis=1).min(axis=1))
    return float(f"{CONVECTIVE_SHARE * speed * size:.2g}")
