"""Parameters that a fit or a posterior presses against a bound of their prior, told once for each parameter."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

import numpy as np

from ..noise.parameters import Parametrised, key_of, unnumbered
from ..noise.priors.base import as_prior
from ..noise.white import WhiteTerm
from ..support.errors import Note
from ..support.phrases import some_of
from ..support.types import Array
from .posterior.posterior import Posterior

_OUTER_SHARE = 0.05  # of the prior's range
_PILED = 5.0  # times the prior's own mass there
_FEWEST_DRAWS = 40


class OnBound(NamedTuple):
    owner: str
    parameter: str  # without its pulsar or backend
    side: Literal["lower", "upper"]
    bound: float
    harmless: bool = False


def on_bound(owner: str, term: Parametrised, index: int, end: int, *, harmless: bool = False) -> OnBound:
    parameter = term.parameters[index]
    name = key_of("" if isinstance(term, WhiteTerm) else term.name, unnumbered(parameter.name))
    return OnBound(owner, name, "upper" if end else "lower", parameter.prior[end], harmless)


def bound_notes(found: Iterable[OnBound], what: Literal["fit", "posterior"]) -> list[Note]:
    owners: dict[OnBound, dict[str, None]] = defaultdict(dict)
    for each in found:
        owners[each._replace(owner="")][each.owner] = None
    notes = []
    for each, names in owners.items():
        who = f" in {some_of(list(names), 4 if each.harmless else len(names))}" if all(names) else ""
        lies = "the noise fit sits on" if what == "fit" else "the posterior piles up against"
        remedy = "" if each.harmless else "; if that is not meant, widen it with `prior`"
        text = f"{lies} the {each.side} bound of {each.parameter} ({each.bound:g}){who}{remedy}"
        values = {
            "parameter": each.parameter,
            "side": each.side,
            "bound": each.bound,
            "pulsars": list(filter(None, names)),
        }
        notes.append(Note("info" if each.harmless else "warning", "", text, "noise", f"{what} on a bound", values))
    return notes


def pile_up_notes(posterior: Posterior, columns: Mapping[str, Array]) -> list[Note]:
    """A posterior piles up if it is highest at a bound, and has several times the prior's mass there."""
    found = []
    for block in posterior.blocks:
        for index in block.free if block.population is None else ():
            prior, draws = as_prior(block.term.parameters[index].prior), columns[block.columns[index]]
            edges = np.linspace(*prior, round(1 / _OUTER_SHARE) + 1)
            shares, masses = (
                np.histogram(draws, edges)[0] / len(draws),
                np.exp(prior.log_density(edges[:-1] + np.diff(edges) / 2)),
            )
            # A free common spectrum's bin that holds nothing lies against its lower end, and is told as an upper limit.
            ends = (1,) if block is posterior.common and block.term.spectrum.is_free else (0, 1)
            for end in ends if len(draws) >= _FEWEST_DRAWS else ():
                if shares[-end] == shares.max() and shares[-end] > _PILED * max(
                    masses[-end] / masses.sum(), _OUTER_SHARE
                ):
                    found.append(on_bound(block.owner, block.term, int(index), end))
    return bound_notes(found, "posterior")
