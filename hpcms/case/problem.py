"""A case together with all that was read for it."""

from dataclasses import dataclass

from hpcms.case.inlet_checks import Piece
from hpcms.case.schema import Case
from hpcms.mesh.vessel import Vessel
from hpcms.version import REVISION
from hpcms.waveforms.curves import Waveform


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a run needs of its input."""

    case: Case
    """With absolute paths, and with the defaults that depend on other keys filled in."""
    vessel: Vessel | None
    """None for the ODE model."""
    waveform: Waveform
    warnings: tuple[str, ...]
    digests: dict[str, str]
    """SHA-256 of what was understood from "geometry.file" and "inflow.file", if given."""
    waveform_notes: tuple[str, ...] = ()
    """How the waveform file was read."""
    revision: int = REVISION
    inlet_pieces: tuple[Piece, ...] = ()
    is_grad_div_default: bool = False
