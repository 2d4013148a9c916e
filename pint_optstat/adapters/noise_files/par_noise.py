"""The noise statements of par and tim files, as a noise model."""

import math
import re
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ...conventions import DEFAULT_RED_MODES, DISPERSION_CONSTANT, REFERENCE_FREQUENCY, YEAR
from ...errors import InputError, Note, require
from ...noise.bases import FourierBasis
from ...noise.model import DM_NOISE, RED_NOISE, PulsarNoise, RedTerm, WhiteKind, WhiteTerm
from ...noise.selection import ALL_TOAS, Selection
from ...noise.white import WhiteNoise
from ...pulsar import NoiseLine, Pulsar
from ..text import is_number, parse_number
from ..timing_files.selectors import parse_selection

_WHITE: dict[str, WhiteKind] = {
    "EFAC": "efac",
    "T2EFAC": "efac",
    "TNEF": "efac",
    "TNGLOBALEF": "efac",
    "GLOBAL_EFAC": "efac",
    "EQUAD": "t2equad",
    "T2EQUAD": "t2equad",
    "TNEQ": "tnequad",
    "TNGLOBALEQ": "t2equad",
    "ECORR": "ecorr",
    "TNECORR": "ecorr",
    "DMEFAC": "dmefac",
    "DMEQUAD": "dmequad",
}
_POWER_LAW = re.compile(r"TN(RED|DM|CHROM)(AMP|GAM|C|TSPAN)|TNCHROMIDX|TNREDFLOW|RNAMP|RNIDX")
_RNAMP_TO_AMPLITUDE = 2 * math.pi * math.sqrt(3) / (YEAR * 1e6)
_TEMPONEST_TO_AMPLITUDE = math.sqrt(12) * math.pi * DISPERSION_CONSTANT / REFERENCE_FREQUENCY**2
_TEMPO2_RNAMP_MODES = 100


def par_noise(pulsar: Pulsar, waived: Collection[str] = ()) -> tuple[PulsarNoise, list[Note]]:
    lines = pulsar.origin.noise_lines
    white: dict[tuple[str, Selection], WhiteTerm] = {}
    red, notes, values = [], [], {}
    for line in lines:
        if line.key in _WHITE:
            term = _white_term(line, lines)
            family = line.key.removeprefix("T2").replace("TNECORR", "ECORR")
            earlier = white.setdefault((family, term.selection), term)
            require(earlier == term, f"{line.where}: a second, different {term}; keep one")
        elif line.key in ("TNBANDNOISE", "TNGROUPNOISE"):
            red.append(_selected_red_term(line, pulsar.span))
        elif _POWER_LAW.fullmatch(line.key):
            values[line.key] = _number(line, 0)
        elif line.key in {name.upper() for name in waived}:
            notes.append(Note("warning", pulsar.name, f"{line.key} is waived and left out of the noise model"))
        else:
            raise InputError(
                f"{line.where}: {line.key} is not a noise term that we can model; remove it, pass --waive {line.key}, "
                "or take the noise from elsewhere with --noise"
            )
    for (family, selection), term in list(white.items()):
        twin = white.get(("EQUAD", selection))
        if family == "TNEQ" and twin and math.isclose(twin.value, term.value, rel_tol=1e-6):
            del white[family, selection]
            notes.append(Note("mend", pulsar.name, "TNEQ read once, as the equal EQUAD that PINT writes beside it"))
    red += _power_laws(pulsar, values, notes)
    for law in red:
        require(
            0 <= law.gamma <= 20
            and law.amplitude < 1e-5
            and law.basis
            and 1 <= law.basis.modes <= 2000
            and law.basis.span > 0,
            f"{pulsar.name}: the par file's {law.name} (amplitude {law.amplitude:.3g}, gamma {law.gamma:g}) is "
            "out of range; check its amplitude, the sign of its index and its number of modes",
        )
    return PulsarNoise(tuple(white.values()), tuple(red)), notes


