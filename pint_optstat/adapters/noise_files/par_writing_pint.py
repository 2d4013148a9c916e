"""A noise model in the keys and units of a PINT par file."""

import math

import numpy as np

from ...data.units import YEAR
from ...noise.bases import FourierBasis
from ...noise.process import Process
from ...noise.white import WhiteTerm
from ...support.types import Array
from .par_writing import ParNoiseWriter, Selector, need

_KEYS = {
    "efac": "EFAC",
    "t2equad": "EQUAD",
    "tnequad": "EQUAD",
    "ecorr": "ECORR",
    "dmefac": "DMEFAC",
    "dmequad": "DMEQUAD",
}


class PintNoiseWriter(ParNoiseWriter):
    def _selectors(self, mask: Array) -> list[Selector]:
        """As few selections as pick just these TOAs between them. PINT turns a flag's name to lower case."""
        choices = [[("MJD 0 100000", mask)]] if mask.all() else self.flag_selectors(mask, any_case=False)
        if band := self.band_edges(mask):
            choices.append([(f"FREQ {band}", mask)])
        need(choices, "no flag picks its TOAs")
        return min(choices, key=len)

    def white_lines(self, term: WhiteTerm) -> list[str]:
        key, selectors = _KEYS[term.kind], self._selectors(term.selection.mask(self.pulsar))
        values = [term.value] * len(selectors)
        if key == "EQUAD":  # PINT scales every EQUAD by EFAC
            values = [1e6 * self.equad_before_efac(term, mask) for _, mask in selectors]
        elif key == "ECORR":
            need(term.epochs != "scaled", "PINT has no TNSECORR")
            values, lone = [1e6 * value for value in values], self.lone_toas(term, selectors)
        self.claim(key, [selector for selector, _ in selectors])
        if key == "ECORR" and lone and term.epochs == "all":
            self.inexact.append((str(term), f"PINT leaves out its {lone} epochs of one TOA"))
        return [f"{key} {selector} {float(value)!r}" for (selector, _), value in zip(selectors, values, strict=True)]

    def process_lines(self, process: Process) -> list[str]:
        need(process.is_diagonal, "a par file has no kernel in time, nor an event of unknown size")
        basis = process.fourier
        need(process.is_power_law, f"PINT has no {process.spectrum.name} spectrum")
        need(self.is_on_all_toas(process), "PINT has no process on part of the TOAs")
        prefix, (low_modes, factor) = self.power_law_prefix(process).upper(), _modes_below_fundamental(basis)
        settings: dict[str, float] = {
            "AMP": process.values[0] + math.log10(process.unit),
            "GAM": process.values[1],
            "C": basis.modes - low_modes,
        }
        if prefix == "TNCHROM":
            settings["IDX"] = float(basis.chromatic_index)
        if low_modes:
            settings |= {"FLOG": low_modes, "FLOG_FACTOR": factor}
        if prefix == "TNSW":
            need(self.is_on_own_span(process), "PINT has the solar wind on the pulsar's own span")
            need(basis.wind_power == self.pulsar.origin.wind_power, "the timing model has another solar wind")
        else:
            settings["TSPAN"] = basis.span / YEAR
        self.claim(prefix)
        lines = [f"{prefix}{suffix} {value!r}" for suffix, value in settings.items()]
        # PINT takes a process's shape from a part of the timing model, which must be there even if it is zero.
        if prefix == "TNSW" and "NE_SW" not in self.timing_model:
            lines.append("NE_SW 0")
        if prefix == "TNCHROM" and "CM" not in self.timing_model:
            lines.append("CM 0")
        return lines


def _modes_below_fundamental(basis: FourierBasis) -> tuple[int, float]:
    """PINT's FLOG and FLOG_FACTOR: how many modes lie below 1/T, and the ratio of each to the next."""
    low = [cycle for cycle in basis.cycles if cycle < 1]
    factor = 1 / low[-1] if low else 2.0
    expected = [*(factor**power for power in range(-len(low), 0)), *range(1, basis.modes - len(low) + 1)]
    need(
        not basis.cycles or np.allclose(basis.cycles, expected, rtol=1e-9, atol=0), "its frequencies are not harmonics"
    )
    return len(low), factor
