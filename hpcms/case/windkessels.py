"""Windkessels from what a clinician knows."""

import numpy as np
from scipy.optimize import brentq

from hpcms.case.schema import Case
from hpcms.case.schema.outlets import Outlet
from hpcms.case.validation import did_you_mean
from hpcms.errors import Fault
from hpcms.mesh.measures import mirror_images, opening_area
from hpcms.mesh.vessel import Vessel

# The proximal resistance's share of the whole, as is usual, and at most of the pulse pressure.
PROXIMAL_SHARE = 0.09
PROXIMAL_SHARE_OF_PULSE = 0.6


def wanted_shares(case: Case, vessel: Vessel) -> dict[str, float]:
    """Outlets that the case gives no share divide the rest by Murray's law."""
    assert case.windkessels is not None
    given, key = case.windkessels.shares, "windkessels.shares"
    for name in given:
        if name not in vessel.outlets:
            message = f"not an outlet of the vessel, which has {', '.join(vessel.outlets)}"
            raise Fault((*key.split("."), name), message + did_you_mean(name, vessel.outlets))
    others = {name: _by_murray(vessel, name) for name in vessel.outlets if name not in given}
    total = sum(given.values())
    if (total >= 1) if others else abs(total - 1) > 0.011:
        wanted = "less than 1, to leave some for the others" if others else "1"
        raise Fault(key, f"they add up to {total:g}, but must add up to {wanted}")
    shares = given | {n: (1 - total) * w / sum(others.values()) for n, w in others.items()}
    return {name: shares[name] / sum(shares.values()) for name in vessel.outlets}


def expected_shares(case: Case, vessel: Vessel) -> dict[str, float]:
    """Of the mean flow, if the vessel's own resistance does not count."""
    if case.windkessels:
        return wanted_shares(case, vessel)
    outlets = {name: case.outlets.get(name, Outlet()) for name in vessel.outlets}
    behind = {n: each.steady_resistance for n, each in outlets.items()}
    weights = {
        n: 1 / r if all(behind.values()) else _by_murray(vessel, n) for n, r in behind.items()
    }
    return {name: weight / sum(weights.values()) for name, weight in weights.items()}


def _by_murray(vessel: Vessel, outlet: str) -> float:
    """The whole branch's flow goes as its diameter cubed; in a plane, as its width squared."""
    facets = vessel.outlets[outlet]
    images = mirror_images(vessel, facets)
    return (images * opening_area(vessel, facets)) ** (2 if vessel.is_plane else 1.5) / images


def lumped_outlets(
    flows: np.ndarray,
    period: float,
    highest: float,
    lowest: float,
    shares: dict[str, float],
    compliance: float = 0.0,
) -> dict[str, Outlet]:
    """Those that give these pressures if the vessel has no resistance. `flows` are evenly spaced.

    They share one time constant, so that the flow divides alike throughout the beat. `compliance`
    is the vessel's own.
    """
    harmonics = np.fft.rfft(flows)
    rates = 2j * np.pi / period * np.arange(len(harmonics))
    pulsatility, wanted = np.ptp(flows) / flows.mean(), (highest - lowest) / (highest + lowest)
    proximal = min(PROXIMAL_SHARE, 2 * PROXIMAL_SHARE_OF_PULSE * wanted / max(pulsatility, 1e-9))

    own_time = compliance * (highest + lowest) / 2 / flows.mean()

    def pressures(time_constant: float) -> np.ndarray:
        """For a whole resistance of 1."""
        impedance = proximal + (1 - proximal) / (1 + rates * time_constant)
        impedance /= 1 + rates * own_time * impedance
        return np.fft.irfft(impedance * harmonics, len(flows))

    def excess(logarithm: float) -> float:
        each = pressures(period * np.exp(logarithm))
        return float(np.ptp(each) / (each.max() + each.min()) - wanted)

    if not (flows.mean() > 0 and lowest > 0 and excess(-7) > 0 > excess(7)):
        raise Fault(
            "windkessels.systolic",
            "no Windkessel gives this pulse pressure with this inflow. It needs a flow that "
            "pulsates more than the pressure does, and a systolic pressure above the diastolic",
        )
    time_constant = period * np.exp(brentq(excess, -7, 7))
    whole = highest / pressures(time_constant).max()
    return {
        name: Outlet(
            resistance=proximal * whole / share,
            distal_resistance=(1 - proximal) * whole / share,
            capacitance=time_constant * share / ((1 - proximal) * whole),
        )
        for name, share in shares.items()
    }
