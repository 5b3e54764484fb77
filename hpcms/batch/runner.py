"""The one runner of batches: it runs what the store lacks, and nothing twice."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Generic, Protocol, TypeVar

Run = TypeVar("Run", bound=Hashable)
Result = TypeVar("Result")
Sought = TypeVar("Sought", contravariant=True)
Found = TypeVar("Found", covariant=True)


class Store(Protocol[Sought, Found]):
    """Finished runs. Whoever finishes a run stores it at once, so that a kill loses no other."""

    def find(self, run: Sought) -> Found | None: ...


class Batch(Generic[Run, Result]):
    """A run is whatever its store knows it by: a member's values, or a run's directory."""

    def __init__(self, store: Store[Run, Result], *, repeat: bool = False) -> None:
        self._store, self._repeat = store, repeat
        self.results: dict[Run, Result] = {}
        """Of the runs that have been asked for."""

    def pending(self, runs: Sequence[Run]) -> dict[Run, str]:
        """Those that have no result yet, each with its place among all, as in "3/8"."""
        distinct, missing = list(dict.fromkeys(runs)), {}
        for number, run in enumerate(distinct, start=1):
            if run in self.results:
                continue
            if not self._repeat and (found := self._store.find(run)) is not None:
                self.results[run] = found
            else:
                missing[run] = f"{number}/{len(distinct)}"
        return missing

    def complete(
        self, runs: Sequence[Run], execute: Callable[[dict[Run, str]], Iterable[Result]]
    ) -> list[Result]:
        """`execute` gets the pending ones, if there are any, and gives their results in order."""
        if pending := self.pending(runs):
            self.results.update(zip(pending, execute(pending), strict=True))
        return [self.results[run] for run in runs]
