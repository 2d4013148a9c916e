"""Whether the data prefer another reading of a dictionary's keys. The same key means different things to different
groups, and χ² hardly shows it.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..conventions import TEMPONEST_DM_UNIT, Array
from ..errors import Note
from ..noise.model import PulsarNoise, Term
from ..noise.process import Process
from ..noise.white import WhiteTerm
from ..pulsar import Pulsar
from ..statistics.shared.health import whitener_of

_CLEAR_GAIN = 15.0  # in ln L, summed over the pulsars
_OTHER_EQUAD = {"t2equad": "tnequad", "tnequad": "t2equad"}
_EQUADS = {"t2equad": "added before EFAC (t2equad)", "tnequad": "added after EFAC (tnequad)"}


def _is_dm(term: Term) -> bool:
    return (
        isinstance(term, Process)
        and bool(term.basis)
        and term.fourier.chromatic_index == 2
        and not term.fourier.solar_wind
    )


def _reread(term: Term, other_equad: bool, other_units: bool) -> Term:
    if other_equad and isinstance(term, WhiteTerm) and term.kind in _OTHER_EQUAD:
        return replace(term, kind="tnequad" if term.kind == "t2equad" else "t2equad")
    if other_units and isinstance(term, Process) and _is_dm(term):
        return replace(term, unit=TEMPONEST_DM_UNIT if term.unit == 1 else 1.0)
    return term


def reading_gains(pulsar: Pulsar, noise: PulsarNoise, log_likelihood: float) -> Array:
    """ln L over that of the noise as read: the other EQUAD along one axis and the other DM units along another."""
    known, gains = {noise: log_likelihood}, np.zeros((2, 2))
    for equad, units in itertools.product((0, 1), repeat=2):
        other = replace(noise, terms=tuple(_reread(term, bool(equad), bool(units)) for term in noise.terms))
        if other not in known:
            known[other] = whitener_of(pulsar, other).log_likelihood(other.corrected(pulsar))
        gains[equad, units] = known[other] - log_likelihood
    return gains


def _clear_gain(gains: Array) -> float:
    """Of the other reading along the first axis of each pulsar's gains, or 0 if that is not clear.

    A pulsar whose noise fits badly may like any change, so it cannot prevail where the rest clearly disagree.
    """
    as_read, other = gains.sum(axis=0).argmax(axis=1)
    each = gains[:, 1, other] - gains[:, 0, as_read]
    gain = float(each.sum())
    return gain if gain > _CLEAR_GAIN and gain - each.max() > -_CLEAR_GAIN else 0.0


def convention_notes(noises: Sequence[PulsarNoise], gains: Sequence[Array], whose: str) -> list[Note]:
    """Each convention is judged with the other at its better reading."""
    stack, terms, texts = np.array(gains), [term for own in noises for term in own.terms], []
    if gain := _clear_gain(stack):
        kind = next(term.kind for term in terms if isinstance(term, WhiteTerm) and term.kind in _EQUADS)
        texts.append((f"an EQUAD {_EQUADS[_OTHER_EQUAD[kind]]} to one {_EQUADS[kind]}", gain))
    if gain := _clear_gain(stack.swapaxes(1, 2)):
        plain = next(term.unit == 1 for term in terms if isinstance(term, Process) and _is_dm(term))
        texts.append(
            ("DM noise in {} units to {}".format(*["enterprise's", "TempoNest's"][:: -1 if plain else 1]), gain)
        )
    return [
        Note(
            "warning",
            "",
            f"the data{whose} clearly prefer {text}, which is how the noise was read: ln L rises by {gain:,.0f}; "
            "check `noise_model`",
            "misfit",
        )
        for text, gain in texts
    ]
