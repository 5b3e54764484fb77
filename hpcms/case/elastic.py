"""From the `wall` section of a case to the mesh of a solid, and what does not combine with it."""

import numpy as np

from hpcms.case.geometry import reading
from hpcms.case.schema import Case
from hpcms.case.schema.wall import WallKeys
from hpcms.errors import Fault, InputError
from hpcms.mesh.building.regions import guess_fluid, regions_of, restricted
from hpcms.mesh.measures import inlet_diameter
from hpcms.mesh.mesh import Mesh, MeshError
from hpcms.mesh.solid import Solid
from hpcms.mesh.solid.layer import Layer
from hpcms.mesh.solid.region import solid_beside, solid_cells
from hpcms.mesh.surface import Surface
from hpcms.mesh.vessel import Vessel

# Over the inlet's diameter, as in large arteries.
THICKNESS = 0.1
LAYERS = {2: 2, 3: 1}


def check_elastic_keys(case: Case) -> None:
    if not (wall := case.elastic_wall):
        return
    refusals = {
        "model": (not case.fast_model.vessel, f"`{case.model}` has no wall"),
        "macro.controller": (
            case.controller.moving_mesh,
            f"`{case.controller.name}` needs a rigid wall; choose another controller",
        ),
        "accuracy": (
            case.accuracy,
            "cannot judge an elastic wall's cells; use `study convergence` instead",
        ),
        "growth.wall_shear": (
            case.growth.wall_shear != "residual",
            "an elastic wall needs `residual`",
        ),
        "wall.region": (
            wall.region is not None and not case.geometry.file,
            "needs a mesh file; give wall.thickness instead",
        ),
        "wall.thickness": (
            wall.region is not None and (wall.thickness or wall.layers),
            "wall.region has a thickness and cells of its own; keep one of the two",
        ),
    }
    for key, (applies, message) in refusals.items():
        if applies:
            raise Fault(key, message, "wall.model")


def build_solid(case: Case, vessel: Vessel, *, is_meshed: bool) -> Solid | None:
    """`is_meshed` says that the vessel's cells are not the file's."""
    if not (keys := case.elastic_wall):
        return None
    wall, path = Surface(vessel, np.vstack(list(vessel.walls.values()))), case.geometry.file
    if keys.region is not None and is_meshed:
        message = "its cells do not fit a lumen that is meshed anew; give wall.thickness instead"
        raise Fault("wall.region", message, "geometry.size")
    if path and not (is_meshed or keys.thickness or keys.layers):
        try:
            with reading(path) as file:
                if region := _solid_region(file, case, keys):
                    return _from_region(region, case, keys, vessel, wall)
        except InputError as error:
            raise Fault("wall.region", str(error), "wall.clamped") from None
    if keys.clamped:
        raise Fault("wall.clamped", "needs wall.region; a layer is held at its ends")
    try:
        return layer_for(keys, vessel, wall).solid(keys.thickness or default_thickness(vessel))
    except MeshError as error:
        raise Fault("wall.thickness", f"{error}; smooth the surface there") from None


def layer_for(keys: WallKeys, vessel: Vessel, wall: Surface) -> Layer:
    count = keys.layers or LAYERS[vessel.dimension]
    return Layer(vessel, wall, count, sliding=keys.ends == "sliding")


def default_thickness(vessel: Vessel) -> float:
    return THICKNESS * inlet_diameter(vessel)


def _solid_region(file: Mesh, case: Case, keys: WallKeys) -> Mesh | None:
    named = case.geometry.region
    fluid = {guess_fluid(file)} - {None} if named is None else file.find(named, file.dimension)
    if keys.region is None:
        others = set(regions_of(file)) - fluid
        return restricted(file, others) if fluid and others else None
    if not (groups := file.find(keys.region, file.dimension)):
        raise MeshError(f'it has no region "{keys.region}".')
    if not fluid or groups & fluid:
        raise MeshError(f'the fluid includes "{keys.region}". Name the fluid in geometry.region.')
    return restricted(file, groups)


def _from_region(region: Mesh, case: Case, keys: WallKeys, vessel: Vessel, wall: Surface) -> Solid:
    if case.growth.direction == "current":
        message = "new meshes would not fit the file's solid; give wall.thickness, or use `initial`"
        raise Fault("growth.direction", message, "wall.region")
    cells = solid_cells(region, keys.clamped, case.geometry.refine, case.geometry.scale)
    return solid_beside(vessel, wall, *cells, sliding=keys.ends == "sliding")
