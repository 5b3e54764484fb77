"""The slow equation on a table of rates."""

import numpy as np
import pytest
from support import ODE, merged

from hpcms.case import load
from hpcms.growth.law import GrowthLaw
from hpcms.macro.controllers.rate_curve import RateCurve
from hpcms.results.table_file import Node


@pytest.mark.parametrize("epsilon", [1e-3, 1e-4, 2e-5, 1e-6, 2e-6, 5e-7, 1e-8])
@pytest.mark.parametrize("limit", [0.2, 0.5, 1])
def test_a_limit_that_falls_on_the_end_is_reached(epsilon, limit):
    problem = load(merged(ODE, growth={"epsilon": epsilon, "limit": limit}))
    law = GrowthLaw(problem.case, problem.vessel, lambda u, shear: 1 + 0 * u)
    nodes = [Node(u, np.zeros((4, 1, 1)), 0, 0, 1) for u in np.linspace(0, limit, 10)]
    trajectory = RateCurve(law, nodes).integrate(limit / epsilon, limit)
    assert trajectory.end == pytest.approx(limit / epsilon, rel=1e-10)
    assert trajectory.u[-1] == limit
