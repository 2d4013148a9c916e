"""The figures of a search for one binary."""

from typing import Any

import numpy as np

from ..data import sky
from ..statistics.drawing import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    as_text,
    legend_above,
    plain_log_ticks,
    sky_axes,
    sky_image,
    sky_places,
)
from ..statistics.part import NO_NOISE, Figure

SHOWN = {
    "frequency": ("f (nHz)", 1e9),
    "ra": ("RA (deg)", 180 / np.pi),
    "dec": ("Dec (deg)", 180 / np.pi),
    "log10_h": ("log10 h", 1.0),
    "log10_mc": ("log10 Mc", 1.0),
    "cos_inclination": ("cos i", 1.0),
}


def _truth(result: Any) -> dict[str, float]:
    return {row["parameter"]: row["injected"] for row in result.truth} if "truth" in result else {}


def _corner(figure: Any, result: Any) -> None:
    draws = {
        key: scale * np.array(result.posterior[key])
        for key, (_, scale) in SHOWN.items()
        if np.ptp(result.posterior[key])
    }
    truth = {key: SHOWN[key][1] * each for key, each in _truth(result).items()}
    figure.set_size_inches(7.5, 7.5)
    panels = figure.subplots(len(draws), len(draws), sharex="col", squeeze=False)
    for (row, column), axes in np.ndenumerate(panels):
        across, up = list(draws)[column], list(draws)[row]
        axes.set_visible(column <= row)
        if row == column:
            axes.hist(draws[across], 20, color=BLUE)
        elif column < row:
            axes.plot(draws[across], draws[up], ".", color=BLUE, markersize=2, alpha=0.5, rasterized=True)
        for line, key in ((axes.axvline, across), (axes.axhline, up))[: 1 + (row != column)] if truth else ():
            line(truth[key], color=GREEN, linewidth=0.8)
        axes.set(xlabel=SHOWN[across][0] * (row == len(draws) - 1), ylabel=SHOWN[up][0] * (not column and row > 0))
        axes.locator_params(nbins=3)
        axes.tick_params(labelleft=not column and row > 0, labelsize=7)


def _sky(figure: Any, result: Any) -> None:
    axes, draws = sky_axes(figure), sky.directions(np.array(result.posterior["ra"]), np.array(result.posterior["dec"]))
    axes.plot(*sky_places(draws), ".", color=BLUE, markersize=2, label="draws")
    axes.plot(*sky_places(result.positions), "*", color=ORANGE, label="pulsars")
    if truth := _truth(result):
        injected = sky.directions(np.array([truth["ra"]]), np.array([truth["dec"]]))
        axes.plot(*sky_places(injected), "X", color=INK, markersize=9, markeredgecolor="white", label="injected")
    figure.legend(loc="outside upper center", ncols=3)


def _limits(figure: Any, result: Any) -> None:
    axes = figure.subplots()
    frequencies, strains = 1e9 * np.array(result.limits.frequency), np.array(result.limits.strain)
    axes.fill_between(
        frequencies, strains.min(axis=1), strains.max(axis=1), color=BLUE, alpha=0.2, label="best to worst direction"
    )
    axes.loglog(frequencies, result.limits.sky_averaged, ".-", color=BLUE, label="any direction")
    axes.set(xlabel="Frequency (nHz)", ylabel="95% upper limit on the strain")
    plain_log_ticks(axes.xaxis)
    legend_above(axes)


def _limit_map(figure: Any, result: Any) -> None:
    best = int(np.argmin(result.limits.sky_averaged))
    label = f"$\\log_{{10}}$ of the limit on the strain at {1e9 * result.limits.frequency[best]:.3g} nHz"
    strains = np.log10(result.limits.strain[best])
    sky_image(figure, strains, label, result.positions)


def _waveforms(figure: Any, result: Any) -> None:
    panels = figure.subplots(len(result.waveforms), sharex=True, squeeze=False)[:, 0]
    for axes, row in zip(panels, result.waveforms, strict=True):
        residuals, errors, waveform = (1e6 * np.array(row[key]) for key in ("residuals", "errors", "waveform"))
        axes.errorbar(row["mjd"], residuals, errors, fmt=".", color=GREY, markersize=3, elinewidth=0.5)
        axes.plot(row["mjd"], waveform, color=ORANGE, zorder=3)
        axes.set_ylabel(f"{as_text(row['pulsar'])}\n(µs)", fontsize=8)
    panels[-1].set_xlabel("MJD")


FIGURES = tuple(
    Figure(f"source_{name}", "posterior", title, draw, caption, single=False, noise=NO_NOISE)
    for name, title, draw, caption in (
        (
            "corner",
            "The posterior",
            _corner,
            "Without a binary it is mostly the prior. Any green line is the injection.",
        ),
        ("sky", "Where it is", _sky, "Each dot is a draw of the binary's position. Right ascension grows to the left."),
        (
            "limits",
            "Limits",
            _limits,
            "The strain has a uniform prior here. The timing fit takes any wave at 31.7 nHz.",
        ),
        ("limit_map", "Limits by direction", _limit_map, "At the most sensitive frequency. Stars are pulsars."),
        (
            "waveforms",
            "The waveform",
            _waveforms,
            "The likeliest draw, over the residuals of the pulsars that carry most of the evidence. Those still hold "
            "their red noise and the common process.",
        ),
    )
)
