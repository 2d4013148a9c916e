"""What `noise='auto'` weighed and found."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from ...inference.thresholds import FOUND
from ...support.phrases import counted, number, some_of
from ...support.records import ABSENT, HOW_TO_ASK, Record
from ..part import NO_NOISE, Findings, Request, Row, Rows, Statistic, Table, register

if TYPE_CHECKING:
    from ..inputs.analysed_array import AnalysedArray

_TITLES = {
    "red": "red noise",
    "dm": "DM noise",
    "solar_wind": "solar wind",
    "annual": "annual term",
    "band": "band noise",
    "system": "system noise",
}


class ChoiceRow(Record):
    """A process that was weighed, or an event or outlier that was found."""

    pulsar: str
    """Its name."""
    term: str
    """red, dm, scattering, solar_wind, annual, band, system, dip, step, glitch or outlier."""
    name: str
    """The term's name in the noise model."""
    probability: float | None
    """That the pulsar has it. Data cannot rule out a faint process, so an absent one stays near 0.35."""
    kept: bool
    """Whether it is in the model."""
    stated: bool = ABSENT
    """Whether the model that the search started from had it. One that is not weighed has no probability."""
    changed: bool = ABSENT
    """Whether the search has added or dropped it."""
    modes: int = ABSENT
    """A process's Fourier modes."""
    mjd: float = ABSENT
    """The date of an event or outlier."""
    seconds: float = ABSENT
    """Its size: for a dip at 1400 MHz, and for a glitch the delay after a year."""
    days: float = ABSENT
    """A dip's recovery time."""
    chromatic_index: float = ABSENT
    """A dip's."""
    mhz: float = ABSENT
    """An outlier's radio frequency."""


def found_lines(rows: Iterable[Mapping[str, Any]]) -> list[tuple[str, str]]:
    """For each kind of term, where it was found."""
    places, outliers = defaultdict[str, list[str]](list), 0
    for row in rows:
        outliers += row["term"] == "outlier"
        if (row["probability"] or 0) > FOUND or row["term"] == "outlier":
            dated = "mjd" in row and row["term"] != "outlier"
            places[row["term"]].append(f"{row['pulsar']} at MJD {row['mjd']:.0f}" if dated else row["pulsar"])
    return [
        (
            f"found {_TITLES.get(term, term)}",
            f"{counted(outliers, 'TOA') + ' ' if term == 'outlier' else ''}in {some_of(list(dict.fromkeys(names)), 6)}",
        )
        for term, names in places.items()
    ] or [("found", "nothing but white noise")]


@register
class NoiseChoice(Statistic):
    title = "The noise that was found"
    section = "noise"
    results = {"noise_choice": list[ChoiceRow]}
    definition = (
        "Each pulsar's terms come from its own data and the common power, never from a correlation. A probability is "
        "B / (1 + B), with B the Bayes factor for having the term, and found means above 0.9."
    )

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        rows = analysed.model.noise.choice
        return Findings({"noise_choice": list(rows)} if rows else {})

    def summary(self, result: Any) -> Rows:
        return [Row(*line, NO_NOISE) for line in found_lines(result.noise_choice)]

    def tables(self, result: Any) -> list[Table]:
        rows = [
            [
                row.pulsar,
                row.name,
                number(row.probability, ".2f"),
                row.get("modes", ""),
                f"{row.mjd:.1f}" if "mjd" in row else "",
            ]
            for row in result.noise_choice
            if row.kept and row.term != "outlier"
        ]
        return [Table(["pulsar", "term in the model", "probability", "modes", "MJD"], rows)]


HOW_TO_ASK["noise_choice"] = "`noise='auto'`"
