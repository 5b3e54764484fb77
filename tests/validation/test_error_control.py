"""`accuracy` on the flow, against much finer runs."""

import pytest
from support import assert_error_is_controlled, merged, run

from hpcms.case import load

pytestmark = [pytest.mark.validation, pytest.mark.timeout(7200)]

PHYSICS = {
    "default": {"geometry": {"cells": [40, 8]}},
    "viscous": {
        "geometry": {"cells": [24, 5], "extent": [-4, 6]},
        "fluid": {"kinematic_viscosity": 0.1},
        "inflow": {"peak": 15, "period": 0.8},
        "growth": {"epsilon": 2e-6, "sigma0": 20},
        "macro": {"end": 1e6},
    },
    "pipe": {
        "geometry": {"kind": "pipe", "cells": [24, 5], "extent": [-3, 6], "radius": 1},
        "fluid": {"density": 1.06, "kinematic_viscosity": 0.06},
        "inflow": {"peak": 10},
        "growth": {"sigma0": 60, "initial": 0.05, "limit": 0.7},
        "macro": {"end": 8e5},
    },
    "steep": {
        "geometry": {"cells": [32, 6], "extent": [-3, 6], "bump": {"width": 0.6}},
        "fluid": {"kinematic_viscosity": 0.06},
        "inflow": {"peak": 18, "period": 1.2},
        "outlets": {"outlet": {"resistance": 5, "capacitance": 0.01, "distal_resistance": 50}},
        "growth": {"epsilon": 2e-6, "sigma0": 25},
        "macro": {"end": 1.2e6},
    },
}


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """Cells 4 times finer at 80 steps, plus the change from 80 to 640 steps on the case's cells."""
    directory = tmp_path_factory.mktemp("reference") / "out"

    def final_u(name, refinement, steps):
        case = merged(PHYSICS[name], macro={"controller": "rate-table", "tolerance": 1e-5})
        micro = {"steps": steps, "tolerance": 1e-3, "memory": 4000}
        return run(directory, case, geometry={"refine": refinement}, micro=micro).final_u

    # The tables are stored, so a second call solves nothing.
    return lambda name: final_u(name, 2, 80) + final_u(name, 0, 640) - final_u(name, 0, 80)


@pytest.mark.parametrize("name", PHYSICS)
def test_the_rate_table_gives_the_limit_of_small_macro_steps(tmp_path, name):
    case = merged(PHYSICS[name])
    end = load(case).case.macro.end
    table = run(tmp_path / "table", case, macro={"controller": "rate-table"})
    coarse, fine = (run(tmp_path / "steps", case, macro={"step": end / n}) for n in (36, 72))
    error = table.final_u - fine.final_u - (fine.final_u - coarse.final_u) / 3
    work = [
        (s["periodic_solves"], s["cycles"] + s["tangent_cycles"])
        for s in (table.summary, coarse.summary)
    ]
    print(f"{name}: error {error:.1e}, estimate {table.summary['table_error']:.1e}, work {work}")
    assert abs(error) < 1e-4
    assert work[0][1] < work[1][1]


@pytest.mark.longest
@pytest.mark.sharing("reference")
@pytest.mark.parametrize(
    ("name", "accuracy", "controller"),
    [
        ("default", 1e-2, "adams-bashforth"),
        ("default", 1e-3, "adams-bashforth"),
        ("default", 3e-4, "rate-table"),
        ("viscous", 1e-3, "adams-bashforth"),
        ("pipe", 1e-3, "time-parallel"),
    ],
)
def test_the_error_is_below_the_request(tmp_path, reference, name, accuracy, controller):
    case = merged(PHYSICS[name], accuracy=accuracy, macro={"controller": controller})
    results = run(tmp_path / "out", case)
    print(results.final_u, reference(name), results.summary)
    assert_error_is_controlled(results, reference(name), accuracy)
