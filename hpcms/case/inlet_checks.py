"""Whether an inlet can carry the flow that the case asks of it, and carry it well."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcms.case.inflows import Feed
from hpcms.case.schema import Case
from hpcms.errors import Fault
from hpcms.mesh.anatomy.inlet import Inlet
from hpcms.mesh.cells import describe_point
from hpcms.mesh.surface import Surface
from hpcms.mesh.vessel import Vessel

# The share of its area that an inlet has to show to the entering flow.
LEAST_FRONTAL_SHARE = 0.75
LEAST_FRONTAL_SHARE_ASLANT = 0.1
OBLIQUE_DEGREES = 15.0
# A plug's speed falls to zero within the rim's facets, and its middle has to make up for that.
LARGEST_PLUG_EXCESS = 1.3
# Quadratics follow Womersley's profile to a few percent in a facet this many Stokes layers deep.
MOST_STOKES_LAYERS = 3.0


@dataclass(frozen=True)
class InletComponent:
    """A connected part of the inlet."""

    centre: list[float]
    area: float
    share: float
    """Of the mean flow."""


class InletSurvey:
    """Of a vessel's only inlet. Raises `Fault` if that cannot be used at all."""

    def __init__(self, case: Case, vessel: Vessel, feed: Feed) -> None:
        self._case, self._vessel, self._feed = case, vessel, feed
        self._name = f'the inlet "{next(iter(vessel.inlets))}"'
        self._inlet = inlet = Inlet(vessel, _checked_direction(feed, vessel))
        self._placed = placed = inlet.at(inlet.reference)
        self._areas = inlet.by_piece(placed.weights())
        moments = inlet.by_piece(placed.weights()[:, None] * inlet.reference)
        self._centres = moments / self._areas[:, None]
        self._require_passage()
        self._speeds = inlet.speeds(placed, feed.keys.profile, 1.0).real
        shares = inlet.by_piece(self._speeds * inlet.flow_weights(placed))
        columns = (self._centres.tolist(), self._areas.tolist(), shares.tolist())
        self.pieces = [InletComponent(*row) for row in zip(*columns, strict=True)]

    def warnings(self) -> Iterator[str]:
        if len(self.pieces) > 1:
            shares = ", ".join(f"{p.share:.0%} at {describe_point(p.centre)}" for p in self.pieces)
            yield (
                f"{self._name} is in {len(self.pieces)} pieces, among which the profile divides "
                f"the flow: {shares}. If that is not meant, give each a group of its own"
            )
        for index, centre in enumerate(self._centres):
            subject = f"{self._name} at {describe_point(centre)}"
            if obliquity := self._obliquity(index):
                yield f"{subject} {obliquity}"
            if fault := self._coarseness(index, self._feed.waveform.period):
                finer = "geometry.refine" if self._case.geometry.file else "geometry.cells"
                yield (
                    f"{subject} is too coarse to carry a {self._feed.keys.profile} profile: "
                    f"{fault}. Use smaller cells there, or raise {finer}"
                )

    def _require_passage(self) -> None:
        inlet, key = self._inlet, "geometry.boundaries.inlet"
        normals = np.linalg.norm(inlet.by_piece(self._placed.flux_weights()), axis=1)
        frontal = inlet.by_piece(inlet.flow_weights(self._placed))
        for index, area in enumerate(self._areas):
            subject = f"{self._name} at {describe_point(self._centres[index])}"
            if normals[index] < LEAST_FRONTAL_SHARE * area:
                message = (
                    f"{subject} is far from flat: only {normals[index] / area:.0%} of it faces one "
                    "way. Name the group that cuts across the vessel, and put only that cut in it"
                )
                raise Fault(key, message, "geometry.file")
            if frontal[index] < LEAST_FRONTAL_SHARE_ASLANT * area:
                key = f"{self._feed.section}.direction"
                raise Fault(key, f"does not point into the vessel through {subject}")
            if not inlet.is_free[inlet.piece == index].any():
                message = (
                    f"{subject} has all its nodes on the wall, so no flow can enter. Use smaller "
                    "cells there, or raise geometry.refine"
                )
                raise Fault(key, message, "geometry.file")

    def _obliquity(self, index: int) -> str | None:
        if self._feed.keys.direction is not None or not self._case.geometry.file:
            return None
        normal = self._inlet.directions(self._placed)[self._inlet.piece == index][0]
        if (axis := self._axis(index, normal)) is None:
            return None
        axis *= math.copysign(1, axis @ normal)
        degrees = math.degrees(math.acos(min(axis @ normal, 1)))
        if degrees <= OBLIQUE_DEGREES:
            return None
        along = ", ".join(f"{component:g}" for component in axis.round(3) + 0.0)
        return (
            f"is oblique: the inflow follows its normal, {degrees:.0f} degrees off the vessel's "
            f"axis. Set {self._feed.section}.direction to [{along}], or cut the vessel at right "
            "angles"
        )

    def _axis(self, index: int, normal: np.ndarray) -> np.ndarray | None:
        """The direction most nearly parallel to the wall within a width of this piece."""
        vessel, inlet = self._vessel, self._inlet
        facets = np.vstack(list(vessel.walls.values()))
        own = inlet.vertex_numbers[inlet.piece[: inlet.vertex_count] == index]
        width = 2 * np.linalg.norm(vessel.vertices[own] - self._centres[index], axis=1).max()
        distances = np.linalg.norm(vessel.vertices[facets].mean(1) - self._centres[index], axis=1)
        # Only the wall that joins the rim counts, not that of a branch which passes by.
        wall = Surface(vessel, facets[(distances < width) | np.isin(facets, own).any(axis=1)])
        pieces = wall.pieces()
        at_rim = pieces[: wall.vertex_count][np.isin(wall.vertex_numbers, own)]
        placed = wall.at(wall.reference)
        area = placed.area * np.isin(pieces[wall.facets[:, :1]], at_rim)
        if np.any(area * (np.abs(placed.normals @ normal) > 0.95)):
            return None  # The inlet is a hole in a wall, or a step follows it: there is no axis.
        spread = np.einsum("fq,fqi,fqj->ij", area, placed.normals, placed.normals)
        for axis in inlet.mirrored_axes:
            spread[axis], spread[:, axis], spread[axis, axis] = 0, 0, area.sum()
        return np.linalg.eigh(spread)[1][:, 0]

    def _coarseness(self, index: int, period: float) -> str | None:
        inlet, inflow = self._inlet, self._feed.keys
        inside = inlet.is_free & (inlet.piece == index)
        if not inside[: inlet.vertex_count].any():
            return "it is one facet wide"
        if inflow.profile == "plug":
            excess = self._areas[index] / self._placed.weights()[inside].sum()
            if excess > LARGEST_PLUG_EXCESS:
                return f"its middle has to flow {excess - 1:.0%} too fast"
        if inflow.profile == "womersley" and (inflow.file or inflow.shape != "constant"):
            layer = math.sqrt(self._case.fluid.kinematic_viscosity * period / math.pi)
            if (depth := self._rim_depth(inside)) > MOST_STOKES_LAYERS * layer:
                return f"its rim's facets are {depth:.2g} deep, and the Stokes layer {layer:.2g}"
        return None

    def _rim_depth(self, inside: np.ndarray) -> float:
        """The usual distance from the rim of the vertices next to it."""
        inlet = self._inlet
        edges = inlet.edges[inside[inlet.edges].sum(axis=1) == 1]
        lengths = np.linalg.norm(np.diff(inlet.reference[edges], axis=1)[:, 0], axis=1)
        shortest = np.full(inlet.vertex_count, np.inf)
        np.minimum.at(shortest, edges[inside[edges]], lengths)
        return float(np.median(shortest[np.isfinite(shortest)]))


def _checked_direction(feed: Feed, vessel: Vessel) -> tuple[float, ...] | None:
    direction = feed.keys.direction
    if direction is None:
        return None
    if len(direction) != vessel.dimension or not any(direction):
        message = f"the vessel is {vessel.dimension}D; give that many components, not all zero"
        raise Fault(f"{feed.section}.direction", message)
    largest = max(map(abs, direction))
    return tuple(component / largest for component in direction)
