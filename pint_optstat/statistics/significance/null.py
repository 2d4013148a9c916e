"""The exact distribution of the S/N without correlations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...support.errors import require
from ...support.lazy import np
from ...support.records import ABSENT, HOW_TO_ASK, Record
from ..drawing import BLUE, GREEN, GREY, INK, ORANGE, floats, legend_above
from ..part import Figure, Findings, Option, Request, Rows, Statistic, register

if TYPE_CHECKING:
    from ..inputs.analysed_array import AnalysedArray


class TailCurve(Record):
    """The chance of a higher S/N."""

    _columns = {"snr": "", "log10_survival": ""}

    snr: list[float]
    """Values of the S/N."""
    log10_survival: list[float]
    """The logarithm of the chance at each."""


class NullPart(Record):
    """The null distribution's tail, and the threshold for a false-alarm probability if one was given."""

    curve: TailCurve
    """The tail."""
    false_alarm: float = ABSENT
    """The probability that was given."""
    threshold_snr: float = ABSENT
    """The S/N that noise passes that often."""
    threshold_amplitude_squared: float = ABSENT
    """The same as a value of Â²."""


def _draw(figure: Any, result: Any) -> None:
    from scipy.special import log_ndtr

    axes, curve = figure.subplots(), result.null["curve"]
    snr, exact = floats(curve["snr"]), floats(curve["log10_survival"])
    axes.plot(snr, exact, color=BLUE, label="exact null distribution")
    axes.plot(snr, log_ndtr(-snr) / np.log(10), color=GREY, linestyle="--", label="Gaussian")
    for key, colour in (("sky_scrambles", GREEN), ("phase_shifts", INK)):
        if key in result and result[key]["snr"]:
            values = np.sort(result[key]["snr"])[::-1]
            ranks = np.unique(np.geomspace(1, len(values), 300).round().astype(int))
            axes.step(
                values[ranks - 1],
                np.log10(ranks / len(values)),
                where="post",
                color=colour,
                linewidth=1,
                label=key.replace("_", " "),
            )
    seen = "at this fixed noise" if "draws" in result else "observed"
    axes.axvline(result.snr, color=ORANGE, label=f"{seen}, {result.snr:.2f}")
    lowest = np.nanmin(exact)
    axes.set(
        xlabel="S/N",
        ylabel=r"$\log_{10}$ P(higher S/N by chance)",
        xlim=snr[[0, -1]],
        ylim=(1.15 * lowest, -0.03 * lowest),
    )
    legend_above(axes, columns=3)


@register
class NullDistribution(Statistic):
    title = "p-value"
    section = "result"
    results = {"null": NullPart}
    options = (Option("false_alarm", "real", "give the threshold for this false-alarm probability", metavar="P"),)
    figures = (
        Figure(
            "null",
            "null",
            "Null distribution",
            _draw,
            "The chance of a higher S/N if the pulsars share a spectrum but are uncorrelated.",
        ),
    )
    definition = (
        "The chance of a higher S/N from uncorrelated Gaussian noise that follows the model, from the statistic's "
        "exact distribution. Its tail is heavier than a Gaussian's, so the S/N is not a number of sigmas."
    )
    papers = ("Hazboun et al., arXiv:2305.01116",)

    def wanted(self, request: Request) -> bool:
        return True

    def check(self, request: Request, *, marginalising: bool) -> None:
        require(
            request["false_alarm"] is None or 0 < request["false_alarm"] < 1, "`false_alarm` must lie between 0 and 1"
        )

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        observed, chance = analysed.estimate.snr, request["false_alarm"]
        grid = np.linspace(min(-2.5, observed - 0.5), max(5.0, 1.1 * observed), 25).tolist()
        curve = TailCurve(snr=grid, log10_survival=[analysed.null.log_survival(value) / np.log(10) for value in grid])
        if chance is None:
            return Findings({"null": NullPart(curve=curve)})
        level = analysed.null.threshold(chance)
        part = NullPart(
            curve=curve,
            false_alarm=chance,
            threshold_snr=level,
            threshold_amplitude_squared=level * analysed.estimate.sigma,
        )
        return Findings({"null": part})

    def summary(self, result: Any) -> Rows:
        null: NullPart = result.null
        if "false_alarm" not in null:
            return []
        return [("threshold", f"S/N {null.threshold_snr:.3f} for a false-alarm probability of {null.false_alarm:g}")]


HOW_TO_ASK.update(dict.fromkeys(("false_alarm", "threshold_snr", "threshold_amplitude_squared"), "`false_alarm=0.01`"))
