"""The Neyman-Pearson minimum-variance statistic."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...support.records import Record
from ..part import Findings, Option, Request, Rows, Statistic, register

if TYPE_CHECKING:
    from ..inputs.analysed_array import AnalysedArray


class NpmvPart(Record):
    """The Neyman-Pearson minimum-variance statistic."""

    statistic: float
    """In units of its scatter without correlations."""
    p_value: float
    """From its exact null distribution."""
    gaussian_sigma: float
    """The one-sided Gaussian deviation that has this p-value."""


@register
class Npmv(Statistic):
    title = "NPMV"
    results = {"npmv": NpmvPart}
    options = (Option("npmv", "switch", "the Neyman-Pearson minimum-variance statistic", False, full=True),)
    definition = (
        "Another weighting of the same correlations, more powerful when the signal is strong. It is a different test, "
        "with a p-value of its own; choose one before you look."
    )
    papers = ("van Haasteren, Allen and Romano, arXiv:2509.06489",)

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        value, null = analysed.form.npmv()
        return Findings(
            {"npmv": NpmvPart(statistic=value, p_value=null.survival(value), gaussian_sigma=null.gaussian_sigma(value))}
        )

    def summary(self, result: Any) -> Rows:
        return [("NPMV", f"{result.npmv.statistic:.2f}, p = {result.npmv.p_value:.2g}")]
