"""Whether a par file's values are those of a converged fit. Loading, `check` and `run` all ask here."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...data.pulsar import Pulsar
from ...engine.design import quadratic
from ...engine.plan import whitener_of
from ...noise.continuous import TEMPOS_MODES, with_continuous_spin_noise
from ...noise.model import PulsarNoise
from ...noise.timing_columns import over_all_data
from ...support.errors import Note
from ...support.types import Array

_SIGMAS = 4.0  # of a χ² with a degree of freedom for each parameter


class Convergence(NamedTuple):
    """`refit_gain` is the χ² that another iteration of the fit would remove, in units of the reduced χ²."""

    refit_gain: float
    converged: bool


def convergence(pulsar: Pulsar, noises: Iterable[PulsarNoise]) -> Convergence:
    """The weights of the par file's fit are not known, so it is converged if it is so under any likely choice: one of
    these `noises`, the same as tempo would have it, its white noise alone, or the TOAs' errors.
    """
    choices = []
    for noise in noises:
        as_tempo = with_continuous_spin_noise(noise, pulsar.span, TEMPOS_MODES)
        choices += [noise, *[as_tempo] * pulsar.origin.tempo_dialect, PulsarNoise(noise.white)]
    unfitted, least = _free_columns(pulsar), np.inf
    for noise in dict.fromkeys([*choices, PulsarNoise()]):
        whitener, data = whitener_of(pulsar, noise), noise.corrected(pulsar)[:, None]
        after, rank = float(np.sum(whitener(data) ** 2)), whitener.rank
        del whitener  # its columns can take as much memory as the whole array
        before = float(np.sum(whitener_of(pulsar, noise, unfitted)(data) ** 2))
        least = min(least, max(before - after, 0) / max(1, after / (len(data) - rank)))
        if least < rank + _SIGMAS * np.sqrt(2 * rank):
            return Convergence(least, True)
    return Convergence(least, False)


def _free_columns(pulsar: Pulsar) -> Array:
    """The design columns that no par file can be held to: those that it has no line for, and the spin's quadratic.

    Power below 1/T goes into F0 and F1. tempo's fit allows for it and one on Fourier modes does not, so their values
    differ by many errors.
    """
    added = [pulsar.parameters.index(name) for name in pulsar.origin.added_columns if name in pulsar.parameters]
    spin = [pulsar.parameters.index(name) for name in ("F0", "F1") if name in pulsar.parameters]
    polynomial = quadratic(pulsar.times)[:, : 1 if pulsar.parameters else 3]
    return np.hstack([pulsar.data_design[:, added + spin], over_all_data(pulsar, polynomial)])


def unconverged_note(name: str) -> Note:
    return Note("warning", name, "the timing fit has not converged; pass `refit=True`", "convergence")


def is_in_doubt(pulsar: Pulsar) -> bool:
    """Whether the fit had not converged under the par file's own noise, when that was loaded."""
    return any(note.topic == "convergence" for note in pulsar.origin.notes)
