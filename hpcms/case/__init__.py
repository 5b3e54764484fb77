"""Reads and validates case, waveform and mesh files, without Firedrake or MPI."""

from importlib.resources import files

from hpcms.case.description import describe, format_description
from hpcms.case.loading import load
from hpcms.case.problem import Problem
from hpcms.case.schema import Case
from hpcms.mesh.vessel import Vessel
from hpcms.waveforms.curves import Waveform

__all__ = [
    "Case",
    "Problem",
    "Vessel",
    "Waveform",
    "describe",
    "format_description",
    "load",
    "template",
]


def template() -> str:
    """The default case, with comments, as a file to start from."""
    return files(__name__).joinpath("template.yaml").read_text(encoding="utf-8")
