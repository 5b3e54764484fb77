"""Everything that a run knows about itself. It is also the checkpoint."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcms.core.exchange import ResolvedState
from hpcms.results.entries import Facts, Plan

COUNTERS = (
    "periodic_solves",
    "cycles",
    "tangent_cycles",
    "critical_path_cycles",
    "krylov_iterations",
    "micro_steps",
    "step_iterations",
    "linear_iterations",
    "factorisations",
    "retried_steps",
    "substeps",
    "sweeps",
)


@dataclass
class Step:
    """A row of the history. The rate is None until the fast problem is solved there."""

    time: float
    state: np.ndarray
    rate: np.ndarray | None = None
    cycles: int = 0
    tangent_cycles: int = 0
    periodicity_error: float = np.nan
    rate_error: float = 0.0
    contraction: float = 0.0


@dataclass(frozen=True)
class Snapshot:
    """A periodic flow whose fields are stored."""

    time: float
    u: float
    name: str
    """The directory under `fields`."""


@dataclass(frozen=True)
class WallShape:
    """At any step the wall's vertices are at `points + state[:, None] * direction`."""

    points: np.ndarray
    direction: np.ndarray
    facets: np.ndarray


@dataclass
class Record:
    """A run as rank 0 keeps it."""

    case: dict[str, Any]
    identity: dict[str, Any]
    """What defines the run besides the case: digests of its files and of its reaction law."""
    steps: list[Step]
    wall: WallShape | None = None
    status: str = "running"
    message: str = ""
    snapshots: list[Snapshot] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    work: Counter[str] = field(default_factory=Counter)
    phase_seconds: dict[str, float] = field(default_factory=dict)
    facts: Facts = field(default_factory=Facts)
    plan: Plan = field(default_factory=Plan)
    resolved: ResolvedState | None = None

    def history(self) -> dict[str, np.ndarray]:
        """For a field, `u` and `rate` are the largest values on the wall."""
        steps = self.steps
        columns: dict[str, list[float]] = {
            "time": [step.time for step in steps],
            "u": [step.state.max() for step in steps],
            "rate": [np.nan if step.rate is None else step.rate.max() for step in steps],
        }
        for name in ("cycles", "periodicity_error", "tangent_cycles", "rate_error"):
            columns[name] = [getattr(step, name) for step in steps]
        return {name: np.array(column) for name, column in columns.items()}

    def summary(self) -> dict[str, Any]:
        last = self.steps[-1]
        return {
            "status": self.status,
            "message": self.message,
            "final_time": float(last.time),
            "final_u": float(last.state.max()),
            "macro_steps": len(self.steps) - 1,
            **{name: self.work[name] for name in COUNTERS},
            **self.facts,
            "phase_seconds": self.phase_seconds,
            "warnings": self.warnings,
        }
