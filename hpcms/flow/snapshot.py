"""The files that show one periodic flow: fields, wall indices and the cycle's signals."""

from itertools import pairwise
from pathlib import Path

import firedrake as fd
import numpy as np

from hpcms.case import Problem
from hpcms.case.surface import Surface, coinciding
from hpcms.flow.assembly import KeptVector
from hpcms.flow.domain import Trace
from hpcms.flow.equations import StepEquations
from hpcms.flow.shear import WallShear
from hpcms.parallel.agreement import all_or_none
from hpcms.results import fields
from hpcms.results.indices import wall_indices


class SnapshotWriter:
    def __init__(
        self, problem: Problem, equations: StepEquations, shear: WallShear, times: np.ndarray
    ) -> None:
        self._problem = problem
        self._equations = equations
        self._shear = shear
        self._times = times
        self._domain = domain = equations.domain
        self._density = problem.case.fluid.density

        self._scalars = fd.FunctionSpace(domain.mesh, "CG", 2)
        lift = fd.interpolate(fd.TrialFunction(domain.pressure_space), self._scalars)
        self._to_nodes = fd.assemble(lift).petscmat
        self._openings = {"inlet": domain.inlet, **domain.outlets}
        self._boundaries = self._openings | domain.walls
        self._traces = {
            name: Trace(domain, Surface(domain.vessel, domain.facets[tag]))
            for name, tag in self._boundaries.items()
        }
        self._tractions = {
            name: KeptVector(equations.forms.viscous_traction(tag))
            for name, tag in self._openings.items()
        }

    def write(self, directory: Path, u: np.ndarray, orbit: np.ndarray, forces: np.ndarray) -> None:
        comm, wall = self._domain.comm, self._shear.wall
        signals = self._signals(orbit, forces)
        indices = wall_indices(self._shear.stress(forces))
        vertices = self._shear.nodes()[: wall.vertex_count]
        growth = np.linalg.norm(wall.displacement(u)[: wall.vertex_count], axis=1)
        with all_or_none(comm):
            if comm.rank == 0:
                fields.start_snapshot(directory)
                fields.write_signals(directory, signals)
                fields.write_wall(directory, vertices, wall.facets, {"growth": growth, **indices})

        steps, count = len(self._times) - 1, self._problem.case.output.phases
        peak = round(self._problem.waveform.peak_time / self._times[1])
        phases = (peak + np.arange(count) * steps // count - 1) % steps + 1
        for index, phase in enumerate(phases):
            # A step's pressure belongs to its midpoint.
            between = (orbit[phase] + orbit[phase % steps + 1]) / 2
            values = {
                "velocity": self._with_halo(self._domain.velocity(orbit[phase])),
                "pressure": self._with_halo(self._nodal_pressure(between)),
            }
            points = self._with_halo(self._domain.nodes)
            with all_or_none(comm):
                piece = directory / fields.piece_name(index, comm.rank)
                fields.write_volume(
                    piece, self._domain.vessel.cell_type, points, self._cells(), values
                )
        with all_or_none(comm):
            if comm.rank == 0:
                fields.write_cycle_collection(directory, self._times[phases], comm.size)

    def _signals(self, orbit: np.ndarray, wall_forces: np.ndarray) -> dict[str, np.ndarray]:
        """Flows, mean pressures and forces at the steps' midpoints."""
        domain, axes = self._domain, "xyz"[: self._domain.dimension]
        pressures = [self._nodal_pressure(state) for state in orbit[1:]]
        viscous = self._viscous_forces(orbit, wall_forces)
        signals = {"time": (self._times[1:] + self._times[:-1]) / 2}
        for name, trace in self._traces.items():
            placed = trace.surface.at(trace.gather(domain.nodes))
            weights, normals = placed.weights(), placed.flux_weights()
            pressure = np.array([trace.gather(nodal) for nodal in pressures])
            if name in self._openings:
                flow = np.array([np.vdot(normals, trace.gather(domain.velocity(x))) for x in orbit])
                signals[f"flow_{name}"] = (flow[1:] + flow[:-1]) / (-2 if name == "inlet" else 2)
                signals[f"pressure_{name}"] = pressure @ weights / weights.sum()
            force = pressure @ normals + viscous[name]
            if domain.vessel.axisymmetric:
                force[:, 1] = 0
            signals |= {f"force_{axis}_{name}": force[:, i] for i, axis in enumerate(axes)}
        total = self._shear.total(wall_forces)
        if not self._shear.at_midpoints:
            total = (total + np.roll(total, 1, axis=0)) / 2
        return signals | {f"shear_{axis}": total[:, i] for i, axis in enumerate(axes)}

    def _viscous_forces(self, orbit: np.ndarray, wall_forces: np.ndarray) -> dict[str, np.ndarray]:
        domain, equations, wall = self._domain, self._equations, self._shear.wall
        on_openings = []
        for phase, (old, new) in enumerate(pairwise(orbit)):
            equations.begin(old, *self._times[phase : phase + 2])
            domain.assign(equations.forms.new, new)
            on_openings.append([domain.velocity(f()).sum(axis=0) for f in self._tractions.values()])
        totals = -self._density * domain.comm.allreduce(np.array(on_openings))
        forces = {name: totals[:, i] for i, name in enumerate(self._tractions)}

        if not self._shear.at_midpoints:
            wall_forces = (wall_forces + np.roll(wall_forces, 1, axis=0)) / 2
        # Walls that meet share the force on their common nodes.
        belongs = np.zeros((len(domain.walls), len(wall.straight)))
        for row, name in zip(belongs, domain.walls, strict=True):
            row[coinciding(wall.straight, self._traces[name].surface.straight)[0]] = 1
        shares = belongs / belongs.sum(axis=0)
        return forces | {name: shares[i] @ wall_forces for i, name in enumerate(domain.walls)}

    def _nodal_pressure(self, state: np.ndarray) -> np.ndarray:
        linear, quadratic = self._to_nodes.createVecs()
        linear.array_w[:] = self._domain.pressure(state)
        self._to_nodes.mult(linear, quadratic)
        return self._density * quadratic.array_r

    def _with_halo(self, nodal: np.ndarray) -> np.ndarray:
        function = fd.Function(self._scalars if nodal.ndim == 1 else self._domain.velocity_space)
        function.dat.data_wo[:] = nodal
        return function.dat.data_ro_with_halos.copy()

    def _cells(self) -> np.ndarray:
        """The nodes of this rank's cells, in VTK's order."""
        _, nodes = self._scalars.finat_element.dual_basis
        wanted = fields.reference_nodes(self._domain.vessel.cell_type)
        order = np.linalg.norm(wanted[:, None] - nodes.points, axis=-1).argmin(axis=1)
        return self._scalars.cell_node_map().values[:, order]
