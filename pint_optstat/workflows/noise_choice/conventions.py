"""Whether the data prefer another reading of a dictionary's keys. The same key means different things to different
groups, and χ² hardly shows it.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from ...data.pulsar import Pulsar
from ...data.units import DEFAULT_RED_MODES, TEMPONEST_DM_UNIT
from ...engine.array import ArrayModel
from ...engine.plan import whitener_of
from ...inference.timing_errors import mended_whitener
from ...noise.bases import fourier_basis
from ...noise.model import NoiseModel, PulsarNoise, Term, common_power_law
from ...noise.process import Process
from ...noise.white import WhiteNoise, WhiteTerm, white_noise
from ...support.errors import Note
from ...support.parallel import threaded_map
from ...support.types import Array

_CLEAR_GAIN = 15.0  # in ln L, summed over the pulsars
_TESTED_AT_ONCE = 3  # pulsars
_OTHER_EQUAD = {"t2equad": "tnequad", "tnequad": "t2equad"}
_EQUADS = {"t2equad": "added before EFAC (t2equad)", "tnequad": "added after EFAC (tnequad)"}


def _is_dm(term: Term) -> bool:
    return (
        isinstance(term, Process)
        and bool(term.basis)
        and term.is_diagonal
        and term.weight.chromatic_index == 2
        and not term.weight.solar_wind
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
    under_other_white = copy(pulsar)  # so that the pulsar itself keeps its whitening
    for equad, units in itertools.product((0, 1), repeat=2):
        other = replace(noise, terms=tuple(_reread(term, bool(equad), bool(units)) for term in noise.terms))
        if other not in known:
            tried = pulsar if other.white == noise.white else under_other_white
            known[other] = whitener_of(tried, other).log_likelihood(other.corrected(pulsar))
        gains[equad, units] = known[other] - log_likelihood
    return gains


def _overruled(gains: Array) -> bool:
    """A pulsar whose noise fits badly may like any change, so it cannot prevail where the rest clearly disagree."""
    return bool(gains.sum() - gains.max() <= -_CLEAR_GAIN)


def _clear_gain(gains: Array) -> float:
    """Of the other reading along the first axis of each pulsar's gains, or 0 if that is not clear."""
    as_read, other = gains.sum(axis=0).argmax(axis=1)
    each = gains[:, 1, other] - gains[:, 0, as_read]
    gain = float(each.sum())
    return gain if gain > _CLEAR_GAIN and not _overruled(each) else 0.0


def convention_notes(noises: Sequence[PulsarNoise], gains: Sequence[Array], whose: str) -> list[Note]:
    """Each convention is judged with the other at its better reading."""
    stack, terms, texts = np.array(gains), [term for own in noises for term in own.terms], []
    if gain := _clear_gain(stack):
        kind = next(term.kind for term in terms if isinstance(term, WhiteTerm) and term.kind in _EQUADS)
        texts.append((f"an EQUAD {_EQUADS[_OTHER_EQUAD[kind]]} to one {_EQUADS[kind]}", gain))
    if gain := _clear_gain(stack.swapaxes(1, 2)):
        units = ("TempoNest's", "enterprise's")
        if next(term.unit != 1 for term in terms if isinstance(term, Process) and _is_dm(term)):
            units = units[1], units[0]
        texts.append((f"DM noise in {units[0]} units to {units[1]}", gain))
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


def _release_of(pulsar: Pulsar, model: NoiseModel) -> tuple[str, object]:
    """Words that name its release, if there are several, and the scheme under which its noise was read."""
    return "".join(f" of {part.release.name}" for part in pulsar.origin.parts), model.schemes.get(pulsar.name)


def votes_by_release(
    pulsars: Sequence[Pulsar], model: NoiseModel, gains: Mapping[str, Array], whose: str = ""
) -> list[Note]:
    """A convention holds for a whole release, so its pulsars vote together."""
    groups = defaultdict(list)
    for pulsar in pulsars:
        if pulsar.name in gains:
            groups[_release_of(pulsar, model)].append(pulsar.name)
    return [
        note
        for (release, _), names in groups.items()
        for note in convention_notes([model[name] for name in names], [gains[name] for name in names], whose + release)
    ]


