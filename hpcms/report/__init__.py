"""A run as a self-contained page of figures. It needs neither Firedrake nor PETSc."""

from pathlib import Path


def write_report(directory: Path) -> Path:
    """Draw report.html and figures/*.png for the run in this directory, finished or not."""
    # The studies share `drawing`, and must not start MPI by importing a parallel h5py.
    from hpcms.report.publishing import publish

    return publish(directory)
