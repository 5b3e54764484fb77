"""A record as `run.h5`. docs/outputs.md describes the format."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path

import numpy as np

from hpcms.core.exchange import ResolvedState
from hpcms.errors import InputError
from hpcms.results import archive
from hpcms.results.record import Record, Snapshot, Step, WallShape

FORMAT = "hpcms run"
VERSION = 1
FILE = "run.h5"
BACKUP = "run.previous.h5"

PLAIN = ("case", "identity", "status", "message", "warnings", "phase_seconds", "facts", "plan")
COLUMNS = ("time", "cycles", "tangent_cycles", "periodicity_error", "rate_error", "contraction")


def encode(record: Record) -> bytes:
    header = {name: getattr(record, name) for name in PLAIN}
    header |= {"work": record.work, "snapshots": [asdict(each) for each in record.snapshots]}
    steps = record.steps
    arrays = {f"steps/{name}": np.array([getattr(s, name) for s in steps]) for name in COLUMNS}
    arrays["steps/state"] = np.array([step.state for step in steps])
    arrays["steps/rate"] = np.array([s.state * np.nan if s.rate is None else s.rate for s in steps])
    for group, part in (("wall", record.wall), ("course", record.resolved)):
        if part is not None:
            arrays |= {f"{group}/{name}": np.array(value) for name, value in vars(part).items()}
    return archive.pack(FORMAT, VERSION, header, arrays)


def read(directory: Path) -> Record:
    if not (directory / FILE).exists():
        raise InputError(f"{directory} holds no results: it has no {FILE}")
    try:
        header, arrays = archive.unpack(directory / FILE, FORMAT, VERSION)
    except archive.DamagedFile as error:
        if not (directory / BACKUP).exists():
            raise
        raise InputError(f"{error}. Copy {BACKUP}, the checkpoint before it, over it") from error

    def group(name: str) -> dict[str, np.ndarray]:
        return {key.split("/")[1]: a for key, a in arrays.items() if key.startswith(f"{name}/")}

    columns = group("steps")
    steps = [
        Step(
            state=state,
            rate=None if np.isnan(rate).any() else rate,
            **{name: columns[name][row].item() for name in COLUMNS},
        )
        for row, (state, rate) in enumerate(zip(columns["state"], columns["rate"], strict=True))
    ]
    resolved = group("course")
    return Record(
        steps=steps,
        wall=WallShape(**wall) if (wall := group("wall")) else None,
        resolved=ResolvedState(int(resolved.pop("micro_step")), **resolved) if resolved else None,
        work=Counter(header["work"]),
        snapshots=[Snapshot(**each) for each in header["snapshots"]],
        **{name: header[name] for name in PLAIN},
    )
