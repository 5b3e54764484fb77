"""A vessel with its openings labelled, for choosing the inlet."""

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb

from hpcms.case.guessing import Findings
from hpcms.mesh.skin import unit
from hpcms.report.drawing import BLUE, INK, house_style, new_figure, to_png

COLOURS = {"inlet": "#d1495b", "outlet": BLUE, "wall": "#d9d9d9"}


def draw_openings(found: Findings) -> bytes:
    """A PNG, seen along the direction in which the vessel is thinnest."""
    skin = found.skin
    centre = skin.centres.mean(axis=0)
    view = np.linalg.svd(skin.centres - centre, full_matrices=False)[2]
    if found.dimension == 2:
        view = np.eye(3)
    seen = (skin.points - centre) @ view.T
    colours = np.tile(to_rgb(COLOURS["wall"]), (len(skin.facets), 1))
    with house_style():
        figure = new_figure(4.5)
        axes = figure.subplots()
        openings = [(role, patch) for role, patch in found.roles() if role != "wall"]
        places = np.array([view[:2] @ (patch.centre - centre) for _, patch in openings])
        reach, is_above = np.ptp(seen[:, 0]), places[:, 1] > 0
        for index, (role, patch) in enumerate(openings):
            colours[patch.rows] = to_rgb(COLOURS[role])
            # Labels stand in a row above and a row below, in the order of their openings.
            row = np.sort(places[is_above == is_above[index], 0])
            x = places[index, 0] + 0.13 * reach * (
                np.searchsorted(row, places[index, 0]) - len(row) / 2 + 0.5
            ) * (len(row) > 2)
            y = (
                seen[:, 1].max() + 0.06 * reach
                if is_above[index]
                else seen[:, 1].min() - 0.06 * reach
            )
            axes.annotate(
                f"{patch.tag}\n({role})",
                places[index],
                (x, y),
                color=COLOURS[role],
                ha="center",
                va="bottom" if is_above[index] else "top",
                arrowprops={"arrowstyle": "-", "color": INK, "linewidth": 0.6},
                parse_math=False,
            )
        outlines = seen[skin.facets][..., :2]
        if found.dimension == 2:
            axes.add_collection(LineCollection(list(outlines), colors=0.85 * colours, linewidths=3))
        else:
            light = 0.55 + 0.45 * np.abs(unit(skin.area_vectors) @ view[2])
            order = np.argsort(skin.centres @ view[2])
            shaded = (light[:, None] * colours)[order]
            axes.add_collection(PolyCollection(list(outlines[order]), color=shaded, linewidths=0.2))
        axes.autoscale_view()
        axes.set_aspect("equal")
        axes.set_axis_off()
        return to_png(figure)
