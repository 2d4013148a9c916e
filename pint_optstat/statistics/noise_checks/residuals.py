"""Whitened residuals, to show where a noise model fails."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...data.units import DAY
from ...support.lazy import np
from ...support.parallel import parallel_map
from ...support.records import Record
from ..drawing import BLUE, GREY, as_text, small_panels
from ..part import Figure, Findings, Option, Request, Statistic, register

if TYPE_CHECKING:
    from ..inputs.analysed_array import AnalysedArray


class Residuals(Record):
    """One pulsar's whitened residuals, summed over each day."""

    _columns = {"mjd": "d", "value": ""}

    mjd: list[float]
    """The middle of each day."""
    value: list[float]
    """In units of its standard deviation."""


def _draw(figure: Any, result: Any) -> None:
    panels = small_panels(figure, len(result.pulsars), 0.95, "MJD", "Whitened residual")
    dates = np.concatenate([series["mjd"] for series in result.whitened_residuals])
    for axes, series, name, chi2 in zip(
        panels, result.whitened_residuals, result.pulsars, result.reduced_chi2, strict=True
    ):
        reach = max(4.0, 1.1 * np.abs(series["value"]).max())
        axes.axhspan(-1, 1, color=GREY, alpha=0.2, linewidth=0)
        axes.plot(series["mjd"], series["value"], ".", color=BLUE, markersize=2.5)
        axes.set_title(f"{as_text(name)}   χ²/dof = {chi2:.2f}", fontsize=9, pad=2, y=1)
        axes.set(xlim=(dates.min() - 30, dates.max() + 30), ylim=(-reach, reach))
        axes.locator_params(nbins=3)


def _caption(result: Any) -> str:
    inside = np.mean(np.abs(np.concatenate([series["value"] for series in result.whitened_residuals])) < 1)
    return (
        "After the timing model and the most likely noise processes, summed over each day. "
        f"{inside:.0%} lie in the grey "
        "band. Pure noise would put 68% there, and a fit raises that, most where it has a DM for each epoch. Look for "
        "outliers and trends."
    )


@register
class WhitenedResiduals(Statistic):
    title = "Whitened residuals"
    section = "noise"
    results = {"whitened_residuals": list[Residuals]}
    options = (Option("residuals", "switch", "whitened residuals, by day", False, report=True),)
    figures = (Figure("residuals", "whitened_residuals", title, _draw, _caption, single=False),)

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        from ...engine.whitener import Whitener

        model = analysed.model

        def by_day(index: int) -> Residuals:
            pulsar, noise = model.pulsars[index], model.noise[model.pulsars[index].name]
            whitened = Whitener(pulsar, noise, [*model.processes(pulsar), model.common])(
                noise.corrected(pulsar)[:, None]
            )
            days, day_of, counts = np.unique(pulsar.times // DAY, return_inverse=True, return_counts=True)
            values = np.bincount(day_of, whitened[: len(day_of), 0]) / np.sqrt(counts)
            return Residuals(mjd=(days + 0.5).tolist(), value=values.round(4).tolist())

        return Findings(
            {"whitened_residuals": parallel_map(by_day, range(len(model.pulsars)), model.jobs, "Whitening")}
        )
