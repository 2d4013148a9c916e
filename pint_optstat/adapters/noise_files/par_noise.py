"""The noise statements of par and tim files, as a noise model."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from ...data.pulsar import NoiseLine, Pulsar
from ...data.units import DEFAULT_GAMMA, DEFAULT_RED_MODES, TEMPONEST_DM_UNIT, YEAR
from ...noise.bases import MOST_CHROMATIC_INDEX, MOST_FOURIER_MODES, FourierBasis
from ...noise.model import PulsarNoise
from ...noise.process import Process
from ...noise.selection import ALL_TOAS, Selection
from ...noise.spectra.base import SPECTRA
from ...noise.spectra.power_law import POWER_LAW, power_law_values
from ...noise.white import WhiteKind, WhiteNoise, WhiteTerm
from ...support.errors import InputError, Note, require, waived_note
from ..text_files.lines import is_number, parse_number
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
    "TNSECORR": "ecorr",
    "ESCORR": "ecorr",
    "DMEFAC": "dmefac",
    "DMEQUAD": "dmequad",
}
# The start of each process's keys, its name and its chromatic index.
PROCESSES = (("TNRED", "red_noise", 0), ("TNDM", "dm_gp", 2), ("TNCHROM", "chrom_gp", 4), ("TNSW", "gp_sw", 2))
_POWER_LAW = re.compile(
    r"TN(RED|DM|CHROM|SW)(AMP|GAM|C|TSPAN|FLOG|FLOG_FACTOR)|TNCHROMIDX|TNRED(FLOW|CORNER)|RNAMP|RNIDX"
)
COMMON_KEYS = ("GWBAMP", "GWBGAM", "GWBMODES")
RNAMP_TO_AMPLITUDE = 2 * math.pi * math.sqrt(3) / (YEAR * 1e6)
_TEMPO2_RNAMP_MODES = 100
_WIND_MODES = 100
WIND_PRIORS = (("log10_A", (-10.0, 1.0)), ("gamma", (-4.0, 4.0)))


def par_noise(pulsar: Pulsar, waived: Collection[str] = ()) -> tuple[PulsarNoise, list[Note]]:
    lines = pulsar.origin.noise_lines
    white: dict[tuple[str, Selection], WhiteTerm] = {}
    red, notes, values = [], [], {}
    for line in lines:
        if line.key in _WHITE:
            term = _white_term(line, tempo2=pulsar.origin.tempo2_dialect)
            family = line.key.removeprefix("T2").replace("TNECORR", "ECORR")
            earlier = white.setdefault((family, term.selection), term)
            require(earlier == term, f"{line.where}: a second, different {term}; keep one")
        elif line.key in ("TNBANDNOISE", "TNGROUPNOISE"):
            red.append(_selected_process(line, pulsar.origin.fit_span or pulsar.span))
        elif line.key in COMMON_KEYS:
            continue
        elif _POWER_LAW.fullmatch(line.key):
            values[line.key] = _number(line, 0)
        elif line.key in {name.upper() for name in waived}:
            notes.append(waived_note(pulsar.name, line.key, "noise model"))
        else:
            raise InputError(
                f"{line.where}: {line.key} is not a noise term that we can model; remove it, pass "
                f"`waive='{line.key}'`, or take the noise from elsewhere with `noise`"
            )
    for (family, selection), term in list(white.items()):
        twin = white.get(("EQUAD", selection))
        if family == "TNEQ" and twin and math.isclose(twin.value, term.value, rel_tol=1e-6):
            del white[family, selection]
            notes.append(Note("mend", pulsar.name, "TNEQ read once, as the equal EQUAD that PINT writes beside it"))
        elif family == "TNEQ" and twin and not pulsar.origin.tempo2_dialect:
            del white[family, selection]
            notes.append(
                Note("warning", pulsar.name, f"the TNEQ for {selection} gives way to its EQUAD, as in PINT", "noise")
            )
    white_terms = _with_global_equad(pulsar, white)
    red += _power_laws(pulsar, values, notes)
    for law in red:
        ranges = [each.limits for each in law.parameters]
        require(
            all(
                low <= value <= high or value == -math.inf
                for value, (low, high) in zip(law.values, ranges, strict=True)
            )
            and 1 <= law.fourier.modes <= MOST_FOURIER_MODES
            and abs(law.fourier.chromatic_index) <= MOST_CHROMATIC_INDEX
            and 0 < law.fourier.span < math.inf,
            f"{pulsar.name}: the par file's {law.name} (log10 A {law.values[0]:.3g}, gamma {law.values[1]:g}) is "
            "out of range; check its amplitude, its spectral and chromatic indices and its number of modes",
        )
    return PulsarNoise((*white_terms, *red)), notes


def _with_global_equad(pulsar: Pulsar, white: Mapping[tuple[str, Selection], WhiteTerm]) -> list[WhiteTerm]:
    """tempo2 adds TNGlobalEQ after T2EFAC and the global EFACs, and before each backend's TNEF.

    A t2equad is scaled by every EFAC, so it is divided here by those that come first, for each set of TOAs that
    share them.
    """
    terms = [term for (family, _), term in white.items() if family != "TNGLOBALEQ"]
    earlier = [term for (family, _), term in white.items() if family in ("EFAC", "GLOBAL_EFAC", "TNGLOBALEF")]
    for equad in (term for (family, _), term in white.items() if family == "TNGLOBALEQ"):
        masks = np.array([equad.selection.mask(pulsar), *(each.selection.mask(pulsar) for each in earlier)])
        for applies in np.unique(masks[:, masks[0]], axis=1).T:
            selection, value = equad.selection, equad.value
            for factor, applied in zip(earlier, applies[1:], strict=True):
                selection &= factor.selection if applied else Selection("not", (factor.selection,))
                value /= factor.value if applied else 1.0
            terms.append(replace(equad, value=value, selection=selection))
    return terms


def par_common(pulsar: Pulsar) -> tuple[float, float] | None:
    """The amplitude and γ of the common process, where our PINT component wrote them into the par file."""
    lines = {line.key: line for line in pulsar.origin.noise_lines if line.key in COMMON_KEYS}
    if "GWBAMP" not in lines:
        return None
    log_amplitude = _number(lines["GWBAMP"], 0)
    require(log_amplitude < -6, f"{lines['GWBAMP'].where}: GWBAMP is the log10 of a strain, such as -14.6; correct it")
    return 10**log_amplitude, _number(lines["GWBGAM"], 0) if "GWBGAM" in lines else DEFAULT_GAMMA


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


def _white_term(line: NoiseLine, *, tempo2: bool) -> WhiteTerm:
    kind = _WHITE[line.key]
    unselected = not line.fields or is_number(line.fields[0])
    selection, used = (ALL_TOAS, 0) if unselected else parse_selection(line.fields, line.where, tempo2=tempo2)
    value = _number(line, used)
    if line.key in ("TNEQ", "TNGLOBALEQ"):
        require(value < 0, f"{line.where}: {line.key} is {value:g}; it is the log10 of seconds, such as -6.5")
        value = 10**value
        if not tempo2:  # PINT turns a TNEQ into an EQUAD, which its EFAC scales
            kind = "t2equad"
    elif kind in ("t2equad", "ecorr"):
        value *= 1e-6
    require(value > 0 or (value == 0 and "efac" not in kind), f"{line.where}: {line.key} must be positive")
    if line.key in ("TNSECORR", "ESCORR"):
        return WhiteTerm(kind, value, selection, "scaled")
    return WhiteTerm(kind, value, selection, "all" if tempo2 and kind == "ecorr" else "shared")


def _selected_process(line: NoiseLine, span: float) -> Process:
    band = line.key == "TNBANDNOISE"
    selection = parse_selection(("FREQ", *line.fields) if band else line.fields, line.where, tempo2=True)[0]
    name = f"{'band' if band else 'group'}_noise ({selection})"
    if band:  # tempo2 leaves out both edges of a band
        selection = replace(selection, values=(math.nextafter(selection.values[0], math.inf), selection.values[1]))
    basis = FourierBasis(span, int(_number(line, 4)), selection=selection)
    return Process(name, basis, POWER_LAW, (_number(line, 2), _number(line, 3)))


def _power_laws(pulsar: Pulsar, values: dict[str, float], notes: list[Note]) -> list[Process]:
    """Timing packages put these on the pulsar's own span, unless the file states another."""
    tempo2 = pulsar.origin.tempo2_dialect

    def both(amplitude: str, index: str) -> bool:
        given = [key for key in (amplitude, index) if key in values]
        require(len(given) != 1, f"{pulsar.name}: the par file needs both {amplitude} and {index}; add the other")
        return bool(given)

    terms = []
    for prefix, name, index in PROCESSES:
        spin, wind = prefix == "TNRED", prefix == "TNSW"
        modes = _WIND_MODES if wind else DEFAULT_RED_MODES
        if both(prefix + "AMP", prefix + "GAM"):
            if tempo2 and values[prefix + "AMP"] == 0:  # tempo2's way to say that there is none
                continue
            law = values[prefix + "AMP"], values[prefix + "GAM"]
        elif spin and both("RNAMP", "RNIDX"):
            require(values["RNAMP"] >= 0, f"{pulsar.name}: RNAMP is negative; give the amplitude, not its logarithm")
            law = power_law_values(values["RNAMP"] * RNAMP_TO_AMPLITUDE, -values["RNIDX"])
            modes = _TEMPO2_RNAMP_MODES if tempo2 else modes
        else:
            continue
        if prefix == "TNDM" and tempo2:
            law = law[0] + math.log10(TEMPONEST_DM_UNIT), law[1]
            notes.append(Note("mend", pulsar.name, "TNDMAmp converted from TempoNest's normalisation"))
        for key in (prefix + "C", prefix + "IDX") if prefix == "TNCHROM" else (prefix + "C",):
            if tempo2 and prefix + "AMP" in values and key not in values:
                used = f"{index:g}" if key.endswith("IDX") else str(modes)
                text = f"the par file has no {key}: {used} is used, but tempo2 then applies no {name}; state it"
                notes.append(Note("warning", pulsar.name, text, "noise"))
        span = YEAR * values.get(prefix + "TSPAN", 0.0) or pulsar.origin.fit_span or pulsar.span
        period = span / 10 ** np.clip(values.get("TNREDFLOW", 0.0), -100, 100) if spin else span
        basis = FourierBasis(
            float(period),
            int(values.get(prefix + "C", modes)),
            values.get(prefix + "IDX", index),
            solar_wind=wind,
            wind_power=pulsar.origin.wind_power if wind else 2.0,
        )
        terms.append(
            Process(
                name,
                _with_low_modes(pulsar, basis, prefix, values),
                POWER_LAW,
                law,
                WIND_PRIORS if wind else (),
                intrinsic=spin,
            )
        )
        if spin and values.get("TNREDCORNER", 0) > 0:
            corner = math.log10(values["TNREDCORNER"] / span)
            fixed = (("log10_corner", (corner, corner)),)
            terms[-1] = replace(terms[-1], spectrum=SPECTRA["corner"], values=(*law, corner), priors=fixed)
    return terms


def _with_low_modes(pulsar: Pulsar, basis: FourierBasis, prefix: str, values: dict[str, float]) -> FourierBasis:
    count, factor = int(values.get(prefix + "FLOG", 0)), values.get(prefix + "FLOG_FACTOR", 2.0)
    for suffix, good, wanted in (
        ("C", 1 <= basis.modes <= MOST_FOURIER_MODES, f"from 1 to {MOST_FOURIER_MODES:,} modes"),
        ("FLOG", 0 <= count <= 50, "up to 50 modes"),
        ("FLOG_FACTOR", 1 < factor <= 100, "a factor above 1, and up to 100"),
    ):
        if not good:
            lines = [line for line in pulsar.origin.noise_lines if line.key.upper() == prefix + suffix]
            where, key = (lines[-1].where, lines[-1].key) if lines else (pulsar.name, prefix + suffix)
            raise InputError(
                f"{where}: {key} {values.get(prefix + suffix, basis.modes):g} is out of range; give {wanted}"
            )
    cycles = (*(factor**power for power in range(-count, 0)), *map(float, range(1, basis.modes + 1)))
    return replace(basis, modes=len(cycles), cycles=cycles) if count else basis
