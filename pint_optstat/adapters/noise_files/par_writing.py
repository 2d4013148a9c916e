"""A noise model as the lines of a par file: what PINT's and tempo2's dialects share.

`par_writing_pint` and `par_writing_tempo2` each say how their program states a term, and what it cannot state.
"""

import math
from collections.abc import Collection, Mapping

import numpy as np

from ...data.pulsar import RELEASE_FLAG, Pulsar
from ...noise.model import PulsarNoise
from ...noise.process import Process
from ...noise.selection import ALL_TOAS
from ...noise.white import WhiteNoise, WhiteTerm
from ...support.types import Array

SAME_SPAN = 1e-4  # the site's clock and the barycentre's differ by less
_FLAGS_FIRST = ("f", "group", "sys", "g", "i", "be", "fe")
_MOST_FLAG_VALUES = 120
_NEGLIGIBLE_ECORR = 1e-10  # seconds

Selector = tuple[str, Array]
"""How a par file picks some TOAs, such as "-f L-wide", and a mask of them."""


class CannotState(Exception):
    """The dialect has no way to state a term. The message says why."""


def need(condition: object, reason: str) -> None:
    if not condition:
        raise CannotState(reason)


class ParNoiseWriter:
    """Turns one pulsar's noise into par-file lines.

    Args:
        pulsar: whose par file it is.
        noise: the terms to state.
        span: the period, in seconds, that the file's processes have unless it says otherwise.
        timing_model: the par file's other keys, each with its first field. Noise lines must leave their meaning alone.

    Attributes:
        lines: the result.
        missing: each term that is not in `lines`, with the reason.
        inexact: each term that is in them with another meaning, and the difference.
    """

    def __init__(self, pulsar: Pulsar, noise: PulsarNoise, span: float, timing_model: Mapping[str, str]) -> None:
        self.pulsar, self.noise, self.span, self.timing_model = pulsar, noise, span, timing_model
        self.lines: list[str] = []
        self.missing: list[tuple[str, str]] = []
        self.inexact: list[tuple[str, str]] = []
        self._stated: set[tuple[str, str]] = set()

    def write(self) -> None:
        for white in self.noise.white:
            if self._has_effect(white):
                try:
                    self.lines += self.white_lines(white)
                except CannotState as reason:
                    self.missing.append((str(white), str(reason)))
        for process in sorted(self.noise.processes, key=lambda each: not each.intrinsic):
            try:
                need(process.basis, "it is on the exact kernel")
                self.lines += self.process_lines(process)
            except CannotState as reason:
                self.missing.append((process.name, str(reason)))
        self.missing += [(term.name or term.shape, "it is a waveform") for term in self.noise.waveforms]

    def white_lines(self, term: WhiteTerm) -> list[str]:
        raise NotImplementedError

    def process_lines(self, process: Process) -> list[str]:
        raise NotImplementedError

    def _has_effect(self, term: WhiteTerm) -> bool:
        if term.kind == "ecorr":  # one that does nothing here would do something in tempo2
            return term.value > _NEGLIGIBLE_ECORR and term.has_epochs(self.pulsar)
        return bool(len(term.rows(self.pulsar)))

    def claim(self, key: str, selectors: Collection[str] = ("",)) -> None:
        """A par file holds each key once for a selection."""
        wanted = {(key, selector) for selector in selectors}
        need(not wanted & self._stated, f"the file has a {key} for it already")
        self._stated |= wanted

    def flag_selectors(self, mask: Array, *, any_case: bool) -> list[list[Selector]]:
        """For each flag whose values pick just these TOAs between them, those values."""
        flags, found = self.pulsar.flags, []
        names = set(flags) - {"name", "backend_flags", RELEASE_FLAG}
        for flag in sorted(names, key=lambda name: ([*_FLAGS_FIRST, name].index(name), name)):
            values = np.unique(flags[flag][mask])
            if len(values) < _MOST_FLAG_VALUES and "" not in values and (any_case or flag.islower()):
                masks = [flags.matches(flag, value, len(mask)) for value in values]
                if np.array_equal(np.sum(masks, axis=0), mask):
                    found.append([(f"-{flag} {value}", own) for value, own in zip(values, masks, strict=True)])
        return found

    def band_edges(self, mask: Array) -> str | None:
        """Two frequencies at the site, in MHz, between which lie just these TOAs."""
        frequencies = (self.pulsar.observations or self.pulsar).frequencies
        low = math.floor(frequencies[mask].min() * 1e3 - 1) / 1e3
        high = math.ceil(min(frequencies[mask].max(), 1e9) * 1e3 + 1) / 1e3
        return f"{low} {high}" if np.array_equal((frequencies >= low) & (frequencies <= high), mask) else None

    def equad_before_efac(self, term: WhiteTerm, mask: Array) -> float:
        """The EQUAD, in seconds, that has this term's effect on these TOAs if it is added before EFAC scales them."""
        if term.kind == "t2equad":
            return term.value
        variances = WhiteNoise(self.pulsar, [each for each in self.noise.white if each.is_factor]).variances
        factors = np.sqrt(variances[: len(mask)][mask]) / self.pulsar.errors[mask]
        need(np.ptp(factors) < 1e-9 * factors[0], "its TOAs have several EFACs")
        return term.value / float(factors[0])

    def lone_toas(self, ecorr: WhiteTerm, selectors: list[Selector]) -> int:
        """How many of an ECORR's TOAs share their epoch with no other. Its epochs must not straddle two selectors."""
        epochs = ecorr.unit_epochs(self.pulsar)
        sizes = np.diff(epochs.indptr)
        for _, mask in selectors:
            members = (epochs != 0) @ np.pad(mask, (0, epochs.shape[1] - len(mask))).astype(int)
            need(np.all((members == 0) | (members == sizes)), "its epochs span several flag values")
        return int(sum(mask.sum() for _, mask in selectors) - sizes[sizes > 1].sum())

    def is_on_all_toas(self, process: Process) -> bool:
        selection = process.selection
        return selection == ALL_TOAS or bool(selection.mask(self.pulsar).all())

    def is_on_own_span(self, process: Process) -> bool:
        return math.isclose(process.fourier.span, self.span, rel_tol=SAME_SPAN)

    def power_law_prefix(self, process: Process) -> str:
        """The start of the keys that state this process, in tempo2's spelling."""
        basis = process.fourier
        if basis.solar_wind:
            return "TNSW"
        if basis.chromatic_index in (0, 2):
            return "TNDM" if basis.chromatic_index else "TNRed"
        if any(key.startswith("CM") for key in self.timing_model):
            index = float(self.timing_model.get("TNCHROMIDX", "4").lower().replace("d", "e"))
            need(basis.chromatic_index == index, f"the timing model's CM has the file's one chromatic index, {index:g}")
        return "TNChrom"
