"""A noise model in the keys and units of a tempo2 par file."""

import math
from collections.abc import Mapping

import numpy as np

from ...data.pulsar import Pulsar
from ...data.units import TEMPONEST_DM_UNIT
from ...noise.model import PulsarNoise
from ...noise.process import Process
from ...noise.white import EPOCH_SECONDS, WhiteTerm
from ...support.types import Array
from .par_writing import SAME_SPAN, ParNoiseWriter, Selector, need

# tempo2 has arrays of these sizes, and writes past their ends unchecked.
_MOST_LINES = {"T2EFAC": 100, "T2EQUAD": 100}
_MOST_TEMPONEST_LINES = 50


class Tempo2NoiseWriter(ParNoiseWriter):
    """`flow_span` is the period, in seconds, that TNRedFLow and TNRedCorner count from."""

    def __init__(
        self, pulsar: Pulsar, noise: PulsarNoise, span: float, timing_model: Mapping[str, str], flow_span: float
    ) -> None:
        super().__init__(pulsar, noise, span, timing_model)
        self.flow_span = flow_span
        self._in_an_ecorr = np.zeros(len(pulsar.times), dtype=bool)

    def _selectors(self, mask: Array) -> list[Selector]:
        """As few flag values as pick just these TOAs between them. tempo2's noise lines select by nothing else."""
        choices = self.flag_selectors(mask, any_case=True)
        need(choices, "no flag picks its TOAs")
        return min(choices, key=len)

    def _has_room(self, key: str, more: int) -> bool:
        return sum(line.split()[0] == key for line in self.lines) + more <= _MOST_LINES.get(key, _MOST_TEMPONEST_LINES)

    def _key_for(self, term: WhiteTerm, lines: int) -> str:
        """TempoNest's key where that has room and means the same, and else tempo2's older one."""
        if term.kind == "ecorr":
            return "TNSECORR" if term.epochs == "scaled" else "TNECORR"
        if term.kind == "efac":
            return "TNEF" if self._has_room("TNEF", lines) else "T2EFAC"
        return "TNEQ" if term.kind == "tnequad" and self._has_room("TNEQ", lines) else "T2EQUAD"

    def white_lines(self, term: WhiteTerm) -> list[str]:
        need(not term.kind.startswith("dm"), "tempo2 has no wideband DMs")
        selectors = self._selectors(term.selection.mask(self.pulsar))
        key = self._key_for(term, len(selectors))
        if key == "TNEF" and any(each.kind == "t2equad" for each in self.noise.white):
            key = "T2EFAC"
        need(self._has_room(key, len(selectors)), f"tempo2 holds no more {key} lines")
        if key == "T2EQUAD":
            values = [1e6 * self.equad_before_efac(term, mask) for _, mask in selectors]
        elif key == "TNEQ":
            values = [math.log10(max(term.value, 1e-30))] * len(selectors)
        else:
            values = [term.value if term.is_factor else 1e6 * term.value] * len(selectors)
        differences = self._ecorr_differences(term, selectors) if term.kind == "ecorr" else []
        self.claim("EFAC" if term.is_factor else key, [selector for selector, _ in selectors])
        self.inexact += [(str(term), difference) for difference in differences]
        return [f"{key} {selector} {float(value)!r}" for (selector, _), value in zip(selectors, values, strict=True)]

    def _ecorr_differences(self, term: WhiteTerm, selectors: list[Selector]) -> list[str]:
        """How tempo2's epochs differ from the term's."""
        mask, times = term.selection.mask(self.pulsar), self.pulsar.times
        lone, differences = self.lone_toas(term, selectors), []
        need(not (self._in_an_ecorr & mask).any(), "tempo2 gives a TOA one ECORR")
        self._in_an_ecorr |= mask
        if lone and term.epochs == "shared":
            differences.append(f"tempo2 applies it to its {lone} epochs of one TOA too")
        own = np.sort(times[mask])
        before, after = (np.searchsorted(own, times[~mask] + step) for step in (-EPOCH_SECONDS, EPOCH_SECONDS))
        if others := int(np.sum(after > before)):
            differences.append(
                f"tempo2 groups an epoch by time whatever the flag, and so gives it to {others} TOAs more"
            )
        return differences

    def process_lines(self, process: Process) -> list[str]:
        need(process.is_diagonal, "a par file has no kernel in time, nor an event of unknown size")
        basis, has_corner = process.fourier, process.spectrum.name == "corner"
        need(
            process.is_power_law or (has_corner and basis.achromatic),
            f"tempo2 has no such {process.spectrum.name} spectrum",
        )
        need(not basis.cycles, "its frequencies are not harmonics")
        need(not basis.solar_wind, "tempo2 has no solar-wind process")
        log_amplitude, gamma = process.values[0] + math.log10(process.unit), process.values[1]
        if not self.is_on_all_toas(process):
            return [f"{self._band_or_group(process)} {log_amplitude!r} {gamma!r} {basis.modes}"]
        prefix, on_own_span = self.power_law_prefix(process), self.is_on_own_span(process)
        self.claim(prefix)
        settings: dict[str, float] = {"Amp": log_amplitude, "Gam": gamma, "C": basis.modes}
        if not on_own_span and prefix != "TNRed":
            settings["C"], on_own_span = self._modes_on_own_span(process), True
        if prefix == "TNDM":
            settings["Amp"] -= math.log10(TEMPONEST_DM_UNIT)
        if prefix == "TNChrom":
            settings["Idx"] = float(basis.chromatic_index)
        if has_corner:
            settings["Corner"] = 10 ** process.values[2] * self.flow_span
        if has_corner or not on_own_span:
            settings["FLow"] = math.log10(self.flow_span / basis.span)
            if not math.isclose(self.flow_span, self.span, rel_tol=10 * SAME_SPAN):
                reason = "TNRedFLow counts from START and FINISH, which tempo2 resets unless their fit flags are set"
                self.inexact.append((process.name, reason))
        return [f"{prefix}{suffix} {value!r}" for suffix, value in settings.items()]

    def _modes_on_own_span(self, process: Process) -> int:
        """tempo2 has no other span for a chromatic process. A power law's amplitude and slope do not depend on it."""
        basis = process.fourier
        modes = max(1, round(basis.modes * self.span / basis.span))
        reason = (
            "tempo2 has it on the pulsar's own span, so the same power law is on that span's frequencies, up to the "
            "same highest one; to fit it there, give the copy to the noise command with `noise='par'`"
        )
        self.inexact.append((process.name, reason))
        return modes

    def _band_or_group(self, process: Process) -> str:
        """The key and the selection of a process on part of the TOAs."""
        basis = process.fourier
        need(
            basis.chromatic_index == 0 and self.is_on_own_span(process),
            "tempo2 has band and group noise achromatic, on the pulsar's own span",
        )
        mask = basis.selection.mask(self.pulsar)
        need(mask.any(), "it selects no TOA")
        if basis.selection.kind in ("band", "freq") and (band := self.band_edges(mask)):
            key, selector = "TNBandNoise", band
        else:
            (selector, _), *others = self._selectors(mask)
            need(not others, "no one flag value picks its TOAs")
            key = "TNGroupNoise"
        need(self._has_room(key, 1), f"tempo2 holds no more {key} lines")
        return f"{key} {selector}"
