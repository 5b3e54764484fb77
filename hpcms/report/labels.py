"""The names of a case's units, and times as people read them."""

from hpcms.case.schema import Case
from hpcms.core.units import DAY, YEAR


class Labels:
    """The case's units, as axes show them."""

    def __init__(self, case: Case, duration: float, *, is_plane: bool) -> None:
        units = case.output.units
        length, mass, time = units.length, units.mass, units.time
        self.length, self.fast_time = length, time
        self.u = length if case.fast_model.vessel else ""
        self.speed = f"{length}/{time}"
        self.stress = case.system.stress if case.units else f"{mass}/({length} {time}²)"
        # In a plane, flows and forces are per depth.
        self.flow = f"{length}²/{time}" if is_plane else f"{length}³/{time}"
        self.area = length if is_plane else f"{length}²"
        self.volume = f"{length}²" if is_plane else f"{length}³"
        self.force = f"{mass}/{time}²" if is_plane else f"{mass} {length}/{time}²"

        # The case's times are divided by the scale.
        self.slow_time, self.slow_scale = time, 1.0
        if time.lower() in ("s", "sec", "second", "seconds") and duration >= 2 * DAY:
            is_long = duration >= 2 * YEAR
            self.slow_time, self.slow_scale = ("years", YEAR) if is_long else ("days", DAY)

    def moment(self, time: float) -> str:
        scaled = time / self.slow_scale
        number = f"{scaled:,.0f}" if scaled >= 100 else f"{scaled:.3g}"
        is_singular = number == "1" and self.slow_scale > 1
        return f"{number} {self.slow_time[:-1] if is_singular else self.slow_time}"

    def stage(self, time: float, u: float) -> str:
        return f"t = {self.moment(time)},  u = {u:.3g} {self.u}"


def with_unit(quantity: str, unit: str) -> str:
    return f"{quantity} [{unit}]" if unit else quantity
