"""What a statistic is to the rest of the package."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, TypeVar

from ..support.errors import Note
from ..support.records import HOW_TO_ASK, Record

if TYPE_CHECKING:
    from .inputs.analysed_array import AnalysedArray

Request = Mapping[str, Any]
"""Every statistic's options by name, with the defaults filled in."""

Section = Literal["result", "pattern", "rivals", "noise", "fixed", "inputs"]
SECTIONS: dict[Section, str] = {
    "result": "The result",
    "pattern": "Is it Hellings-Downs?",
    "rivals": "Could it be something else?",
    "noise": "Does the noise model fit?",
    "fixed": "Checks at one fixed noise model",
    "inputs": "What went in",
}
"""The parts of a report, in the order in which a referee asks. With draws, all that is not over them stands apart."""

FIXED_NOISE = "fixed noise"
OVER_DRAWS = "over draws"
NO_NOISE = ""
TYPICAL_DRAW = "typical draw"


def fixed_noise_name(result: Any) -> str:
    """What a result's fixed-noise numbers rest on: the noise as it was stated or fitted, or a typical draw."""
    return TYPICAL_DRAW if result.common_amplitude_source == TYPICAL_DRAW else FIXED_NOISE


def draws_gamma(result: Any) -> float | None:
    """The one γ at which every draw's Â² is estimated, or None if each has its own."""
    gammas = set(result.draws.get("template_gamma") or result.draws.gamma)
    return None if len(gammas) > 1 else gammas.pop() or result.gamma


def draws_share_gamma(result: Any) -> bool:
    """Whether that is the fixed noise's γ to the digits that we print. Otherwise their Â² cannot be compared."""
    gamma = draws_gamma(result)
    return gamma is not None and round(gamma, 3) == round(result.gamma, 3)


class Row(NamedTuple):
    """A line of the summary, and the noise that its numbers rest on. One that `has_amplitude` is given its γ."""

    label: str
    value: str
    noise: str = FIXED_NOISE
    has_amplitude: bool = False
    is_estimate: bool = False  # the bare S/N or Â², which is shown even where there is no verdict


Rows = Sequence[Row | tuple[str, str]]


class Option(NamedTuple):
    """A keyword of `Analysis.result`, and a flag of `run`.

    `alone` is its value where the flag has none or the keyword is True, `full` under `full=True`, and `report` when a
    report is written. A count may go up to `most`. It has no effect without one of the options in `needs`.
    """

    name: str
    kind: Literal["switch", "count", "real", "reals", "names", "text", "texts", "sources", "size", "years", "seed"]
    help: str
    default: Any = None
    metavar: str = "N"
    alone: Any = None
    full: Any = None
    report: Any = None
    most: int = 0
    needs: tuple[str, ...] = ()


class Figure(NamedTuple):
    """Drawn from the result's JSON alone, if that has a value under `key`, which may be a path with dots.

    One of a `single` panel can go into given axes."""

    name: str
    key: str
    title: str
    draw: Callable[[Any, Any], None]
    caption: Callable[[Any], str] | str = ""
    single: bool = True
    noise: str = FIXED_NOISE


class Table(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


@dataclass
class Findings:
    """Entries for the result, entries for its `draws`, and notes."""

    entries: dict[str, Any] = field(default_factory=dict)
    draws: dict[str, Any] = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)


class Statistic:
    """`results` are the keys that it adds to the result, with their types, and `draw_keys` those that it adds to
    `draws`. It is there to summarise if the result has one of either. `definition` and `papers` go on the page.
    """

    title: ClassVar[str]
    section: ClassVar[Section] = "pattern"
    over_draws: ClassVar[bool] = False  # whether its summary leads when there are draws
    results: ClassVar[Mapping[str, Any]] = {}
    draw_keys: ClassVar[tuple[str, ...]] = ()
    options: ClassVar[tuple[Option, ...]] = ()
    figures: ClassVar[tuple[Figure, ...]] = ()
    definition: ClassVar[str] = ""
    papers: ClassVar[tuple[str, ...]] = ()
    is_settled: ClassVar[bool] = False  # whether no option changes it, so that one result's serves the next
    seconds_a_pulsar: ClassVar[float] = 0.01  # roughly, in a run with draws; for the time that is left

    def wanted(self, request: Request) -> bool:
        return not self.options or request[self.options[0].name] not in (None, False)

    def check(self, request: Request, *, marginalising: bool) -> None:
        """Refuse now what would otherwise be refused only after the long parts."""

    def check_array(self, request: Request, pulsars: int) -> None:
        """Refuse what so many pulsars cannot give, before any noise is fitted or sampled."""

    def check_size(self, request: Request, pulsars: int, draws: int) -> None:
        """Likewise what would not fit in memory with so many draws."""

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        raise NotImplementedError

    def summary(self, result: Any) -> Rows:
        return []

    def tables(self, result: Any) -> list[Table]:
        return []

    def is_in(self, result: Any) -> bool:
        in_draws = "draws" in result and any(key in result.draws for key in self.draw_keys)
        return in_draws or any(key in result for key in self.results)


REGISTERED: dict[type[Statistic], Statistic] = {}
Kind = TypeVar("Kind", bound=type[Statistic])


def register(kind: Kind) -> Kind:
    REGISTERED[kind] = kind()
    if kind.options:
        option = kind.options[0]
        example = True if option.kind == "switch" else option.alone or option.full or "..."
        for key in (*kind.results, *kind.draw_keys):
            HOW_TO_ASK.setdefault(key, f"`{option.name}={example}`")
    return kind


__all__ = ["REGISTERED", "Figure", "Findings", "Option", "Record", "Request", "Rows", "Statistic", "Table", "register"]