def centred(pulsar: Pulsar) -> Pulsar:
    """Residuals about their mean under the par file's white noise, which is how PINT reports them."""
    try:
        terms = [term for term in par_noise(pulsar)[0].white if term.kind != "ecorr"]
    except InputError:  # reported if and when that noise is asked for
        terms = []
    weights = 1 / WhiteNoise(pulsar, terms).variances[: len(pulsar.times)]
    return replace(pulsar, residuals=pulsar.residuals - np.average(pulsar.residuals, weights=weights))


def _number(line: NoiseLine, field: int) -> float:
    require(len(line.fields) > field, f"{line.where}: {line.key} lacks a value; add it or remove the line")
    return parse_number(line.fields[field], f"{line.where}: {line.key}")


def _from_logarithm(value: float) -> float:
    return 10 ** min(value, 100.0)


def _white_term(line: NoiseLine, lines: Collection[NoiseLine]) -> WhiteTerm:
    kind = _WHITE[line.key]
    unselected = not line.fields or is_number(line.fields[0])
    selection, used = (ALL_TOAS, 0) if unselected else parse_selection(line.fields, line.where)
    value = _number(line, used)
    if line.key in ("TNEQ", "TNGLOBALEQ"):
        require(value < 0, f"{line.where}: {line.key} is {value:g}; it is the log10 of seconds, such as -6.5")
        value = 10**value
        if line.key == "TNGLOBALEQ":  # added after the global EFAC, but before each backend's
            value /= next((_number(other, 0) for other in lines if other.key == "TNGLOBALEF"), 1.0) or 1.0
    elif kind in ("t2equad", "ecorr"):
        value *= 1e-6
    require(value > 0 or (value == 0 and "efac" not in kind), f"{line.where}: {line.key} must be positive")
    return WhiteTerm(kind, value, selection)


def _selected_red_term(line: NoiseLine, span: float) -> RedTerm:
    band = line.key == "TNBANDNOISE"
    selection = parse_selection(("FREQ", *line.fields) if band else line.fields, line.where)[0]
    basis = FourierBasis(span, int(_number(line, 4)), selection=selection)
    name = f"{'band' if band else 'group'}_noise ({selection})"
    return RedTerm(_from_logarithm(_number(line, 2)), _number(line, 3), basis, name)


def _power_laws(pulsar: Pulsar, values: dict[str, float], notes: list[Note]) -> list[RedTerm]:
    """Timing packages put these on the pulsar's own span, unless the file states another."""
    tempo2 = pulsar.origin.tempo2_dialect

    def both(amplitude: str, index: str) -> bool:
        given = [key for key in (amplitude, index) if key in values]
        require(len(given) != 1, f"{pulsar.name}: the par file needs both {amplitude} and {index}; add the other")
        return bool(given)

    terms = []
    for prefix, name, index in (("TNRED", RED_NOISE, 0), ("TNDM", DM_NOISE, 2), ("TNCHROM", "chrom_gp", 4)):
        modes, span = DEFAULT_RED_MODES, YEAR * values.get(prefix + "TSPAN", 0.0) or pulsar.span
        if both(prefix + "AMP", prefix + "GAM"):
            if tempo2 and values[prefix + "AMP"] == 0:  # tempo2's way to say that there is none
                continue
            amplitude, gamma = _from_logarithm(values[prefix + "AMP"]), values[prefix + "GAM"]
        elif name == RED_NOISE and both("RNAMP", "RNIDX"):
            amplitude, gamma = values["RNAMP"] * _RNAMP_TO_AMPLITUDE, -values["RNIDX"]
            modes = _TEMPO2_RNAMP_MODES if tempo2 else modes
        else:
            continue
        if name == DM_NOISE and tempo2:
            amplitude *= _TEMPONEST_TO_AMPLITUDE
            notes.append(Note("mend", pulsar.name, "TNDMAmp converted from TempoNest's normalisation"))
        if name == RED_NOISE:
            span *= _from_logarithm(-values.get("TNREDFLOW", 0.0))
        basis = FourierBasis(span, int(values.get(prefix + "C", modes)), values.get(prefix + "IDX", index))
        terms.append(RedTerm(amplitude, gamma, basis, name))
    return terms
