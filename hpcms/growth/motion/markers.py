"""The first mesh's wall vertices as markers, which move along the wall's current normal.

They carry the growth through a whole run. So the slow state keeps its size and is never
interpolated, however often the flow gets a new mesh.
"""

import numpy as np
from scipy import sparse

from hpcms.errors import InvertedMesh
from hpcms.growth.motion.wall import Wall
from hpcms.mesh.cells import describe_point
from hpcms.mesh.locating import OnFacets
from hpcms.mesh.skin import Skin, equal_pairs, unit

# While a marker grows by its facets' least height, it slides this many times the way to its place.
SLIDING = 1.0
# The share of that way in one substep.
COURANT = 0.2
MOST_SUBSTEPS = 2000
# Between these cosines of a facet's and its vertex's normals, a crease begins to be rounded off.
BLUNT, SHARP = 0.85, 0.55
# A crease moves by 1 / cos(half its angle) times the growth. What that exceeds the first of these
# by, up to the second, is taken several times, so that the crease is blunted as well.
SLOWEST_CREASE, FASTEST_CREASE, BLUNTING = 1.15, 4.0, 3.0


class Markers:
    """Markers also slide along the wall, so that its facets keep their shapes and do not fold."""

    def __init__(self, wall: Wall) -> None:
        self.facets, count = wall.facets, wall.vertex_count
        self.initial = wall.reference[:count]
        self._may_move = wall.may_move[:count]
        skin = Skin(self.initial, self.facets)
        self._neighbours, self._hinges = (
            skin.neighbours,
            skin.sides[equal_pairs(skin.side_labels)[:, 0]],
        )
        corners = self.facets.ravel()
        self._collect = sparse.csr_array((np.ones(len(corners)), (corners, range(len(corners)))))
        weights = self._mean_value_weights()
        self._mean = sparse.diags_array(1 / weights.sum(axis=1)) @ weights
        self._may_slide = self._may_move.all(axis=1, keepdims=True)

    def normals(self, points: np.ndarray) -> np.ndarray:
        """Outwards. Max's weights (1999) make them exact on a circle or a sphere."""
        arms = self._arms(points)
        weights = 1 / np.prod([np.sum(arm**2, axis=-1, keepdims=True) for arm in arms], axis=0)
        weighted = weights * self._area_vectors(points)[:, None]
        return unit(self._collect @ weighted.reshape(-1, points.shape[1]) * self._may_move)

    def smooth(self, points: np.ndarray, places: OnFacets) -> np.ndarray:
        """Where these places lie on the smooth wall through the markers: Phong's tessellation."""
        feet, normals = places.of(points), self.normals(points)[places.corners]
        heights = np.sum((points[places.corners] - feet[:, None]) * normals, axis=-1)
        return feet + np.einsum("pc,pcd->pd", places.weights * heights, normals) / 2

    def grown(
        self, points: np.ndarray, growth: np.ndarray, fields: np.ndarray, changes: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The markers and their rows of slow fields after this growth, by the midpoint rule."""
        left = 1.0
        for _ in range(MOST_SUBSTEPS):
            pace = SLIDING * np.abs(growth) / self._least_heights(points)
            share = min(left, COURANT / max(pace.max(), COURANT))
            velocity, drift = self._rates(points, fields, growth)
            half = (points + share / 2 * velocity, fields + share / 2 * (changes + drift))
            velocity, drift = self._rates(*half, growth)
            points, fields = points + share * velocity, fields + share * (changes + drift)
            if (left := left - share) <= 0:
                return points, fields
        raise InvertedMesh(
            f"the wall folds near {describe_point(points[pace.argmax()])}. Smooth the growth with "
            "growth.diffusion, or start from finer cells"
        )

    def _rates(
        self, points: np.ndarray, fields: np.ndarray, growth: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The markers' velocity, and how their sliding changes the fields that they see."""
        normals, areas = self.normals(points), self._area_vectors(points)
        pace = SLIDING * np.abs(growth) / self._least_heights(points)
        pull = pace[:, None] * (self._mean @ points - points) * self._may_slide
        across = np.sum(pull * normals, axis=1, keepdims=True) * normals
        cosines = np.ones(len(points))
        np.minimum.at(
            cosines, self.facets, np.einsum("fcd,fd->fc", normals[self.facets], unit(areas))
        )
        sharpness = np.clip((BLUNT - cosines) / (BLUNT - SHARP), 0, 1)
        sliding = pull - across
        velocity = -growth[:, None] * normals + sliding + sharpness[:, None] * across
        velocity += (
            np.abs(growth)[:, None] * self._crease_push(points, unit(areas)) * self._may_move
        )
        slopes = np.array([self._gradient(points, each, areas) for each in fields])
        return velocity, np.sum(sliding * slopes, axis=-1)

    def _crease_push(self, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Where two facets close like a book, their common edge runs ahead of both."""
        a, b = self._neighbours.T
        centres, middle = points[self.facets].mean(axis=1), (normals[a] + normals[b]) / 2
        is_closing = np.sum((centres[b] - centres[a]) * (normals[b] - normals[a]), axis=1) > 0
        speeds = 1 / np.maximum(np.linalg.norm(middle, axis=1), 1 / FASTEST_CREASE)
        extra = BLUNTING * np.maximum(speeds - SLOWEST_CREASE, 0) * is_closing
        push = np.zeros_like(points)
        np.add.at(push, self._hinges, -(extra[:, None] * unit(middle))[:, None])
        return push

    def _gradient(self, points: np.ndarray, u: np.ndarray, areas: np.ndarray) -> np.ndarray:
        sides, rises = (x[self.facets[:, 1:]] - x[self.facets[:, :1]] for x in (points, u))
        slopes = (sides.mT @ np.linalg.solve(sides @ sides.mT, rises[..., None]))[..., 0]
        sizes = np.linalg.norm(areas, axis=1, keepdims=True)
        sums = self._collect @ np.c_[sizes * slopes, sizes].repeat(points.shape[1], axis=0)
        return sums[:, :-1] / sums[:, -1:]

    def _arms(self, points: np.ndarray) -> list[np.ndarray]:
        """From each corner of each facet to the next, and in 3D to the one after that."""
        corners = points[self.facets]
        return [np.roll(corners, -k, axis=1) - corners for k in range(1, corners.shape[1])]

    def _area_vectors(self, points: np.ndarray) -> np.ndarray:
        first, *others = (arm[:, 0] for arm in self._arms(points))
        return np.cross(first, others[0]) if others else first[:, ::-1] * [1, -1]

    def _least_heights(self, points: np.ndarray) -> np.ndarray:
        """Of the facets at each marker. The nearer one is to folding, the harder they resist."""
        heights = np.linalg.norm(self._area_vectors(points), axis=1, keepdims=True)
        if points.shape[1] == 3:
            heights /= np.linalg.norm(self._arms(points)[0], axis=-1).max(axis=1, keepdims=True)
        least = np.full(len(points), np.inf)
        np.minimum.at(least, self.facets, heights)
        return least

    def _mean_value_weights(self) -> sparse.csr_array:
        """Floater's (2003). With them each marker starts out as the mean of its neighbours."""
        arms, tangents = self._arms(self.initial), 1.0
        if len(arms) == 2:
            first, second = map(unit, arms)
            tangents = np.linalg.norm(first - second, axis=-1) / np.linalg.norm(
                first + second, axis=-1
            )
        weights = [tangents / np.linalg.norm(arm, axis=-1) for arm in arms]
        others = [np.roll(self.facets, -k - 1, axis=1) for k in range(len(arms))]
        rows = np.tile(self.facets.ravel(), len(arms))
        return sparse.csr_array((np.ravel(weights), (rows, np.ravel(others))))
