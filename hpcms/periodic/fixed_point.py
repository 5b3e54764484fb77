"""Periodic solvers that start each cycle from the end of the last."""

from hpcms.periodic.search import OrbitSearch

PATIENCE = 15


def forward(search: OrbitSearch) -> None:
    """Wait for the transient to die away."""
    while not (search.converged or search.stagnates(PATIENCE)):
        search.continue_plainly()


def averaging(search: OrbitSearch) -> None:
    """Richter's averaging scheme: correct the cycle's mean by a stationary solve."""
    search.advance(search.end, precisely=True)
    while not (search.converged or search.stagnates(PATIENCE)):
        search.advance(search.end + search.cycle.mean_correction(search.defect), precisely=True)
