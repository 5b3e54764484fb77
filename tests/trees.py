"""Random branching vessels with sharp crotches, as surfaces that a scanner's software saves."""

import numpy as np
import pyvista as pv
from scipy.spatial.transform import Rotation


def branches(random, forks):
    """Each with its start, end and radius. The first and the last reach beyond 0 < z < 1."""
    trunk = 0.085
    found, tips = [], [(np.array([0, 0, -0.2]), np.array([0, 0, 0.22]), trunk, 0.45)]
    for level in range(forks):
        found += [tip[:3] for tip in tips]
        turn, height = random.uniform(0, 0.6) + level * np.pi / 2, 0.6 if level < forks - 1 else 1.2
        across, children = np.array([np.cos(turn), np.sin(turn), 0]), []
        for _, start, radius, spread in tips:
            for side in (-1, 1):
                slope = side * spread * random.uniform(0.75, 1.3)
                end = start + (height - start[2]) * (slope * across + [0, 0, 1])
                children.append((start, end, radius * random.uniform(0.55, 0.85), spread))
        tips = children
    return found + [tip[:3] for tip in tips]


def tree(seed, forks=2, voxel=0.014):
    """Points in mm, and triangles: a contour of the branches' union, open where it was cut off."""
    random = np.random.default_rng(seed)
    counts = np.round(np.array([1.4, 1.4, 1]) / voxel).astype(int) + 1
    image = pv.ImageData(dimensions=counts, spacing=[voxel] * 3, origin=(-0.7, -0.7, 0))
    points, distances = image.points, []
    for start, end, radius in branches(random, forks):
        along = np.clip((points - start) @ (end - start) / np.sum((end - start) ** 2), 0, 1)
        distances.append(
            np.linalg.norm(points - start - np.outer(along, end - start), axis=1) - radius
        )
    surface = image.contour([0], np.min(distances, axis=0), method="flying_edges").clean()
    moved = Rotation.random(random_state=seed).apply(35 * surface.points.astype(float))
    return (moved + random.uniform(-500, 500, 3)).astype(np.float32), surface.regular_faces
