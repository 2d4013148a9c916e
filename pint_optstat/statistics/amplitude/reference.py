"""The common process's characteristic strain at a frequency of the user's choice."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...support.errors import require
from ...support.lazy import np
from ...support.records import Record
from ...support.types import Array
from ..part import FIXED_NOISE, OVER_DRAWS, Findings, Option, Request, Row, Rows, Statistic, register

if TYPE_CHECKING:
    from ...noise.spectra.base import Spectrum
    from ..inputs.analysed_array import AnalysedArray

LEVELS = (0.05, 0.5, 0.95)


class ReferenceAmplitude(Record):
    """The characteristic strain at one frequency. At fixed noise its three values are one."""

    frequency: float
    """In Hz."""
    low: float
    """The 5% quantile."""
    median: float
    """The median."""
    high: float
    """The 95% quantile."""


def strain_at(spectrum: Spectrum, values: Array, frequency: float) -> ReferenceAmplitude:
    require(
        not spectrum.is_free, "a free spectrum has no value between its frequencies; leave out `reference_frequency`"
    )
    strains = np.sqrt(12 * np.pi**2 * frequency**3 * spectrum.density(values, np.array([frequency])))
    low, median, high = np.quantile(strains, LEVELS).tolist()
    return ReferenceAmplitude(frequency=frequency, low=low, median=median, high=high)


@register
class Reference(Statistic):
    title = "Strain at a reference frequency"
    section = "result"
    results = {"reference_amplitude": ReferenceAmplitude}
    options = (
        Option("reference_frequency", "real", "give the common process's strain at this frequency", metavar="HZ"),
    )

    def check(self, request: Request, *, marginalising: bool) -> None:
        frequency = request["reference_frequency"]
        require(frequency is None or 1e-11 < frequency < 1e-4, f"`reference_frequency` is {frequency}; give it in Hz")

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        processes = [analysed.model.common]
        if draws := analysed.draws:
            processes = [draws.engine.draws.common.at(row) for row in range(len(draws.chain))]
        values = np.array([each.values for each in processes])
        return Findings(
            {"reference_amplitude": strain_at(processes[0].spectrum, values, request["reference_frequency"])}
        )

    def summary(self, result: Any) -> Rows:
        part, has_draws = result.reference_amplitude, "draws" in result
        text = f"{part.median:.3g}" + f" (90%: {part.low:.3g} to {part.high:.3g})" * has_draws
        return [Row(f"strain at {part.frequency:.3g} Hz", text, OVER_DRAWS if has_draws else FIXED_NOISE)]
