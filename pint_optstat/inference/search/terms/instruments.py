"""Red noise in the TOAs of one radio band, or of one backend (Lentati et al., arXiv:1602.05570)."""

from collections.abc import Iterator, Mapping

import numpy as np

from ....data.pulsar import Pulsar
from ....data.units import DAY
from ....noise.parameters import key_of
from ....noise.process import Process
from ....noise.selection import Selection
from ....noise.weights import Weight
from ....support.types import Array
from ... import thresholds
from .base import SearchTerm, faint_power_law, register

_BANDS = {
    f"band_{low:.0f}_mhz": Selection("band", (low, high))
    for low, high in ((0.0, 1000.0), (1000.0, 2000.0), (2000.0, 1e9))
}


@register
class Band(SearchTerm):
    name, words = "band", "band noise"
    kept_above = thresholds.FOUND

    def processes(self, pulsar: Pulsar) -> Iterator[Process]:
        return _on_each(pulsar, _BANDS, [])


@register
class System(SearchTerm):
    name, words = "system", "system noise"
    kept_above = thresholds.FOUND

    def processes(self, pulsar: Pulsar) -> Iterator[Process]:
        backends = sorted(pulsar.backends.values.tolist())
        systems = {key_of("system", name): Selection("backend", (name,)) for name in backends}
        return _on_each(pulsar, systems, [each.mask(pulsar) for each in _BANDS.values()])


def _on_each(pulsar: Pulsar, selections: Mapping[str, Selection], tried: list[Array]) -> Iterator[Process]:
    for name, selection in selections.items():
        mask = selection.mask(pulsar)
        if _is_overlapped(pulsar, mask) and not any(np.array_equal(mask, each) for each in tried):
            tried.append(mask)
            yield faint_power_law(name, float(np.ptp(pulsar.times[mask])), Weight(selection=selection))


def _is_overlapped(pulsar: Pulsar, mask: Array) -> bool:
    """Without other TOAs at the same time, its noise could not be told from the pulsar's."""
    days = pulsar.times // DAY
    if len(np.unique(days[mask])) < thresholds.FEWEST_DAYS:
        return False
    meanwhile = (days >= days[mask].min()) & (days <= days[mask].max())
    return len(np.unique(days[~mask & meanwhile])) >= thresholds.FEWEST_DAYS
