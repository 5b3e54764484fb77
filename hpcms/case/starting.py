"""A case for a user's vessel that runs as it is, on a laptop."""

import json
import math
import os
from collections.abc import Callable
from dataclasses import replace
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any, NamedTuple

import numpy as np

from hpcms.case.convection import convective_grad_div
from hpcms.case.file_units import CENTIMETRES
from hpcms.case.guessing import Findings
from hpcms.case.loading import load
from hpcms.case.problem import Problem
from hpcms.case.schema.outlets import Windkessels
from hpcms.case.windkessels import lumped_outlets, wanted_shares
from hpcms.core.text import as_text
from hpcms.core.units import YEAR
from hpcms.errors import InputError
from hpcms.mesh.measures import count_unknowns
from hpcms.waveforms.curves import Arterial

BLOOD = {"density": 1.06, "kinematic_viscosity": 0.033}
PERIOD = 0.9
# Arteries adapt their width to about this mean wall shear, in dyn/cm^2.
USUAL_SHEAR = 10.0
# Beyond this, cells that a laptop can afford no longer resolve the flow.
HIGHEST_REYNOLDS = 700
UNKNOWNS = 30_000
FIRST_AROUND, FEWEST_AROUND, MOST_AROUND = 10, 7, 24
# With as many unknowns, a mesh without a layer has this many times the facets around.
WITHOUT_LAYER = 1.3


class Start(NamedTuple):
    """A case file's text, and what it stands for or why it is refused."""

    text: str
    problem: Problem | None
    refusal: str = ""


def starting_case(source: Path, target: Path, found: Findings, say: Callable[[str], None]) -> Start:
    """For the file `target`. `say` is told of each mesh that is tried."""
    draft = _Draft(source, found, say)
    try:
        problem = draft.fitted()
    except InputError as refusal:
        draft.set_cells(FIRST_AROUND, 1)
        return Start(draft.text(target, None), None, str(refusal))
    return Start(draft.text(target, problem), problem)


class _Draft:
    def __init__(self, source: Path, found: Findings, say: Callable[[str], None]) -> None:
        self._source, self._found, self._say = source, found, say
        roles = (found.inlets, found.outlets, found.walls)
        inlets, outlets, walls = ([patch.tag for patch in role] for role in roles)
        inlet = inlets if len(inlets) > 1 else inlets[0]
        self._geometry: dict[str, Any] = {
            "scale": CENTIMETRES[found.unit],
            "boundaries": {"inlet": inlet, "outlets": outlets, "wall": walls},
        }
        if found.region is not None:
            self._geometry["region"] = found.region
        self._diameter = max(map(found.diameter, found.inlets))
        self._flows = {
            str(patch.tag): {"mean_flow": _mean_flow(found.diameter(patch), found.dimension)}
            for patch in found.inlets
        }
        self._inflow = {"shape": "arterial", "period": PERIOD, "profile": "womersley"}

    def fitted(self) -> Problem:
        """With about as many unknowns as a laptop can afford."""
        problem = self._first_that_loads(FIRST_AROUND, 1) if self._is_meshed else self._load()
        assert problem.vessel is not None
        if self._is_meshed:
            around = self._geometry["around"]
            fitting = around * (UNKNOWNS / count_unknowns(problem.vessel)) ** 0.45
            cells = (min(round(fitting), MOST_AROUND), 1)
            if fitting < FEWEST_AROUND + 1:
                cells = (max(round(WITHOUT_LAYER * fitting), FEWEST_AROUND), 0)
            first = (around, self._geometry["layers"])
            try:
                problem = problem if cells == first else self._first_that_loads(*cells)
            except InputError:
                self.set_cells(*first)
        # A wide vessel's Stokes layer is thinner than these cells.
        others = tuple(text for text in problem.warnings if "carry a womersley" not in text)
        if others != problem.warnings:
            self._inflow["profile"] = "parabolic"
        return replace(problem, warnings=others)

    def set_cells(self, around: int, layers: int) -> None:
        if self._is_meshed:
            size = _rounded(1.2 * math.pi * self._diameter / around)
            self._geometry.update(size=size, around=around, layers=layers)

    def text(self, target: Path, problem: Problem | None) -> str:
        found, flows, source = self._found, self._flows, self._source.absolute()
        speed = max(each["mean_flow"] for each in flows.values()) / _area(
            self._diameter, found.dimension
        )
        slope = 8 if found.dimension == 3 else 6
        shear = slope * math.prod(BLOOD.values()) * speed / self._diameter
        limit = 0.2 * min(map(found.diameter, found.inlets + found.outlets))
        path = os.path.relpath(source, target.absolute().parent)
        outlets = _section("outlets", _windkessels(problem)) if problem else "windkessels: {}\n"
        return Template(files(__package__).joinpath("vessel.yaml").read_text("utf-8")).substitute(
            file=_yaml(as_text(path if path.count("..") <= 3 else str(source))),
            guesses="".join(f"# Guessed: {' '.join(guess.split())}\n" for guess in found.guesses),
            geometry="".join(
                _line(key, value, found.unit) for key, value in self._geometry.items()
            ),
            fluid=_yaml(BLOOD),
            inflow=_yaml(self._inflow | (next(iter(flows.values())) if len(flows) == 1 else {})),
            inlets=_section("inlets", flows if len(flows) > 1 else {}),
            outlets=outlets,
            epsilon=_rounded(limit / (2 * YEAR)),
            sigma0=_rounded(shear / 2),
            limit=_rounded(limit),
            grad_div=convective_grad_div(problem.vessel, problem.waveform.peak)
            if problem and problem.vessel
            else "null",
        )

    @property
    def _is_meshed(self) -> bool:
        return self._found.dimension == 3

    def _first_that_loads(self, around: int, layers: int) -> Problem:
        """Where one mesh fails, another that is a little finer or has no layer mostly does not."""
        refusals = []
        for cells in dict.fromkeys([(around, layers), (around + 1, layers), (around + 3, 0)]):
            self.set_cells(*cells)
            self._say("meshing with geometry.around {} and geometry.layers {}".format(*cells))
            try:
                return self._load()
            except InputError as refusal:
                refusals.append(refusal)
        raise refusals[0]

    def _load(self) -> Problem:
        return load(
            {
                "units": "cgs",
                "geometry": {"kind": "mesh", "file": self._source, **self._geometry},
                "fluid": BLOOD,
                "inflow": self._inflow,
                "inlets": self._flows,
                "windkessels": {},
            }
        )


