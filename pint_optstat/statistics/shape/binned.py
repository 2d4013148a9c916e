"""Correlations binned in angle."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from ...data.patterns import Pattern, pattern_values
from ...support.errors import require
from ...support.lazy import np
from ...support.phrases import pattern_title
from ...support.records import Record
from ...support.types import Array
from ..drawing import BLUE, GREEN, GREY, ORANGE, as_text, floats, legend_above, power_of_ten
from ..part import Figure, Findings, Option, Request, Rows, Statistic, draws_gamma, register

if TYPE_CHECKING:
    from ..inputs.analysed_array import AnalysedArray
    from ..inputs.draw_set import DrawSet
    from ..pairs.correlations import Pairs
    from ..pairs.covariance import PairCovariance

_DRAWS_BINNED, _DRAWS_WITH_COVARIANCE = 48, 7


class Binned(NamedTuple):
    """`template` is the pattern averaged with each bin's weights; χ² is about its best-fitting multiple."""

    angle: Array
    edges: Array
    pairs: Array
    rho: Array
    sigma: Array
    covariance: Array
    template: Array
    amplitude_squared: float
    chi2: float
    degrees_of_freedom: int
    p_value: float
    pair_covariant: bool


def binned_correlations(
    pairs: Pairs, bins: int | None = None, covariance: PairCovariance | None = None, pattern: Pattern = "hd"
) -> Binned:
    """The least-variance mean of ρ in bins of equal numbers of pairs."""
    from scipy import special

    usable = np.flatnonzero(pairs.informative)
    bins = min(15, int(np.ceil(np.sqrt(len(usable) / 2)))) if bins is None else bins
    require(1 <= bins <= len(usable), f"{bins} bins for {len(usable)} pairs; give from 1 to that many")
    groups = np.array_split(usable[np.argsort(pairs.angles[usable], kind="stable")], bins)
    weights = np.zeros((bins, len(pairs.angles)))
    for row, members in zip(weights, groups, strict=True):
        if covariance is None:
            row[members] = pairs.weights[members]
        else:
            row[members] = np.linalg.solve(covariance.block(members), np.ones(len(members)))
        row /= row.sum()
    if covariance is None:
        scatter = np.diag([1 / pairs.weights[members].sum() for members in groups])
    else:
        scatter = covariance.quadratic(weights.T)
    rho, template = weights @ pairs.rho, weights @ pattern_values(pattern, pairs.angles)
    weighted = np.linalg.solve(scatter, template)
    amplitude_squared = float(weighted @ rho / (weighted @ template))
    misfit = rho - amplitude_squared * template
    chi2 = float(misfit @ np.linalg.solve(scatter, misfit))
    return Binned(
        angle=np.array([np.average(pairs.angles[members], weights=pairs.weights[members]) for members in groups]),
        edges=pairs.angles[[*(members[0] for members in groups), groups[-1][-1]]],
        pairs=np.array([len(members) for members in groups]),
        rho=rho,
        sigma=np.sqrt(scatter.diagonal()),
        covariance=scatter,
        template=template,
        amplitude_squared=amplitude_squared,
        chi2=chi2,
        degrees_of_freedom=bins - 1,
        p_value=float(special.chdtrc(bins - 1, chi2)) if bins > 1 else np.nan,
        pair_covariant=covariance is not None,
    )


class BinnedPart(Record):
    """Correlations in bins of equal numbers of pairs."""

    _columns = {"angle": "rad", "pairs": "", "rho": "", "sigma": "", "template": ""}

    angle: list[float]
    """The mean angle of each bin, in radians."""
    edges: list[float]
    """The bins' edges, in radians."""
    pairs: list[int]
    """The number of pairs in each."""
    rho: list[float]
    """Their mean correlated power ρ."""
    sigma: list[float]
    """Its error."""
    covariance: list[list[float]]
    """Of ρ: (bins, bins)."""
    template: list[float]
    """The pattern's mean in each bin."""
    amplitude_squared: float
    """The A² that fits the bins best."""
    chi2: float
    """About `amplitude_squared` times `template`."""
    degrees_of_freedom: int
    """Of that χ²."""
    p_value: float | None
    """The chance of a higher χ²."""
    pair_covariant: bool
    """Whether the errors include a background's cosmic variance."""


class PatternCurve(Record):
    """The pattern that was looked for, against angle."""

    _columns = {"angle": "rad", "value": ""}

    angle: list[float]
    """In radians."""
    value: list[float]
    """The correlation there."""


def _shown(result: Any) -> BinnedPart:
    return result.binned_draws if "binned_draws" in result else result.binned


