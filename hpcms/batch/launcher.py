"""Starting runs as processes of their own."""

import os
import shlex
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hpcms.batch.run_directory import RunDirectory
from hpcms.errors import STOP_SIGNALS, InputError, Stopped
from hpcms.results.files import writing


class Launcher:
    """Runs hpcms on a number of ranks, with the user's launcher."""

    def __init__(self, command: Sequence[str], cores: int | None) -> None:
        if {"OMPI_COMM_WORLD_SIZE", "PMI_SIZE"} & os.environ.keys():
            raise InputError("start a study without mpirun, and give the rank count with --ranks")
        self._command = list(command)
        self.cores = cores or available_cores()

    def complete(self, run: RunDirectory, ranks: int, more: Sequence[str]) -> dict[str, Any]:
        """The run's summary. If it fails, that is printed, and the summary is empty."""
        if failure := self.run(ranks, [*run.arguments, *more], run.directory / "run.log"):
            print(f"  failed: {failure}", flush=True)
        return {} if failure else run.summary

    def run(self, ranks: int, arguments: Sequence[str], log: Path) -> str | None:
        """Run `python -m hpcms` to its end. Returns None, or why it failed."""
        command = [*self._prefix(ranks), sys.executable, "-m", "hpcms", *arguments]
        command += petsc_arguments()
        with writing(log), log.open("w", errors="replace") as output:
            print(shlex.join(command), file=output, flush=True)
            process = start(command, "--launcher", stdout=output, stderr=subprocess.STDOUT)
        with _relaying_signals(process) as received:
            code = process.wait()
        if received or code == Stopped.exit_code:
            raise Stopped("the study was stopped")
        if code == 0:
            return None
        lines = log.read_text(errors="replace").splitlines()
        causes = [
            line.split("error: ", 1)[1] for line in lines if line.startswith("hpcms: error: ")
        ]
        cause = f"{causes[-1] if causes else f'exit code {code}'} (see {log})"
        if code == InputError.exit_code:
            raise InputError(cause)
        return cause

    def _prefix(self, ranks: int) -> list[str]:
        if not self._command:
            if ranks > 1:
                raise InputError(f"{ranks} ranks need a --launcher, such as mpirun")
            return []
        oversubscribe = ["--oversubscribe"] if ranks > self.cores and self._is_open_mpi() else []
        return [*self._command, *oversubscribe, "-n", str(ranks)]

    def _is_open_mpi(self) -> bool:
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        version, _ = start([*self._command, "--version"], "--launcher", **pipes).communicate()
        return b"open-mpi.org" in version or b"Open MPI" in version


def petsc_arguments() -> list[str]:
    """The command line leaves PETSc's options, and nothing else, in `sys.argv`."""
    return sys.argv[1:]


def start(command: Sequence[str], option: str, **streams: Any) -> subprocess.Popen[bytes]:
    try:
        # MPI's start-up writes to the C environment, which would make the child part of this
        # process's job. `os.environ` is a copy from before that.
        return subprocess.Popen(command, env=os.environ, stdin=subprocess.DEVNULL, **streams)
    except OSError as error:
        raise InputError(
            f"cannot start {command[0]}: {error.strerror}. Name another command with {option}"
        ) from error


def available_cores() -> int:
    """The tasks of the SLURM allocation, or else the physical cores that this process may use."""
    if (tasks := os.environ.get("SLURM_NTASKS", "")).isdecimal():
        return int(tasks)
    try:
        topology = "/sys/devices/system/cpu/cpu{}/topology/thread_siblings_list"
        return len({Path(topology.format(cpu)).read_text() for cpu in os.sched_getaffinity(0)})
    except (OSError, AttributeError):
        return os.cpu_count() or 1


@contextmanager
def _relaying_signals(process: subprocess.Popen[bytes]) -> Iterator[list[int]]:
    received = []

    def relay(number: int, frame: object) -> None:
        received.append(number)
        # Launchers pass on only this one. They answer SIGTERM by killing their ranks.
        process.send_signal(signal.SIGUSR1)

    previous = {number: signal.signal(number, relay) for number in STOP_SIGNALS}
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
