"""Stopping on a signal or at a deadline, at a point that all ranks of a group agree on."""

import os
import signal
import threading
import time
from typing import Any, Self

from mpi4py import MPI

from hpcms.errors import STOP_SIGNALS, Stopped

AMPLE_SECONDS = 1800


class StopListener:
    """Notes signals and the deadline. A rank that acted on them alone would hang the others.

    A scheduler signals every process of a job. So the signals are held back except while they are
    looked for: child processes inherit that, and a compiler gets to finish.
    """

    def __init__(self, max_walltime: float | None = None) -> None:
        self._deadline = time.monotonic() + (max_walltime or float("inf"))
        self._signal = 0
        self._previous: dict[int, Any] = {}
        self._held: set[int] = set()

    def __enter__(self) -> Self:
        self.listen()
        return self

    def __exit__(self, *exception: object) -> None:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, self._held)
        self._held = set()
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    @property
    def signal(self) -> int:
        """The number of the last one that was noted."""
        if self._held & signal.sigpending():
            signal.pthread_sigmask(signal.SIG_UNBLOCK, self._held)
            signal.pthread_sigmask(signal.SIG_BLOCK, self._held)
        return self._signal

    @signal.setter
    def signal(self, number: int) -> None:
        self._signal = number or self._signal

    def listen(self) -> None:
        """Call again after starting PETSc, which may install handlers of its own."""
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                self._previous.setdefault(number, signal.signal(number, self._note))
            self._held |= set(STOP_SIGNALS) - signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)

    def leaves_time(self, *, is_stopped: bool) -> bool:
        """Whether this rank may spend minutes on what is not needed for resuming."""
        if not (is_stopped or self.signal or time.monotonic() > self._deadline):
            return True
        job_end = os.environ.get("SLURM_JOB_END_TIME", "")
        has_slack = job_end.isdecimal() and int(job_end) - time.time() > AMPLE_SECONDS
        return has_slack and self.signal in (0, signal.SIGUSR1)

    def poll(self, comm: MPI.Comm) -> None:
        """Raise `Stopped` on all ranks if any has reason to stop."""
        reason = self.signal or int(time.monotonic() > self._deadline)
        if comm.size > 1:
            reason = comm.allreduce(reason, MPI.MAX)
        if reason in STOP_SIGNALS:
            raise Stopped(f"stopped by {signal.Signals(reason).name}")
        if reason:
            raise Stopped("stopped at the wall-time budget")

    def _note(self, number: int, frame: object) -> None:
        self._signal = number
