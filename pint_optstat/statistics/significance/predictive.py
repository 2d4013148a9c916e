"""The mean of the noise draws' own p-values."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from ...data.patterns import Pattern
from ...support.lazy import np
from ..part import OVER_DRAWS, Findings, Option, Request, Row, Rows, Statistic, register

if TYPE_CHECKING:
    from ...engine.filters import FilteredData
    from ..inputs.analysed_array import AnalysedArray


_NEGLIGIBLE_SHARE = 1e-3  # counted as a Gaussian, which moves a p-value of 1e-6 by about a thousandth of itself
_MOST_ROWS = 1000


def _p_value(pattern: Pattern, filtered: FilteredData) -> float:
    from ..distributions.cross_form import CrossForm

    form = CrossForm(filtered, pattern, negligible_share=_NEGLIGIBLE_SHARE, most_rows=_MOST_ROWS)
    return form.null().survival(form.snr)


@register
class Predictive(Statistic):
    title = "Predictive p-value"
    seconds_a_pulsar = 0.05
    over_draws = True
    draw_keys = ("p_values", "predictive_p_value", "predictive_p_value_error")
    options = (
        Option("predictive", "switch", "the mean of the draws' exact p-values", False, full=True, needs=("draws",)),
    )
    definition = (
        "The mean of the draws' own exact p-values. The least significant draws dominate a mean, so it usually lies "
        "above the p-value of the median draw."
    )

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        assert analysed.draws is not None
        job = partial(_p_value, analysed.pattern)
        values = np.array(analysed.draws.over_filtered(job, request["costly_draws"], "p-values"))
        return Findings(
            draws=dict(zip(self.draw_keys, (values, values.mean(), values.std() / len(values) ** 0.5), strict=True))
        )

    def summary(self, result: Any) -> Rows:
        draws = result.draws
        value, error = draws.predictive_p_value, draws.predictive_p_value_error
        return [
            Row(
                "predictive p-value",
                f"{value:.2g} +/- {error:.1g}, the mean of {len(draws.p_values)} draws' own",
                OVER_DRAWS,
            )
        ]
