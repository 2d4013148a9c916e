"""Whether the noise model describes the data well enough for a Bayes factor to mean anything."""

from dataclasses import replace

import numpy as np

from ...inference import thresholds
from ...inference.evidence.links import Sampled
from ...inference.fit.process_fits import best_shape
from ...inference.posterior.common_search import amplitude_tilt
from ...inference.posterior.posterior import Posterior
from ...noise.model import NoiseModel
from ...noise.process import Process
from ...noise.spectra.base import SPECTRA
from ...statistics.noise_checks.truncation import Tail, tail_of
from ...support.errors import Note
from ...support.phrases import some_of
from ...support.types import Array
from ..analysis.truncated import amplitudes_without_and_with
from ..analysis.verdict import reduced_chi2


def misfit_notes(posterior: Posterior, state: Array, explained: Array | float = 0.0) -> list[Note]:
    """`explained` is the χ² that a signal takes off each pulsar's."""
    if posterior.varies_white:
        return []
    own = [
        each.absorb([block.at(state) for block in blocks])
        for each, blocks in zip(posterior.reduced, posterior.own, strict=True)
    ]
    left = reduced_chi2(own, posterior.common_at(state)) - explained / np.array(
        [each.degrees_of_freedom for each in own]
    )
    values = zip(posterior.pulsars, own, left, strict=True)
    poor = [pulsar.name for pulsar, each, chi2 in values if thresholds.is_poor_chi2(chi2, each.degrees_of_freedom)]
    text = (
        f"the noise model does not describe {some_of(poor)}, whose reduced chi2 is over {thresholds.POOR_CHI2:g}; try "
        "`noise='auto'`"
    )
    return [Note("warning", "", text, "misfit")] if poor else []


def _tail(posterior: Posterior, state: Array) -> Tail | None:
    """Of the first shared process, if it is plainly loud past its last mode. A free or stated spectrum ends there."""
    common = posterior.common_at(state)
    is_known_beyond = common.spectrum.name in SPECTRA and not common.spectrum.is_free
    tail = tail_of(posterior.pulsars, posterior.noise, common) if is_known_beyond else None
    return tail if tail and tail.is_plain else None


def truncation_notes(sampled: Sampled) -> list[Note]:
    """A doubt, if the power past the last mode would move the first process by more than its posterior allows.

    That power is held at what the model predicts. Were it fitted too, it would take up any noise at high frequencies,
    which is what few modes are chosen to keep out.
    """
    posterior, state = sampled.posterior, sampled.likeliest
    if not (tail := _tail(posterior, state)):
        return []
    block, pulsars = posterior.common, posterior.pulsars
    common = replace(posterior.common_at(state), pattern="uncorrelated")

    def likeliest_beside(*more: Process) -> Array:
        own = {each.name: posterior.noise_at(state, index).with_terms(*more) for index, each in enumerate(pulsars)}
        return np.array(best_shape(pulsars, NoiseModel(own), common, posterior.jobs).values)[block.free]

    before, after = likeliest_beside(), likeliest_beside(tail.beyond)
    shifts = np.abs(after - before) / sampled.states[:, block.free_places].std(axis=0)
    if not np.any(shifts > thresholds.TAIL_MOVES_POSTERIOR):
        return []
    worst = int(shifts.argmax())
    return [_moved_note(tail, block.columns[block.free[worst]], before[worst], after[worst])]


def absorbed_tail_notes(base: Sampled) -> list[Note]:
    """The test of `run`, on the uncorrelated power law. The pulsars' red noise takes up the power that the modes lack,
    and with it some of the common power below them. That spoils every model alike.
    """
    posterior, state = base.posterior, base.likeliest
    if not (tail := _tail(posterior, state)) or not posterior.common.term.is_power_law:
        return []
    pulsars = posterior.pulsars
    noise = NoiseModel({each.name: posterior.noise_at(state, index) for index, each in enumerate(pulsars)})
    before, after = amplitudes_without_and_with(tail, pulsars, noise, posterior.jobs)
    at_one_gamma = base.states[:, posterior.common.place] @ [1, amplitude_tilt(tail.whole)]
    low, high = np.quantile(at_one_gamma, [0.16, 0.84])  # a plateau below the peak would swell a standard deviation
    is_moved = abs(after - before) > thresholds.TAIL_MOVES_POSTERIOR * (high - low) / 2
    return [_moved_note(tail, "log10 A", before, after)] if is_moved else []


def _moved_note(tail: Tail, name: str, before: float, after: float) -> Note:
    consequence = f"and allowing for that takes the likeliest {name} from {before:.2f} to {after:.2f}"
    return tail.warning(consequence, withholds_verdict=True)


def posing_tail_notes(posterior: Posterior, state: Array, frequency: float) -> list[Note]:
    """A doubt, if a source at this frequency may be the common process past its last mode."""
    tail, basis = _tail(posterior, state), posterior.common.term.fourier
    if tail and basis.modes - 0.5 < frequency * basis.span < tail.whole.fourier.modes + 1:
        return [tail.warning("where it can pass for this source", withholds_verdict=True)]
    return []


def posing_red_noise_notes(posterior: Posterior, state: Array, frequency: float, gains: Array) -> list[Note]:
    """Likewise for the pulsars' own red noise. `gains` are what the source adds to each one's ln L."""

    def is_loud_but_cut_off(index: int) -> bool:
        spin = posterior.noise_at(state, index).intrinsic
        if not (spin and spin.is_diagonal and spin.is_power_law) or spin.fourier.cycles:
            return False
        tail = tail_of([posterior.pulsars[index]], posterior.noise, spin)
        return bool(tail and tail.stated_modes + 0.5 < frequency * spin.fourier.span < tail.whole.fourier.modes)

    suspects = [index for index in np.argsort(-gains) if gains[index] > 0 and is_loud_but_cut_off(index)]
    if gains[suspects].sum() <= gains.sum() / 2:
        return []
    names = some_of([posterior.pulsars[index].name for index in suspects])
    text = (
        f"the source lies past the last mode of the red noise of {names}, which is still loud there and can pass for "
        "it; give more `red_modes`"
    )
    return [Note("warning", "", text, "misfit")]
