"""The speed in a 3D vessel, on a ribbon through each centreline that is then laid out straight."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgba
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonDataModel import VTK_TETRA, vtkPolyData, vtkUnstructuredGrid
from vtkmodules.vtkFiltersCore import vtkProbeFilter

from hpcms.mesh.formats.vtk_data import as_cells, as_points
from hpcms.mesh.shapes import TETRAHEDRON
from hpcms.mesh.skin import unit
from hpcms.report.drawing import WIDTH, Chart, new_figure
from hpcms.report.labels import with_unit
from hpcms.report.run import Run, Stage
from hpcms.report.speed_chart import COLOURS, PLAQUE
from hpcms.report.wall_pictures import viewing_axes
from hpcms.results import fields

if TYPE_CHECKING:
    from meshio import Mesh

ALONG, ACROSS = 360, 90
# The ribbon's width, in diameters of the widest section.
BREADTH = 1.3
SMOOTHINGS = 6


def speed_along_centrelines(run: Run) -> Chart:
    stages, names, labels = [s for s in run.stages if s.branches], run.branches, run.labels
    first = stages[0]
    facing = viewing_axes(first.wall.points)[2]
    half = BREADTH / 2 * max(np.nanmax(first.branches[name]["diameter"]) for name in names)
    offsets, start = np.linspace(-half, half, ACROSS), _grid(first.pieces)
    cuts = []
    for stage in stages:
        ribbons = np.array([_ribbon(stage, name, facing, offsets) for name in names])
        was_fluid = np.isfinite(_speeds(start, ribbons))
        cuts.append((_speeds(_grid(stage.pieces), ribbons), was_fluid))
    scale = Normalize(0, max(np.nanmax(speeds) for speeds, _ in cuts) or 1.0)

    lengths = [first.branches[name]["distance"][-1] for name in names]
    height = max(2 * half / sum(lengths) * (WIDTH - 1.6), 0.5)
    figure = new_figure(max(len(stages) * (min(height, 2.5) + 0.3) + 0.6, 2.2))
    grid = figure.subplots(len(stages), len(names), squeeze=False, width_ratios=lengths)
    for row, stage, (speeds, was_fluid) in zip(grid, stages, cuts, strict=True):
        for axes, length, speed, before in zip(row, lengths, speeds, was_fluid, strict=True):
            image = COLOURS(scale(speed))
            image[before & np.isnan(speed)] = to_rgba(PLAQUE)
            extent = (0, length, -half, half)
            axes.imshow(
                image.swapaxes(0, 1), origin="lower", extent=extent, interpolation="bilinear"
            )
            axes.set(frame_on=False, yticks=[], aspect="equal" if height > 0.5 else "auto")
            axes.grid(False)
            if stage is not stages[-1]:
                axes.set_xticks([])
        row[0].set_title(labels.stage(stage.time, stage.u), pad=3)
    for axes, name in zip(grid[-1], names, strict=True):
        axes.set_xlabel(with_unit(f"towards {name}", labels.length))
    bar = figure.colorbar(ScalarMappable(scale, COLOURS), ax=grid, aspect=25, pad=0.02)
    bar.set_label(with_unit("speed", labels.speed))
    bar.ax.set_frame_on(False)
    caption = (
        "In a cut that follows each centreline from the inlet, laid out straight. Growth is orange."
    )
    return Chart("Speed at peak inflow", caption + run.branches_remark(), figure)


def _ribbon(stage: Stage, name: str, facing: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """(along, across, 3). It faces the viewer where it is widest to the eye, and does not twist."""
    branch = stage.branches[name]
    centres = np.column_stack([branch[axis] for axis in "xyz"])
    for _ in range(SMOOTHINGS):
        centres[1:-1] = (centres[:-2] + 2 * centres[1:-1] + centres[2:]) / 4
    along = np.linspace(0, branch["distance"][-1], ALONG)
    centres, tangents = (
        np.column_stack([np.interp(along, branch["distance"], column) for column in values.T])
        for values in (centres, np.gradient(centres, axis=0))
    )
    tangents, sides = unit(tangents), np.empty_like(centres)
    middle = int(np.abs(tangents @ facing).argmin())
    for rows in (range(middle, ALONG), range(middle, -1, -1)):
        side = np.cross(facing, tangents[middle])
        for row in rows:
            sides[row] = side = unit(side - side @ tangents[row] * tangents[row])
    return centres[:, None] + offsets[:, None] * sides[:, None]


def _grid(pieces: list["Mesh"]) -> vtkUnstructuredGrid:
    """Each cell as eight straight ones, in which VTK finds points much faster."""
    starts = np.cumsum([0, *(len(piece.points) for piece in pieces[:-1])])
    cells = np.vstack([p.cells[0].data + start for p, start in zip(pieces, starts, strict=True)])
    eighths = cells[:, np.argsort(fields.CELLS["tetrahedron"][1])][:, TETRAHEDRON.children]
    grid = vtkUnstructuredGrid(points=as_points(np.vstack([piece.points for piece in pieces])))
    grid.SetCells(VTK_TETRA, as_cells(eighths.reshape(-1, 4)))
    speed = np.concatenate([np.linalg.norm(p.point_data["velocity"], axis=1) for p in pieces])
    grid.GetPointData().SetScalars(numpy_to_vtk(speed, deep=True))
    return grid


def _speeds(grid: vtkUnstructuredGrid, places: np.ndarray) -> np.ndarray:
    """NaN outside the fluid."""
    probe = vtkProbeFilter(source_data=grid)
    probe.SetInputData(vtkPolyData(points=as_points(places.reshape(-1, 3))))
    probe.Update()
    data = probe.GetOutput().GetPointData()
    is_inside = vtk_to_numpy(data.GetArray(probe.GetValidPointMaskArrayName())) > 0
    return np.where(is_inside, vtk_to_numpy(data.GetScalars()), np.nan).reshape(places.shape[:-1])
