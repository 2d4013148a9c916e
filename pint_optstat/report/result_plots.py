"""The figures of `run`, drawn from its JSON alone."""

from typing import Any

import numpy as np
from scipy.special import log_ndtr

from ..drawing import BLUE, GREEN, GREY, INK, ORANGE, as_text, floats, power_of_ten, pulsar_bars
from ..noise.spectra import power_law
from .wording import pattern_title

_RESIDUAL_COLUMNS = 3


def correlations(figure: Any, result: Any) -> None:
    axes, binned = figure.subplots(), result.binned
    angles, edges = np.degrees(binned["angle"]), np.degrees(binned["edges"])
    curve = result.amplitude_squared * floats(result.pattern_curve["value"])
    unit, label = power_of_ten(binned["rho"], binned["sigma"], curve)
    axes.axhline(0, color=GREY, linewidth=0.8)
    title = as_text(pattern_title(result.pattern))
    axes.plot(
        np.degrees(result.pattern_curve["angle"]), curve / unit, color=ORANGE, label=rf"{title} $\times\ \hat A^2$"
    )
    errors = "with pair covariance" if binned["pair_covariant"] else "null errors"
    rho = floats(binned["rho"]) / unit
    axes.hlines(rho, edges[:-1], edges[1:], color=BLUE, alpha=0.3)
    axes.errorbar(
        angles, rho, floats(binned["sigma"]) / unit, fmt="o", color=BLUE, capsize=2, label=f"binned pairs ({errors})"
    )
    axes.set(
        xlabel="Angle between pulsars (degrees)",
        ylabel=rf"Correlated power $\rho$ / {label}",
        xlim=(0, 180),
        xticks=range(0, 181, 30),
    )
    axes.legend(loc="best")


def null(figure: Any, result: Any) -> None:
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
    axes.axvline(result.snr, color=ORANGE, label=f"observed, {result.snr:.2f}")
    lowest = np.nanmin(exact)
    axes.set(
        xlabel="S/N",
        ylabel=r"$\log_{10}$ P(higher S/N by chance)",
        xlim=snr[[0, -1]],
        ylim=(1.15 * lowest, -0.03 * lowest),
    )
    axes.legend(loc="lower left")


def components(figure: Any, result: Any) -> None:
    axes, joint = figure.subplots(), result.components
    fits = [(joint, "fitted together", BLUE), (joint["alone"], "each alone", GREY)]
    if "components" in (result.pair_covariant if "pair_covariant" in result else ()):
        fits.append((result.pair_covariant["components"], "together, with pair covariance", GREEN))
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
    axes.legend()


def spectrum(figure: Any, result: Any) -> None:
    axes, frequencies = figure.subplots(), floats(result.per_frequency["frequencies"])
    series = [
        (result.per_frequency, "broadband", BLUE, 0.985),
        (result.per_frequency_narrowband, "narrowband", GREY, 1.015),
    ]
    floor = np.nanmin([floats(values["sigma"]) for values, *_ in series]) / 5
    for values, name, colour, nudge in series:
        power, sigma = floats(values["power"]), floats(values["sigma"])
        found = power > sigma
        axes.errorbar(1e9 * nudge * frequencies[found], power[found], sigma[found], fmt="o", color=colour, label=name)
        axes.plot(
            1e9 * nudge * frequencies[~found],
            (power.clip(0) + 2 * sigma)[~found],
            "v",
            color=colour,
            markerfacecolor="none",
        )
    axes.plot([], [], "v", color=INK, markerfacecolor="none", label=r"2$\sigma$ above, where below 1$\sigma$")
    if result.amplitude:
        axes.plot(
            1e9 * frequencies,
            power_law(frequencies, result.amplitude, result.gamma) / result.span,
            color=ORANGE,
            label=r"power law at $\hat A^2$",
        )
    axes.set(xscale="log", yscale="log", xlabel="Frequency (nHz)", ylabel="Correlated power in the bin (s$^2$)")
    axes.set_ylim(bottom=floor)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(lambda value, _: f"{value:g}" if f"{value:.0e}"[0] in "25" else "")
    axes.legend()


