"""The terms that the user requires of the noise search, and those that it may not use."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase

from ...data.identity import canonical_name
from ...data.pulsar import Pulsar
from ...noise.model import NoiseModel
from ...support.errors import require
from .terms.base import SEARCH_TERMS, SPIN_NOISE, candidates

EVENTS = ("dip", "step", "glitch", "outlier")
Rule = tuple[str, str]


@dataclass(frozen=True)
class Steering:
    """Each rule is a pulsar and a term, with * for any text. A term is a kind, or the name of one process."""

    required: tuple[Rule, ...] = ()
    forbidden: tuple[Rule, ...] = ()

    @classmethod
    def of(cls, required: str | Collection[str], forbidden: str | Collection[str]) -> Steering:
        return cls(_rules("require", required), _rules("forbid", forbidden))

    def __bool__(self) -> bool:
        return bool(self.required or self.forbidden)

    def requires(self, pulsar: str, *names: str) -> bool:
        return any(_matches(rule, pulsar, names) for rule in self.required)

    def forbids(self, pulsar: str, *names: str) -> bool:
        return any(_matches(rule, pulsar, names) for rule in self.forbidden)

    def check(self, pulsars: Sequence[Pulsar], stated: NoiseModel) -> None:
        """Refuse a rule that can have no effect, and two that contradict each other."""
        processes = [
            (pulsar.name, names)
            for pulsar in (pulsars if self else ())
            for names in [
                (SPIN_NOISE.name, "red_noise"),
                *((term.name, process.name) for term, process in candidates(pulsar)),
                *((term.name,) for term in stated[pulsar.name].by_kind[len(stated[pulsar.name].white) :]),
            ]
        ]
        kinds = [SPIN_NOISE.name, *SEARCH_TERMS]
        possible = [(pulsar.name, (kind,)) for pulsar in pulsars for kind in (*kinds, *EVENTS)]
        for option, rules, known in (
            ("require", self.required, processes),
            ("forbid", self.forbidden, processes + possible),
        ):
            for rule in rules:
                where = f"`{option}='{'='.join(rule)}'`"
                require(
                    any(_matches((rule[0], "*"), *each) for each in possible), f"{where} names no pulsar that is loaded"
                )
                require(
                    any(_matches(rule, *each) for each in known),
                    f"{where} names no term that its pulsars' data could show; the terms are "
                    + ", ".join(kinds if option == "require" else [*kinds, *EVENTS]),
                )
        for pulsar, names in processes:
            both = self.requires(pulsar, *names) and self.forbids(pulsar, *names)
            require(not both, f"`require` and `forbid` both name {names[0]} in {pulsar}; leave one out")


def _rules(option: str, stated: str | Collection[str]) -> tuple[Rule, ...]:
    rules = []
    for text in [stated] if isinstance(stated, str) else stated:
        pulsar, _, term = (part.strip() for part in str(text).partition("="))
        require(pulsar and term, f"`{option}` is {text!r}; give PULSAR=TERM, such as J1713+0747=scattering or *=band")
        rules.append((pulsar, term))
    return tuple(rules)


def _matches(rule: Rule, pulsar: str, names: Sequence[str]) -> bool:
    is_named = fnmatchcase(pulsar, rule[0]) or canonical_name(pulsar) == canonical_name(rule[0])
    return is_named and any(fnmatchcase(name, rule[1]) for name in names)
