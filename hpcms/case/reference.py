"""Writes the case reference: `python -m hpcms.case.reference > docs/case.md`."""

import json
import re
from typing import Any

from hpcms.case.roles import Role, role_of
from hpcms.case.rules import Rule, case_rule
from hpcms.case.schema import Case
from hpcms.errors import Key

_INTRODUCTION = """\
# Case reference

Every key of a case file. All are optional. [Input files](inputs.md) has the syntax, the rules
that span several keys, and the limits. The keys marked with † may change when a run is resumed.

<!-- Generated from hpcms/case/schema/: python -m hpcms.case.reference > docs/case.md -->
"""
_TABLE_HEAD = "| key | default | value | meaning |\n|---|---|---|---|"


def reference() -> str:
    keys = case_rule().children
    sections = {name: rule for name, rule in keys.items() if "object" in rule.types}
    top_level: list[tuple[Key, Rule]] = [
        ((name,), rule) for name, rule in keys.items() if name not in sections
    ]
    parts = ["## Top level", _table(top_level)]
    for name, rule in sections.items():
        parts += [f"## `{name}`", rule.description, _table(list(rule.walk()))]
    return "\n\n".join([_INTRODUCTION.strip(), *filter(None, parts)]) + "\n"


def _table(keys: list[tuple[Key, Rule]]) -> str:
    return "\n".join([_TABLE_HEAD, *(_row(key, rule) for key, rule in keys)])


def _row(key: Key, rule: Rule) -> str:
    value = "a section" if "object" in rule.types else rule.in_words()
    value += f" ({rule.quantity})" if rule.quantity else ""
    name = ".".join(key)
    mark = " †" if role_of(Case, name) < Role.SLOW else ""
    cells = (f"`{name}`{mark}", _default(rule.node.get("default")), value, rule.description)
    return "| " + " | ".join(" ".join(c.split()).replace("|", r"\|") for c in cells) + " |"


def _default(value: Any) -> str:
    if value is None or value == "" or isinstance(value, dict):
        return ""
    text = json.dumps(value).replace('"', "")
    return "`" + re.sub(r"(?<=\de-)0", "", text) + "`"


if __name__ == "__main__":
    print(reference(), end="")
