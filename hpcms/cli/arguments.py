"""What the commands' parsers share."""

import argparse
from pathlib import Path
from typing import NoReturn, TypeAlias

from hpcms.errors import InputError

EPILOG = """\
`python -m hpcms case.yaml` is short for `python -m hpcms run case.yaml`. Options with one dash,
such as -log_view, go to PETSc and come last.
Exit codes: 0 finished, 2 bad input, 3 solver or storage failure, 75 stopped and resumable.
"""

Commands: TypeAlias = "argparse._SubParsersAction[Parser]"


class Parser(argparse.ArgumentParser):
    """Raises its errors, so that one rank alone tells them."""

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def add_case(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, help="a YAML case file")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="override a key"
    )
