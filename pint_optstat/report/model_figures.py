"""The figures of a comparison of models."""

from typing import Any

import numpy as np

from ..data.patterns import hellings_downs
from ..statistics.amplitude.posterior_figures import smoothed
from ..statistics.drawing import BLUE, GREY, INK, as_text, legend_above, plain_log_ticks
from ..statistics.part import NO_NOISE, Figure

_MARKERS = {"upper": "<", "lower": ">", None: "o"}


def _factors(figure: Any, result: Any) -> None:
    axes = figure.subplots()
    for place, row in enumerate(result.models):
        axes.errorbar(
            row.log10_bayes_factor,
            -place,
            xerr=0 if row.bound else row.error,
            marker=_MARKERS[row.bound],
            color=BLUE,
            capsize=2,
        )
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.set_yticks(-np.arange(len(result.models)), [as_text(row.name) for row in result.models])
    axes.set(
        xlabel=r"$\log_{10}$ of the Bayes factor over the uncorrelated power law", ylim=(0.5 - len(result.models), 0.5)
    )


def _bands(axes: Any, result: Any, key: str, scale: float) -> None:
    for index, row in enumerate(result.models):
        if key in row and not any("log10_rho" in column for column in row.posterior if key == "spectrum"):
            band, places = row[key], scale * np.array(row[key].at)
            axes.plot(places, band.median, color=f"C{index}", label=as_text(row.name))
            axes.fill_between(places, band.low, band.high, color=f"C{index}", alpha=0.18, linewidth=0)


def _curves(figure: Any, result: Any) -> None:
    axes, angles = figure.subplots(), np.linspace(0.01, 180, 181)
    _bands(axes, result, "curve", 180 / np.pi)
    axes.plot(angles, hellings_downs(np.cos(np.radians(angles))), "--", color=INK, label="Hellings-Downs")
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="Angle between pulsars (degrees)", ylabel="Correlation", xlim=(0, 180), xticks=range(0, 181, 30))
    legend_above(axes)


def _spectra(figure: Any, result: Any) -> None:
    axes = figure.subplots()
    if "free_spectrum" in result:
        places = 1e9 * np.array(next(row.spectrum.at for row in result.models if "spectrum" in row))
        violins = axes.violinplot(
            list(result.free_spectrum), places, widths=np.minimum(0.2 * places, 0.8 * places[0]), showextrema=False
        )
        for body in violins["bodies"]:
            body.set(facecolor=GREY, alpha=0.5)
    _bands(axes, result, "spectrum", 1e9)
    axes.set(xlabel="Frequency (nHz)", ylabel=r"$\log_{10}$ ($\rho$ / s)", xscale="log")
    plain_log_ticks(axes.xaxis)
    axes.set_ylim(bottom=max(axes.get_ylim()[0], -10))
    legend_above(axes, 3)


def _contours(figure: Any, result: Any) -> None:
    axes, has_gamma = figure.subplots(), any("gw_gamma" in row.posterior for row in result.models)
    for index, row in enumerate(result.models):
        columns = ["gw_gamma"] * has_gamma + ["gw_log10_A"]
        if all(column in row.posterior for column in columns):
            grid, density = smoothed(np.array([row.posterior[column] for column in columns]))
            if has_gamma:
                falling = np.sort(density.ravel())[::-1]
                levels = falling[np.searchsorted(falling.cumsum() / falling.sum(), [0.95, 0.68])]
                axes.contour(*grid, density, np.unique(levels), colors=f"C{index}", linewidths=1.2)
            axes.plot(*([[], []] if has_gamma else [grid[0], density]), color=f"C{index}", label=as_text(row.name))
    amplitude = r"$\log_{10} A$ of the first process"
    axes.set(xlabel=r"$\gamma$" if has_gamma else amplitude, ylabel=amplitude if has_gamma else "Density")
    legend_above(axes, 3)


FIGURES = (
    Figure(
        "bayes_factors",
        "models",
        "Bayes factors",
        _factors,
        "Bars are Monte Carlo errors, and a triangle is a bound.",
        noise=NO_NOISE,
    ),
    Figure("curves", "models", "Correlation curves", _curves, "Medians and 90% ranges.", noise=NO_NOISE),
    Figure(
        "spectra",
        "models",
        "Spectra",
        _spectra,
        "Medians and 90% ranges, over any free spectrum's violins.",
        noise=NO_NOISE,
    ),
    Figure(
        "amplitudes",
        "models",
        "Posteriors",
        _contours,
        "Any contours hold 68% and 95% of the posterior.",
        noise=NO_NOISE,
    ),
)
