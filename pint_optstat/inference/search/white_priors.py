"""What the search takes for granted of white noise: that a telescope could have it.

Where an EQUAD or a flat process can stand in for the TOAs' errors, the likelihood alone may take an EFAC to zero.
"""

from dataclasses import replace

import numpy as np

from ...noise.model import PulsarNoise
from ...noise.white import WhiteTerm
from ...support.types import Array
from ..posterior.likelihood import PulsarLikelihood
from ..thresholds import EFAC_RANGE, EFAC_SCATTER


def with_telescope_priors(noise: PulsarNoise) -> PulsarNoise:
    """Each EFAC within `EFAC_RANGE`, unless it has a prior of its own."""

    def bounded(term: WhiteTerm) -> WhiteTerm:
        return replace(term, priors=((term.kind, EFAC_RANGE),)) if term.is_factor and not term.priors else term

    return noise.with_white(map(bounded, noise.white))


def without_telescope_priors(noise: PulsarNoise) -> PulsarNoise:
    return noise.with_white(
        replace(term, priors=()) if term.priors == ((term.kind, EFAC_RANGE),) else term for term in noise.white
    )


class SearchLikelihood(PulsarLikelihood):
    """ln L and the log of a prior that draws each EFAC towards 1."""

    def __call__(self, parameters: Array) -> tuple[float, Array]:
        value, gradient = super().__call__(parameters)
        return value + self.log_prior(parameters), gradient - self._log_efacs(parameters) / EFAC_SCATTER**2

    def log_prior(self, parameters: Array) -> float:
        return -float(np.sum((self._log_efacs(parameters) / EFAC_SCATTER) ** 2)) / 2

    def _log_efacs(self, parameters: Array) -> Array:
        return parameters * np.pad(self.white.factors, (0, len(parameters) - len(self.white.factors)))
