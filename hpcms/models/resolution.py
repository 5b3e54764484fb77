"""Whether the cells are fine enough for the flow, judged by two measures of the wall shear.

The momentum residual and the velocity's gradient give the same shear where the flow beside the
wall is resolved, and part where it is not.
"""

import numpy as np

from hpcms.mesh.cells import describe_point
from hpcms.mesh.measures import search_tree
from hpcms.mesh.surface import PlacedSurface

# The area-weighted mean difference of the two TAWSS, as a share of the mean TAWSS.
LARGEST_DISAGREEMENT = 0.15
NEIGHBOURS = 12


def coarse_cells_warning(
    wall: PlacedSurface, stress: np.ndarray, other: np.ndarray, remedy: str
) -> str | None:
    """From both stresses, (times, vertices, components)."""
    tawss, other_tawss = (np.linalg.norm(each, axis=-1).mean(axis=0) for each in (stress, other))
    areas, gap = wall.vertex_areas(), np.abs(tawss - other_tawss)
    if areas @ gap <= LARGEST_DISAGREEMENT * (areas @ tawss):
        return None
    # The worst neighbourhood, since a single vertex may only be a bad facet's.
    vertices = wall.nodes[: len(areas)]
    _, near = search_tree(vertices).query(vertices, min(NEIGHBOURS, len(vertices)))
    worst = np.median(gap[near], axis=1).argmax()
    edges = wall.surface.edges[np.isin(wall.surface.edges, near[worst]).any(axis=1)]
    size = np.linalg.norm(vertices[edges[:, 0]] - vertices[edges[:, 1]], axis=1).mean()
    return (
        "the cells are too coarse for the flow: two measures of TAWSS differ by "
        f"{areas @ gap / (areas @ tawss):.0%} on average, and most near "
        f"{describe_point(vertices[worst])}, where the wall's facets are {size:.2g} long. "
        f"{remedy}, and compare the results"
    )
