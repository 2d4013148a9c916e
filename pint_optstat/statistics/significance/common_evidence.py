"""The evidence for a common process over none, where the pulsars' red noise is drawn from a population."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...support.lazy import np
from ...support.records import Record
from ..part import OVER_DRAWS, Findings, Request, Row, Rows, Statistic, register

if TYPE_CHECKING:
    from ..inputs.analysed_array import AnalysedArray


class PopulationPart(Record):
    """The population of the pulsars' red noise, and what it leaves for a common process."""

    log10_bayes_factor: float
    """Of an uncorrelated common process over none."""
    error: float
    """Its Monte Carlo error."""
    posterior: dict[str, list[float]]
    """Draws of the population's means and widths."""


@register
class CommonEvidence(Statistic):
    title = "Common process under a population prior"
    section = "result"
    over_draws = is_settled = True
    results = {"population": PopulationPart}

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        from ...inference.evidence.comparison import ModelSet

        if not (analysed.models and (block := analysed.models.posterior.population)):
            return Findings()
        found, chain = ModelSet(analysed.models).evidence(()), analysed.models.uncorrelated
        part = PopulationPart(
            log10_bayes_factor=float(-found.log_factor / np.log(10)),
            error=float(found.error / np.log(10)),
            posterior={column: chain[column].tolist() for column in block.columns},
        )
        return Findings({"population": part})

    def summary(self, result: Any) -> Rows:
        part: PopulationPart = result.population
        text = f"log10 B = {part.log10_bayes_factor:.2f} +- {part.error:.2f}, under the population prior"
        return [Row("common process over none", text, OVER_DRAWS)]
