"""Keeping Python's garbage collector away from Firedrake's modules, where it finds nothing."""

import gc
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

# Python 3.12 freezes 375 objects itself. A caller's freeze takes in many thousands.
MOST_FROZEN_BY_PYTHON = 1000


@contextmanager
def excluded_from_collection(until: ExitStack) -> Iterator[None]:
    """Leave all that exists at the block's end out of collections. That saves a second."""
    # Unfreezing is all or nothing, so a caller who steers the collector is left to it.
    if gc.get_freeze_count() > MOST_FROZEN_BY_PYTHON or not gc.isenabled():
        yield
        return
    gc.disable()
    try:
        yield
        gc.freeze()
        until.callback(gc.unfreeze)
    finally:
        gc.enable()


def skip_teardown() -> None:
    """For a process about to end, which would spend a second on taking the modules apart."""
    # Garbage has to go first: HDF5 crashes if one of h5py's objects is left once Python has ended.
    gc.collect()
    gc.freeze()
