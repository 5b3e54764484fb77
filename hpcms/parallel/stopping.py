"""Stopping on a signal or at a deadline, at a point that all ranks of a group agree on."""

import os
import signal
import threading
import time
from typing import Any, Self

from mpi4py import MPI

from hpcms.errors import Stopped

SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
AMPLE_SECONDS = 1800


class StopListener:
    """Notes signals and the deadline. A rank that acted on them alone would hang the others."""

    def __init__(self, max_walltime: float | None = None) -> None:
        self._deadline = time.monotonic() + (max_walltime or float("inf"))
        self.signal = 0
        """The number of the last one that was noted."""
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        self.listen()
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def listen(self) -> None:
        """Call again after starting PETSc, which may install handlers of its own."""
        if threading.current_thread() is threading.main_thread():
            for number in SIGNALS:
                self._previous.setdefault(number, signal.signal(number, self._note))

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
        if reason in SIGNALS:
            raise Stopped(f"stopped by {signal.Signals(reason).name}")
        if reason:
            raise Stopped("stopped at the wall-time budget")

    def _note(self, number: int, frame: object) -> None:
        self.signal = number
