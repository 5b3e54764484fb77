"""Arrays as VTK's objects. Importing this loads VTK."""

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkPolyData


def as_points(array: np.ndarray) -> vtkPoints:
    points = vtkPoints()
    points.SetData(numpy_to_vtk(np.ascontiguousarray(array), deep=True))
    return points


def as_cells(rows: np.ndarray) -> vtkCellArray:
    cells = vtkCellArray()
    cells.SetData(rows.shape[1], numpy_to_vtkIdTypeArray(rows.astype(np.int64).ravel(), deep=True))
    return cells


def as_polydata(points: np.ndarray, facets: np.ndarray) -> vtkPolyData:
    return vtkPolyData(points=as_points(points), polys=as_cells(facets))
