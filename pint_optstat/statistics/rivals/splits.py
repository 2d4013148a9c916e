"""The analysis of each part of the data by itself, and whether the parts agree."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...support.errors import Note, require
from ...support.phrases import number
from ...support.records import ABSENT, Record
from ..drawing import BLUE, GREY, as_text, floats
from ..part import NO_NOISE, Figure, Findings, Option, Request, Row, Rows, Statistic, Table, register

if TYPE_CHECKING:
    from ..inputs.analysed_array import AnalysedArray

_DISAGREEMENT = 0.01


class SplitPart(Record):
    """What a run with `only` gives for one part. Its values are None if it cannot be analysed."""

    name: str
    """The flag's value, or the range."""
    only: str
    """The cut that selects it."""
    pulsars: int
    """How many it has."""
    snr: float | None
    """The S/N; with draws, their median."""
    p_value: float | None
    """That of the run."""
    log10_A: float | None
    """Of the common process; with draws, their median."""
    log10_A_range: list[float] = ABSENT
    """With draws, the range that holds 90%."""


class SplitsPart(Record):
    """The data in parts, each with its own noise."""

    key: str
    """What they were split by."""
    parts: list[SplitPart]
    """In order."""
    p_value: float | None
    """The chance that parts which see one signal differ so much."""
    growth: list[SplitPart] = ABSENT
    """With draws and dates: all the data up to each date."""


def _draw(figure: Any, result: Any) -> None:
    part: SplitsPart = result.splits
    series = {"Each part": part.parts} | ({"As the data grow": part.growth} if "growth" in part else {})
    for (upper, lower), (title, rows) in zip(
        figure.subplots(2, len(series), sharex="col", squeeze=False).T, series.items(), strict=True
    ):
        places = range(len(rows))
        upper.plot(places, floats([row.snr for row in rows]), "o", color=BLUE)
        upper.axhline(0, color=GREY, linewidth=0.8)
        upper.set(title=title, ylabel="S/N")
        lower.plot(places, floats([row.log10_A for row in rows]), "o", color=BLUE)
        for place, row in ((at, each) for at, each in enumerate(rows) if "log10_A_range" in each):
            lower.vlines(place, *row.log10_A_range, color=BLUE)
        lower.set(ylabel=r"$\log_{10} A$", xlim=(-0.5, len(rows) - 0.5))
        lower.set_xticks(places, [as_text(row.name) for row in rows], rotation=20, horizontalalignment="right")


@register
class Splits(Statistic):
    title = "Parts of the data"
    section = "rivals"
    seconds_a_pulsar = 1.0
    results = {"splits": SplitsPart}
    options = (
        Option("split", "text", "analyse by site, by a flag, or between cuts as in mjd=55000,57000", metavar="KEY"),
    )
    figures = (
        Figure(
            "splits", "splits", title, _draw, "Each has its own noise. Any bar holds 90%.", single=False, noise=NO_NOISE
        ),
    )

    def check(self, request: Request, *, marginalising: bool) -> None:
        if split := request["split"]:
            key, _, cuts = split.partition("=")
            is_ranged = key in ("mjd", "mhz")
            has_numbers = all(each.strip().replace(".", "", 1).isdigit() for each in cuts.split(","))
            require(
                has_numbers if is_ranged else not cuts,
                f"`split` is {split!r}; give site or a flag's name, or mjd= or mhz= with the cuts between the parts",
            )

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        from .part_agreement import agreement_p_value

        assert analysed.split_by
        part, rows, notes = analysed.split_by(request["split"])
        part["p_value"] = p_value = agreement_p_value(analysed, rows) if len(rows) > 1 else None
        if p_value is not None and p_value < _DISAGREEMENT:
            text = (
                f"the parts by {part.key} disagree on the common signal (p = {p_value:.2g}); look for a clock error "
                "in one"
            )
            notes.append(Note("warning", "", text, "clock"))
        return Findings({"splits": part}, notes=notes)

    def summary(self, result: Any) -> Rows:
        part: SplitsPart = result.splits
        rows = [
            Row(f"part {each.name}", f"S/N {number(each.snr, '.2f')}, log10 A {number(each.log10_A, '.2f')}", NO_NOISE)
            for each in part.parts
        ]
        return [*rows, Row("the parts agree", f"p = {number(part.p_value, '.2g')}", NO_NOISE)]

    def tables(self, result: Any) -> list[Table]:
        rows = [
            [each.name, each.pulsars, number(each.snr, ".2f"), number(each.p_value, ".2g"), number(each.log10_A, ".2f")]
            for each in (*result.splits.parts, *result.splits.get("growth", ()))
        ]
        return [Table(["Part", "Pulsars", "S/N", "p-value", "log10 A"], rows)]
