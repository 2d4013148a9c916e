"""Changes of the scattering delay, in proportion to ν⁻⁴."""

from collections.abc import Iterator

from ....data.pulsar import Pulsar
from ....noise.process import Process
from ....noise.weights import Weight
from .base import SearchTerm, faint_power_law, has_bands, register


@register
class Scattering(SearchTerm):
    name = words = "scattering"
    counts_modes = has_look_alikes = is_screened = True

    def processes(self, pulsar: Pulsar) -> Iterator[Process]:
        if has_bands(pulsar):
            yield faint_power_law("chrom_gp", pulsar.span, Weight(4.0))
