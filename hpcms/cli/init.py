"""`init`, which writes a case to start from."""

import argparse
from pathlib import Path

from hpcms.cli.arguments import Commands
from hpcms.errors import InputError


def add(commands: Commands) -> None:
    parser = commands.add_parser("init", help="write a commented case to start from")
    parser.set_defaults(action=_init)
    parser.add_argument("file", nargs="?", type=Path, default=Path("case.yaml"))
    parser.add_argument("--overwrite", action="store_true", help="replace the file if it exists")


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
