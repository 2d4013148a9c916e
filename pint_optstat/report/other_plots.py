"""The figures of `compare`, `campaign` and `forecast`, drawn from their JSON alone."""

from collections import Counter
from typing import Any

import numpy as np

from ..statistics.drawing import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    as_text,
    floats,
    legend_above,
    power_of_ten,
    pulsar_bars,
)

_MOST_PANELS = 6
_MOST_BARS = 20
_BACKEND_COLOURS = (BLUE, ORANGE, GREEN, "#cc79a7", "#e6ab02", "#56b4e9", INK, "#8c510a")


def differences(figure: Any, comparison: Any) -> None:
    rows = sorted(comparison.pulsars, key=lambda row: -(row["rms_difference"] or 0))[:_MOST_PANELS]
    figure.set_figheight(1.4 + 1.45 * len(rows))
    counts = Counter(row["backends"][code] for row in rows for code in row.get("backend", ()))
    styles = dict(zip((name for name, _ in counts.most_common() if name), _BACKEND_COLOURS, strict=False))
    for axes, row in zip(figure.subplots(len(rows), sharex=True, squeeze=False).ravel(), rows, strict=True):
        mjds, nanoseconds = floats(row["mjd"]), 1e9 * floats(row["difference"])
        colours = [styles.get(row["backends"][code], GREY) for code in row["backend"]] if "backend" in row else BLUE
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.scatter(mjds, nanoseconds, 5, colours, linewidths=0, rasterized=True)
        summary = "no TOA matched"
        if row["matched"]:
            worst = np.argmax(np.abs(nanoseconds))
            axes.plot(mjds[worst], nanoseconds[worst], "o", color=INK, markerfacecolor="none")
            summary = (
                f"{len(mjds):,} TOAs, {1e9 * row['rms_difference']:.3g} ns rms, "
                f"{nanoseconds[worst]:,.1f} ns at MJD {mjds[worst]:.0f}"
            )
        axes.set_title(f"{as_text(row['a'])}: {summary}", fontsize=10, loc="right", pad=2)
    axes.set_xlabel("MJD")
    figure.supylabel("Post-fit residual, B - A (ns)", fontsize=11)
    if styles:
        labelled = styles | ({"other backends": GREY} if len(counts) > len(styles) else {})
        marks = [axes.plot([], [], "o", color=colour)[0] for colour in labelled.values()]
        figure.legend(marks, list(map(as_text, labelled)), loc="outside upper center", ncols=3, fontsize=9)


def differences_caption(comparison: Any) -> str:
    shown = f", in the {_MOST_PANELS} pulsars that differ most" if len(comparison.pulsars) > _MOST_PANELS else ""
    return f"Every shared TOA after each side's own timing fit{shown}. The largest difference is ringed."


def swaps(figure: Any, comparison: Any) -> None:
    rows = comparison.swaps[:_MOST_BARS]
    figure.set_figheight(max(3.0, 1 + 0.2 * len(rows)))
    names, changes = [row["pulsar"] for row in rows], [row["snr_change"] for row in rows]
    pulsar_bars(figure.subplots(), names, changes, "Change in A's S/N with this pulsar as it is in B")


def histogram(figure: Any, campaign: Any) -> None:
    column = int(np.argmax(campaign.amplitudes))
    axes, summary = figure.subplots(), campaign.summaries[column]
    null, signal = floats(campaign.null_estimates[column]), floats(campaign.signal_estimates[column])
    unit, label = power_of_ten(null, signal)
    edges = np.histogram_bin_edges(np.concatenate([null, signal]) / unit, int(np.clip(2 * len(null) ** 0.5, 10, 120)))
    axes.hist(null / unit, edges, histtype="step", color=INK, label="no correlations")
    axes.hist(signal / unit, edges, color=BLUE, alpha=0.6, label=f"injected, A = {summary['amplitude']:.3g}")
    axes.axvline(summary["amplitude"] ** 2 / unit, color=ORANGE, label="$A^2$")
    axes.axvline(
        summary["threshold"] * summary["sigma"] / unit,
        color=GREY,
        linestyle="--",
        label=f"S/N = {summary['threshold']:.3g}",
    )
    axes.set(xlabel=rf"$\hat A^2$ / {label}", ylabel="Realisations")
    legend_above(axes)


def recovery(figure: Any, campaign: Any) -> None:
    rows = sorted(campaign.summaries, key=lambda row: row["amplitude"])
    values = {key: floats([row[key] for row in rows]) for key in rows[0]}
    unit, label = power_of_ten(values["amplitude"])
    amplitudes = values["amplitude"] / unit
    left, right = figure.subplots(1, 2)
    left.errorbar(
        amplitudes,
        values["bias"] / values["spread"],
        values["bias_error"] / values["spread"],
        fmt="o",
        color=BLUE,
        capsize=3,
    )
    left.axhline(0, color=GREY, linewidth=0.8)
    left.set(xlabel=f"Injected A / {label}", ylabel=r"Bias of $\hat A^2$ / its spread")
    right.plot(amplitudes, values["detection_probability"], "o-", color=BLUE, label="detection")
    right.plot(amplitudes, values["false_alarm_probability"], "s--", color=GREY, label="false alarm")
    right.set(xlabel=f"Injected A / {label}", ylabel="Probability", ylim=(-0.03, 1.03))
    legend_above(right)


def _plans(axes: Any, result: Any) -> None:
    for index, plan in enumerate(result.plans if "plans" in result else [result]):
        name = as_text(plan["name"]) if "name" in plan else "expected"
        style = {
            "color": (BLUE, GREEN, "#cc79a7", "#e69f00", INK)[index % 5],
            "linestyle": ("-", "--", "-.", ":")[index // 5 % 4],
        }
        axes.plot(floats(plan.years) - plan.years[0], floats(plan.time_domain), marker=".", label=name, **style)
    axes.axhline(result.target_snr, color=ORANGE, linewidth=1, label=f"target, S/N {result.target_snr:g}")
    axes.set(
        xlabel="Years from the last TOA",
        ylabel=rf"Expected S/N at A = {result.amplitude:.2g}, $\gamma$ = {result.gamma:.3g}",
    )
    axes.set_ylim(bottom=0)
    legend_above(axes, columns=3)


def forecast(figure: Any, result: Any) -> None:
    axes = figure.subplots()
    if result.array == "real":
        _plans(axes, result)
        return
    axes.plot(result.years, floats(result.time_domain), color=BLUE, linewidth=4, alpha=0.5, label="time-domain trace")
    for key, name, colour, line in (
        ("frequency_integral", "frequency integral", GREEN, "-"),
        ("weak", "weak-signal law", INK, ":"),
        ("intermediate", "intermediate law", INK, "--"),
        ("late_time", "late-time law", INK, "-."),
    ):
        if key in result:
            axes.plot(result.years, floats(result[key]), color=colour, linestyle=line, linewidth=1.2, label=name)
    axes.axhline(result.target_snr, color=ORANGE, linewidth=1, label=f"target, S/N {result.target_snr:g}")
    top = np.nanmax([result.target_snr, *floats(result.time_domain), *floats(result.frequency_integral)])
    axes.set(xlabel="Span of the data (years)", ylabel="Expected S/N", ylim=(0, 1.3 * top))
    legend_above(axes, columns=3)
