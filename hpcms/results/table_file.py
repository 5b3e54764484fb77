"""Stored rate tables, one file for each set of physics."""

import hashlib
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpcms.case import Problem
from hpcms.case.roles import Role, keys_from
from hpcms.errors import InputError
from hpcms.results import archive
from hpcms.results.files import taking_turns, write_atomically

FORMAT = "hpcms rate table"
VERSION = 1
# Raise this when a correction changes the shear without changing a resolved key or a digest.
SOLVER_REVISION = 1
# The values that a table's name leaves out. They never change, whatever becomes of the defaults.
UNNAMED = {
    "model": "flow",
    "geometry.kind": "channel",
    "geometry.cells": [40, 8],
    "geometry.grading": 2.0,
    "geometry.extent": [-5.0, 10.0],
    "geometry.radius": 1.5,
    "geometry.bump.centre": [0.0],
    "geometry.bump.width": 1.0,
    "geometry.scale": 1.0,
    "geometry.refine": 0,
    "geometry.boundaries.inlet": "inlet",
    "geometry.boundaries.wall": ["wall"],
    "geometry.boundaries.outlets": ["outlet"],
    "geometry.boundaries.symmetry": [],
    "fluid.density": 1.0,
    "fluid.kinematic_viscosity": 0.04,
    "inflow.shape": "pulse",
    "inflow.peak": 25.0,
    "inflow.period": 1.0,
    "inflow.time_scale": 1.0,
    "inflow.profile": "parabolic",
    "growth.law": "scalar",
    "growth.wall_shear": "residual",
    "growth.diffusion": 0.0,
    "micro.steps": 40,
    "micro.tolerance": 1e-4,
    "micro.implicit_shift": 0.0,
    "micro.streamline": 0.0,
    "ode.decay": [1.0, 1.0],
    "ode.mean": 1.0,
    "ode.cosine": [],
    "ode.sine": [5.0],
}


@dataclass(frozen=True)
class Node:
    """The periodic shear at one u."""

    u: float
    shear: np.ndarray
    periodicity_error: float
    contraction: float
    averaged_cycles: int


class TableFile:
    """The stored nodes for one problem's physics."""

    def __init__(self, problem: Problem) -> None:
        # A table holds the shear, so the growth law and its constants play no part in it.
        physics = keys_from(problem.case, Role.PHYSICS)
        self._physics = {key: value for key, value in physics.items() if value != UNNAMED.get(key)}
        self._physics |= problem.digests | {"solver_revision": SOLVER_REVISION}
        # Another run's nodes may lie on a smoothed wall.
        if problem.case.strict and problem.case.geometry.kind == "mesh":
            self._physics["strict"] = True
        name = hashlib.sha256(json.dumps(self._physics, sort_keys=True).encode()).hexdigest()[:16]
        assert problem.case.macro.tables is not None
        self.path: Path = problem.case.macro.tables / f"{name}.h5"

    def read(self) -> list[Node]:
        if not self.path.exists():
            return []
        try:
            header, arrays = archive.unpack(self.path, FORMAT, VERSION)
        except archive.DamagedFile as error:
            raise InputError(f"{error}. Delete it to have it computed again") from error
        if header["physics"] != self._physics:
            raise InputError(f"{self.path} was made for other physics. Delete or move it")
        return [Node(shear=arrays[f"shear/{i}"], **node) for i, node in enumerate(header["nodes"])]

    def add(self, new: list[Node]) -> None:
        """Nodes that other jobs have stored in the meantime are kept."""
        with taking_turns(self.path):
            by_u = {node.u: node for node in [*self.read(), *new]}
            write_atomically(self.path, self._encode([by_u[u] for u in sorted(by_u)]))

    def _encode(self, nodes: list[Node]) -> bytes:
        rows = [{k: v for k, v in vars(node).items() if k != "shear"} for node in nodes]
        arrays = {f"shear/{i}": node.shear for i, node in enumerate(nodes)}
        return archive.pack(FORMAT, VERSION, {"physics": self._physics, "nodes": rows}, arrays)
