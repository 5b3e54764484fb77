"""SimVascular's rcrt.dat, and which outlet each of its entries belongs to."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from hpcms.case.schema.outlets import Outlet
from hpcms.core.text import read_text
from hpcms.errors import Fault, InputError

MAX_BYTES = 1_000_000
KEY = "windkessels.file"


class Pairing(NamedTuple):
    """The outlets' conditions, and the number of each one's entry in the file."""

    outlets: dict[str, Outlet]
    entries: dict[str, int]
    warnings: tuple[str, ...] = ()


def read_rcrt(path: Path, outlets: list[str], caps: Mapping[str, str] | None) -> Pairing:
    """`caps` are the mesh file's own names for the outlets. None keeps the outlets' order.

    Entries go by their names if they have any. SimVascular writes those without in the
    alphabetical order of the caps' names.
    """
    entries, doubt = _read(path), ""
    if len(entries) == len(outlets) == 1:
        order = outlets
    elif any(name for name, _ in entries) or len(entries) != len(outlets):
        order = _by_name(path, [name for name, _ in entries], outlets, caps or {})
    elif caps is not None and set(outlets) <= set(caps):
        order = sorted(outlets, key=caps.__getitem__)
        doubt = "by the order of the caps' names, as SimVascular writes them" * (order != outlets)
    else:
        order = outlets
        doubt = (
            "by the order of geometry.boundaries.outlets. SimVascular's order is that of the caps' "
            "names, which the mesh does not have: keep its mesh-surfaces folder beside it, or "
            "list the outlets in that order"
        )
    numbers = {name: order.index(name) + 1 for name in outlets}
    warning = f"{KEY}: its entries have no names, and go to {', '.join(order)}, {doubt}"
    conditions = {name: entries[number - 1][1] for name, number in numbers.items()}
    return Pairing(conditions, numbers, (warning,) * bool(doubt))


def _by_name(
    path: Path, names: list[str], outlets: list[str], caps: Mapping[str, str]
) -> list[str]:
    known = {
        each.removeprefix("cap_"): tag for tag in outlets for each in (caps.get(tag, tag), tag)
    }
    order = [known.get(name.removeprefix("cap_"), "") for name in names]
    if sorted(order) != sorted(outlets):
        found = ", ".join(name or "one with no name" for name in names) or "none"
        raise Fault(KEY, f"{path} has the outlets {found}, but the vessel has {', '.join(outlets)}")
    return order


def _read(path: Path) -> list[tuple[str, Outlet]]:
    try:
        return _entries(read_text(path, MAX_BYTES))
    except InputError as error:
        raise Fault(KEY, str(error)) from None
    except (ValueError, StopIteration):
        message = (
            f"{path} is not as SimVascular writes it: a count, and for each outlet a count, "
            "perhaps a name, positive Rp, C and Rd, and that many times with one distal pressure"
        )
        raise Fault(KEY, message) from None


def _entries(text: str) -> list[tuple[str, Outlet]]:
    words, entries = iter(text.split()), []
    int(next(words))
    for count in words:
        name = first = next(words)
        if first[0] in "0123456789.+":
            name = ""
        proximal, capacitance, distal = (
            float(w) for w in (next(words) if name else first, next(words), next(words))
        )
        (pressure,) = {(float(next(words)), float(next(words)))[1] for _ in range(int(count))}
        keys = {"resistance": proximal, "capacitance": capacitance, "distal_resistance": distal}
        entries.append((name, Outlet(**keys, distal_pressure=pressure)))
    return entries
