"""The common process's posterior as a detection paper draws it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ...data.units import YEAR
from ...support.lazy import np
from ...support.phrases import pattern_title
from ..drawing import BLUE, GREEN, GREY, INK, ORANGE, floats, legend_above, plain_log_ticks

_SHARES = (0.95, 0.68)
_CELLS = 80


def _colour(model: Any) -> str:
    return ORANGE if model.pattern == "uncorrelated" else BLUE


def smoothed(points: Any) -> tuple[Any, Any]:
    """A kernel estimate of the density on a grid around these points, which are (dimensions, draws)."""
    from scipy.stats import gaussian_kde

    points = points[:, :: 1 + points.shape[1] // 3000]
    sides = [np.linspace(own.min() - 0.1 * np.ptp(own), own.max() + 0.1 * np.ptp(own), _CELLS) for own in points]
    grid = np.array(np.meshgrid(*sides))
    return grid, gaussian_kde(points, 1.3 * points.shape[1] ** (-1 / (4 + len(points))))(
        grid.reshape(len(points), -1)
    ).reshape(grid.shape[1:])


def _has_free_gamma(result: Any) -> bool:
    return "gamma" in result.posterior.r_hat and "log10_A" in result.posterior.r_hat


def contours(figure: Any, models: Sequence[Any], result: Any) -> None:
    axes, free = figure.subplots(), _has_free_gamma(result)
    for model in models:
        style, amplitudes = {"color": _colour(model), "label": pattern_title(model.pattern)}, floats(model.log10_A)
        if len(np.unique(amplitudes)) < 10:
            axes.plot(*((model.gamma, amplitudes) if free else (amplitudes, 0 * amplitudes)), "o", **style)
        elif free:
            grid, density = smoothed(np.array([model.gamma, amplitudes]))
            ranked = np.sort(density.ravel())[::-1]
            levels = np.unique(ranked[np.searchsorted(np.cumsum(ranked) / ranked.sum(), _SHARES)])
            axes.contourf(*grid, density, [*levels, 2 * ranked[0]], colors=_colour(model), alpha=0.12)
            axes.contour(*grid, density, levels, colors=_colour(model), linewidths=[1, 2])
            axes.plot([], [], **style)
        else:
            grid, density = smoothed(amplitudes[None])
            axes.plot(grid[0], density, **style)
            axes.fill_between(grid[0], density, color=_colour(model), alpha=0.12)
    if free:
        axes.axvline(13 / 3, color=GREY, linestyle="--", label="13/3, of circular binaries")
        axes.set(xlabel=r"$\gamma$", ylabel=r"$\log_{10} A$")
    else:
        axes.set(xlabel=rf"$\log_{{10}} A$ at $\gamma$ = {models[0].gamma[0]:.4g}", ylabel="Posterior density")
        axes.set_ylim(bottom=0)
        if "truth" in result and (power := result.truth.injected_amplitude_squared):
            axes.axvline(np.log10(power) / 2, color=GREEN, linestyle="--", label="injected")
    legend_above(axes, 3)


def contours_caption(result: Any) -> str:
    what = "The contours hold 68% and 95% of the posterior." if _has_free_gamma(result) else "The smoothed posterior."
    return f"{what} A is the strain at one cycle a year."


def violins(figure: Any, models: Sequence[Any], result: Any) -> None:
    from scipy.ndimage import gaussian_filter1d

    axes, frequencies = figure.subplots(), floats(models[0].frequency)
    every = np.concatenate([model.log10_rho for model in models])
    edges = np.linspace(every.min(), every.max() + 0.1, 2 * _CELLS + 1)
    heights = (edges[1:] + edges[:-1]) / 2
    for side, model in zip((-1, 1) if len(models) > 1 else (0,), models, strict=True):
        for index, draws in enumerate(np.transpose(model.log10_rho)):
            counts = gaussian_filter1d(np.histogram(draws, edges)[0].astype(float), 2)
            widths = 0.45 * min(frequencies[0], 0.45 * frequencies[index]) * counts / counts.max()
            left, right = (1e9 * (frequencies[index] + sign * widths * (side != -sign)) for sign in (-1, 1))
            label = None if index else pattern_title(model.pattern)
            axes.fill_betweenx(
                heights,
                left,
                right,
                counts > 0.005 * counts.max(),
                color=_colour(model),
                linewidth=0,
                alpha=0.8,
                label=label,
            )
    if result.common_amplitude:
        from ...noise.spectra.power_law import power_law

        levels = np.log10(power_law(frequencies, result.common_amplitude, result.gamma) * frequencies[0]) / 2
        label = rf"A = {result.common_amplitude:.2g}, $\gamma$ = {result.gamma:.3g}"
        axes.plot(1e9 * frequencies, levels, color=INK, linewidth=1.2, label=label)
    if frequencies[-1] > 1 / YEAR:
        axes.axvline(1e9 / YEAR, color=GREY, linestyle=":", linewidth=1)
    axes.set(xscale="log", xlabel="Frequency (nHz)", ylabel=r"$\log_{10}$ ($\rho$ / s)", ylim=edges[[0, -1]])
    plain_log_ticks(axes.xaxis)
    legend_above(axes, 3)


def violins_caption(result: Any) -> str:
    return (
        "The posterior of the common power at each frequency; one that reaches the bottom is an upper limit. The line "
        "is the power law of the fixed noise, and no fit to these. The timing fit takes the power at one cycle a year."
    )
