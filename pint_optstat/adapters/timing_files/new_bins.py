"""DMX bins for the TOAs that a par file's own bins leave out."""

import numpy as np

from ...support.types import Array
from .par import ParFile
from .par_editing import appended

_MARGIN = 1e-3  # days, by which a bin reaches past its TOAs, and by which a par file may round an edge
_MOSTLY = 0.5  # of the TOAs up to its last bin. With fewer in them, the bins are for events and not for all the data


def _edges(par: ParFile) -> dict[int, list[float]]:
    edges: dict[int, list[float]] = {}
    for each in par.statements:
        if each.key.startswith(("DMXR1_", "DMXR2_")):
            edges.setdefault(int(each.key[6:]), []).append(par.number(each))
    return {number: sorted(own) for number, own in edges.items() if len(own) == 2}


def lacking_a_bin(par: ParFile, mjds: Array) -> Array:
    """A mask of the TOAs that are in no bin, where the file bins its data."""
    if not (edges := _edges(par)):
        return np.zeros(len(mjds), dtype=bool)
    low, high = np.transpose(list(edges.values()))
    inside = np.any((mjds[:, None] >= low - _MARGIN) & (mjds[:, None] <= high + _MARGIN), axis=1)
    earlier = inside[mjds <= high.max()]
    return ~inside & (len(earlier) > 0 and earlier.mean() > _MOSTLY)


def with_new_bins(par: ParFile, mjds: Array, lacking: Array) -> tuple[ParFile, int]:
    """With bins for these TOAs, no wider than the file's DMX line or its widest bin; and how many."""
    edges = _edges(par)
    stated = [par.number(each) for each in par.statements if each.key == "DMX"]
    width = next(filter(None, stated), max(high - low for low, high in edges.values()))
    starts = np.sort([low for low, _ in edges.values()])
    last = max((int(each.key[4:]) for each in par.statements if each.key.startswith("DMX_")), default=0)
    waiting, lines, count = np.sort(mjds[lacking]), [], 0
    while len(waiting):
        next_bin = starts[starts > waiting[0]].min(initial=np.inf)
        own, count = waiting[(waiting <= waiting[0] + width) & (waiting < next_bin)], count + 1
        number = f"{last + count:04d}"
        lines += [
            f"DMX_{number} 0 1",
            f"DMXR1_{number} {own[0] - _MARGIN / 2:.5f}",
            f"DMXR2_{number} {own[-1] + _MARGIN / 2:.5f}",
        ]
        waiting = waiting[len(own) :]
    return appended(par, lines), count
