"""Lists the public interface. A release stores the list as VERSION/interface.txt."""

import argparse
import dataclasses
import inspect

import hpcms
from hpcms.case.rules import case_rule
from hpcms.cli.dispatch import _parser


def python_names():
    for name in hpcms.__all__:
        yield f"python {name}"
        found = getattr(hpcms, name)
        if inspect.isfunction(found) or dataclasses.is_dataclass(found):
            for place, each in enumerate(inspect.signature(found).parameters.values()):
                where = "" if each.kind is each.KEYWORD_ONLY else f" at {place}"
                default = "" if each.default is each.empty else f" = {each.default!r}"
                yield f"python {name}({each.name}{default}){where}"
        if inspect.isclass(found):
            yield from (f"python {name}.{each}" for each in vars(found) if each[0] != "_")


def flags(parser, command):
    for action in parser._actions:
        yield from (f"{command} {flag}" for flag in action.option_strings)
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                yield from flags(inner, f"{command} {name}")


def keys():
    for key, rule in case_rule().walk():
        if "object" not in rule.types:
            yield f"key {'.'.join(key)} = {rule.node.get('default')}"
            yield from (f"key {'.'.join(key)}: {choice}" for choice in rule.choices)


def interface():
    return [*python_names(), *flags(_parser(), "flag"), *keys()]


if __name__ == "__main__":
    print(*interface(), sep="\n")
