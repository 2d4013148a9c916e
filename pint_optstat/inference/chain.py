"""A table of posterior draws, and its columns matched to an array by name."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..conventions import Array
from ..engine.draws import Draws, Varying
from ..errors import Note, require
from ..noise.bases import FourierBasis
from ..noise.model import CHROMATIC_INDEX, COMMON_KEY, RED_NOISE, NoiseModel
from ..pulsar import Pulsar, canonical_name

_RED_KEY = re.compile(r"(.+?)_(?:(red_noise|dm_gp|chrom_gp)_)?(log10_A|gamma)")
_BOOKKEEPING = re.compile(r"ln(post|like|prob)\w*|log_?(post|like|prior)\w*|\w*accept\w*|chain|draw|index")


@dataclass(frozen=True, repr=False)
class Chain:
    """Columns under enterprise's names. For our own chains `details` holds the priors, basis and diagnostics."""

    columns: Mapping[str, Array]
    source: str = "sampled"
    details: Mapping[str, Any] = field(default_factory=dict)
    files: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def __repr__(self) -> str:
        return f"<Chain {self.source}: {len(self)} draws of {len(self.columns)} parameters>"

    def take(self, rows: Any) -> Chain:
        return replace(self, columns={name: values[rows] for name, values in self.columns.items()})


def spread_rows(count: int, wanted: int) -> Array:
    """Up to `wanted` rows, evenly spaced over `count`."""
    return np.arange(count) if wanted >= count else (2 * np.arange(wanted) + 1) * count // (2 * wanted)


@dataclass(frozen=True)
class MatchedChain:
    """`names` are the noise terms that vary, for each pulsar, in the order of `draws.own`."""

    draws: Draws
    names: list[list[str]]
    notes: list[Note]


def match_chain(
    chain: Chain,
    pulsars: Sequence[Pulsar],
    noise: NoiseModel,
    basis: FourierBasis,
    *,
    gamma: float,
    fixed_template: bool,
) -> MatchedChain:
    """`gamma` stands in for a missing gw_gamma and, with `fixed_template`, is the template's in any case."""
    require(len(chain), f"{chain.source} holds no draws; give a longer chain or a smaller --burn")
    owners = {canonical_name(pulsar.name) for pulsar in pulsars}
    found: dict[tuple[str, str, str], str] = {}
    unused = []
    for column in chain.columns:
        if common := COMMON_KEY.fullmatch(column):
            key = ("", "gw", common[1])
        elif (red := _RED_KEY.fullmatch(column)) and canonical_name(red[1]) in owners:
            key = (canonical_name(red[1]), red[2] or RED_NOISE, red[3])
        else:
            unused += [] if _BOOKKEEPING.fullmatch(column) else [column]
            continue
        require(
            found.setdefault(key, column) == column,
            f"{chain.source}: {column} and {found[key]} are one parameter; keep one",
        )

    def values(owner: str, term: str, part: str) -> Array:
        label = "_".join(filter(None, (owner, term, part)))
        key = (canonical_name(owner), term, part)
        require(key in found, f"{chain.source} has no column {label}; add it, or leave that pulsar out")
        column = np.asarray(chain[found[key]], dtype=float)
        low, high = (-100, -5) if part == "log10_A" else (0, 20)
        good = (column >= low) & (column <= high)
        require(
            good.all(),
            f"{chain.source}: {label} is {column[np.argmin(good)]:g} in draw {np.argmin(good) + 1}; give {low} to "
            f"{high}",
        )
        return 10**column if part == "log10_A" else column

    own, names = [], []
    for pulsar in pulsars:
        given = {term for owner, term, _ in found if owner == canonical_name(pulsar.name)}
        names.append([term for term in CHROMATIC_INDEX if term == RED_NOISE or term in given])
        terms = []
        for name in names[-1]:
            known = noise[pulsar.name].find(name)
            term_basis = replace(basis, chromatic_index=CHROMATIC_INDEX[name])
            if name != RED_NOISE and known and known.basis:
                term_basis = known.basis
            terms.append(Varying(term_basis, values(pulsar.name, name, "log10_A"), values(pulsar.name, name, "gamma")))
        own.append(terms)
    constant = np.full(len(chain), gamma)
    gammas = values("", "gw", "gamma") if ("", "gw", "gamma") in found else constant
    draws = Draws(own, values("", "gw", "log10_A"), gammas, constant if fixed_template else gammas)
    return MatchedChain(draws, names, _unused_notes(unused, owners))


def _unused_notes(columns: list[str], owners: set[str]) -> list[Note]:
    def of_other_pulsar(column: str) -> bool:
        return bool(re.match(r"[BJ]?\d{4}[+-]", column)) and canonical_name(column.split("_")[0]) not in owners

    strangers = dict.fromkeys(column.split("_")[0] for column in columns if of_other_pulsar(column))
    rest = [column for column in columns if not of_other_pulsar(column)]
    notes = (
        [Note("ignored", "", f"chain columns of pulsars that are not loaded: {', '.join(strangers)}")]
        if strangers
        else []
    )
    return notes + ([Note("warning", "", f"chain columns that are not varied here: {', '.join(rest)}")] if rest else [])
