"""Chains of clock files as tempo2 finds them: each file's first line names two clocks, and it serves either way."""

import heapq
import re
from collections.abc import Collection, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..support.types import Array
from .resources import resource_hash
from .text_files.lines import is_number

_ROW = re.compile(r"^[ \t]*(\d+\.?\d*)[ \t]+[-+.\d]", re.MULTILINE)


class Link(NamedTuple):
    """A clock file. Of several chains that cover a date, the one with the least badness in all is used."""

    path: Path
    source: str
    target: str
    badness: float
    first: float
    last: float


class Step(NamedTuple):
    """`sign` is -1 for a file that is followed from its second clock to its first."""

    link: Link
    sign: int


def read_link(path: Path, rank: int, *, as_written: bool = False) -> Link | None:
    """None for a file that names no clocks or has no rows. A file of a later folder, by `rank`, is less good."""
    link = _as_written(path, resource_hash(path))
    if link is None or as_written:
        return link
    # The IPTA's file for GPS says UTC(USNO), though it holds the BIPM's correction to UTC.
    target = "UTC" if (link.source, link.target) == ("UTC(GPS)", "UTC(USNO)") else link.target
    return link._replace(target=target, badness=link.badness + rank)


@lru_cache(maxsize=512)
def _as_written(path: Path, content_hash: str) -> Link | None:
    text = path.read_text(errors="replace")
    words, mjds = text.partition("\n")[0].upper()[1:].split(), _ROW.findall(text)
    if not text.startswith("#") or len(words) < 2 or not mjds:
        return None
    badness = float(words[2]) if words[2:] and is_number(words[2]) else 1.0
    return Link(path, words[0], words[1], badness, float(mjds[0]), float(mjds[-1]))


def chains_to_utc(
    links: Sequence[Link], clocks: Collection[str], mjds: Array, *, extend: bool
) -> list[tuple[Array, list[Step]]]:
    """Rows of `mjds`, with the chain for each, from a clock that has any of these names. Empty if there is none.

    As in tempo2, a chain that has been found serves every later TOA that it covers. Dates that no chain covers get
    one of no steps, as there; or with `extend`, the one that comes nearest.
    """
    if _best_chain(links, clocks) is None:
        return []
    chains, left, uncovered = [], np.ones(len(mjds), dtype=bool), np.zeros(len(mjds), dtype=bool)
    edges = np.unique([(link.first, link.last) for link in links])
    while left.any():
        mjd = mjds[np.argmax(left)]
        chain = _best_chain([link for link in links if link.first <= mjd <= link.last], clocks)
        if chain is None:  # nor is there one for any date between the same two ends of files
            alike = left & (np.searchsorted(edges, mjds) == np.searchsorted(edges, mjd)) & ~np.isin(mjds, edges)
            rows = alike | (mjds == mjd)
            uncovered |= rows
        else:
            rows = left & np.all([(mjds >= link.first) & (mjds <= link.last) for link, _ in chain], axis=0)
            chains.append((np.flatnonzero(rows), chain))
        left &= ~rows
    if not extend:
        return [*chains, (np.flatnonzero(uncovered), [])] if uncovered.any() else chains
    for early in (True, False):
        rows = np.flatnonzero(uncovered & ((mjds < np.median(mjds)) == early))
        if len(rows):
            mjd = float(np.median(mjds[rows]))
            far = [link._replace(badness=link.badness + max(link.first - mjd, mjd - link.last, 0)) for link in links]
            chains.append((rows, _best_chain(far, clocks) or []))
    return chains


def _best_chain(links: Sequence[Link], clocks: Collection[str]) -> list[Step] | None:
    """Dijkstra's search. Ties go, as in tempo2, to the clock that the files name first."""
    order = list(dict.fromkeys(name for link in links for name in (link.target, link.source)))
    best: dict[str, tuple[float, list[Step]]] = {name: (0.0, []) for name in order if name in clocks}
    queue = sorted((0.0, order.index(name)) for name in best)
    while queue:
        badness, index = heapq.heappop(queue)
        if (here := order[index]) == "UTC":
            return best[here][1]
        for link in links:
            for start, end, sign in ((link.source, link.target, 1), (link.target, link.source, -1)):
                if start == here and badness + link.badness < best.get(end, (np.inf,))[0]:
                    best[end] = badness + link.badness, [*best[here][1], Step(link, sign)]
                    heapq.heappush(queue, (best[end][0], order.index(end)))
    return None
