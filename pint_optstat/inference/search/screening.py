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
from ...noise.timing_columns import over_all_data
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
    """`pulsars` is the size of the array, for the rate of false alarms, and `share` the weight of this one's pairs.
    A fit has taken up all that it could, so there anything that is left may matter.
    """
    matters = (
        0.0 if is_a_fit else min(thresholds.COULD_MOVE / max(share, 1e-9), thresholds.DISTORTS * len(pulsar.times))
    )
    whitener = Whitener(pulsar, noise, [*noise.processes, _on_fourier_modes(common, noise, pulsar)])
    weighted = whitener.weighted(noise.corrected(pulsar), _REALISATIONS, stream(0, "screening"))
    if not is_mended and _may_lack_parameters(pulsar, weighted):
        mended, names = timing_errors.mended_whitener(
            whitener, noise.with_terms(_on_fourier_modes(common, noise, pulsar))
        )
        if names:
            look = screened(mended.pulsar, noise, common, pulsars, share, is_a_fit=is_a_fit, is_mended=True)
            return look._replace(parameters=tuple(names))
    by_epoch = EpochSums(pulsar, weighted)
    lacking, added, gain, bands = [], noise, 0.0, has_bands(pulsar)
    chromatic = [(term, each) for term in SEARCH_TERMS.values() if term.is_screened for each in term.processes(pulsar)]
    present = {each.weight for each in noise.processes}
    if any(each.shape == "solar_wind" for each in noise.waveforms):
        present |= {each.weight for _, each in chromatic if each.weight.solar_wind}
    absent = [each for each in chromatic if bands and each[1].weight not in present]
    if suspects := [each for each in absent if _excess(by_epoch.along(each[1])) > matters]:
        factors = BayesFactors(pulsar, noise, common, rough=True)
        best = max((factors.weigh(*each) for each in suspects), key=lambda each: each.log_factor)
        if best.log_factor > thresholds.DECISIVE:
            lacking, gain = [best.term.name], 2 * best.log_factor
            added = noise.with_terms(best.process)
    bar = threshold(pulsar, pulsars)
    rough_chi2 = weighted[:, 0] ** 2 * whitener.white.variances
    has_outliers = rough_chi2[rough_chi2 > _ROUGH_OUTLIER_CHI2].sum() > matters
    del whitener  # its columns, and those of the tests below, can each take as much memory as the pulsar
    if has_outliers or by_epoch.loudest_event(chromatic=bands) > max(bar, matters):
        precision = PulsarLikelihood(pulsar, added, common).precision(added)
        probabilities, _, chi2 = outliers.outlier_odds(pulsar, added, precision)
        events, junk = loudest_events(pulsar, precision, chromatic=bands), probabilities > 0.5
        if events and events[0].chi2 > max(bar, 1.5 * chi2.max()):
            lacking, gain = [*lacking, events[0].kind], gain + events[0].chi2
            added = added.with_terms(events[0].as_process(f"lacking_{events[0].kind}"))
        elif np.any((probabilities > thresholds.SURELY_JUNK) & ~outliers.marked(pulsar, added)):
            lacking, gain = [*lacking, "outlier"], gain + chi2[junk].sum()
            added = outliers.with_marks(pulsar, added, junk)
    if gain <= (0 if is_a_fit else thresholds.DISTORTS * len(pulsar.times)):
        return Screened(lacking, noise, added)
    without = noise if is_a_fit else refitted(pulsar, noise, common)[1]
    return Screened(lacking, without, refitted(pulsar, added, common)[1], refitted=True)


def _may_lack_parameters(pulsar: Pulsar, weighted: Array) -> bool:
    for spare in timing_errors.candidates(pulsar):
        along = over_all_data(pulsar, spare.columns).T @ weighted
        if np.any(along[:, 0] ** 2 > thresholds.LACKING_PARAMETER_CHI2 / 2 * np.mean(along[:, 1:] ** 2, axis=1)):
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
    sums = np.cumsum(powers / (usual + 1e-300), axis=0)[np.minimum([5, 19, 59], len(powers) - 1)]
    means, spreads = sums[:, 1:].mean(axis=1), sums[:, 1:].std(axis=1)
    excesses = sums[:, 0] - means
    # Columns that the timing fit has made alike count the same power again, which shows in the sum's scatter.
    independent = np.minimum(2 * means / (spreads**2 + 1e-300), 1)
    return float(np.max(independent * excesses * (excesses > _ROUGH_SIGMAS * spreads)))
