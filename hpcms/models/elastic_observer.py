"""What a flow within an elastic wall tells besides: its stress, and how far it distends."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np
from mpi4py import MPI

from hpcms.models.observer import Observer, SolvedFlow
from hpcms.models.sampling import OrbitSample
from hpcms.physics.elastic.equations import ElasticEquations
from hpcms.physics.elastic.solid import Stresses
from hpcms.results.fields import RankFields
from hpcms.results.indices import wall_indices

# A clamped end has a singular stress. It counts only where the growth's fade has risen this far.
AWAY_FROM_ENDS = 0.9


class SolvedElasticFlow(SolvedFlow, Protocol):
    """What this observer needs besides."""

    @property
    def equations(self) -> ElasticEquations: ...

    def volume(self) -> float: ...

    def within_steps(self) -> Iterator[int]: ...

    def wall_stresses(self) -> list[Stresses]: ...


class ElasticObserver(Observer):
    """Forces and flows are taken step by step, each where the mesh then stands."""

    _model: SolvedElasticFlow

    def _measures(self) -> dict[str, float]:
        model, vessel = self._model, self._model.domain.vessel
        solid = model.equations.solid
        fade = solid.mesh.feet @ model.binding.wall.fade
        counts = fade[solid.rows] >= AWAY_FROM_ENDS * fade.max()
        own = max(solid.peak_von_mises(each, counts) for each in model.wall_stresses())
        peak = self._case.fluid.density * model.comm.allreduce(own, MPI.MAX)
        volumes = [model.volume() for _ in model.within_steps()]
        swing = (max(volumes) / min(volumes)) ** (1 if vessel.is_plane else 1 / 2)
        # Sliding outlets are wider than at rest.
        model.equations.mesh.move(model.equations.mesh_displacement(model.orbit[1:].mean(axis=0)))
        measures = super()._measures()
        model.equations.mesh.move(0.0)
        return measures | {"peak_wall_stress": float(peak), "distension": 100 * (swing - 1)}

    def _sample(self) -> OrbitSample:
        model, at_rest = self._model, super()._sample()
        forces, growth = model.wall_forces(), model.binding.thickness()
        steps, volumes = [], []
        for phase in model.within_steps():
            states = model.orbit[phase : phase + 2]
            steps.append(self._sampler.sample(growth, states, forces[[phase]]))
            volumes.append(model.volume())
        signals = {
            name: np.concatenate([s.signals[name] for s in steps]) for name in at_rest.signals
        }
        shear = np.concatenate([step.wall_shear for step in steps])
        stress = model.equations.solid.trace.gather(self._peak_stress())[: len(growth)]
        indices = at_rest.indices | (wall_indices(shear) if shear.size else {})

        def piece_at(step: int) -> RankFields:
            displacement = model.equations.mesh_displacement(model.orbit[step])
            model.equations.mesh.move(displacement)
            piece = self._sampler.piece(model.orbit, step, displacement=displacement)
            model.equations.mesh.move(0.0)
            return piece

        return replace(
            at_rest,
            piece_at=piece_at,
            solid_at=self._solid_piece,
            wall_shear=shear,
            indices=indices | {"wall_stress": stress},
            signals=signals | {"time": at_rest.signals["time"], "volume": np.array(volumes)},
        )

    def _solid_piece(self, step: int) -> RankFields:
        equations, state = self._model.equations, self._model.orbit[step]
        domain, displacement = equations.solid.domain, equations.displacement(state)
        values = {
            "displacement": displacement,
            "velocity": equations.solid_velocity(state),
            "von_mises": self._stress(step),
        }
        values = {name: domain.with_halo(nodal) for name, nodal in values.items()}
        points = domain.with_halo(domain.nodes + displacement)
        return RankFields.of(domain.vessel.cell_type, points, domain.cells(), values)

    def _peak_stress(self) -> np.ndarray:
        return np.max([self._stress(step) for step in range(1, len(self._model.orbit))], axis=0)

    def _stress(self, step: int) -> np.ndarray:
        solid, stresses = self._model.equations.solid, self._model.wall_stresses()[step - 1]
        return self._case.fluid.density * solid.von_mises(stresses)
