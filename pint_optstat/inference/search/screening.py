"""A quick look for what a noise model plainly lacks: power that depends on radio frequency, outliers and events."""

import numpy as np

from ...data.pulsar import Pulsar
from ...noise.model import PulsarNoise
from ...noise.process import Process
from ..posterior.likelihood import PulsarLikelihood
from . import outliers
from .candidates import Scales, candidates, has_bands
from .events import loudest_events, threshold
from .pulsar_search import refitted

_DECISIVE = 7.0  # in ln B; chance gives that in under one pulsar of a thousand
_SURELY_JUNK = 0.999
_CHROMATIC = ("dm", "scattering", "solar_wind")


def screened(pulsar: Pulsar, noise: PulsarNoise, common: Process, pulsars: int) -> tuple[list[str], PulsarNoise]:
    """The kinds of term that it lacks, and the model refitted with them."""
    lacking, added = [], noise
    if has_bands(pulsar) and not noise.waveforms:
        scales, present = Scales(pulsar, noise, common), {each.weight for each in noise.processes}
        weighed = [
            scales.weigh(*each)
            for each in candidates(pulsar)
            if each[0] in _CHROMATIC and each[1].weight not in present
        ]
        if weighed and (best := max(weighed, key=lambda each: each.log_factor)).log_factor > _DECISIVE:
            lacking, added = [best.term], added.with_terms(best.process)
    precision = PulsarLikelihood(pulsar, added, common).precision(added)
    probabilities, _, chi2 = outliers.outlier_odds(pulsar, added, precision)
    events = loudest_events(pulsar, precision, chromatic=has_bands(pulsar))
    if events and events[0].chi2 > max(threshold(pulsar, pulsars), 1.5 * chi2.max()):
        lacking, added = [*lacking, events[0].kind], added.with_terms(events[0].as_process(events[0].kind))
    elif np.any(probabilities > _SURELY_JUNK):
        lacking, added = [*lacking, "outlier"], outliers.with_marks(pulsar, added, probabilities > 0.5)
    if not lacking:
        return [], noise
    return lacking, refitted(pulsar, added, common)[1]
