"""`check`, which reads a case without solving it."""

import argparse
import json

from hpcms.cli.arguments import Commands, add_case


def add(commands: Commands) -> None:
    parser = commands.add_parser("check", help="validate a case, and print it resolved")
    parser.set_defaults(action=_check)
    add_case(parser)
    parser.add_argument("--json", action="store_true", help="print JSON")
    parser.add_argument("--ranks", type=int, default=1, help="predict layout and memory for these")


def _check(arguments: argparse.Namespace) -> None:
    from hpcms.case import describe, format_description, load
    from hpcms.parallel.layout import describe_resources

    problem = load(arguments.case, arguments.set)
    description = describe(problem)
    description["derived"] |= describe_resources(problem, arguments.ranks)
    print(json.dumps(description, indent=2) if arguments.json else format_description(description))
