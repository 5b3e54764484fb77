"""Finished members on disk: a line for each, in a file for each writer."""

import json
import os
import shutil
import uuid
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from hpcms.batch.family import Member, Values
from hpcms.errors import InputError
from hpcms.results.files import writing

# Version 1 has no events.
VERSION = 2


class MemberStore:
    """Members of another case, law or grid of times lie under another fingerprint."""

    def __init__(self, directory: Path, fingerprint: str) -> None:
        self._directory = directory / fingerprint
        self._own: Path | None = None

    def find(self, run: Values) -> Member | None:
        return self.earlier.get(run)

    @cached_property
    def earlier(self) -> dict[Values, Member]:
        """Those that were finished when this was first asked."""
        members = {}
        for path in sorted(self._directory.glob("*.jsonl")):
            for line in path.read_bytes().splitlines():
                # A kill may have cut the last line short. That member is run again.
                with suppress(ValueError, TypeError, KeyError):
                    entry = json.loads(line)
                    if entry["format_version"] > VERSION:
                        raise InputError(f"{path} was written by a later release of hpcms")
                    members[tuple(entry["values"])] = Member(**entry["member"])
        return members

    def add(self, values: Values, member: Member) -> None:
        self._own = self._own or self._directory / f"{uuid.uuid4().hex}.jsonl"
        entry = {"format_version": VERSION, "values": values, "member": vars(member)}
        with writing(self._own):
            self._directory.mkdir(parents=True, exist_ok=True)
            with self._own.open("a", encoding="utf-8") as file:
                file.write(json.dumps(entry) + "\n")
                file.flush()
                os.fsync(file.fileno())

    def clear(self) -> None:
        with writing(self._directory):
            for entry in self._directory.parent.iterdir():
                if entry.is_dir():
                    shutil.rmtree(entry)