def draws(figure: Any, result: Any) -> None:
    unit, label = power_of_ten(result.draws["amplitude_squared"])
    bins = int(np.clip(len(result.draws["snr"]) ** 0.5, 5, 40))
    for axes, key, scale, name in zip(
        figure.subplots(1, 2), ("snr", "amplitude_squared"), (1, unit), ("S/N", rf"$\hat A^2$ / {label}"), strict=True
    ):
        axes.hist(floats(result.draws[key]) / scale, bins, color=BLUE, alpha=0.8, label="noise draws")
        axes.axvline(result[key] / scale, color=ORANGE, label="fixed noise")
        axes.set(xlabel=name, ylabel="Draws")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=2)


def leave_one_out(figure: Any, result: Any) -> None:
    changes = floats(result.leave_one_out["snr"]) - result.snr
    order = np.argsort(changes)
    figure.set_figheight(max(3.0, 1 + 0.19 * len(order)))
    pulsar_bars(
        figure.subplots(),
        [result.pulsars[index] for index in order],
        changes[order],
        "Change in S/N without the pulsar",
    )


def growth(figure: Any, result: Any) -> None:
    axes, values = figure.subplots(), result.growth
    axes.plot(values["end_mjd"], floats(values["snr"]), "o-", color=BLUE, label="observed")
    axes.plot(
        values["end_mjd"],
        result.common_amplitude**2 / floats(values["sigma"]),
        color=ORANGE,
        label="expected at the common amplitude",
    )
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="End of the data (MJD)", ylabel="S/N")
    axes.legend()


def sky(figure: Any, result: Any) -> None:
    figure.set_figheight(3.9)
    axes, (x, y, z) = figure.add_subplot(projection="mollweide"), floats(result.positions).T
    weights = dict.fromkeys(result.pulsars, 0.0)
    for pair in result.pairs:
        for name in (pair["a"], pair["b"]):
            weights[name] += (result.sigma / pair["sigma"]) ** 2 if pair["sigma"] else 0.0
    shares = floats(list(weights.values())) / max(weights.values())
    # Right ascension rises to the left, with 12 h in the middle, as on a star chart.
    axes.scatter(
        np.pi - np.arctan2(y, x) % (2 * np.pi), np.arcsin(z), 12 + 170 * shares, color=BLUE, alpha=0.7, linewidth=0
    )
    axes.set_xticks(np.radians([-120, -60, 0, 60, 120]), [f"{hour}h" for hour in (20, 16, 12, 8, 4)], color=GREY)
    axes.set_yticks(np.radians([-60, -30, 0, 30, 60]))
    axes.grid(alpha=0.4)


def residuals(figure: Any, result: Any) -> None:
    rows = -(-len(result.pulsars) // _RESIDUAL_COLUMNS)
    height = 0.75 + 0.95 * rows
    # A fixed layout: the automatic one takes seconds over so many panels.
    figure.set_layout_engine("none")
    figure.set_size_inches(7.5, height)
    margins = {
        "left": 0.085,
        "right": 0.99,
        "top": 1 - 0.22 / height,
        "bottom": 0.53 / height,
        "hspace": 0.42,
        "wspace": 0.17,
    }
    panels = figure.subplots(rows, _RESIDUAL_COLUMNS, squeeze=False, gridspec_kw=margins).ravel()
    dates = np.concatenate([series["mjd"] for series in result.whitened_residuals])
    for index, axes in enumerate(panels):
        if index >= len(result.pulsars):
            axes.remove()
            continue
        series = result.whitened_residuals[index]
        reach = max(4.0, 1.1 * np.abs(series["value"]).max())
        axes.axhspan(-1, 1, color=GREY, alpha=0.2, linewidth=0)
        axes.plot(series["mjd"], series["value"], ".", color=BLUE, markersize=2.5)
        axes.set_title(
            rf"{as_text(result.pulsars[index])}   $\chi^2_\nu$ = {result.reduced_chi2[index]:.2f}", fontsize=9, pad=2
        )
        axes.set(xlim=(dates.min() - 30, dates.max() + 30), ylim=(-reach, reach))
        axes.locator_params(nbins=3)
        axes.tick_params(labelsize=8, labelbottom=index + _RESIDUAL_COLUMNS >= len(result.pulsars))
    figure.supxlabel("MJD", fontsize=10, y=0.08 / height)
    figure.supylabel("Whitened residual", fontsize=10, x=0.01)
