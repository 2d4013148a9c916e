"""A page for each pulsar's timing solution, as a timing group reviews one, and an index of them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from html import escape
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np

from ..statistics.drawing import BLUE, GREY, as_text
from ..statistics.part import NO_NOISE, Figure, Table
from ..support.errors import Note
from ..support.phrases import number
from ..support.storage import safe_file_name
from ..support.types import Array
from . import figures
from .markup import bullets, figure_block, folded_if_long, notes_block, provenance_block, table, tag, whole_page

INDEX_NAME = "index.html"
CAUSES = {
    "dmx": "no DMX bin",
    "backend": "a new backend",
    "clock_file": "a clock file has ended",
    "turn": "a lost turn",
    "shared_step": "a step that other pulsars share",
    "outlier": "an outlier",
    "unexplained": "unexplained",
}
_BACKENDS_NAMED = 10
_RELEASE_ROWS = (
    ("TOAs", "toas", ".0f", 1.0),
    ("JUMP (µs)", "jump", ".3f", 1e6),
    ("its error (µs)", "jump_error", ".3f", 1e6),
    ("reduced χ²", "reduced_chi2", ".2f", 1.0),
)


class Review(NamedTuple):
    """One entry for each epoch and backend, unless it says otherwise."""

    mjds: Array
    backends: Array
    residuals: Array  # in seconds
    errors: Array
    whitened: Array  # less all that the noise model explains, in sigmas
    phases: Array | None  # of the orbit
    by_toa: Array  # rows of MHz and of the whitened residual
    dms: Array | None  # rows of MJD and pc/cm³


def page_name(pulsar: str) -> str:
    return f"fit-{safe_file_name(pulsar)}.html"


def advice_text(tests: Iterable[Mapping[str, Any]]) -> str:
    advised = (row for row in tests if row["advice"] != "keep")
    return ", ".join(f"{row['advice']} {row['parameter']} {row.get('backend', '')}".strip() for row in advised)


def _draw(figure: Any, review: Review) -> None:
    layout = [["dates"] * 2, ["whitened"] * 2, ["phase" if review.phases is not None else "radio", "radio"]]
    layout += [["dm"] * 2] * (review.dms is not None)
    figure.set_size_inches(7.5, 2.1 * len(layout) + 0.7)
    axes, names = figure.subplot_mosaic(layout), np.unique(review.backends).tolist()
    for name in names:
        own, style = review.backends == name, {"markersize": 2.5, "linestyle": "", "marker": "o"}
        microseconds = 1e6 * review.residuals[own], 1e6 * review.errors[own]
        axes["dates"].errorbar(review.mjds[own], *microseconds, elinewidth=0.5, label=as_text(name or "all"), **style)
        axes["whitened"].plot(review.mjds[own], review.whitened[own], **style)
        if review.phases is not None:
            axes["phase"].plot(review.phases[own], review.whitened[own], **style)
    axes["radio"].plot(*review.by_toa, ".", color=GREY, markersize=2, rasterized=True)
    labels = {"dates": ("MJD", "Residual (µs)"), "whitened": ("MJD", "Whitened (σ)")}
    labels |= {"phase": ("Orbital phase", "Whitened (σ)"), "radio": ("Frequency (MHz)", "Each TOA (σ)")}
    if review.dms is not None:
        axes["dm"].plot(review.dms[0], 1e3 * review.dms[1], ".", color=BLUE, markersize=3)
        axes["dm"].set(xlabel="MJD", ylabel="ΔDM (10$^{-3}$ pc/cm³)")
    for key in labels.keys() & axes.keys():
        axes[key].set(xlabel=labels[key][0], ylabel=labels[key][1])
        axes[key].axhline(0, color=GREY, linewidth=0.6)
    if 1 < len(names) <= _BACKENDS_NAMED:
        figure.legend(loc="outside upper center", ncols=4, fontsize=8)


_CAPTION = (
    "Residuals are averaged by day and backend. Whitened ones are less all that the noise model explains, and should "
    "scatter by 1 or a little less."
)
_FIGURE = Figure("residuals", "", "Residuals", _draw, _CAPTION, single=False, noise=NO_NOISE)


def pulsar_page(
    row: Mapping[str, Any],
    tests: Sequence[Mapping[str, Any]],
    new_toas: Sequence[Mapping[str, Any]],
    notes: Sequence[Note],
    review: Review,
    releases: Sequence[Mapping[str, Any]] = (),
) -> str:
    fit = f"χ² = {row['chi2']:.1f} for {row['degrees_of_freedom']:,} degrees of freedom"
    body = [tag("a", "All pulsars", f'href="{INDEX_NAME}"'), tag("h1", f"{row['pulsar']}: {row['toas']:,} TOAs, {fit}")]
    body += [tag("p", f"The tests advise: {advice}.", 'class="alert"')] if (advice := advice_text(tests)) else []
    warnings, others = ([note.text for note in notes if (note.kind == "warning") == wanted] for wanted in (True, False))
    body += [bullets(warnings)] if warnings else []
    body.append(figure_block(_FIGURE, review, figures.rendered({_FIGURE.name: _FIGURE}, review, 1, ("png",))))
    body += _releases_block(releases) if releases else []
    cells = [
        [each["name"], _shortened(each["text"], each["error"]), f"{each['error']:.2g}", number(each["shift"], "+.2f")]
        for each in row["parameters"]
    ]
    header, is_dmx = ["parameter", "value", "error", "shift (σ)"], lambda cell: cell[0].upper().startswith("DMX")
    body += [tag("h2", "Parameters"), table([each for each in cells if not is_dmx(each)], header)]
    body += [folded_if_long(bins, header)] if (bins := list(filter(is_dmx, cells))) else []
    body += _tests_block(tests, {each["name"] for each in row["parameters"]}) if tests else []
    body += _new_toas_block(new_toas) if new_toas else []
    body += [tag("h2", "Notes"), bullets(others)] if others else []
    return whole_page(f"Timing solution of {row['pulsar']}", body)


def _tests_block(tests: Sequence[Mapping[str, Any]], fitted: Collection[str]) -> list[str]:
    """The advice "keep" leaves the model as it is, so of a parameter that is not fitted it means to leave it out."""
    rows = [
        [
            f"{each['parameter']} {each.get('backend', '')}",
            f"{each['p_value']:.2g}" if each["p_value"] else "< 1e-300",
            "leave out" if each["advice"] == "keep" and each["parameter"] not in fitted else each["advice"],
        ]
        for each in tests
    ]
    text = "The p-value is the chance that noise alone would gain as much by the parameter."
    return [tag("h2", "Tests of the model"), tag("p", text), table(rows, ["parameter", "p-value", "advice"])]


def _new_toas_block(new_toas: Sequence[Mapping[str, Any]]) -> list[str]:
    rows = [
        [f"{each['mjd']:.1f}", each["backend"], f"{each['sigma']:+.1f}", CAUSES.get(each["cause"], "")]
        for each in new_toas
    ]
    surprises, largest = sum(bool(each["cause"]) for each in new_toas), max(abs(each["sigma"]) for each in new_toas)
    text = f"Surprising epochs: {surprises} of {len(rows)}. The furthest lies {largest:.1f}σ from its prediction."
    return [tag("h2", "New TOAs"), tag("p", text), folded_if_long(rows, ["MJD", "backend", "σ", "likely cause"])]


def _releases_block(releases: Sequence[Mapping[str, Any]]) -> list[str]:
    rows = [
        [label, *(number(each.get(key), form, scale) for each in releases)] for label, key, form, scale in _RELEASE_ROWS
    ]
    for name in dict.fromkeys(name for each in releases for name in each["shifts"]):
        rows.append([f"{name} (σ)", *(number(each["shifts"].get(name), "+.1f") for each in releases)])
    text = (
        "How far each release's TOAs alone would move the joint solution, in their own errors. The first is the "
        "reference."
    )
    return [tag("h2", "Releases"), tag("p", text), table(rows, ["", *(each["release"] for each in releases)])]


def _shortened(text: str, error: float) -> str:
    """To a hundredth of its error."""
    if ":" in text or not (value := Decimal(text.upper().replace("D", "E"))):
        return text
    return f"{value:.{max(value.adjusted() - Decimal(error).adjusted() + 3, 1)}g}"


def index_page(sentence: str, overview: Table, result: Any, *, linked: bool) -> str:
    body = [tag("p", "Timing solutions", 'class="eyebrow"'), tag("h1", sentence)]
    body += [tag("p", f"{row.pulsar}: {row.cause}", 'class="alert"') for row in result.failures]
    rows = table(overview.rows, overview.header)
    for name in (str(row[0]) for row in overview.rows if linked):
        rows = rows.replace(tag("th", name), f'<th><a href="{escape(quote(page_name(name)))}">{escape(name)}</a></th>')
    body += [rows, tag("p", f"Noise: {result.noise}"), tag("h2", "Warnings and notes"), notes_block(result)]
    return whole_page("Timing solutions", [*body, tag("h2", "Provenance"), provenance_block(result.provenance)])
