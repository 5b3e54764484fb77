"""Moving a mesh in increments, towards a wall that is smoothed to keep its cells valid."""

from functools import cached_property

import numpy as np

from hpcms.fem.domain import Domain
from hpcms.fem.extension import SprungExtension
from hpcms.fem.vertices import CellVolumes
from hpcms.growth.motion.wall import Wall
from hpcms.mesh.cells import describe_point

# A cell that has lost this much of its volume at any point is about to invert.
SMALLEST_VOLUME_RATIO = 0.03
# An increment covers at most this share of the way, and takes at most that of a cell's volume.
LONGEST_INCREMENT = 0.125
LARGEST_LOSS = 0.35
MOST_INCREMENTS = 40
# How far the wall may fall short anywhere, as a share of the largest growth.
LARGEST_LAG = 1 / 3


class GradualMotion:
    """Slower, but it goes further: cells stiffen as they shrink, and slivers keep their shape."""

    def __init__(self, domain: Domain, wall: Wall, volumes: CellVolumes) -> None:
        self._domain, self._wall, self._volumes = domain, wall, volumes

    def move_to(self, u: np.ndarray) -> str:
        """A warning that says how far the wall falls short, or nothing if it did not get there."""
        domain, target = self._domain, self._wall.smoothed_displacement(u)
        displacement, left = np.zeros_like(domain.reference), 1.0
        domain.displace(displacement)
        springs = self._springs
        for _ in range(MOST_INCREMENTS):
            before, share = self._volumes(), min(left, LONGEST_INCREMENT)
            rest = springs.pull(target - springs.trace.gather(displacement)) / left
            domain.displace(displacement + share * rest)
            share /= max(1, (1 - self._volumes.least_ratio(before)) / LARGEST_LOSS)
            displacement, left = displacement + share * rest, left - share
            domain.displace(displacement)
            if not self._volumes.least_ratio() >= SMALLEST_VOLUME_RATIO:
                break
            if left < 1e-12:
                gaps = np.linalg.norm(target - springs.trace.gather(displacement), axis=1)
                lag = gaps / np.linalg.norm(target, axis=1).max()
                if lag.max() <= LARGEST_LAG:
                    return self._describe(lag)
                # A sliver holds the wall back, and gives a little with each further pull.
                left = LONGEST_INCREMENT
        return ""

    def _describe(self, lag: np.ndarray) -> str:
        return (
            "the wall was smoothed to keep cells from inverting. It falls short by "
            f"{lag.mean():.1%} of the largest growth on average, and by {lag.max():.0%} at "
            f"{describe_point(self._wall.reference[lag.argmax()])}. Better cells there avoid that"
        )

    @cached_property
    def _springs(self) -> SprungExtension:
        """It is first needed while the mesh is undeformed."""
        return SprungExtension(self._domain, self._wall)
