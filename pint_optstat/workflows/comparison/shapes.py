"""Where a side has only residuals, tell a cause from its shape across the array.

A step at one site from one date is a clock file's. What is the same in every pulsar is the time standard's, and what
goes with the direction to the pulsar is the ephemeris's. Shapes are added while each explains much of what is left.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ...adapters.telescopes import telescopes_of
from ...data.units import DAY, YEAR
from ...engine.design import quadratic
from ...support.types import Array
from .matched import CauseKind, MatchedPulsar
from .stated_causes import earth_difference

_KNOT_SECONDS = 90 * DAY
_MOST_SHAPES = 6
_MOST_CODES = 4  # of one telescope, for every combination of them to be tried
_LEAST_GAIN = 4.0  # without a shape, the squared misfit must be so many times as large
_FEWEST_PULSARS = {"time_standard": 2, "ephemeris": 4}  # one more than a shape has components


class _Shape(NamedTuple):
    kind: CauseKind
    name: str
    columns: list[Array]  # for each pulsar: (TOAs, coefficients), which all pulsars share
    whitened: Array  # the same after each timing fit, stacked
    is_step: bool = False


def _shape(
    pairs: Sequence[MatchedPulsar], kind: CauseKind, name: str, columns: list[Array], step: bool = False
) -> _Shape:
    whitened = np.vstack([pair.whitened_post_fit(each) for pair, each in zip(pairs, columns, strict=True)])
    return _Shape(kind, name, columns, whitened, step)


def _smooth_shapes(pairs: Sequence[MatchedPulsar]) -> list[_Shape]:
    times = [pair.a.times for pair in pairs]
    knots = np.arange(min(map(np.min, times)), max(map(np.max, times)) + _KNOT_SECONDS, _KNOT_SECONDS)
    hats = [(1 - np.abs(each[:, None] - knots) / _KNOT_SECONDS).clip(0) for each in times]
    shapes, earths = [], [earth_difference(pair) for pair in pairs]
    if len(pairs) >= _FEWEST_PULSARS["time_standard"]:
        shapes.append(_shape(pairs, "time_standard", "CLK", hats))
    moves = [each for each in earths if each is not None]
    if len(moves) == len(pairs):
        shapes.append(_shape(pairs, "ephemeris", "EPHEM", [each[:, None] for each in moves]))
        # A free dipole beside the known one would only soak up part of a monopole.
        if any(pair.is_notable(pair.post_fit(each)) for pair, each in zip(pairs, moves, strict=True)):
            return shapes
    if len(pairs) >= _FEWEST_PULSARS["ephemeris"]:
        dipoles = [np.kron(pair.a.position, each) for pair, each in zip(pairs, hats, strict=True)]
        shapes.append(_shape(pairs, "ephemeris", "EPHEM", dipoles))
    return shapes


def _groups(pairs: Sequence[MatchedPulsar]) -> list[tuple[str, list[Array]]]:
    """The TOAs that one clock file may serve, as a mask for each pulsar: those of any of one telescope's site codes.

    Where no side knows the sites, a backend stands for a code, and the start of its name for the telescope.
    """
    codes, telescopes = [], defaultdict(set)
    for pair in pairs:
        known = [each.sites for each in (pair.a.observations, pair.b.observations) if each and np.all(each.sites != "")]
        codes.append(known[0] if known else pair.a.backends.values[pair.a.backends.codes])
        for code in np.unique(codes[-1]).tolist():
            telescopes[(known and telescopes_of(np.array([code]))[0]) or code.split(".")[0]].add(code)
    subsets = [
        subset
        for own in map(sorted, telescopes.values())
        for size in (range(1, len(own) + 1) if len(own) <= _MOST_CODES else (1, len(own)))
        for subset in combinations(own, size)
    ]
    return [(" + ".join(subset), [np.isin(each, subset) for each in codes]) for subset in subsets]


def _best_step(pairs: Sequence[MatchedPulsar], misfit: Array) -> _Shape:
    """The site and date from which one offset lowers the misfit most. Sums from the last TOA back try every date."""
    misfits, trials = np.split(misfit, np.cumsum([len(pair.rows_a) for pair in pairs])[:-1]), []
    for name, masks in _groups(pairs):
        times, overlaps, lengths = [], [], []
        for pair, mask, rest in zip(pairs, masks, misfits, strict=True):
            rows = np.flatnonzero(mask)[np.argsort(-pair.a.times[mask])]
            weights = 1 / pair.a.errors[rows]
            absorbed = np.sum(np.cumsum(weights[:, None] * pair.space[rows], axis=0) ** 2, axis=1)
            times.append(pair.a.times[rows])
            overlaps.append(weights * rest[rows])
            lengths.append(np.diff(np.cumsum(weights**2) * (1 + 1e-9) - absorbed, prepend=0))
        order = np.argsort(-(dates := np.concatenate(times)), kind="stable")
        gains = np.cumsum(np.concatenate(overlaps)[order]) ** 2 / np.cumsum(np.concatenate(lengths)[order])
        trials.append((gains.max(), dates[order][np.argmax(gains)], name, masks))
    _, date, name, masks = max(trials, key=lambda trial: trial[0])
    columns = [(mask & (pair.a.times >= date))[:, None] * 1.0 for pair, mask in zip(pairs, masks, strict=True)]
    return _shape(pairs, "clock_file", name or "the site's clock", columns, step=True)


def _fit(shapes: Sequence[_Shape], data: Array) -> tuple[Array, list[Array]]:
    """What is left of the data, and each shape's coefficients."""
    if not shapes:
        return data, []
    design = np.hstack([shape.whitened for shape in shapes])
    # What every timing fit absorbs is not fixed by the data, and a slight ridge keeps it at zero.
    ridge = np.concatenate([np.full(each.whitened.shape[1], np.sum(each.whitened**2, axis=0).max()) for each in shapes])
    values = np.linalg.solve(design.T @ design + np.diag(1e-9 * ridge + 1e-200), design.T @ data)
    return data - design @ values, np.split(values, np.cumsum([each.whitened.shape[1] for each in shapes])[:-1])