def _area(diameter: float, dimension: int) -> float:
    return math.pi * diameter**2 / 4 if dimension == 3 else diameter


def _mean_flow(diameter: float, dimension: int) -> float:
    area, slope = _area(diameter, dimension), 8 if dimension == 3 else 6
    by_shear = USUAL_SHEAR * diameter / slope / math.prod(BLOOD.values())
    by_reynolds = HIGHEST_REYNOLDS * BLOOD["kinematic_viscosity"] / diameter / Arterial(1, 1).peak
    return _rounded(area * min(by_shear, by_reynolds))


def _windkessels(problem: Problem) -> dict[str, dict[str, float]]:
    assert problem.vessel is not None
    usual, shares = Windkessels(), wanted_shares(problem.case, problem.vessel)
    flows = problem.waveform.flow(np.linspace(0, PERIOD, 200, endpoint=False))
    pressures = (usual.mmhg * usual.systolic, usual.mmhg * usual.diastolic)
    return {
        name: {key: _rounded(value, 4) for key, value in outlet if value}
        for name, outlet in lumped_outlets(flows, PERIOD, *pressures, shares).items()
    }


def _line(key: str, value: Any, unit: str) -> str:
    comment = {
        "scale": f"from {unit} to cm",
        "region": "the fluid",
        "size": "the largest cells, in cm",
        "around": "the fewest facets around a branch; raise it until the results settle",
        "layers": "of thin cells along the wall",
    }.get(key)
    return f"  {f'{key}: {_yaml(value)}':<18}{f'  # {comment}' if comment else ''}".rstrip() + "\n"


def _section(name: str, entries: dict[str, Any]) -> str:
    lines = "".join(f"  {_yaml(key)}: {_yaml(value)}\n" for key, value in entries.items())
    return f"{name}:\n{lines}" if entries else ""


def _yaml(value: Any) -> str:
    """Text is quoted unless it is a plain word, so that a name from a file stays a name."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, str):
        is_word = value.isidentifier() and value.lower() not in ("null", "true", "false")
        return value if is_word else json.dumps(value, ensure_ascii=False)
    return f"{value:.10g}"


def _rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")
