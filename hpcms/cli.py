"""The command line: arguments to a call, errors to exit codes."""

import argparse
import codecs
import io
import json
import os
import re
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from hpcms.errors import HpcmsError, InputError, Stopped
from hpcms.version import VERSION

COMMANDS = ("run", "periodic", "init", "check", "report", "study", "doctor")
EPILOG = """\
`python -m hpcms case.yaml` is short for `python -m hpcms run case.yaml`. Options with one dash,
such as -log_view, go to PETSc and come last.
Exit codes: 0 finished, 2 bad input, 3 solver or storage failure, 75 stopped and resumable.
"""


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    first_petsc = next((i for i, w in enumerate(words) if re.match(r"-[a-z]\w", w)), len(words))
    words, sys.argv[1:] = words[:first_petsc], words[first_petsc:]
    if words and words[0] not in (*COMMANDS, "-h", "--help", "--version"):
        words.insert(0, "run")
    # Ranks already fill the cores. This has to be said before NumPy loads.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # Under an ASCII locale, accents in names and titles are written as they are in the case.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and codecs.lookup(stream.encoding).name == "ascii":
            stream.reconfigure(encoding="utf-8", errors="surrogateescape")
        elif isinstance(stream, io.TextIOWrapper) and stream.errors == "strict":
            stream.reconfigure(errors="backslashreplace")
    try:
        arguments = _parser().parse_args(words)
        if arguments.action in (_run, _periodic) or _rank() == 0:
            return arguments.action(arguments) or 0
        return 0
    except HpcmsError as error:
        if _rank() == 0:
            ending = ". Continue with --resume" if isinstance(error, Stopped) else ""
            kind = "" if isinstance(error, Stopped) else "error: "
            print(f"hpcms: {kind}{error}{ending}", file=sys.stderr, flush=True)
        elif "mpi4py.MPI" not in sys.modules:
            time.sleep(1)  # The launcher kills rank 0 once another exits, so let it speak first.
        return error.exit_code
    except KeyboardInterrupt:
        return 130  # Only where there is nothing to save: a run handles Ctrl-C itself.


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _parser() -> Parser:
    parser = Parser(
        prog="python -m hpcms",
        description="Flows with two time scales: heartbeats that drive growth over months.",
        epilog=EPILOG,
    )
    parser.add_argument("--version", action="version", version=f"hpcms {VERSION}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    run = commands.add_parser("run", help="the main job", epilog=EPILOG)
    periodic = commands.add_parser("periodic", help="one periodic flow at growth.initial")
    check = commands.add_parser("check", help="validate a case, and print it resolved")
    for command in (run, periodic, check):
        command.add_argument("case", type=Path, help="a YAML case file")
        command.add_argument(
            "--set", action="append", default=[], metavar="KEY=VALUE", help="override a key"
        )
    for command in (run, periodic):
        existing = command.add_mutually_exclusive_group()
        existing.add_argument("--overwrite", action="store_true", help="replace earlier results")
        if command is run:
            existing.add_argument("--resume", action="store_true", help="continue earlier results")
    run.add_argument(
        "--max-walltime", type=_duration, metavar="TIME", help="stop after 90s, 30m, 2h or 1:30:00"
    )
    check.add_argument("--json", action="store_true", help="print JSON")
    check.add_argument("--ranks", type=int, default=1, help="predict layout and memory for these")

    init = commands.add_parser("init", help="write a commented case to start from")
    init.add_argument("file", nargs="?", type=Path, default=Path("case.yaml"))
    init.add_argument("--overwrite", action="store_true", help="replace the file if it exists")
    report = commands.add_parser("report", help="redraw a run's report")
    report.add_argument("directory", type=Path)
    study = commands.add_parser("study", help="convergence and scaling studies")
    doctor = commands.add_parser("doctor", help="check the installation")

    from hpcms.studies.arguments import add_studies

    add_studies(study)
    for command, action in (
        (run, _run),
        (periodic, _periodic),
        (check, _check),
        (init, _init),
        (report, _report),
        (doctor, _doctor),
    ):
        command.set_defaults(action=action)
    return parser


def _run(arguments: argparse.Namespace) -> None:
    from hpcms.runner import run

    run(
        arguments.case,
        overrides=arguments.set,
        resume=arguments.resume,
        overwrite=arguments.overwrite,
        max_walltime=arguments.max_walltime,
    )


def _periodic(arguments: argparse.Namespace) -> None:
    from hpcms.macro import single_solve
    from hpcms.runner import execute

    execute(single_solve, arguments.case, None, arguments.set, overwrite=arguments.overwrite)


def _check(arguments: argparse.Namespace) -> None:
    from hpcms.case import describe, format_description, load
    from hpcms.parallel.layout import describe_resources

    problem = load(arguments.case, arguments.set)
    description = describe(problem)
    description["derived"] |= describe_resources(problem, arguments.ranks)
    print(json.dumps(description, indent=2) if arguments.json else format_description(description))


def _init(arguments: argparse.Namespace) -> None:
    from hpcms.case import template

    try:
        with arguments.file.open("w" if arguments.overwrite else "x", encoding="utf-8") as file:
            file.write(template())
    except FileExistsError:
        raise InputError(f"{arguments.file} exists. Name another file or add --overwrite") from None
    except OSError as error:
        raise InputError(f"cannot write {arguments.file}: {error.strerror}") from None
    print(f"wrote {arguments.file}; run it with: python -m hpcms {arguments.file}")


def _report(arguments: argparse.Namespace) -> None:
    from hpcms.results.report import write_report

    print(f"wrote {write_report(arguments.directory)}")


def _doctor(arguments: argparse.Namespace) -> int:
    from hpcms.doctor import examine

    return examine()


def _duration(text: str) -> float:
    seconds = 0.0
    if match := re.fullmatch(r"(\d+\.?\d*)([smhd]?)", text):
        seconds = float(match[1]) * {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86400}[match[2]]
    elif match := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        days, hours, minutes, rest = (int(part or 0) for part in match.groups())
        seconds = ((days * 24 + hours) * 60 + minutes) * 60 + rest
    if seconds <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 90s, 30m, 2h or 1:30:00")
    return seconds


def _rank() -> int:
    """This process's rank, without starting MPI just to find it out."""
    if mpi := sys.modules.get("mpi4py.MPI"):
        return mpi.COMM_WORLD.rank
    names = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK")
    return int(next((os.environ[name] for name in names if name in os.environ), 0))
