"""The built-in channel and pipe."""

import numpy as np
import pytest

from hpcms.case.geometry import build_vessel
from hpcms.case.schema.geometry import Geometry
from hpcms.errors import InputError
from hpcms.mesh.measures import count_unknowns, inlet_area, inlet_diameter


def test_default_channel_has_the_papers_size():
    vessel = build_vessel(Geometry()).vessel
    assert count_unknowns(vessel) == 2 * 81 * 17 + 41 * 9 == 3123
    assert (inlet_area(vessel), inlet_diameter(vessel)) == pytest.approx((1.5, 3.0))
    assert vessel.straight_nodes.shape == vessel.curved_nodes.shape == (0, 2)


def test_pipe_is_measured_around_its_axis():
    vessel = build_vessel(Geometry(kind="pipe", radius=0.3)).vessel
    assert vessel.axisymmetric
    assert (inlet_area(vessel), inlet_diameter(vessel)) == pytest.approx((np.pi * 0.09, 0.6))


def test_boundaries_lie_on_their_sides():
    vessel = build_vessel(Geometry(cells=(5, 3), extent=(1, 4), radius=2)).vessel
    for facets, count, axis, coordinate in (
        (vessel.inlet, 3, 0, 1),
        (vessel.outlets["outlet"], 3, 0, 4),
        (vessel.walls["wall"], 5, 1, 2),
        (vessel.symmetry[1], 5, 1, 0),
    ):
        assert facets.shape == (count, 2)
        assert vessel.vertices[facets][..., axis] == pytest.approx(coordinate)


def test_cells_are_counter_clockwise_and_fill_the_rectangle():
    vessel = build_vessel(Geometry()).vessel
    x, y = vessel.vertices[vessel.cells].T
    areas = (x * np.roll(y, -1, axis=0) - y * np.roll(x, -1, axis=0)).sum(axis=0) / 2
    assert areas.min() > 0
    assert areas.sum() == pytest.approx(15 * 1.5)


@pytest.mark.parametrize(("grading", "middle"), [(0, 0.5), (1e-320, 0.5), (2, 0.7900128)])
def test_grading(grading, middle):
    vessel = build_vessel(Geometry(cells=(1, 2), radius=1, grading=grading)).vessel
    assert np.unique(vessel.vertices[:, 1]) == pytest.approx([0, middle, 1])


def test_refinement_follows_the_grading():
    refined = build_vessel(Geometry(cells=(3, 2), refine=2)).vessel
    assert np.array_equal(refined.vertices, build_vessel(Geometry(cells=(12, 8))).vessel.vertices)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cells": (10**30, 10**30)}, "the limit is 20,000,000"),
        ({"refine": 8}, f"{2 * 20481 * 4097 + 10241 * 2049:,} unknowns.*geometry.refine"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        build_vessel(Geometry(**keys))
