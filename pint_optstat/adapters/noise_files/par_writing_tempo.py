"""A noise model in the keys and units of a par file for the original tempo."""

from ...data.units import DEFAULT_RED_MODES
from ...noise.process import Process
from ...noise.white import WhiteTerm
from ...support.types import Array
from .par_noise import RNAMP_TO_AMPLITUDE
from .par_writing import Selector, need
from .par_writing_pint import PintNoiseWriter

_KEYS_OF_TEMPO = {"EFAC": "T2EFAC", "EQUAD": "T2EQUAD"}


class TempoNoiseWriter(PintNoiseWriter):
    """tempo's white noise is PINT's, by flag and under older names. Of processes it has the red noise alone.

    Any other is written in PINT's keys, which we read back and tempo passes over.
    """

    def _selectors(self, mask: Array) -> list[Selector]:
        choices = self.flag_selectors(mask, any_case=True)
        return min(choices, key=len) if choices else super()._selectors(mask)

    def white_lines(self, term: WhiteTerm) -> list[str]:
        lines = [line.split(" ", 1) for line in super().white_lines(term)]
        need(all(rest.startswith("-") for _, rest in lines), "no flag picks its TOAs")
        return [f"{_KEYS_OF_TEMPO.get(key, key)} {rest}" for key, rest in lines]

    def process_lines(self, process: Process) -> list[str]:
        in_pints_keys = super().process_lines(process)
        if not process.achromatic:
            self.inexact.append((process.name, "tempo has no such process, and passes over its lines"))
            return in_pints_keys
        in_tempos_keys = [f"RNAMP {process.amplitude / RNAMP_TO_AMPLITUDE!r}", f"RNIDX {-process.gamma!r}"]
        is_usual = process.fourier.modes == DEFAULT_RED_MODES and self.is_on_own_span(process)
        # tempo has no modes. PINT's keys for those tell us and PINT which the noise was fitted on.
        return in_tempos_keys + ([] if is_usual and not process.fourier.cycles else in_pints_keys[2:])
