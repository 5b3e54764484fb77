"""How many cycles the paper's averaging scheme takes in a macro step.

The count belongs to the algorithm, not to its implementation, so hpcms's faster steps find it.
"""

from typing import Any

import numpy as np
from mpi4py import MPI

from benchmark.hpcms_export import export, gradient_shear
from benchmark.settings import CASE, SAMPLED_GROWTH
from hpcms.case import load
from hpcms.growth.law import GrowthLaw
from hpcms.models.rigid_wall import RigidWallModel
from hpcms.periodic import OrbitSearch, find_orbit


def count(overrides: list[str], reference: str) -> dict[str, Any]:
    """The reference is the flow before the middle one of the sampled macro steps."""
    problem = load(CASE, overrides)
    case, law, model = (
        problem.case,
        GrowthLaw(problem.case, problem.vessel),
        RigidWallModel(problem, MPI.COMM_WORLD),
    )

    def solve(u: float, solver: str) -> tuple[float, int]:
        model.move_to(np.array([u]))
        search = OrbitSearch(model, case.micro.model_copy(update={"solver": solver}), lambda: None)
        find_orbit(search)
        rate = law.rate(np.array([u]), {"shear": gradient_shear(model)[:, None]})
        return float(rate[0]), search.work["cycles"]

    samples = []
    for index, before in enumerate(SAMPLED_GROWTH):
        rate_before, _ = solve(before, "forward")
        if index == len(SAMPLED_GROWTH) // 2:
            export(model, before).save(reference)
        u = before + case.macro.step * law.epsilon * rate_before
        rate, cycles = solve(u, "averaging")
        samples.append({"u": u, "rate_before": rate_before, "rate": rate, "cycles": cycles})
    return {
        "samples": samples,
        "cycles_per_solve": float(np.mean([sample["cycles"] for sample in samples])),
        # The rate at the end time is not needed for U there.
        "solves": round(case.macro.end / case.macro.step),
        "steps_per_cycle": case.micro.steps,
    }
