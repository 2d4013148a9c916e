"""The statistic without each pulsar in turn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...support.lazy import np
from ...support.records import ABSENT, Record
from ..drawing import floats, pulsar_bars
from ..part import Figure, Findings, Request, Rows, Statistic, register

if TYPE_CHECKING:
    from ..inputs.analysed_array import AnalysedArray


class LeaveOneOutPart(Record):
    """The statistic without each of `Result.pulsars`, at the same noise. None where no pair is left."""

    _columns = {"pulsars": "", "amplitude_squared": "", "sigma": "", "snr": ""}

    pulsars: list[str] = ABSENT
    """The one that is left out."""
    amplitude_squared: list[float | None]
    """Â², the estimate of the squared strain amplitude."""
    sigma: list[float | None]
    """σ₀, the scatter of Â² if the pulsars were uncorrelated."""
    snr: list[float | None]
    """The S/N, Â² / σ₀."""


def _draw(figure: Any, result: Any) -> None:
    changes = floats(result.leave_one_out["snr"]) - result.snr
    order = np.argsort(changes)
    figure.set_figheight(max(3.0, 1 + 0.19 * len(order)))
    pulsar_bars(
        figure.subplots(),
        [result.pulsars[index] for index in order],
        changes[order],
        "Change in S/N without the pulsar",
    )


@register
class LeaveOneOut(Statistic):
    title = "Who carries the signal"
    section = "rivals"
    results = {"leave_one_out": LeaveOneOutPart}
    figures = (
        Figure(
            "leave_one_out",
            "leave_one_out.snr",
            title,
            _draw,
            "The pulsars at the top add most to the S/N.",
        ),
    )

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        amplitudes, sigma = analysed.pairs.leave_one_out(len(analysed.model.pulsars), analysed.pattern)
        with np.errstate(invalid="ignore"):
            return Findings(
                {
                    "leave_one_out": {
                        "pulsars": [each.name for each in analysed.model.pulsars],
                        "amplitude_squared": amplitudes,
                        "sigma": sigma,
                        "snr": amplitudes / sigma,
                    }
                }
            )

    def summary(self, result: Any) -> Rows:
        snr = floats(result.leave_one_out.snr)
        if not np.isfinite(snr).any():
            return []
        lowest = int(np.nanargmin(snr))
        return [("without one pulsar", f"S/N at least {snr[lowest]:.2f}, which is without {result.pulsars[lowest]}")]
