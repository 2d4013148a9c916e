"""Pulsars from whatever a public function is given: pulsars, or paths with the keywords of `load`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from typing import Any

from ..adapters.cuts import cut_pulsars, parse_cuts
from ..adapters.loading import load
from ..data.pulsar import Pulsar
from ..support.errors import require
from ..support.types import PathLike
from .keywords import keywords_of

Data = Sequence[Pulsar] | PathLike | Iterable[PathLike]


def loading_among(options: dict[str, Any], *shared: str) -> dict[str, Any]:
    """Take the keywords of `load` out of `options`. The `shared` ones stay there too."""
    return {
        name: options[name] if name in shared else options.pop(name) for name in keywords_of(load) if name in options
    }


def as_pulsars(data: Data, **loading: Any) -> list[Pulsar]:
    """Pulsars as they are, or loaded from paths."""
    items: list[Any] = [data] if isinstance(data, str | os.PathLike | Pulsar) else list(data)
    if not all(isinstance(each, Pulsar) for each in items):
        return load(items, **loading)
    for name in loading.keys() - keywords_of(load).keys():
        raise TypeError(f"unexpected keyword argument {name!r}; help() lists the keywords")
    for name in loading.keys() - {"jobs", "waive", "only", "drop"}:
        require(False, f"`{name}` is for loading files, and these pulsars are loaded already; give it to load")
    return cut_pulsars(items, parse_cuts(loading.get("only"), loading.get("drop")))


def refuse_other_keywords(options: dict[str, Any], *known: str) -> None:
    """As Python would, had the function named them all. Those of `load` have been taken out."""
    for name in sorted(options.keys() - {*known, "jobs", "waive", "checkpoint"}):
        raise TypeError(f"unexpected keyword argument {name!r}; help() lists the keywords")