def _rough_equad_gain(pulsar: Pulsar, noise: PulsarNoise) -> float:
    """What the other EQUAD would add to ln L, from differences of neighbouring TOAs, in which red noise cancels."""
    order = np.argsort(pulsar.times, kind="stable")
    first, second = order[:-1:2], order[1::2]
    squares, heights = (pulsar.residuals[first] - pulsar.residuals[second]) ** 2, []
    other = [_reread(term, True, False) for term in noise.white if term.kind != "ecorr"]
    reread = WhiteNoise(pulsar, [term for term in other if isinstance(term, WhiteTerm)])
    for variances in (white_noise(pulsar, noise.white).variances, reread.variances):
        summed = variances[first] + variances[second]
        heights.append(-float(np.sum(squares / summed + np.log(summed))) / 2)
    return heights[1] - heights[0]


def _cost(pulsar: Pulsar, noise: PulsarNoise) -> int:
    return len(pulsar.times) * sum(each.basis.size for each in noise.processes if each.basis) ** 2


def _clearly_rejected(gains: Array) -> bool:
    """Whether the pulsars reject the other reading. Two must have a say, and none may clearly prefer it."""
    return bool(np.count_nonzero(gains) > 1 and gains.sum() < -_CLEAR_GAIN and gains.max() < _CLEAR_GAIN)


def _tested_in_batches(array: ArrayModel, waiting: Sequence[Pulsar]) -> Iterator[tuple[dict[str, Array], list[str]]]:
    """After each batch, the gains so far and the names of the untested."""
    model, gains = array.noise, dict[str, Array]()
    common = common_power_law(
        fourier_basis(array.fourier_modes or DEFAULT_RED_MODES, array.span), array.amplitude, array.gamma
    )

    def gains_of(pulsar: Pulsar) -> Array:
        noise = model[pulsar.name].with_terms(common)
        whitener = mended_whitener(whitener_of(pulsar, noise), noise)[0]
        return reading_gains(whitener.pulsar, noise, whitener.log_likelihood(noise.corrected(pulsar)))

    while waiting:
        tested, waiting = waiting[:_TESTED_AT_ONCE], waiting[_TESTED_AT_ONCE:]
        found = threaded_map(gains_of, tested, array.jobs, "Testing the noise's conventions")
        gains.update({each.name: own for each, own in zip(tested, found, strict=True)})
        yield gains, [each.name for each in waiting]


def _misread_with_dm_noise(array: ArrayModel, pulsars: Sequence[Pulsar]) -> list[Note]:
    """The cheapest pulsars go first, until they confirm the reading."""
    model = array.noise
    has_equad = any(term.kind in _EQUADS for each in pulsars for term in model[each.name].white)
    for gains, untested in _tested_in_batches(array, sorted(pulsars, key=lambda each: _cost(each, model[each.name]))):
        stack = np.array(list(gains.values()))
        other_units, other_equad = stack[:, 0, 1], stack[:, 1, 0]
        if untested and _clearly_rejected(other_units) and (not has_equad or _clearly_rejected(other_equad)):
            return []
    return votes_by_release(pulsars, model, gains)


def _misread_equad(array: ArrayModel, pulsars: Sequence[Pulsar]) -> list[Note]:
    """A rough test goes first. The pulsars with most to say in it are then tested, until they have decided, either way,
    and the rest do not disagree.
    """
    model = array.noise
    rough = {each.name: _rough_equad_gain(each, model[each.name]) for each in pulsars}
    if sum(rough.values()) < _CLEAR_GAIN / 3:
        return []
    for gains, untested in _tested_in_batches(array, sorted(pulsars, key=lambda each: -abs(rough[each.name]))):
        if not untested:
            break
        notes = votes_by_release(pulsars, model, gains, f" of the {len(gains)} most telling pulsars")
        gain_of_the_rest = sum(rough[name] for name in untested)
        if notes and gain_of_the_rest >= 0:
            return notes
        if gain_of_the_rest <= 0 and _overruled(np.array([own[1, 0] for own in gains.values()])):
            return []
    return votes_by_release(pulsars, model, gains)


def misread_conventions(array: ArrayModel) -> list[Note]:
    """The test of `check`, for a run whose noise was read under conventions that no file confirms.

    In full it costs several reductions of the array, so it stops early where it can. Without DM noise only the EQUAD is
    in doubt.
    """
    model = array.noise
    if not model.conventions_assumed:
        return []
    pulsars = [each for each in array.pulsars if len(each.origin.parts) < 2 and model[each.name].terms]
    releases, notes = defaultdict[object, list[Pulsar]](list), []
    for pulsar in pulsars:
        releases[_release_of(pulsar, model)].append(pulsar)
    for own in releases.values():
        has_dm = any(_is_dm(term) for each in own for term in model[each.name].processes)
        notes += _misread_with_dm_noise(array, own) if has_dm else _misread_equad(array, own)
    return notes
