"""A yearly chromatic delay, as the Earth's orbit carries the line of sight across a gradient (Keith et al. 2013)."""

from collections.abc import Iterator

from ....data.pulsar import Pulsar
from ....data.units import YEAR
from ....noise.bases import FourierBasis
from ....noise.process import Process
from ....noise.spectra.base import SPECTRA
from ... import thresholds
from .base import SearchTerm, has_bands, register

_PRIORS = (("log10_rho", (-10.0, -5.0)),)
_FEWEST_YEARS = 2


@register
class Annual(SearchTerm):
    """A sine and a cosine of one variance, so that the amplitude and the phase are integrated out."""

    name, words = "annual", "an annual term"
    kept_above = thresholds.FOUND

    def processes(self, pulsar: Pulsar) -> Iterator[Process]:
        if has_bands(pulsar) and pulsar.span > _FEWEST_YEARS * YEAR:
            for name, index in (("annual_dm", 2.0), ("annual_scattering", 4.0)):
                yield Process(name, FourierBasis(YEAR, 1, index), SPECTRA["free"], (-10.0,), _PRIORS)
