"""Calls in a process of their own, since a bad file can crash or hang a library's C code."""

import os
import pickle
import resource
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from hpcms.errors import STOP_SIGNALS, Stopped
from hpcms.mesh.mesh import MeshError

T = TypeVar("T")

MOST_BYTES = 16 * 2**30
# With these the child would take itself for a rank of the job.
LAUNCHER_VARIABLES = ("OMPI_", "PMI", "PRTE_", "SLURM_")


def isolated(function: Callable[..., T], *arguments: Any, seconds: float, failure: str) -> T:
    """Raises `MeshError`: the function's own, or `failure` with the cause in place of {}.

    A signal that stops the child raises `Stopped`.
    """
    variables = {k: v for k, v in os.environ.items() if not k.startswith(LAUNCHER_VARIABLES)}
    variables |= {"MPI4PY_RC_INITIALIZE": "false", "PYTHONPATH": os.pathsep.join(sys.path)}
    with tempfile.TemporaryDirectory(prefix="hpcms-") as scratch:
        message = Path(scratch, "message")
        message.write_bytes(pickle.dumps((function, arguments)))
        command = [sys.executable, "-m", __name__, str(message)]
        silent = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        try:
            child = subprocess.run(command, env=variables, timeout=seconds, **silent)  # type: ignore[call-overload]
        except subprocess.TimeoutExpired:
            raise MeshError(failure.format(f"no end within {seconds:.0f} s")) from None
        if -child.returncode in STOP_SIGNALS:
            raise Stopped(f"stopped by {signal.Signals(-child.returncode).name}")
        if child.returncode:
            raise MeshError(failure.format("the library crashed"))
        result, cause = pickle.loads(message.read_bytes())
    if isinstance(result, MeshError):
        raise result
    if cause:
        raise MeshError(failure.format(cause))
    return result


def _serve(message: Path) -> None:
    # The parent holds these back, but meshing may take longer than a scheduler waits.
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_DFL)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    _, hard = resource.getrlimit(resource.RLIMIT_DATA)
    limit = MOST_BYTES if hard == resource.RLIM_INFINITY else min(MOST_BYTES, hard)
    resource.setrlimit(resource.RLIMIT_DATA, (limit, hard))
    function, arguments = pickle.loads(message.read_bytes())
    try:
        answer = function(*arguments), ""
    except MeshError as error:
        answer = MeshError(str(error)), ""
    except MemoryError:
        answer = None, f"it needs more than the limit of {limit // 2**30} GiB of memory"
    # Libraries meet bad input with errors of any type, and meshio even exits.
    except (Exception, SystemExit) as error:
        answer = None, " ".join(f"{type(error).__name__}: {error}".split())[:200]
    message.write_bytes(pickle.dumps(answer))


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
    os._exit(0)  # Libraries that have met a damaged file may crash on leaving.
