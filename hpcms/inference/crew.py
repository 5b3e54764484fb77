"""A group's side of a series: it runs whole members, or solves flows for one that all share."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from hpcms.core.exchange import Failure, Outcome, Request
from hpcms.driver.console import Console
from hpcms.errors import InputError
from hpcms.growth.law import GrowthLaw
from hpcms.growth.reactions import Reaction
from hpcms.inference.family import Family, Member, Values
from hpcms.inference.store import MemberStore
from hpcms.parallel.agreement import closing_together, on_root
from hpcms.parallel.layout import Layout
from hpcms.parallel.pool import Pool
from hpcms.parallel.stopping import StopListener

if TYPE_CHECKING:
    from hpcms.driver.worker import Worker

SECONDS_BETWEEN_LINES = 1.0


@dataclass(frozen=True)
class Batch:
    """Members for one group, each with its words for the log."""

    members: list[tuple[str, Values]]
    settled: dict[str, Any]


class Log:
    """Stores each finished member and tells of it, unless they come faster than anyone reads."""

    def __init__(self, family: Family, store: MemberStore, console: Console) -> None:
        self.family, self.store, self.console = family, store, console
        self._last_line = 0.0

    def finish(self, label: str, values: Values, member: Member) -> Member:
        self.store.add(values, member)
        line = f"{label}  {self.family.describe(values)}"
        if member.has_failed:
            self.console.warn(f"{line} failed: {member.message}")
        elif time.monotonic() > self._last_line + SECONDS_BETWEEN_LINES:
            self._last_line = time.monotonic()
            self.console.say(f"{line}  {member.status}  u {member.history['u'][-1]:.6f}")
        return member


class Crew:
    """Each member gets a new worker, so that none depends on what its group ran before."""

    def __init__(
        self,
        log: Log,
        reaction: Reaction,
        stops: StopListener,
        shared: "Worker",
        group: MPI.Intracomm,
    ) -> None:
        self._log, self._reaction, self._stops = log, reaction, stops
        self._shared, self._group = shared, group

    def solve(self, requests: Sequence[Request]) -> list[Outcome | Failure]:
        return self._shared.solve(requests)

    def run(self, batch: Batch) -> list[Member]:
        members = []
        for label, values in batch.members:
            self._stops.poll(self._group)
            member = self._run(values, batch.settled)
            members.append(on_root(self._group, partial(self._log.finish, label, values, member)))
        return members

    def _run(self, values: Values, settled: dict[str, Any]) -> Member:
        # These import PETSc, which has been started by now.
        from hpcms.driver.progress import ProgressCounter
        from hpcms.driver.worker import Worker

        family, group = self._log.family, self._group
        try:
            problem = on_root(group, partial(family.problem_of, values))
        except InputError as error:
            return Member("failed", str(error))
        law, show = GrowthLaw(problem, self._reaction), self._log.console.show_progress
        is_shown = MPI.COMM_WORLD.rank == 0
        counter = ProgressCounter(
            partial(self._stops.poll, group), lambda p: show(p, 0.0) if is_shown else None
        )
        worker = Worker(problem, law, group, counter)
        pool = Pool(group, Layout(1, group.size), group, worker, self._stops)
        with closing_together(worker.close):
            return pool.lead(partial(family.grow, problem, law, pool, settled))