def _over_draws(draws: DrawSet, bins: int, pattern: Pattern, *, pair_covariant: bool) -> Binned:
    """The median over draws of each number. The bins are the same in all."""
    from ..pairs.correlations import Pairs
    from ..pairs.covariance import covariance_of

    def one(filtered: Any) -> Binned:
        return binned_correlations(
            Pairs.of(filtered), bins, covariance_of(filtered, pattern) if pair_covariant else None, pattern
        )

    found = draws.over_filtered(one, _DRAWS_WITH_COVARIANCE if pair_covariant else _DRAWS_BINNED, "Binning")
    fields = ("angle", "rho", "sigma", "covariance", "template", "amplitude_squared", "chi2", "p_value")
    return found[0]._replace(**{name: np.median([getattr(each, name) for each in found], axis=0) for name in fields})


def _draw(figure: Any, result: Any) -> None:
    axes, binned = figure.subplots(), _shown(result)
    angles, edges = np.degrees(binned["angle"]), np.degrees(binned["edges"])
    curve = binned.amplitude_squared * floats(result.pattern_curve["value"])
    unit, label = power_of_ten(binned["rho"], binned["sigma"], curve)
    axes.axhline(0, color=GREY, linewidth=0.8)
    title = as_text(pattern_title(result.pattern))
    axes.plot(np.degrees(result.pattern_curve["angle"]), curve / unit, color=ORANGE, label=f"{title} fit")
    if "truth" in result and result.pattern == "hd":
        injected = result.truth.injected_amplitude_squared * floats(result.pattern_curve["value"])
        axes.plot(np.degrees(result.pattern_curve["angle"]), injected / unit, "--", color=GREEN, label="injected")
    errors = "1σ with pair covariance" if binned["pair_covariant"] else "1σ without a signal"
    rho = floats(binned["rho"]) / unit
    axes.hlines(rho, edges[:-1], edges[1:], color=BLUE, alpha=0.3)
    axes.errorbar(angles, rho, floats(binned["sigma"]) / unit, fmt="o", color=BLUE, capsize=2, label=f"pairs, {errors}")
    axes.set(
        xlabel="Angle between pulsars (degrees)",
        ylabel=rf"Correlated power $\rho$ / {label}",
        xlim=(0, 180),
        xticks=range(0, 181, 30),
    )
    legend_above(axes)


def _caption(result: Any) -> str:
    binned, gamma = _shown(result), draws_gamma(result) if "binned_draws" in result else result.gamma
    errors = (
        "Error bars include the covariance between pairs."
        if binned.pair_covariant
        else "Error bars are those without a signal, and understate the scatter of a strong one."
    )
    fit = (
        f", with χ² = {binned.chi2:.1f} for {binned.degrees_of_freedom} degrees of freedom"
        if binned.degrees_of_freedom
        else ""
    )
    return (
        f"Correlations of {sum(binned.pairs)} pairs in {len(binned.pairs)} "
        f"bins{', as medians over noise draws' * ('binned_draws' in result)}. {errors} The curve is "
        f"the best fit to these bins, Â² = {binned.amplitude_squared:.3g} at "
        f"{f'γ = {gamma:.4g}' if gamma else 'the γ of each draw'}{fit}. "
        "Bins lose some information, so "
        "it differs from the fit to all pairs."
    )


@register
class BinnedCorrelations(Statistic):
    title = "Binned correlations"
    results = {"binned": BinnedPart, "binned_draws": BinnedPart, "pattern_curve": PatternCurve}
    options = (Option("bins", "count", "angular bins", most=10_000),)
    figures = (Figure("correlations", "binned", title, _draw, _caption),)

    def wanted(self, request: Request) -> bool:
        return True

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        covariance = analysed.covariance if request["pair_covariance"] and not analysed.lacks_signal_power else None
        angles = np.linspace(0, np.pi, 91)
        binned = binned_correlations(analysed.pairs, request["bins"], covariance, analysed.pattern)
        curve = PatternCurve(angle=angles.tolist(), value=pattern_values(analysed.pattern, angles).tolist())
        entries = {"binned": binned, "pattern_curve": curve}
        if analysed.draws:
            covariant = bool(request["pair_covariance"]) and not analysed.draws_lack_signal_power
            entries["binned_draws"] = _over_draws(
                analysed.draws, len(binned.rho), analysed.pattern, pair_covariant=covariant
            )
        return Findings(entries)

    def summary(self, result: Any) -> Rows:
        binned: BinnedPart = result.binned
        if binned.p_value is None:
            return []
        fit = f"chi2 = {binned.chi2:.1f} for {binned.degrees_of_freedom} degrees of freedom, p = {binned.p_value:.2g}"
        return [("bins about the curve", fit if binned.pair_covariant else f"{fit} (without cosmic variance)")]
