"""Several patterns fitted together."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...data.patterns import Pattern, pattern_values
from ...support.lazy import np
from ...support.phrases import number, pattern_title
from ...support.records import ABSENT, Record
from ..drawing import BLUE, GREEN, GREY, as_text, floats, legend_above, power_of_ten
from ..part import OVER_DRAWS, Figure, Findings, Option, Request, Row, Rows, Statistic, Table, register

if TYPE_CHECKING:
    from ..inputs.analysed_array import AnalysedArray


USUAL_PATTERNS: tuple[str, ...] = ("hd", "monopole", "dipole")


class Amplitudes(Record):
    """Â² and its error, with a value for each draw, pattern or pulsar."""

    _columns = {"amplitude_squared": "", "sigma": ""}

    amplitude_squared: list[float]
    """Â², the estimate of the squared strain amplitude."""
    sigma: list[float]
    """Its error."""


class ComponentsPart(Record):
    """Several correlation patterns fitted together (MCOS)."""

    _columns = {"patterns": "", "amplitude_squared": "", "sigma": ""}

    patterns: list[str]
    """Their names."""
    amplitude_squared: list[float]
    """Â² of each."""
    sigma: list[float]
    """Its error."""
    covariance: list[list[float]]
    """Of the amplitudes: (patterns, patterns)."""
    chi2: float
    """Of the pairs about the fit."""
    degrees_of_freedom: int
    """Of that χ²."""
    alone: Amplitudes = ABSENT
    """Each pattern fitted by itself."""


def patterns_to_fit(analysed: AnalysedArray, request: Request) -> tuple[Pattern, ...]:
    """Those asked for, or the usual ones if the array can tell them apart."""
    if request["components"]:
        return tuple(request["components"])
    return USUAL_PATTERNS if analysed.pairs.can_separate(USUAL_PATTERNS) else ()


def _draw(figure: Any, result: Any) -> None:
    axes, joint = figure.subplots(), result.components
    fits = [(joint, "fitted together", BLUE), (joint["alone"], "each alone", GREY)]
    if "pair_covariant" in result and result.pair_covariant.sigma and "components" in result.pair_covariant:
        fits.append((result.pair_covariant["components"], "with pair covariance", GREEN))
    unit, label = power_of_ten(*(fit[key] for fit, _, _ in fits for key in ("amplitude_squared", "sigma")))
    places = np.arange(len(joint["patterns"]))
    for index, (fit, name, colour) in enumerate(fits):
        offset = 0.13 * (index - (len(fits) - 1) / 2)
        axes.errorbar(
            places + offset,
            floats(fit["amplitude_squared"]) / unit,
            floats(fit["sigma"]) / unit,
            fmt="o",
            color=colour,
            capsize=3,
            label=name,
        )
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_xticks(places, [as_text(pattern_title(name)) for name in joint["patterns"]])
    axes.set(ylabel=rf"$\hat A^2$ / {label}", xlim=(-0.5, len(places) - 0.5))
    legend_above(axes, columns=3)


@register
class JointFit(Statistic):
    title = "Joint fit of patterns"
    section = "rivals"
    results = {"components": ComponentsPart}
    options = (Option("components", "names", "patterns to fit together (default: hd,monopole,dipole)", metavar="LIST"),)
    figures = (
        Figure(
            "components",
            "components",
            title,
            _draw,
            "A clock error shows as a monopole and an ephemeris error as a dipole. Fitted together, they stay out of "
            "the Hellings-Downs term.",
        ),
    )
    definition = "Least squares of the pair correlations on several patterns at once."

    def wanted(self, request: Request) -> bool:
        return True

    def check(self, request: Request, *, marginalising: bool) -> None:
        for pattern in request["components"] or ():
            pattern_values(pattern, np.array([1.0]))

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        if not (patterns := patterns_to_fit(analysed, request)):
            return Findings()
        alone = [analysed.pairs.estimate(pattern) for pattern in patterns]
        each = Amplitudes(
            amplitude_squared=[fit.amplitude_squared for fit in alone], sigma=[fit.sigma for fit in alone]
        )
        return Findings({"components": ComponentsPart(**analysed.pairs.components(patterns)._asdict(), alone=each)})

    def summary(self, result: Any) -> Rows:
        def line(snr: dict[str, Any]) -> str:
            return ", ".join(f"{pattern_title(name)} {value:.2f}" for name, value in snr.items())

        fit: ComponentsPart = result.components
        fixed = dict(zip(fit.patterns, floats(fit.amplitude_squared) / floats(fit.sigma), strict=True))
        if "draws" not in result or not result.draws.components:
            return [Row("joint fit, S/N", line(fixed))]
        medians = {
            name: np.median(floats(each.amplitude_squared) / floats(each.sigma))
            for name, each in result.draws.components.items()
        }
        return [Row("joint fit, median S/N", line(medians), OVER_DRAWS), Row("joint fit, S/N", line(fixed))]

    def tables(self, result: Any) -> list[Table]:
        fit: ComponentsPart = result.components
        rows = zip(fit.patterns, fit.amplitude_squared, fit.sigma, strict=True)
        cells = [
            [pattern_title(name), number(value), number(sigma), f"{value / sigma:.2f}"] for name, value, sigma in rows
        ]
        return [Table(["Joint fit", "Â²", "σ", "S/N"], cells)]
