"""A quick look for what a noise model plainly lacks: power that depends on radio frequency, outliers and events.

Every run takes it, so each test starts with a rough form that compares the data with a few realisations of the noise.
Only what stands out there, and is large enough to matter, is weighed exactly.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data.pulsar import Pulsar
from ...data.units import DEFAULT_RED_MODES
from ...engine.whitener import Whitener
from ...noise.bases import FourierBasis
from ...noise.model import PulsarNoise
from ...noise.process import Process
from ...support.seeds import stream
from ...support.types import Array
from .. import thresholds, timing_errors
from ..posterior.likelihood import PulsarLikelihood
from . import outliers
from .bayes_factors import BayesFactors
from .events import EpochSums, loudest_events, threshold
from .pulsar_search import refitted
from .terms.base import SEARCH_TERMS, has_bands
from .terms.dispersion import dm_noise

_REALISATIONS = 16
_ROUGH_SIGMAS, _ROUGH_OUTLIER_CHI2 = 4.0, 25.0


class Screened(NamedTuple):
    """The kinds of term that a pulsar's model lacks, and the model without and with them. If those terms have
    distorted the others, both are `refitted`, so that they differ by nothing else.
    """

    lacking: list[str]
    without: PulsarNoise
    with_them: PulsarNoise
    refitted: bool = False
    parameters: tuple[str, ...] = ()  # that the timing model lacks. The rest is of the pulsar with those fitted out


def screened(
    pulsar: Pulsar,
    noise: PulsarNoise,
    common: Process,
    pulsars: int,
    share: float,
    *,
    is_a_fit: bool,
    is_mended: bool = False,
) -> Screened:
    """What a pulsar's timing model and noise model plainly lack.

    Args:
        pulsar: the data.
        noise: its model, with a basis for every process.
        common: the common process, which is held.
        pulsars: the size of the array, for the rate of false alarms.
        share: this pulsar's in the weight of all pairs.
        is_a_fit: whether we fitted the model. It has then taken up all that it could, so anything left may matter.
        is_mended: whether the lacking timing parameters have been added already.
    """
    distorting_chi2 = 0.0 if is_a_fit else thresholds.DISTORTS * len(pulsar.times)
    mattering_chi2 = min(thresholds.COULD_MOVE / max(share, 1e-9), distorting_chi2)
    rough_common = _on_fourier_modes(common, noise, pulsar)
    whitener = Whitener(pulsar, noise, [*noise.processes, rough_common])
    weighted = whitener.weighted(noise.corrected(pulsar), _REALISATIONS, stream(0, "screening"))
    if not is_mended and _may_lack_parameters(pulsar, weighted):
        mended, names = timing_errors.mended_whitener(whitener, noise.with_terms(rough_common))
        if names:
            look = screened(mended.pulsar, noise, common, pulsars, share, is_a_fit=is_a_fit, is_mended=True)
            return look._replace(parameters=tuple(names))

    by_epoch, bar = EpochSums(pulsar, weighted), threshold(pulsar, pulsars)
    found = _lacking_process(pulsar, noise, common, by_epoch, mattering_chi2)
    rough_chi2 = weighted[:, 0] ** 2 * whitener.white.variances
    may_have_outliers = rough_chi2[rough_chi2 > _ROUGH_OUTLIER_CHI2].sum() > mattering_chi2
    if may_have_outliers or by_epoch.loudest_event(chromatic=has_bands(pulsar)) > max(bar, mattering_chi2):
        found = _with_lacking_event(pulsar, found, common, bar)
    if found.chi2 <= distorting_chi2:
        return Screened(found.kinds, noise, found.noise)
    without = noise if is_a_fit else refitted(pulsar, noise, common)[1]
    return Screened(found.kinds, without, refitted(pulsar, found.noise, common)[1], refitted=True)


class _Found(NamedTuple):
    """The kinds of term found so far, the noise with them, and what χ² loses by that."""

    kinds: list[str]
    noise: PulsarNoise
    chi2: float


def _lacking_process(
    pulsar: Pulsar, noise: PulsarNoise, common: Process, by_epoch: EpochSums, mattering_chi2: float
) -> _Found:
    """The best of the chromatic processes that the model has not, if the evidence for it is decisive."""
    screened_terms = [term for term in SEARCH_TERMS.values() if term.is_screened and has_bands(pulsar)]
    present = {each.weight for each in noise.processes}
    has_mean_wind = any(each.shape == "solar_wind" for each in noise.waveforms)
    suspects = [
        (term, process)
        for term in screened_terms
        for process in term.processes(pulsar)
        if process.weight not in present
        and not (has_mean_wind and process.weight.solar_wind)
        and _excess(by_epoch.along(process)) > mattering_chi2
    ]
    if suspects:
        factors = BayesFactors(pulsar, noise, common, rough=True)
        best = max((factors.weigh(*each) for each in suspects), key=lambda each: each.log_factor)
        if best.log_factor > thresholds.DECISIVE:
            return _Found([best.term.name], noise.with_terms(best.process), 2 * best.log_factor)
    return _Found([], noise, 0.0)


def _with_lacking_event(pulsar: Pulsar, found: _Found, common: Process, bar: float) -> _Found:
    """With the loudest event if its χ² passes the `bar`, or else with the outliers if one of them is sure."""
    kinds, noise, gain = found
    precision = PulsarLikelihood(pulsar, noise, common).precision(noise)
    probabilities, _, chi2 = outliers.outlier_odds(pulsar, noise, precision)
    events = loudest_events(pulsar, precision, chromatic=has_bands(pulsar))
    if events and (event := events[0]).chi2 > max(bar, 1.5 * chi2.max()):
        with_it = noise.with_terms(event.as_process(f"lacking_{event.kind}"))
        return _Found([*kinds, event.kind], with_it, gain + event.chi2)
    if np.any((probabilities > thresholds.SURELY_JUNK) & ~outliers.marked(pulsar, noise)):
        junk = probabilities > 0.5
        return _Found([*kinds, "outlier"], outliers.with_marks(pulsar, noise, junk), gain + chi2[junk].sum())
    return found


def _may_lack_parameters(pulsar: Pulsar, weighted: Array) -> bool:
    for spare in timing_errors.candidates(pulsar):
        powers = (spare.columns.T @ weighted[: len(pulsar.times)]) ** 2
        of_data, of_noise = powers[:, 0], powers[:, 1:].mean(axis=1)
        if np.any(of_data > thresholds.LACKING_PARAMETER_CHI2 / 2 * of_noise):
            return True
    return False


def with_dm_noise(pulsar: Pulsar, noise: PulsarNoise, common: Process) -> PulsarNoise:
    """With DM noise at its best values, if the pulsar has none and its TOAs can show some."""
    process = dm_noise(pulsar)
    if not has_bands(pulsar) or any(each.weight == process.weight for each in noise.processes):
        return noise
    return noise.with_terms(BayesFactors(pulsar, noise, common).weigh(SEARCH_TERMS["dm"], process).process)


def _on_fourier_modes(common: Process, noise: PulsarNoise, pulsar: Pulsar) -> Process:
    """For the rough tests. On the spin noise's modes it costs no columns of its own."""
    if common.is_diagonal:
        return common
    spin = noise.intrinsic
    plain = spin and spin.is_diagonal and spin.achromatic and not spin.fourier.cycles
    return replace(common, basis=FourierBasis(spin.fourier.span if spin and plain else pulsar.span, DEFAULT_RED_MODES))


def _excess(products: Array) -> float:
    """The χ² by which the data stand out from the realisations in the first few of some columns, or in all; or 0."""
    powers = products**2
    usual = powers[:, 1:].mean(axis=1, keepdims=True)
    last_columns = np.minimum([5, 19, 59], len(powers) - 1)
    sums = np.cumsum(powers / (usual + 1e-300), axis=0)[last_columns]
    means, spreads = sums[:, 1:].mean(axis=1), sums[:, 1:].std(axis=1)
    excesses = sums[:, 0] - means
    # Columns that the timing fit has made alike count the same power again, which shows in the sum's scatter.
    independent = np.minimum(2 * means / (spreads**2 + 1e-300), 1)
    return float(np.max(independent * excesses * (excesses > _ROUGH_SIGMAS * spreads)))
