"""From model phases to residuals: which pulse each TOA belongs to, and whether that is beyond doubt."""

from dataclasses import replace

import numpy as np

from ...data.pulsar import Pulsar
from ...engine.design import post_fit, weighted_rms
from ...support.errors import InputError, require
from ...support.types import Array

# In turns. Phases spread evenly have an rms of 0.29.
_MOST_RMS = 0.15
_MOST_RANGE = 0.85
_MOST_STEP = 0.75


def nearest_turns(fractions: Array) -> Array:
    """Cut the circle of phases at its widest gap, so that no group of TOAs is split between two pulses."""
    wrapped = fractions % 1
    ordered = np.sort(wrapped)
    start = ordered[(np.argmax(np.diff(ordered, append=ordered[0] + 1)) + 1) % len(ordered)]
    return wrapped - start + (wrapped < start)


def connection_fault(pulsar: Pulsar) -> tuple[int, str] | None:
    """The worst TOA and the symptom, if the residuals are not phase-connected."""
    spin = pulsar.origin.spin_frequency
    if spin is None:
        return None
    turns, errors = pulsar.residuals * spin, pulsar.errors * spin
    if np.ptp(turns) < 2 * _MOST_RMS:
        return None
    fitted = post_fit(pulsar.design_matrix, turns, errors)
    worst = int(np.argmax(np.abs(fitted)))
    if pulsar.origin.pulse_numbers:
        order = np.argsort(pulsar.times)
        steps = np.abs(np.diff(fitted[order])) * (np.diff(pulsar.times[order]) < pulsar.span / 10)
        return (worst, "neighbouring TOAs are a whole turn apart") if steps.max(initial=0) > _MOST_STEP else None
    freedom = max(len(turns) - pulsar.design_matrix.shape[1], 1)
    rms = weighted_rms(fitted, errors) * np.sqrt(len(turns) / freedom)
    if rms > _MOST_RMS:
        return worst, f"their rms is {rms:.2f} of a turn after the fit"
    precise = errors < 0.05
    if precise.any() and np.ptp(turns[precise]) > _MOST_RANGE:
        return worst, "they wrap around a whole turn"
    return None


def check_still_connected(pulsar: Pulsar, shift: Array) -> None:
    """Refuse a shift after which any timing package might take a TOA for a neighbouring pulse."""
    spin = pulsar.origin.spin_frequency or 0.0
    after = replace(pulsar, residuals=pulsar.residuals + shift)
    reach = np.ptp(after.residuals) * spin
    require(
        reach < max(0.5, np.ptp(pulsar.residuals) * spin + 0.02)
        and (pulsar.origin.pulse_numbers or not connection_fault(after)),
        f"{pulsar.name}: the injection would spread the residuals over {reach:.2f} turns and break phase connection; "
        "lower the amplitude",
    )


def require_connected(pulsar: Pulsar) -> Pulsar:
    if fault := connection_fault(pulsar):
        raise InputError(
            f"{pulsar.name}: the residuals are not phase-connected ({fault[1]}; worst is TOA {fault[0] + 1}); "
            "check that the model belongs to these TOAs"
        )
    return pulsar
