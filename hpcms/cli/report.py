"""`report`, which draws a stored run."""

import argparse
from pathlib import Path

from hpcms.cli.arguments import Commands


def add(commands: Commands) -> None:
    parser = commands.add_parser("report", help="redraw a run's report")
    parser.set_defaults(action=_report)
    parser.add_argument("directory", type=Path)


def _report(arguments: argparse.Namespace) -> None:
    from hpcms.report import write_report

    print(f"wrote {write_report(arguments.directory)}")
