"""Each pulsar's support for the common process, and for the correlations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...support.errors import Note
from ...support.lazy import np
from ...support.phrases import pattern_title, some_of
from ...support.records import Record
from ..drawing import BLUE, INK, ORANGE, as_text, floats, legend_above
from ..part import OVER_DRAWS, Figure, Findings, Option, Request, Row, Rows, Statistic, register

if TYPE_CHECKING:
    from ..inputs.analysed_array import AnalysedArray

_DOUBTFUL_ERROR = 0.3  # in ln of a factor; with more, a few draws carry it and the error itself is too small
_LARGEST_LOG = 700.0
_LARGEST_DRAWN = 1e6  # a loud pulsar's factor would flatten all the others


class DropoutPart(Record):
    """The evidence with a pulsar taking part, over that without. Above 1 it supports what the others show."""

    _columns = dict.fromkeys(("pulsars", "common", "common_error", "correlated", "correlated_error"), "")

    pulsars: list[str]
    """Their names."""
    common: list[float]
    """For having the common process at all, within the uncorrelated model."""
    common_error: list[float]
    """The Monte Carlo error of its natural logarithm."""
    correlated: list[float]
    """For being correlated with the others, within the correlated model."""
    correlated_error: list[float]
    """Likewise."""


def _draw(figure: Any, result: Any) -> None:
    axes, part = figure.subplots(), result.dropout
    order = np.argsort(-floats(part.correlated))
    figure.set_size_inches(max(6.6, 1.2 + 0.125 * len(order)), 4.6)
    kinds = (("common", "common process", ORANGE, "s"), ("correlated", pattern_title(result.pattern), BLUE, "o"))
    for shift, (key, label, colour, marker) in zip((-0.15, 0.15), kinds, strict=True):
        factors, errors = floats(part[key])[order], floats(part[f"{key}_error"])[order]
        drawn = factors.clip(1 / _LARGEST_DRAWN, _LARGEST_DRAWN)
        places, inside = np.arange(len(order)) + shift, drawn == factors
        bars = np.abs(drawn * np.expm1([-errors, errors]))[:, inside]
        axes.errorbar(places[inside], drawn[inside], bars, fmt=marker, color=colour, markersize=4, label=label)
        for beyond, arrow in ((factors > drawn, "^"), (factors < drawn, "v")):
            axes.plot(places[beyond], drawn[beyond], arrow, color=colour)
    axes.axhline(1, color=INK, linewidth=0.8)
    axes.set_xticks(np.arange(len(order)), [as_text(part.pulsars[index]) for index in order], rotation=90, fontsize=7)
    axes.set(yscale="log", ylabel="Dropout factor", xlim=(-1, len(order)))
    legend_above(axes)


@register
class Dropout(Statistic):
    title = "Dropout factors"
    section = "rivals"
    over_draws = True
    seconds_a_pulsar = 1.5
    results = {"dropout": DropoutPart}
    options = (Option("dropout", "switch", "each pulsar's support for the common process and the correlations", False),)
    figures = (
        Figure(
            "dropout",
            "dropout",
            title,
            _draw,
            "Above 1, a pulsar supports what the others show. The bars are Monte Carlo errors. A factor beyond "
            "a million either way is a triangle at the edge.",
            noise=OVER_DRAWS,
        ),
    )
    definition = (
        "The evidence with a pulsar taking part over that without: once for the common process, within the "
        "uncorrelated model, and once for its correlations with the others, at the same power."
    )
    papers = ("Agazie et al., arXiv:2306.16213",)

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        from ...inference.evidence.dropout import common_dropout, correlated_dropout

        assert analysed.models
        names = [pulsar.name for pulsar in analysed.models.posterior.pulsars]
        found = {"common": common_dropout(analysed.models), "correlated": correlated_dropout(analysed.models)}
        entries: dict[str, Any] = {"pulsars": names}
        notes = list(analysed.models.correlated.notes)
        for key, (logarithms, errors) in found.items():
            entries |= {key: np.exp(logarithms.clip(-_LARGEST_LOG, _LARGEST_LOG)), f"{key}_error": errors}
            if doubtful := [name for name, error in zip(names, errors, strict=True) if error > _DOUBTFUL_ERROR]:
                text = f"a few draws carry the {key} dropout factor of {some_of(doubtful, 8)}, so it may be too high"
                notes.append(Note("warning", "", text, "result"))
        return Findings({"dropout": DropoutPart(**entries)}, notes=notes)

    def summary(self, result: Any) -> Rows:
        part: DropoutPart = result.dropout
        rows = []
        for key, label in (("common", "common process"), ("correlated", "correlations")):
            factors = floats(part[key])
            ends = [f"{factors[index]:.2g} in {part.pulsars[index]}" for index in (factors.argmax(), factors.argmin())]
            text = f"above 1 in {np.sum(factors > 1)} of {len(factors)} pulsars; most {ends[0]}, least {ends[1]}"
            rows.append(Row(f"dropout, {label}", text, OVER_DRAWS))
        return rows
