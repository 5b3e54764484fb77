"""`run`, the main job."""

import argparse
import re

from hpcms.cli.arguments import EPILOG, Commands, add_case


def add(commands: Commands) -> None:
    parser = commands.add_parser("run", help="the main job", epilog=EPILOG)
    parser.set_defaults(action=_run, is_parallel=True)
    add_case(parser)
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--overwrite", action="store_true", help="replace earlier results")
    existing.add_argument("--resume", action="store_true", help="continue earlier results")
    parser.add_argument(
        "--max-walltime", type=_duration, metavar="TIME", help="stop after 90s, 30m, 2h or 1:30:00"
    )


def _run(arguments: argparse.Namespace) -> None:
    from hpcms.driver.runner import run

    run(
        arguments.case,
        overrides=arguments.set,
        resume=arguments.resume,
        overwrite=arguments.overwrite,
        max_walltime=arguments.max_walltime,
    )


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
