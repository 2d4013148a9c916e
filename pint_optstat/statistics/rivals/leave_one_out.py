"""The statistic without each pulsar in turn."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ...support.lazy import np
from ...support.records import ABSENT, Record
from ...support.types import Array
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
    p_value_of_lowest: float | None = ABSENT
    """The chance that uncorrelated noise passes the lowest of those, from its exact null distribution."""


def _p_value_of_lowest(analysed: AnalysedArray, snr: Array) -> float | None:
    from ..distributions.cross_form import significance

    if not np.isfinite(snr).any():
        return None
    whole, kept = analysed.filtered, np.arange(len(snr)) != np.nanargmin(snr)
    rest = replace(whole, positions=whole.positions[kept], L=whole.L[kept], z=whole.z[kept])
    return significance(rest, analysed.pattern).p_value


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
                        "p_value_of_lowest": _p_value_of_lowest(analysed, amplitudes / sigma),
                    }
                }
            )

    def summary(self, result: Any) -> Rows:
        snr = floats(result.leave_one_out.snr)
        if not np.isfinite(snr).any():
            return []
        lowest = int(np.nanargmin(snr))
        p_value = result.leave_one_out.get("p_value_of_lowest")
        least = f"{snr[lowest]:.2f}" + ("" if p_value is None else f" (p = {p_value:.2g})")
        return [("without one pulsar", f"S/N at least {least}, which is without {result.pulsars[lowest]}")]
