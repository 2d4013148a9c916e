"""A noise model as the lines of a par file, in that file's own dialect and units."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...conventions import TEMPONEST_DM_UNIT, YEAR, Array
from ...noise.model import PulsarNoise
from ...noise.process import Process
from ...noise.selection import ALL_TOAS, Selection
from ...noise.white import WhiteNoise, WhiteTerm
from ...pulsar import RELEASE_FLAG, Pulsar

_FLAGS_FIRST = ("f", "group", "sys", "g", "i", "be", "fe")
_SAME_SPAN = 1e-4  # the site's clock and the barycentre's differ by less
_TEMPO2_KEYS = {"efac": "T2EFAC", "t2equad": "T2EQUAD", "tnequad": "TNEQ", "ecorr": "TNECORR"}
_PINT_KEYS = {
    "efac": "EFAC",
    "t2equad": "EQUAD",
    "tnequad": "EQUAD",
    "ecorr": "ECORR",
    "dmefac": "DMEFAC",
    "dmequad": "DMEQUAD",
}


class _CannotHold(Exception):
    pass


def _need(condition: object, reason: str) -> None:
    if not condition:
        raise _CannotHold(reason)


@dataclass
class ParNoise:
    """`span` is the period that the file's processes have unless it says otherwise, and `flow_span` the one that
    TNRedFLow counts from. `missing` names the terms that are not in `lines`, and `inexact` those that are but differ.
    """

    pulsar: Pulsar
    noise: PulsarNoise
    tempo2: bool
    span: float
    flow_span: float
    lines: list[str] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)
    inexact: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.taken: set[tuple[str, str]] = set()
        self.in_ecorr = np.zeros(len(self.pulsar.times), dtype=bool)
        terms: list[WhiteTerm | Process] = [
            *self.noise.white,
            *sorted(self.noise.processes, key=lambda each: not each.intrinsic),
        ]
        for term in terms:
            try:
                self.lines += list(self._white(term) if isinstance(term, WhiteTerm) else self._process(term))
            except _CannotHold as reason:
                self.missing.append(f"{term if isinstance(term, WhiteTerm) else term.name} ({reason})")
        self.missing += [f"{term.name or term.shape} (a waveform)" for term in self.noise.waveforms]

    def _claim(self, key: str, what: str = "") -> None:
        _need((key, what) not in self.taken, f"a second {key}")
        self.taken.add((key, what))

    def _selectors(self, mask: Array) -> list[tuple[str, Array]]:
        """As few selections as pick just these TOAs between them, with the TOAs of each."""
        flags, count, found = self.pulsar.flags, len(mask), []
        if mask.all() and not self.tempo2:
            found.append([("MJD 0 100000", mask)])
        for flag in sorted(
            set(flags) - {"name", "backend_flags", RELEASE_FLAG}, key=lambda name: [*_FLAGS_FIRST, name].index(name)
        ):
            values = np.unique(flags[flag][mask])
            if len(values) < 40 and "" not in values and (self.tempo2 or flag.islower()):
                masks = [flags.matches(flag, value, count) for value in values]
                if np.array_equal(np.sum(masks, axis=0), mask):
                    found.append([(f"-{flag} {value}", own) for value, own in zip(values, masks, strict=True)])
        if not self.tempo2 and (band := self._band(mask)):
            found.append([(f"FREQ {band}", mask)])
        _need(found, "no flag picks its TOAs")
        return min(found, key=len)

    def _band(self, mask: Array) -> str | None:
        frequencies = (self.pulsar.observations or self.pulsar).frequencies
        low, high = (
            math.floor(frequencies[mask].min() * 1e3 - 1) / 1e3,
            math.ceil(min(frequencies[mask].max(), 1e9) * 1e3 + 1) / 1e3,
        )
        return f"{low} {high}" if np.array_equal((frequencies >= low) & (frequencies <= high), mask) else None

    def _white(self, term: WhiteTerm) -> Iterator[str]:
        pulsar, mask, value = self.pulsar, term.selection.mask(self.pulsar), term.value
        if not len(term.rows(pulsar)):
            return
        keys = _TEMPO2_KEYS if self.tempo2 else _PINT_KEYS
        _need(term.kind in keys, "tempo2 has no wideband DMs")
        key = keys[term.kind]
        if self.tempo2 and term.kind == "efac" and not any(each.kind == "t2equad" for each in self.noise.white):
            key = "TNEF"
        if term.kind == "ecorr":
            if not term.unit_epochs(pulsar).nnz or value <= 1e-10:  # it does nothing, where tempo2's would
                return
            key = self._ecorr_key(term, key, mask)
        for selector, own in self._selectors(mask):
            self._claim(key, selector)
            if key == "EQUAD" and term.kind == "tnequad":  # PINT scales every EQUAD by EFAC
                factors = WhiteNoise(pulsar, [each for each in self.noise.white if each.is_factor]).variances
                factors = np.sqrt(factors[: len(own)][own]) / pulsar.errors[own]
                _need(np.ptp(factors) < 1e-9 * factors[0], "its TOAs have several EFACs")
                value = term.value / factors[0]
            scaled = (
                math.log10(max(value, 1e-30))
                if key == "TNEQ"
                else value * (1e6 if key.endswith(("ECORR", "EQUAD")) and key != "DMEQUAD" else 1)
            )
            yield f"{key} {selector} {float(scaled)!r}"

    def _ecorr_key(self, term: WhiteTerm, key: str, mask: Array) -> str:
        epochs = term.unit_epochs(self.pulsar)
        for _, own in self._selectors(mask):
            shares = (epochs != 0) @ own.astype(int)
            _need(np.all((shares == 0) | (shares == np.diff(epochs.indptr))), "its epochs span several flag values")
        _need(self.tempo2 or term.epochs != "scaled", "PINT has no TNSECORR")
        if self.tempo2:
            _need(not (self.in_ecorr & mask).any(), "tempo2 gives a TOA one ECORR")
            self.in_ecorr |= mask
        lone = np.sum(mask) - np.sum(np.diff(epochs.indptr)[np.diff(epochs.indptr) > 1])
        if lone and self.tempo2 == (term.epochs == "shared"):
            package = "tempo2 applies it to" if self.tempo2 else "PINT leaves out"
            self.inexact.append(f"{term} ({package} its {lone} epochs of one TOA)")
        return "TNSECORR" if term.epochs == "scaled" else key

    def _process(self, term: Process) -> Iterator[str]:
        _need(term.basis, "it is on the exact kernel")
        basis, corner = term.fourier, term.spectrum.name == "corner"
        _need(term.is_power_law or (corner and self.tempo2 and basis.achromatic), f"a {term.spectrum.name} spectrum")
        log_amplitude, gamma = term.values[0] + math.log10(term.unit), term.values[1]
        own_span = math.isclose(basis.span, self.span, rel_tol=_SAME_SPAN)
        low = [cycle for cycle in basis.cycles if cycle < 1]
        factor = 1 / low[-1] if low else 2.0
        pints = (*(factor**power for power in range(-len(low), 0)), *range(1, basis.modes - len(low) + 1))
        _need(
            not basis.cycles or (not self.tempo2 and np.allclose(basis.cycles, pints, rtol=1e-9, atol=0)),
            "its frequencies are not harmonics",
        )
        if basis.selection != ALL_TOAS and not basis.selection.mask(self.pulsar).all():
            yield self._selected(
                basis.selection, basis.chromatic_index == 0 and own_span, f"{log_amplitude!r} {gamma!r} {basis.modes}"
            )
            return
        prefix = "TNSW" if basis.solar_wind else {0.0: "TNRed", 2.0: "TNDM"}.get(basis.chromatic_index, "TNChrom")
        _need(prefix != "TNSW" or (not self.tempo2 and own_span), "this solar wind is not the package's")
        _need(own_span or not self.tempo2 or prefix == "TNRed", "tempo2 has it on the pulsar's own span")
        self._claim(prefix)
        if prefix == "TNDM" and self.tempo2:
            log_amplitude -= math.log10(TEMPONEST_DM_UNIT)
        settings: dict[str, float] = {"Amp": log_amplitude, "Gam": gamma, "C": basis.modes - len(low)}
        settings |= {"Idx": basis.chromatic_index} if prefix == "TNChrom" else {}
        settings |= {"FLOG": len(low), "FLOG_FACTOR": factor} if low else {}
        if not self.tempo2 and prefix != "TNSW":
            settings["TSPAN"] = basis.span / YEAR
        elif prefix == "TNRed" and (corner or not own_span):
            settings["FLow"] = math.log10(self.flow_span / basis.span)
            settings |= {"Corner": 10 ** term.values[2] * self.flow_span} if corner else {}
            if not math.isclose(self.flow_span, self.span, rel_tol=10 * _SAME_SPAN):
                self.inexact.append(
                    f"{term.name} (TNRedFLow counts from START and FINISH, which tempo2 resets unless their "
                    "fit flags are set)"
                )
        for suffix, value in settings.items():
            yield (
                f"{prefix + suffix if self.tempo2 else (prefix + suffix).upper()} "
                f"{value if suffix in ('C', 'FLOG') else float(value)!r}"
            )

    def _selected(self, selection: Selection, plain: bool, law: str) -> str:
        _need(self.tempo2, "PINT has no process on part of the TOAs")
        _need(plain, "tempo2 has band and group noise achromatic, on the pulsar's own span")
        mask = selection.mask(self.pulsar)
        if selection.kind in ("band", "freq") and (band := self._band(mask)):
            return f"TNBandNoise {band} {law}"
        (selector, _), *others = self._selectors(mask)
        _need(not others, "no one flag value picks its TOAs")
        return f"TNGroupNoise {selector} {law}"
