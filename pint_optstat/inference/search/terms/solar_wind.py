"""The solar wind beyond the par file's: its mean, and its changes."""

from collections.abc import Iterator

import numpy as np

from ....data.pulsar import Pulsar
from ....data.units import YEAR
from ....noise.process import Process
from ....noise.time_bases.events import Constant
from ....noise.weights import Weight
from ..events import integrated_out
from .base import SearchTerm, faint_power_law, register

_MEAN_SIGMA = 10.0  # electrons a cm³, of the prior on the mean that the par file has left
_PRIORS = (("log10_A", (-10.0, 1.0)), ("gamma", (-4.0, 4.0)))


@register
class SolarWind(SearchTerm):
    name, words = "solar_wind", "a solar wind"
    counts_modes = is_screened = True

    def processes(self, pulsar: Pulsar) -> Iterator[Process]:
        if pulsar.sun is not None and np.isfinite(pulsar.sun.sun).any():
            wind = Weight(2.0, solar_wind=True)
            yield integrated_out("mean_wind", Constant((float(pulsar.times.min()),), YEAR), _MEAN_SIGMA, wind)
            yield faint_power_law("gp_sw", pulsar.span, wind, priors=_PRIORS).at((-10.0, 2.0))
