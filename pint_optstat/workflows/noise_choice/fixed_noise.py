"""The one noise model that a result's fixed-noise parts use, when there are noise draws too.

Releases publish noise that was fitted one pulsar at a time, which has absorbed any common process. The draws bring it
back. Left alone, the two would put a headline at one amplitude above figures at another.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data.units import YEAR
from ...engine.array import ArrayModel
from ...inference.chain import Chain, spread_rows
from ...noise.model import NoiseModel
from ...statistics.inputs.draw_set import DrawSet
from ...statistics.pairs.correlations import Estimate
from ...support.errors import Note
from ...support.types import Array

_CANDIDATE_DRAWS = 128
_FREE_SPECTRUM_DRAWS = 40
# The data fix a red process best near this many cycles in the span, whatever its spectral index.
_PIVOT_CYCLES = 2.0
_NOTABLE_GAP = 0.25  # in A², over σ₀; a smaller disagreement with the draws changes nothing
_NOTABLE_SNR_GAP = 1.0


class TypicalDraw(NamedTuple):
    """A draw as a whole noise model, with its common process, and its place in the chain that was given."""

    noise: NoiseModel
    row: int


def fill_missing_terms_from_chain(noise: NoiseModel, draws: DrawSet) -> NoiseModel:
    """Give a white-noise-only model the red and DM terms of the chain's most likely draw.

    Users often pass a white-noise dictionary with a chain. The fixed-noise statistic needs a value for every term, so
    we take the missing ones from the chain.
    """
    engine = draws.engine
    missing = [
        (pulsar.name, term)
        for index, pulsar in enumerate(engine.model.pulsars)
        for term in engine.draws.terms_of(index)
        if noise[pulsar.name].find(term.at(0).name) is None
    ]
    if not missing or any(own.intrinsic for own in noise.pulsars.values()):
        return noise
    rows = spread_rows(engine.draws.size, _CANDIDATE_DRAWS)
    row = rows[np.argmax(draws.draws().log_likelihood[rows])]
    for name, varying in missing:
        term = varying.at(row)
        text = f"{term.name or 'the solar wind'} of the fixed-noise statistic is from draw {draws.rows[row] + 1}"
        noise = noise.with_pulsars({name: noise[name].with_terms(term)}).with_notes([Note("info", name, text)])
    return noise


def _amplitudes_at(draws: DrawSet, gamma: float) -> Array:
    """The draws' common amplitudes, as those of power laws of this index that the data would find as loud."""
    engine = draws.engine
    if not engine.draws.common.process.is_power_law:
        return np.array(
            [engine.filtered(row).amplitude for row in spread_rows(engine.draws.size, _FREE_SPECTRUM_DRAWS)]
        )
    return engine.amplitudes * (_PIVOT_CYCLES * YEAR / engine.model.span) ** ((gamma - engine.gammas) / 2)


def amplitude_range(draws: DrawSet, gamma: float) -> tuple[float, float]:
    """The central 90% of the draws' common amplitudes, at this spectral index."""
    low, high = np.quantile(_amplitudes_at(draws, gamma), [0.05, 0.95])
    return float(low), float(high)


def log10_amplitude_scatter(draws: DrawSet, gamma: float, correlated: Chain | None) -> float:
    """Half the central 68% of the narrowest posterior of log10 A that a result quotes."""
    posteriors = [np.log10(_amplitudes_at(draws, gamma).clip(1e-30))]
    if correlated is not None and "gw_log10_A" in correlated.columns:
        tilt = (gamma - correlated.columns.get("gw_gamma", gamma)) / 2
        posteriors.append(correlated["gw_log10_A"] + tilt * np.log10(_PIVOT_CYCLES * YEAR / draws.engine.model.span))
    return min(float(np.ptp(np.quantile(each, [0.16, 0.84]))) for each in posteriors) / 2


def typical_draw(noise: NoiseModel, draws: DrawSet, gamma: float | None) -> TypicalDraw:
    """The draw that is nearest to the medians of the S/N, Â² and the common process's parameters.

    A `gamma` that the user gave holds, and the amplitude is converted to it.
    """
    engine, found = draws.engine, draws.draws()
    common_values = engine.draws.common.values
    quantities = [found.snr, found.amplitude_squared, *common_values[:, :2].T]
    ranks = np.array([values.argsort().argsort() / len(values) for values in quantities if np.ptp(values) > 0])
    row = int(np.argmin(np.sum((ranks.reshape(-1, len(found.snr)) - 0.5) ** 2, axis=0)))
    noise, common = noise.with_pulsars(draws.noise_at(row)), engine.draws.common.at(row)
    if not common.is_power_law:
        return TypicalDraw(replace(noise, common_shape=common), int(draws.rows[row]))
    gamma = common.gamma if gamma is None else gamma
    amplitude = float(_amplitudes_at(draws, gamma)[row])
    return TypicalDraw(replace(noise, common_amplitude=amplitude, common_gamma=gamma), int(draws.rows[row]))


def contradiction_notes(model: ArrayModel, estimate: Estimate, draws: DrawSet) -> list[Note]:
    """A warning if the fixed noise has a common amplitude or an S/N that the draws clearly do not."""
    (low, high), snr = amplitude_range(draws, model.gamma), np.quantile(draws.draws().snr, [0.05, 0.95])
    if max(low**2 - model.amplitude**2, model.amplitude**2 - high**2) > _NOTABLE_GAP * estimate.sigma:
        fault = f"its common amplitude is {model.amplitude:.3g}, and 90% of theirs lie in {low:.3g} to {high:.3g}"
    elif not snr[0] - _NOTABLE_SNR_GAP <= estimate.snr <= snr[1] + _NOTABLE_SNR_GAP:
        fault = f"its S/N is {estimate.snr:.2f}, and 90% of theirs lie in {snr[0]:.2f} to {snr[1]:.2f}"
    else:
        return []
    text = f"the draws contradict the fixed noise: {fault}; quote only the figures that are over draws"
    return [Note("warning", "", text, "noise")]
