"""Differences between the two noise models, judged by their effect and not by how the terms are spelled."""

from typing import Any

import numpy as np

from ...data.pulsar import Pulsar
from ...noise.bases import FourierBasis
from ...noise.model import NoiseModel, PulsarNoise
from ...noise.process import Process
from ...noise.waveforms import Waveform
from ...support.types import Array
from .matched import MatchedPulsar

_SAME = 1e-6
_NO_SECONDS = 2e-10  # noise files stand in 0.1 ns for an EQUAD or ECORR of zero


def _white_levels(pulsar: Pulsar, noise: PulsarNoise) -> dict[str, Array]:
    """Each TOA's EFAC, ECORR, and EQUAD as it is added after the EFAC; and likewise for wideband DMs."""
    sums = {kind: np.zeros(len(pulsar.times)) for kind in ("efac", "t2equad", "tnequad", "ecorr", "dmefac", "dmequad")}
    for term in noise.white:
        if term.is_factor or term.value > _NO_SECONDS:
            sums[term.kind][term.selection.mask(pulsar)] += np.log(term.value) if term.is_factor else term.value**2
    efac = np.exp(sums["efac"])
    return {
        "efac": efac,
        "equad": np.sqrt(efac**2 * sums["t2equad"] + sums["tnequad"]),
        "ecorr": np.sqrt(sums["ecorr"]),
        "dmefac": np.exp(sums["dmefac"]),
        "dmequad": np.sqrt(sums["dmequad"]),
        "t2equad": np.sqrt(sums["t2equad"] + sums["tnequad"] / efac**2),
    }


def _described(term: Process | Waveform, *, with_basis: bool) -> dict[str, Any]:
    values: dict[str, Any] = dict(zip((each.name for each in term.parameters), term.values, strict=True))
    if isinstance(term, Process):
        if "log10_A" in values:
            values["log10_A"] += np.log10(term.unit)
        values["chromatic index"] = term.weight.chromatic_index
        if isinstance(term.basis, FourierBasis):
            values |= {"modes": term.basis.modes, "span": term.basis.span} if with_basis else {}
    return values


def _by_name(noise: PulsarNoise, pulsar: Pulsar) -> dict[str, tuple[Process | Waveform, Array]]:
    """Each term that has any of these TOAs, and those TOAs."""
    found: dict[str, tuple[Process | Waveform, Array]] = {}
    for process in (each for each in noise.processes if not each.silent):
        mask = process.selection.mask(pulsar)
        found["red_noise" if process.intrinsic else process.name] = process, mask
    found |= {each.name or each.shape: (each, each.selection.mask(pulsar)) for each in noise.waveforms}
    return {name: each for name, each in found.items() if each[1].any()}


def _changes_text(a: dict[str, Any], b: dict[str, Any]) -> str:
    changes = [
        f"{key} {a.get(key, np.nan):.5g} in A, {b.get(key, np.nan):.5g} in B".replace("nan", "none")
        for key in dict.fromkeys([*a, *b])
        if not np.isclose(a.get(key, np.nan), b.get(key, np.nan), rtol=_SAME, atol=0)
    ]
    return "; ".join(changes[:4])


def add_noise_causes(pair: MatchedPulsar, a: NoiseModel, b: NoiseModel, *, same_toas: bool) -> None:
    """Where the sides have other TOAs or backends, a basis or a backend's noise may differ only because of that."""
    own_a, own_b = a[pair.whole_a.name], b[pair.whole_b.name]
    same_backend = np.equal(*(each.backends.values[each.backends.codes] for each in (pair.a, pair.b)))
    levels = _white_levels(pair.a, own_a), _white_levels(pair.b, own_b)
    differs = {name: ~np.isclose(each, levels[1][name], rtol=_SAME, atol=0) for name, each in levels[0].items()}
    differs["equad"] &= differs.pop("t2equad")  # another EFAC scales one kind of EQUAD with it
    for name, touched in differs.items():
        if (touched := touched & same_backend).any():
            row = np.argmax(np.abs(levels[1][name] - levels[0][name]) * touched)
            old, new = (each[name][row] for each in levels)
            unit = {"equad": "s", "ecorr": "s", "dmequad": "pc/cm3"}.get(name, "")
            text = f"at most {old:.4g} in A and {new:.4g} in B{' (' + unit + ')' if unit else ''}"
            pair.add("noise", name, text, touched, size=float(new - old), unit=unit)
    terms_a, terms_b = _by_name(own_a, pair.a), _by_name(own_b, pair.b)
    for name in dict.fromkeys([*terms_a, *terms_b]):
        if name not in terms_a or name not in terms_b:
            mask = (terms_a.get(name) or terms_b[name])[1] & same_backend
            if mask.any():
                pair.add("noise", name, f"only {'A' if name in terms_a else 'B'} has this term", mask)
            continue
        (term_a, mask_a), (term_b, mask_b) = terms_a[name], terms_b[name]
        text = _changes_text(*(_described(term, with_basis=same_toas) for term in (term_a, term_b)))
        if text or (mask_a != mask_b)[same_backend].any():
            pair.add("noise", name, text or "it is on other TOAs", mask_a | mask_b)
    if text := _changes_text(_common(a), _common(b)):
        pair.add("noise", "common process", text)


def _common(model: NoiseModel) -> dict[str, Any]:
    if model.common_shape:
        return _described(model.common_shape, with_basis=False)
    stated = {"A": model.common_amplitude, "gamma": model.common_gamma}
    return {name: value for name, value in stated.items() if value is not None}
