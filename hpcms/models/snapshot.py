"""A sampled orbit as files, to which each rank writes its own piece, or as arrays."""

from pathlib import Path

import numpy as np
from mpi4py.util import pkl5

from hpcms.models.sampling import OrbitSample
from hpcms.parallel.agreement import all_or_none
from hpcms.results import fields
from hpcms.results.flow import PeriodicFlow, joined


def write_snapshot(directory: Path, sample: OrbitSample, phases: int) -> None:
    """With the fields at this many times, evenly spaced from peak inflow."""
    comm, count = sample.comm, len(sample.times) - 1
    with all_or_none(comm):
        if comm.rank == 0:
            fields.start_snapshot(directory)
            fields.write_signals(directory, sample.signals)
            fields.write_wall(directory, sample.wall_points, sample.wall_facets, sample.indices)
            fields.write_wall_shear(directory, sample.wall_times, sample.wall_shear)
    steps = (sample.peak_step + np.arange(phases) * count // phases - 1) % count + 1
    for phase, step in enumerate(steps.tolist()):
        piece = sample.piece_at(step)
        with all_or_none(comm):
            fields.write_volume(directory / fields.piece_name(phase, comm.rank), piece)
    with all_or_none(comm):
        if comm.rank == 0:
            fields.write_cycle_collection(directory, sample.times[steps], comm.size)


def gather_flow(sample: OrbitSample) -> PeriodicFlow | None:
    """With the fields at the end of every step, on the first rank."""
    pieces = [sample.piece_at(step) for step in range(1, len(sample.times))]
    values = {name: np.stack([p.values[name] for p in pieces], axis=1) for name in pieces[0].values}
    gathered = pkl5.Intracomm(sample.comm).gather(pieces[0]._replace(values=values))
    if gathered is None:
        return None
    wall = ("wall_points", "wall_facets", "wall_times", "wall_shear", "indices", "signals")
    on_wall = {name: getattr(sample, name) for name in wall}
    return PeriodicFlow(times=sample.times[1:], **joined(gathered), **on_wall)
