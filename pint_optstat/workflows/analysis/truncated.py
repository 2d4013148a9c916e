"""Whether the common power that a model's Fourier modes leave out would move the answer."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...data.pulsar import Pulsar
from ...engine.array import filter_template
from ...inference.fit.array_fit import spin_noise_on_a_grid
from ...inference.posterior.common_search import CommonSearch, searched_power_law
from ...inference.posterior.posterior import Posterior
from ...noise.model import NoiseModel
from ...noise.process import Process
from ...statistics.inputs.analysed_array import AnalysedArray
from ...statistics.noise_checks.truncation import Tail
from ...statistics.pairs.correlations import Pairs
from ...support.errors import Note
from ..noise_choice.fixed_noise import log10_amplitude_scatter
from ..noise_choice.lacking import moves_snr
from ..noise_choice.usual_terms import default_basis, with_spin_noise

_CELLS, _STEP = (60, 7), 0.05  # of the red noise's grid, and in log10 A: the answer need only be within its scatter


def truncation_notes(analysed: AnalysedArray, *, is_a_fit: bool) -> list[Note]:
    """The note withholds the verdict if more modes would move the S/N, or the amplitude, by more than its scatter.

    The pulsars' own red noise takes up what the modes lack, and with it some of the common power below them.
    """
    tail, model = analysed.tail, analysed.model
    if not (tail and tail.is_plain):
        return []
    absorbed = [each.absorb([model.common, tail.beyond]) for each in model.including(tail.whole.fourier).reduced]
    stated = analysed.estimate
    allowing = Pairs.of(filter_template(model.positions, absorbed, model.template)).estimate(analysed.pattern)
    if not analysed.draws and moves_snr(stated.snr, allowing.snr):
        consequence = f"and allowing for that takes the S/N from {stated.snr:.2f} to {allowing.snr:.2f}"
        return [tail.warning(consequence, withholds_verdict=True)]
    if analysed.draws or is_a_fit:
        before, after = amplitudes_without_and_with(tail, model.pulsars, model.noise, model.jobs)
        if analysed.draws:
            scatter = log10_amplitude_scatter(analysed.draws, model.gamma, analysed.correlated)
        else:  # that of the correlations
            scatter = np.log10(1 + stated.sigma / model.amplitude**2) / 2
        if abs(after - before) > scatter:
            consequence = f"and allowing for that takes the likeliest log10 A from {before:.2f} to {after:.2f}"
            return [tail.warning(consequence, withholds_verdict=True)]
    note = tail.warning("though allowing for that moves neither the S/N nor the amplitude by its scatter")
    return [replace(note, kind="info")]


def amplitudes_without_and_with(
    tail: Tail, pulsars: Sequence[Pulsar], noise: NoiseModel, jobs: int | None
) -> tuple[float, float]:
    """The likeliest log10 A of a power law on its stated modes, and on the tail's too; at its γ."""
    whole = tail.whole.fourier
    red = default_basis(pulsars, None, whole.span)
    noise = noise.with_pulsars({each.name: with_spin_noise(noise[each.name], red) for each in pulsars})
    before, after = (
        _best_log10_amplitude(pulsars, noise, searched_power_law(basis, tail.whole.gamma), jobs)
        for basis in (replace(whole, modes=tail.stated_modes), whole)
    )
    return before, after


def _best_log10_amplitude(pulsars: Sequence[Pulsar], noise: NoiseModel, common: Process, jobs: int | None) -> float:
    """With each pulsar's red noise integrated out."""
    posterior = Posterior(pulsars, noise, common, spin_noise_on_a_grid, jobs=jobs)
    search, nearby = CommonSearch(posterior, _CELLS), np.array([-_STEP, 0, _STEP])
    best = search.near_best()[0]
    for _ in range(2):  # to the top of a parabola through three points
        below, middle, above = search.tabulate((each, common.gamma) for each in best + nearby)
        best += float(np.clip(_STEP * (above - below) / max(2 * (2 * middle - below - above), 1e-9), -0.3, 0.3))
    return float(best)
