"""A case together with all that was read for it."""

from dataclasses import dataclass, replace
from typing import Any

from hpcms.case.geometry import build_vessel
from hpcms.case.inlet_checks import Piece
from hpcms.case.schema import Case
from hpcms.case.vessel import Vessel
from hpcms.case.waveform import Waveform
from hpcms.version import REVISION


@dataclass(frozen=True, eq=False)
class Problem:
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

    def with_grad_div(self, grad_div: float | None) -> "Problem":
        if grad_div is None:
            return self
        return replace(self, case=updated(self.case, micro={"grad_div": grad_div}))

    def with_resolution(self, cells: tuple[int, int], steps: int) -> "Problem":
        """The same physics on another discretisation. A mesh file's cells stay as they are."""
        phases = min(self.case.output.phases, steps)
        case = updated(self.case, micro={"steps": steps}, output={"phases": phases})
        if self.vessel is None or case.geometry.kind == "mesh":
            return replace(self, case=case)
        case = updated(case, geometry={"cells": cells})
        return replace(self, case=case, vessel=build_vessel(case.geometry))


def updated(case: Case, **sections: dict[str, Any]) -> Case:
    """A validated copy with some keys of some sections changed."""
    values = case.model_dump()
    return Case.model_validate(values | {name: values[name] | sections[name] for name in sections})
