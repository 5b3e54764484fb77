"""The sections of a gmsh file, and the numbers in them, alike for text and binary."""

import re
import warnings
from typing import Literal, NamedTuple

import numpy as np

from hpcms.mesh.mesh import MeshError

ByteOrder = Literal["<", ">"]

_HEADER = re.compile(rb"^[ \t]*\$(\w+)[ \t\r]*\n", re.MULTILINE)
_BYTE_ORDERS: dict[bytes, ByteOrder] = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}


class Damaged(MeshError):
    """The file contradicts its own format."""

    def __init__(self, symptom: str) -> None:
        super().__init__(
            f"the file is truncated or damaged: {symptom}. Copy it again, or save it again in gmsh."
        )


class Format(NamedTuple):
    """What $MeshFormat says."""

    version: int
    """The major one."""
    is_binary: bool
    size_bytes: int
    byte_order: ByteOrder


def split_sections(content: bytes) -> dict[str, list[bytes]]:
    """The bodies by name. Any section may be repeated."""
    sections: dict[str, list[bytes]] = {}
    position = 0
    while header := _HEADER.search(content, position):
        name, footer = header[1].decode(), b"$End" + header[1]
        end = content.find(footer, header.end())
        if end < 0:
            raise Damaged(f"${name[:40]} does not end")
        sections.setdefault(name, []).append(content[header.end() : end])
        position = end + len(footer)
    return sections


def read_format(body: bytes) -> Format:
    match = re.match(rb"\s*(\d(?:\.\d)?)\s+([01])\s+([48])\s+", body)
    if not match:
        raise Damaged("its $MeshFormat is unreadable")
    version, is_binary = float(match[1]), match[2] == b"1"
    if not (2 <= version <= 2.2 or version == 4.1):
        raise MeshError(f"format {version} is not supported. Save it with `-format msh41`.")
    one = body[match.end() : match.end() + 4]
    if is_binary and one not in _BYTE_ORDERS:
        raise Damaged("its $MeshFormat is unreadable")
    return Format(int(version), is_binary, int(match[3]), _BYTE_ORDERS.get(one, "<"))


class Numbers:
    """Hands out a section's numbers in order, and never more than it has."""

    def __init__(self, name: str, body: bytes, form: Format) -> None:
        self.is_binary = form.is_binary
        self._name, self._form = name, form
        self._rest = np.frombuffer(body, dtype=np.uint8) if self.is_binary else self._parse(body)

    def reals(self, count: int) -> np.ndarray:
        return self._take(count, "f8")

    def integers(self, count: int) -> np.ndarray:
        return self._whole(self._take(count, "i4"))

    def sizes(self, count: int) -> np.ndarray:
        return self._whole(self._take(count, f"i{self._form.size_bytes}"))

    def size(self) -> int:
        return int(self.sizes(1)[0])

    def remaining_integers(self) -> np.ndarray:
        return self.integers(len(self._rest) // (4 if self.is_binary else 1))

    def count_line(self) -> int:
        """The count that opens a section of format 2.2, which is text even in a binary file."""
        if not self.is_binary:
            return self.size()
        line = re.match(rb"\d{1,18}\n", self._rest[:20].tobytes())
        if not line:
            raise self._mismatch()
        self._rest = self._rest[line.end() :]
        return int(line[0])

    def tagged_points(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The records `tag x y z` of format 2.2."""
        if self.is_binary:
            records = self._take(count, [("tag", "i4"), ("point", "f8", 3)])
            return self._whole(records["tag"]), records["point"]
        rows = self.reals(4 * count).reshape(count, 4)
        return self._whole(rows[:, 0]), rows[:, 1:]

    def finish(self) -> None:
        if self._rest.tobytes().strip() if self.is_binary else len(self._rest):
            raise self._mismatch()

    def _take(self, count: int, binary_type: str | list) -> np.ndarray:
        dtype = np.dtype(binary_type).newbyteorder(self._form.byte_order)
        length = count * dtype.itemsize if self.is_binary else count
        if not 0 <= length <= len(self._rest):
            raise self._mismatch()
        taken, self._rest = self._rest[:length], self._rest[length:]
        return taken.view(dtype) if self.is_binary else taken

    def _whole(self, values: np.ndarray) -> np.ndarray:
        if not self.is_binary and not ((np.abs(values) < 2**53) & (values == values.round())).all():
            raise self._mismatch()
        return values.astype(np.int64)

    def _parse(self, text: bytes) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # older numpy only warns of text that is no number
            try:
                return np.fromstring(text, sep=" ")
            except (ValueError, DeprecationWarning):
                raise Damaged(f"${self._name} holds text that is not a number") from None

    def _mismatch(self) -> Damaged:
        return Damaged(f"${self._name} does not match its counts")
