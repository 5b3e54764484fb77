"""YAML text to dicts, lists and strings, with the line of every key.

Only the parser's events are used. Nothing is constructed from tags and no alias is expanded,
so a document can neither run code nor grow in memory.
"""

import re
from collections.abc import Callable
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.reader import ReaderError

from hpcms.core.text import UNDECODED, excerpt
from hpcms.errors import InputError, Key

MAX_BYTES = 256_000
MAX_DEPTH = 16
MAX_ALIASES = 100
MAX_VALUES = 10_000

_TAB_INDENT = re.compile(r"^ *\t[ \t]*[^\s#]", re.MULTILINE)
_COMMA_NUMBER = re.compile(r"[-+]?[\d.]+,(\d[\d.eE+-]*)(?=\s*[,}\]#])")
_CONSTANTS = {"": None, "~": None, "null": None, "true": True, "false": False}


class Plain(str):
    """An unquoted scalar. It stays text until the schema says whether text is wanted."""

    def resolve(self) -> str | int | float | bool | None:
        """The value under YAML 1.2, where 1e-6 is a number and 010 is ten."""
        if self.lower() in _CONSTANTS:
            return _CONSTANTS[self.lower()]
        if re.fullmatch(r"[-+]?[0-9]{1,18}", self):
            return int(self)
        if re.fullmatch(r"[-+]?(\.[0-9]+|[0-9]+(\.[0-9]*)?)([eE][-+]?[0-9]+)?", self):
            return float(self)
        return str(self)


def parse_yaml(
    text: str, place: Callable[[int], str], root: Key = ()
) -> tuple[Any, dict[Key, str]]:
    """The document's content, and each key's place. `place` names a line, counted from 1."""
    if tab := _TAB_INDENT.search(text):
        line = text.count("\n", 0, tab.start()) + 1
        raise InputError(f"{place(line)}: indented with a tab; YAML needs spaces")
    # YAML allows tabs between tokens, but the parser does not.
    text = text.replace("\t", " ")
    try:
        builder = _Builder(text, place)
        return builder.document(root), builder.places
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"{place(line)}: holds a control character; delete it") from None
    except MarkedYAMLError as error:
        raise _syntax_error(error, text, place) from None
    # The parser lets some faults through bare: an unknown %YAML version, a bad \U escape.
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        raise InputError(f"{place(1)}: not valid YAML: {error}") from None


def _syntax_error(error: MarkedYAMLError, text: str, place: Callable[[int], str]) -> InputError:
    context = error.context or ""
    mark = error.problem_mark
    fix = "check the indentation and the space after each colon; quote text that holds a colon"
    if "double-quoted" in context:
        fix = "write paths with / instead of \\"
    elif "flow" in context or "quoted" in context:
        mark, fix = error.context_mark or mark, "close each bracket and quote that is opened"
    elif "simple key" in context:
        mark, fix = error.context_mark, "write `key: value`, with a space after the colon"
    line = "".join(text.split("\n")[mark.line : mark.line + 1]).strip()
    return InputError(
        f"{place(mark.line + 1)}: not valid YAML at {excerpt(line)} ({error.problem}); {fix}"
    )


class _Builder:
    """Turns the parser's events into values, within the limits."""

    def __init__(self, text: str, place: Callable[[int], str]) -> None:
        self.text = text
        self.place = place
        self.places: dict[Key, str] = {}
        self.events = YAML(typ="safe", pure=True).parse(text)
        self.anchors: dict[str, Any] = {}
        self.aliases = 0
        self.values = 0

    def document(self, root: Key) -> Any:
        content: Any = Plain()
        for event in self.events:
            if isinstance(event, events.NodeEvent):
                value = self._value(event, root, depth=0)
                if content != "" and value != "":
                    raise self._error(event, (), "a second document; remove the `---` above")
                content = content if value == "" else value
        return content

    def _value(self, event: Any, key: Key, depth: int) -> Any:
        self.values += 1
        if self.values > MAX_VALUES:
            raise self._error(event, key, f"more than the limit of {MAX_VALUES:,} values")
        if depth > MAX_DEPTH:
            raise self._error(event, key, f"nested deeper than the limit of {MAX_DEPTH} levels")
        if isinstance(event, events.AliasEvent):
            return self._alias(event, key)
        if event.tag is not None:
            raise self._error(event, key, "YAML tags are not allowed; remove the word with the !")
        value: Any
        if isinstance(event, events.MappingStartEvent):
            value = self._mapping(event, key, depth + 1)
        elif isinstance(event, events.SequenceStartEvent):
            value = self._sequence(event, key, depth + 1)
        elif UNDECODED in event.value:
            raise self._error(event, key, "holds letters of a legacy code page; save as UTF-8")
        else:
            value = event.value if event.style else Plain(event.value)
        if event.anchor:
            self.anchors[event.anchor] = value
        return value

    def _alias(self, event: Any, key: Key) -> Any:
        self.aliases += 1
        if self.aliases > MAX_ALIASES:
            raise self._error(event, key, f"more than the limit of {MAX_ALIASES} aliases")
        if event.anchor not in self.anchors:
            raise self._error(event, key, f"no complete &{event.anchor} comes before this alias")
        return self.anchors[event.anchor]

    def _mapping(self, start: Any, key: Key, depth: int) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        lines: dict[str, int] = {}
        while not isinstance(event := next(self.events), events.MappingEndEvent):
            name = self._value(event, key, depth)
            if not isinstance(name, str):
                raise self._error(event, key, "a key must be a name")
            inner = (*key, str(name))
            if name in lines:
                message = f"duplicate key, first given on line {lines[name]}; merge the two"
                raise self._error(event, inner, message)
            lines[name] = event.start_mark.line + 1
            self.places[inner] = self.place(lines[name])
            event = next(self.events)
            if start.flow_style and (number := self._comma_number(event)):
                raise self._error(event, inner, comma_advice(number[0]))
            mapping[str(name)] = self._value(event, inner, depth)
        if isinstance(mapping.get("<<"), dict):
            return mapping.pop("<<") | mapping
        return mapping

    def _sequence(self, start: Any, key: Key, depth: int) -> list[Any]:
        items, suspects = [], []
        while not isinstance(event := next(self.events), events.SequenceEndEvent):
            items.append(self._value(event, key, depth))
            if start.flow_style and (number := self._comma_number(event)):
                suspects.append(number)
        # [20,4] is two numbers, but the commas of [0,05] and [1,5, 2] are likely decimal.
        spaced = ", " in self.text[start.start_mark.index : event.start_mark.index]
        for number in suspects:
            if spaced or re.match(r"0\d", number[1]):
                message = f"{comma_advice(number[0])}, or put a space between two items"
                raise self._error(start, key, message)
        return items

    def _comma_number(self, event: Any) -> re.Match[str] | None:
        """Within brackets, the parser would cut 0,04 in two without complaint."""
        if not isinstance(event, events.ScalarEvent):
            return None
        return _COMMA_NUMBER.match(self.text, event.start_mark.index)

    def _error(self, event: Any, key: Key, message: str) -> InputError:
        parts = (self.place(event.start_mark.line + 1), ".".join(key), message)
        return InputError(": ".join(part for part in parts if part))


def comma_advice(number: str) -> str:
    """What to write instead of a number with a decimal comma or thousands separators."""
    decimal, grouped = number.replace(",", "."), number.replace(",", "")
    fixes = [decimal] if decimal.count(".") == 1 else []
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", number):
        fixes.append(grouped)
    fix = " or ".join(fixes) or "it with a decimal point and no other separator"
    return f"{excerpt(number)} has a comma; write {fix}"
