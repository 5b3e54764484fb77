"""The 3D wall to turn and zoom in the page, drawn by plotly.js."""

import base64
import json
from importlib.resources import files
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from hpcms.report.run import Run, Stage
from hpcms.report.wall_pictures import colourings, viewing_axes

# Six walls of this size take 7 MB of the page, and plotly.js 5.
MOST_FACETS = 36_000


def viewer(run: Run) -> str:
    """HTML with its scripts."""
    first, scales = run.stages[0].wall.points, colourings(run)
    view, centre = viewing_axes(first), (first.min(axis=0) + first.max(axis=0)) / 2
    shares = np.linspace(0, 1, 17)
    data = {
        "stages": [_stage(run, stage, list(scales), view, centre) for stage in run.stages],
        "colourings": {
            name: {
                "label": scale.label.replace("&", "&amp;").replace("<", "&lt;"),
                "top": scale.top,
                "scale": [[x, to_hex(colormaps[scale.colours](x))] for x in shares.tolist()],
            }
            for name, scale in scales.items()
        },
        "first": "growth" if run.stages[-1].u else "tawss",
    }
    library = files("plotly").joinpath("package_data/plotly.min.js").read_text("utf-8")
    own = files(__package__).joinpath("wall_viewer.html").read_text("utf-8")
    # No text of the user's may end the script.
    text = json.dumps(data).replace("<", "\\u003c")
    walls = f'<script id="walls" type="application/json">{text}</script>'
    return f"<script>{library}</script>\n{walls}\n{own}"


def _stage(
    run: Run, stage: Stage, names: list[str], view: np.ndarray, centre: np.ndarray
) -> dict[str, Any]:
    wall = stage.wall
    kept, facets = _thinned(wall.points, wall.cells[0].data)
    points = (wall.points[kept] - centre) @ view.T
    columns = dict(zip("xyz", points.T, strict=True))
    columns |= {name: wall.point_data[name][kept] for name in names}
    return {
        "label": run.labels.stage(stage.time, stage.u),
        **{name: _encoded(values, "f4") for name, values in columns.items()},
        **{name: _encoded(corners, "u4") for name, corners in zip("ijk", facets.T, strict=True)},
    }


def _thinned(points: np.ndarray, facets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The vertices that stay, and facets on them."""
    if len(facets) <= MOST_FACETS:
        return np.arange(len(points)), facets
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersCore import vtkQuadricDecimation

    from hpcms.mesh.formats.vtk_data import as_polydata
    from hpcms.mesh.measures import search_tree

    thinning = vtkQuadricDecimation(target_reduction=1 - MOST_FACETS / len(facets))
    result = thinning(as_polydata(points, facets))
    _, kept = search_tree(points).query(vtk_to_numpy(result.GetPoints().GetData()))
    return kept, vtk_to_numpy(result.GetPolys().GetConnectivityArray()).reshape(-1, 3).copy()


def _encoded(values: np.ndarray, kind: str) -> dict[str, str]:
    """As plotly.js reads a typed array."""
    return {"dtype": kind, "bdata": base64.b64encode(values.astype(f"<{kind}").tobytes()).decode()}
