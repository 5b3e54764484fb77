"""Runs that are launched as jobs of their own, and so are stored in their own directories."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hpcms.case import load
from hpcms.case.roles import Role, values_from
from hpcms.errors import InputError
from hpcms.results.files import write_atomically, writing

COMPLETE = ("finished", "limit", "mesh-limit", "closed", "inaccurate")
SUMMARY = "summary.json"
LABEL = "point.json"


class RunDirectory:
    """A run's arguments, and whether its directory already holds its result."""

    def __init__(
        self, case: Path, overrides: Sequence[str], directory: Path, allow_code: bool = False
    ) -> None:
        """Raises InputError for a bad case, so that a study is refused before its first run."""
        self.directory = directory = directory.absolute()
        self.tables = directory / "rate-tables"
        settings = [*overrides, "output.fields_every=0", "output.report=false"]
        places = [f"output.directory={directory}", f"macro.tables={self.tables}"]
        self.arguments = [str(case.absolute())] + ["--allow-code"] * allow_code
        for setting in [*settings, *places]:
            self.arguments += ["--set", setting]

        problem = load(case, [*settings, *places])
        self.case = problem.case
        # Files count by their content, so that a study can be moved to another machine.
        values = values_from(self.case, Role.SETTING)
        text = json.dumps([values, problem.digests], sort_keys=True)
        self._digest = hashlib.sha256(text.encode()).hexdigest()

    @property
    def summary(self) -> dict[str, Any]:
        return read_json(self.directory / SUMMARY)

    @property
    def is_same_case(self) -> bool:
        return read_json(self.directory / LABEL).get("case_digest") == self._digest

    def label(self, facts: Mapping[str, Any]) -> None:
        """Note which case this directory's results belong to."""
        write_json(self.directory / LABEL, {**facts, "case_digest": self._digest})

    def discard(self) -> None:
        """Forget what would pass for a result, or spare the next run its work."""
        with writing(self.directory):
            for path in [
                self.directory / LABEL,
                self.directory / SUMMARY,
                *self.tables.glob("*.h5"),
            ]:
                path.unlink(missing_ok=True)


class Directories:
    """The `Store` of such runs. A result is the run's summary."""

    def find(self, run: RunDirectory) -> dict[str, Any] | None:
        summary = run.summary
        return summary if run.is_same_case and summary.get("status") in COMPLETE else None


def make_directory(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot create {path}: {error.strerror}. Choose another place with --directory"
        ) from error


def read_json(path: Path) -> dict[str, Any]:
    """Empty if the file is missing or damaged."""
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    write_atomically(path, json.dumps({"format_version": 1, **content}, indent=2) + "\n")
