"""Whether a tabulated spectrum stops where the data would still see its power."""

from collections.abc import Sequence

import numpy as np
from scipy.special import spherical_jn

from ..data.pulsar import Pulsar, time_range
from ..data.units import DAY
from ..support.errors import Note
from ..support.types import Array
from .background import Background, BinnedSpectrum

_NOTABLE_SHARE = 0.05
_NOTABLE_OVER_WHITE = 0.3
_LOWEST_BIN_EDGE = 0.6  # cycles in the span; the data have no bin below that which is centred on 1/T


def _surviving(cycles: Array) -> Array:
    """The share of a wave's power that a fit of spin and spin-down leaves, by its cycles in the span."""
    orders = np.arange(3, 12)[:, None]
    slow = np.sum((2 * orders + 1) * spherical_jn(orders, np.pi * cycles) ** 2, axis=0)
    absorbed = sum((2 * order + 1) * spherical_jn(order, np.pi * cycles) ** 2 for order in range(3))
    return np.where(cycles < 1, slow, 1 - absorbed)


def table_end_notes(background: Background, pulsars: Sequence[Pulsar]) -> list[Note]:
    """The spectrum is carried on from each end with the slope of its last two rows, and that power is weighed."""
    if "frequencies" not in background.parameters:
        return []
    nodes, spectrum, span = np.array(background.parameters["frequencies"]), background.spectrum, time_range(pulsars)[1]
    binned = isinstance(spectrum, BinnedSpectrum)
    low, high = spectrum.edges[[0, -1]] if isinstance(spectrum, BinnedSpectrum) else nodes[[0, -1]]
    highest = max(len(np.unique(each.times // DAY)) / max(each.span, span / 10) for each in pulsars) / 2
    frequencies = np.geomspace(0.01 / span, max(highest, 2 / span), 2000)
    weights = _surviving(frequencies * span) * frequencies

    def carried_on(end: Array) -> Array:
        values = spectrum(end).clip(1e-300)
        slope = np.clip(np.log(values[1] / values[0]) / np.log(end[1] / end[0]), -6.5, 0)
        return values[0] * (frequencies / end[0]) ** slope

    below, above = carried_on(nodes[:2]) * (frequencies < low), carried_on(nodes[:-3:-1]) * (frequencies > high)
    total = (spectrum(frequencies) + below + above) @ weights + 1e-250
    white = min(2 * each.span / np.sum(each.errors**-2) for each in pulsars)
    notes = []
    if below @ weights > _NOTABLE_SHARE * total and not (binned and low * span < _LOWEST_BIN_EDGE):
        bins = "" if binned else ", or `spectrum_bins=True` if the rows stand for bins"
        text = (
            f"the spectrum table starts at {low * span:.2g}/T ({1e9 * low:.3g} nHz) and has nothing below, where its "
            f"slope would put {below @ weights / total:.0%} of the power that the timing fit leaves; add lower "
            f"rows{bins}"
        )
        notes.append(Note("warning", "", text, "option"))
    if above @ weights > _NOTABLE_SHARE * total or above.max() > _NOTABLE_OVER_WHITE * white > 0:
        text = (
            f"the spectrum table ends at {high * span:.3g}/T ({1e9 * high:.3g} nHz) and has nothing above, where these "
            "TOAs would still see its power; add higher rows"
        )
        notes.append(Note("warning", "", text, "option"))
    return notes