def _misfit(shapes: Sequence[_Shape], data: Array) -> float:
    return float(np.sum(_fit(shapes, data)[0] ** 2))


def _choose(pairs: Sequence[MatchedPulsar], data: Array) -> list[_Shape]:
    smooth, chosen = _smooth_shapes(pairs), list[_Shape]()
    errors = np.concatenate([pair.a.errors for pair in pairs])
    floor = float(np.sum((1e-9 / errors) ** 2))  # no shape is credited with what is below a nanosecond

    def explains_all(shapes: Sequence[_Shape]) -> bool:
        rests = np.split(_fit(shapes, data)[0] * errors, np.cumsum([len(pair.rows_a) for pair in pairs])[:-1])
        return not any(pair.is_notable(rest) for pair, rest in zip(pairs, rests, strict=True))

    while len(chosen) < _MOST_SHAPES and not explains_all(chosen):
        taken = {each.kind for each in chosen}
        trials = [*(each for each in smooth if each.kind not in taken), _best_step(pairs, _fit(chosen, data)[0])]
        # Of two shapes that do about as well, the one with fewer coefficients is the better account.
        chosen.append(
            min(trials, key=lambda each: (_misfit([*chosen, each], data) + floor) * each.whitened.shape[1] ** 0.25)
        )
        for index in [
            index for index, each in enumerate(chosen[:-1]) if each.is_step
        ]:  # it may have bent to the others
            values = _fit(chosen, data)
            moved = [
                *chosen[:index],
                _best_step(pairs, values[0] + chosen[index].whitened @ values[1][index]),
                *chosen[index + 1 :],
            ]
            chosen = min(chosen, moved, key=lambda shapes: _misfit(shapes, data))
    while chosen:
        fewer = min(
            ([*chosen[:index], *chosen[index + 1 :]] for index in range(len(chosen))),
            key=lambda each: _misfit(each, data),
        )
        gain = (_misfit(fewer, data) + floor) / (_misfit(chosen, data) + floor)
        if not explains_all(fewer) and (gain > _LEAST_GAIN or explains_all(chosen)):
            break
        chosen = fewer
    return chosen


_TEXTS = {
    "time_standard": "the residuals differ by one series in every pulsar, a monopole",
    "ephemeris": "the residuals differ as they would with the Earth in another place, a dipole",
    "clock_file": "the residuals of this site differ by one step, from one date on",
}


def add_inferred_shapes(pairs: Sequence[MatchedPulsar]) -> list[Array]:
    """Returns for each pulsar the shapes that these causes may have left in its remainder, since a fit absorbs them."""
    free = [np.ones((len(pair.rows_a), 1)) for pair in pairs]
    earths = [earth_difference(pair) for pair in pairs]
    for pair, earth in zip(pairs, earths, strict=True):  # an ephemeris that only moves what the fit absorbs
        if earth is None or not pair.is_notable(earth := earth - earth.mean()):
            continue
        if not pair.is_notable(pair.remainder - pair.remainder.mean() - earth):
            _record(pair, "ephemeris", "EPHEM", earth)
    if not any(pair.is_notable(pair.post_fit(pair.remainder)) for pair in pairs):
        return free
    data = np.concatenate([pair.whitened_post_fit(pair.remainder) for pair in pairs])
    shapes = _choose(pairs, data)
    for shape, values in zip(shapes, _fit(shapes, data)[1], strict=True):
        for index, (pair, columns) in enumerate(zip(pairs, shape.columns, strict=True)):
            if columns.any():
                effect = columns @ values
                _record(pair, shape.kind, shape.name, effect if shape.is_step else effect - effect.mean())
            if not shape.is_step:
                spin, year = quadratic(pair.a.times), 2 * np.pi * pair.a.times[:, None] / YEAR
                astrometry = [spin[:, :2] * np.sin(year), spin[:, :2] * np.cos(year)] * (shape.kind == "ephemeris")
                free[index] = np.hstack([free[index], spin, *astrometry])
    return free


def _record(pair: MatchedPulsar, kind: CauseKind, name: str, effect: Array) -> None:
    """A cause that the files had named without a size now gets one."""
    for cause in pair.causes:
        if cause["kind"] == kind and cause["size"] is None:
            cause |= pair.sizes(effect)
            pair.remainder = pair.remainder - effect
            return
    pair.explain(kind, name, _TEXTS[kind], effect, inferred=True)
