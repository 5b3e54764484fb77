"""From a case file to a problem that is ready to be solved."""

import hashlib
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np

from hpcms.case import checks
from hpcms.case.geometry import build_vessel
from hpcms.case.inlet_checks import InletSurvey
from hpcms.case.origins import Origins
from hpcms.case.plausibility import find_warnings
from hpcms.case.problem import Problem
from hpcms.case.schema import Case, Geometry, Inflow
from hpcms.case.sources import Source, gather
from hpcms.case.validation import validate
from hpcms.core.exchange import Parameters
from hpcms.errors import Fault, InputError
from hpcms.mesh.locked_cells import without_locked_cells
from hpcms.mesh.measures import inlet_area, inlet_diameter
from hpcms.mesh.vessel import Vessel
from hpcms.version import REVISION
from hpcms.waveforms.curves import Constant, Pulse, Waveform
from hpcms.waveforms.recording import Reading, interpret
from hpcms.waveforms.table import read_table


def load(source: Source, overrides: Sequence[str] = (), revision: int = REVISION) -> Problem:
    """Reads and checks a case file or mapping, with overrides such as "micro.steps=80".

    Paths in a file start from its directory, all others from the working directory. An earlier
    `revision` is for continuing a run that began with it. Raises InputError.
    """
    with _validated(source, overrides) as case:
        return _build(case, revision)


def varied(problem: Problem, parameters: Parameters) -> Problem:
    """With some keys changed. Defaults that were derived from them stay as they are."""
    values = problem.case.model_dump()
    for key, value in parameters.items():
        *sections, name = key.split(".")
        reduce(getitem, sections, values)[name] = value
    values["output"]["phases"] = min(values["output"]["phases"], values["micro"]["steps"])
    try:
        case = validate(values)
        if (case.geometry, case.inflow) == (problem.case.geometry, problem.case.inflow):
            return replace(problem, case=case)
        return _build(case, problem.revision)
    except Fault as fault:
        raise Origins("").explain(fault) from None


def output_directory(source: Source, overrides: Sequence[str] = ()) -> Path:
    with _validated(source, overrides) as case:
        return case.output.directory


@contextmanager
def _validated(source: Source, overrides: Sequence[str]) -> Iterator[Case]:
    values, origins = gather(source, overrides)
    try:
        yield validate(values)
    except Fault as fault:
        raise origins.explain(fault) from None


def _build(case: Case, revision: int) -> Problem:
    checks.check_keys(case)
    vessel, inlet, digests = None, None, {}
    if case.fast_model.vessel:
        vessel = _vessel(case.geometry)
        if revision > 1:
            vessel = without_locked_cells(vessel)
        checks.check_against_vessel(case, vessel)
        inlet = InletSurvey(case, vessel)
        if case.geometry.file:
            digests["geometry.file"] = _vessel_digest(vessel)

    waveform: Waveform
    if case.inflow.file:
        try:
            table = read_table(case.inflow.file)
        except InputError as error:
            raise Fault("inflow.file", str(error)) from None
        recording = interpret(table, _reading(case.inflow), revision)
        waveform, notes, warnings = recording.waveform, recording.notes, recording.warnings
        digests["inflow.file"] = _digest(table.times, table.flows)
        if recording.waveform.is_bounded:
            digests["the waveform's interpolation"] = "bounded"
    else:
        waveform, notes, warnings = _formula(case.inflow, vessel), (), ()

    is_default = case.micro.grad_div is None
    case = _fill_defaults(case, vessel, waveform, revision)
    checks.check_against_period(case)
    warnings += tuple(find_warnings(case, vessel, waveform))
    problem = Problem(case, vessel, waveform, warnings, digests, notes, revision)
    if inlet is None:
        return problem
    warnings += tuple(inlet.warnings(waveform.period))
    return replace(
        problem, warnings=warnings, inlet_pieces=tuple(inlet.pieces), is_grad_div_default=is_default
    )


def _vessel(geometry: Geometry) -> Vessel:
    try:
        return build_vessel(geometry)
    except InputError as error:
        key = "geometry.file" if geometry.file else "geometry.cells"
        named = re.findall(r"\bgeometry(?:\.[a-z_]+)+", str(error))
        raise Fault(key, str(error).removeprefix(f"{key}: "), *named) from None


def _reading(inflow: Inflow) -> Reading:
    is_stated = "period" in inflow.model_fields_set
    return Reading(inflow.period, is_stated, inflow.time_scale, inflow.scale, inflow.mean_flow)


def _formula(inflow: Inflow, vessel: Vessel | None) -> Waveform:
    peak_flow = inflow.peak
    if vessel is not None:
        is_plane = vessel.dimension == 2 and not vessel.axisymmetric
        peak_flow *= float(inlet_area(vessel)) * (2 / 3 if is_plane else 1 / 2)
    if not 0 < peak_flow < math.inf:
        raise Fault("inflow.peak", f"gives a flow of {peak_flow:g}; check the units", "geometry")
    if inflow.shape == "constant":
        return Constant(inflow.period, inflow.mean_flow or peak_flow)
    return Pulse(inflow.period, inflow.mean_flow or peak_flow / 2)


def _fill_defaults(case: Case, vessel: Vessel | None, waveform: Waveform, revision: int) -> Case:
    backflow = "consistent" if revision > 1 else 0.5
    defaults: dict[str, dict[str, object]] = {
        "micro": {
            "grad_div": 2.5 * case.fluid.kinematic_viscosity,
            "backflow": backflow if case.geometry.file or case.inflow.file else 0.0,
        },
        "macro": {
            "tolerance": case.controller.tolerance,
            "tables": (case.output.directory.parent / "rate-tables").resolve(),
        },
        "growth": {"margin": None if vessel is None else float(inlet_diameter(vessel))},
    }
    values = case.model_dump()
    for section, keys in defaults.items():
        values[section] |= {name: keys[name] for name in keys if values[section][name] is None}
    values["inflow"]["period"] = waveform.period
    return validate(values)


def _vessel_digest(vessel: Vessel) -> str:
    boundaries = [*vessel.walls.values(), *vessel.outlets.values(), *vessel.symmetry.values()]
    return _digest(vessel.vertices, vessel.cells, vessel.curved_nodes, vessel.inlet, *boundaries)


def _digest(*arrays: np.ndarray) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(array.shape).encode())
        # Adding zero turns -0.0 into 0.0.
        digest.update((array + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()
