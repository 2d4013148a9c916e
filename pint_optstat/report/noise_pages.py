"""A page for each pulsar's noise, and one that lists them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any
from urllib.parse import quote

import numpy as np

from ..statistics.drawing import BLUE, GREEN, GREY, INK, ORANGE, as_text
from ..statistics.noise_checks.noise_choice import found_lines
from ..statistics.noise_checks.portrait import Portrait
from ..statistics.part import NO_NOISE, Figure
from ..support.storage import safe_file_name
from . import figures
from .markup import bullets, figure_block, table, tag, whole_page

INDEX_NAME = "noise.html"
_BANDS = ((0, 1000, "below 1 GHz"), (1000, 2000, "1 to 2 GHz"), (2000, np.inf, "above 2 GHz"))
_COLOURS = (BLUE, ORANGE, GREEN, "#cc79a7", "#56b4e9", "#e69f00", "#6a3d9a", "#8c564b", "#b5bd00")
_MOST_IN_CORNER = 8
Rows = Sequence[Mapping[str, Any]]


def page_name(pulsar: str) -> str:
    return f"noise-{safe_file_name(pulsar)}.html"


def _draw_residuals(figure: Any, pulsar: Portrait) -> None:
    bands = [(title, (pulsar.frequencies >= low) & (pulsar.frequencies <= high)) for low, high, title in _BANDS]
    bands = [(title, mask) for title, mask in bands if (mask & ~pulsar.is_outlier).any()]
    figure.set_size_inches(8.5, 1.3 + 2.1 * len(bands))
    for axes, (title, mask) in zip(figure.subplots(len(bands), squeeze=False, sharex=True)[:, 0], bands, strict=True):
        used, junk = mask & ~pulsar.is_outlier, mask & pulsar.is_outlier
        days, day_of = np.unique(pulsar.mjds[used].round(), return_inverse=True)
        totals = np.bincount(day_of, weights := pulsar.weights[used])
        means = 1e6 * np.bincount(day_of, weights * pulsar.residuals[used]) / totals
        axes.plot(days, means, ".", color=GREY, markersize=3, alpha=0.7, label="residuals")
        for index, (name, series) in enumerate(pulsar.series.items()):
            daily, colour = np.bincount(day_of, weights * series[used]) / totals, _COLOURS[index % len(_COLOURS)]
            axes.plot(days, 1e6 * daily, color=colour, linewidth=1.1, label=as_text(name))
        low, high = np.quantile(means, [0.02, 0.98])
        limits = low - 0.4 * (high - low) - 1e-3, high + 0.4 * (high - low) + 1e-3
        if pulsar.is_outlier.any():
            shown = np.clip(1e6 * pulsar.residuals[junk], *limits)
            axes.plot(pulsar.mjds[junk], shown, "x", color=INK, label="outliers")
        axes.set(ylabel=f"{title} (µs)", ylim=limits)
    axes.set_xlabel("MJD")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4, fontsize=8)


def _draw_corner(figure: Any, pulsar: Portrait) -> None:
    """Drawn by hand on one axes, as a grid of real ones takes seconds."""
    draws = dict(list(pulsar.draws.items())[-_MOST_IN_CORNER:])
    count, side = len(draws), 2.9 + 0.75 * len(draws)
    figure.set_layout_engine("none")
    figure.set_size_inches(side, side)
    axes = figure.add_axes([2 / side] * 2 + [0.99 - 2 / side] * 2)
    ends = [(own.min() - 0.1 * np.ptp(own) - 1e-3, own.max() + 0.1 * np.ptp(own) + 1e-3) for own in draws.values()]
    scaled = [(own - low) / (high - low) for own, (low, high) in zip(draws.values(), ends, strict=True)]
    for column, across in enumerate(scaled):
        top, (heights, edges) = count - 1 - column, np.histogram(across, 12, (0, 1))
        axes.stairs(top + 0.9 * heights / heights.max(), column + edges, baseline=top, color=BLUE, fill=True, alpha=0.6)
        for row in range(column + 1, count):
            axes.plot(column + across, count - 1 - row + scaled[row], ".", color=BLUE, markersize=2, alpha=0.5)
        axes.plot([0, column + 1, column + 1], [top + 1, top + 1, 0], color=GREY, linewidth=0.6)
    for axis, order in ((axes.xaxis, range(count)), (axes.yaxis, range(count - 1, 0, -1))):
        marks = [
            (place + share, np.interp(share, (0, 1), ends[index]))
            for place, index in enumerate(order)
            for share in (0.2, 0.8)
        ]
        axis.set_ticks([place for place, _ in marks], [f"{value:.1f}" for _, value in marks], fontsize=7)
        names = [
            as_text(list(draws)[index]).replace("_log10_A", "\nlog10 A").replace("_gamma", "\nγ") for index in order
        ]
        axis.set_ticks(np.arange(len(names)) + 0.5, names, minor=True, fontsize=8)
    axes.tick_params(which="minor", length=0, pad=28)
    axes.tick_params("x", labelrotation=90, which="both")
    axes.set(xlim=(0, count), ylim=(0, count))


def pulsar_page(pulsar: Portrait, rows: Rows, *, from_chain: bool) -> str:
    """`rows` are the pulsar's in the noise choice."""
    source = (
        "the run's chain"
        if from_chain
        else "one short chain at the fitted common process; ask for draws to get a full one"
    )
    drawn = [
        Figure(
            "residuals",
            "",
            "Residuals by band",
            _draw_residuals,
            noise=NO_NOISE,
            caption="Each day's weighted mean after the timing fit, with each term's posterior mean. The farthest days "
            "lie outside a panel, and an outlier that does is marked at its edge.",
        ),
        Figure(
            "corner",
            "",
            "The processes' parameters",
            _draw_corner,
            noise=NO_NOISE,
            caption=f"Draws from {source}. An amplitude that reaches down to −20 means that the term may be absent.",
        ),
    ][: 1 + bool(pulsar.draws)]
    images = figures.rendered({each.name: each for each in drawn}, pulsar, suffixes=("png",))
    body = [tag("a", "All pulsars", f'class="eyebrow" href="{INDEX_NAME}"'), tag("h1", f"The noise of {pulsar.name}")]
    if weighed := [row for row in rows if row["term"] != "outlier"]:
        cells = [
            [
                row["name"],
                "" if row["probability"] is None else f"{row['probability']:.2f}",
                "yes" if row["kept"] else "no",
                row.get("modes", ""),
            ]
            + [f"{row['mjd']:.1f}" if "mjd" in row else ""]
            for row in weighed
        ]
        body += [
            tag("h2", "Terms"),
            tag(
                "p",
                "Found means above 0.9. A faint term cannot be ruled out, so an absent one stays near 0.35.",
            ),
            table(cells, ["term", "probability", "in the model", "modes", "MJD"]),
            tag("p", f"Outliers, which get no weight: {len(rows) - len(weighed)}."),
        ]
    body += [part for each in drawn for part in (tag("h2", each.title), figure_block(each, pulsar, images))]
    values = [[each.name, f"{each.value:.4g}", f"{each.low:.4g} to {each.high:.4g}"] for each in pulsar.values]
    body += [
        tag("h2", "Values"),
        tag(
            "p",
            "An event's size is in seconds, and the mean wind's in electrons a cm³. The white noise's ranges are "
            "from the curvature of the likelihood.",
        ),
        table(values, ["parameter", "fitted", "68% range"]),
    ]
    return whole_page(f"The noise of {pulsar.name}", body)


def index_page(names: Sequence[str], rows: Rows, not_exported: Mapping[str, Sequence[str]]) -> str:
    def line(name: str) -> str:
        own = [row for row in rows if row["pulsar"] == name]
        found = ", ".join(label.removeprefix("found ") for label, _ in found_lines(own) if label != "found")
        link = tag("a", name, f'href="{escape(quote(page_name(name)))}"')
        return f"<tr><th>{link}</th>{tag('td', found or 'no term stands out' if own else '')}</tr>"

    body = [
        tag("h1", f"The noise of {len(names)} pulsars"),
        f'<table class="labels">{"".join(map(line, names))}</table>',
    ]
    if not_exported:
        lacks = (f"{name}: {', '.join(terms)}" for name, terms in not_exported.items())
        body += [tag("h2", "What enterprise_noise.json cannot carry"), bullets(lacks)]
    return whole_page("The noise that was found", body)
