"""Null distributions from the data themselves: sky scrambles and phase shifts."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..conventions import Array
from ..errors import require
from ..parallel import parallel_map
from ..patterns import Pattern, cross_pattern, pair_indices, pattern_values, random_positions
from ..seeds import stream
from .shared.pairs import Pairs
from .spectrum import FourierFiltered

_BATCH = 256
_TRIES_PER_SCRAMBLE = 200


class Resampled(NamedTuple):
    """`observed` is the S/N of the untouched data by the same formula. `snr` may be short of `requested`."""

    observed: float
    snr: Array
    p_value: float
    requested: int


def _resampled(observed: float, snr: Array, requested: int) -> Resampled:
    return Resampled(observed, snr, float((1 + np.sum(snr >= observed)) / (1 + len(snr))), requested)


def scrambled_patterns(
    pairs: Pairs, pulsars: int, count: int, *, seed: int, max_match: float, weighted: bool, pattern: Pattern
) -> Array:
    """Pattern values of random skies that match neither the true sky nor each other by more than `max_match`."""
    require(count >= 1, f"{count} sky scrambles; give 1 or more")
    require(0 < max_match <= 1, f"the match limit is {max_match:g}; give one above 0 and at most 1")
    metric = np.sqrt(pairs.weights / pairs.weights.max()) if weighted else np.ones(len(pairs.weights))
    first, second = pair_indices(pulsars)

    def direction(values: Array) -> Array:
        return values * metric / np.linalg.norm(values * metric, axis=-1, keepdims=True)

    directions = np.empty((count + 1, len(metric)))
    directions[0] = direction(pattern_values(pattern, pairs.angles))
    accepted: list[Array] = []
    rng = stream(seed, "sky scrambles")
    for _ in range(-(-count * _TRIES_PER_SCRAMBLE // _BATCH)):
        skies = random_positions(rng, _BATCH, pulsars)
        candidates = pattern_values(
            pattern, np.arccos((skies @ skies.transpose(0, 2, 1))[:, first, second].clip(-1, 1))
        )
        units, known = direction(candidates), len(accepted) + 1
        for index in np.flatnonzero(np.abs(units @ directions[:known].T).max(axis=1) <= max_match):
            if np.abs(directions[known : len(accepted) + 1] @ units[index]).max(initial=0) <= max_match:
                accepted.append(candidates[index].copy())
                directions[len(accepted)] = units[index]
                if len(accepted) == count:
                    return np.array(accepted)
    return np.array(accepted).reshape(-1, len(metric))


def sky_scrambles(
    pairs: Pairs,
    pulsars: int,
    count: int,
    *,
    seed: int = 0,
    max_match: float = 0.2,
    weighted: bool = False,
    pattern: Pattern = "hd",
) -> Resampled:
    values = scrambled_patterns(
        pairs, pulsars, count, seed=seed, max_match=max_match, weighted=weighted, pattern=pattern
    )
    snr = values @ pairs.products / np.sqrt(values**2 @ pairs.weights)
    return _resampled(pairs.estimate(pattern).snr, snr, count)


def phase_shifts(
    filtered: FourierFiltered,
    count: int,
    *,
    seed: int = 0,
    fixed_sigma: bool = True,
    pattern: Pattern = "hd",
    jobs: int | None = None,
) -> Resampled:
    """Turn each pulsar's phase at each frequency at random. Without `fixed_sigma`, Z turns too, which is slow."""
    require(count >= 1, f"{count} phase shifts; give 1 or more")
    root = np.sqrt(filtered.template)
    shifter = _Shifter(filtered.X * root, filtered.Z * np.outer(root, root), cross_pattern(pattern, filtered.positions))
    batches = parallel_map(partial(shifter.batch, seed, fixed_sigma), range(-(-count // _BATCH)), jobs)
    unshifted = np.zeros((len(filtered.X), filtered.basis.modes, 1))
    return _resampled(float(shifter.snr(unshifted, True)[0]), np.concatenate(batches)[:count], count)


class _Shifter:
    def __init__(self, X: Array, Z: Array, correlations: Array) -> None:
        self.Z, self.correlations = Z, correlations
        self.moduli = np.hypot(X[:, ::2], X[:, 1::2])[:, :, None]
        self.phases = np.arctan2(X[:, 1::2], X[:, ::2])[:, :, None]
        self.deviation = self._deviation(Z)

    def _deviation(self, Z: Array) -> float:
        flat = Z.reshape(len(Z), -1)
        return float(np.sqrt(2 * np.sum(self.correlations**2 * (flat @ flat.T))))

    def batch(self, seed: int, fixed_sigma: bool, index: int) -> Array:
        # Single precision is ample for a random phase, and its sines are several times as fast.
        turns = stream(seed, "phase shifts", index).random((*self.moduli.shape[:2], _BATCH), dtype=np.float32)
        return self.snr(turns * np.float32(2 * np.pi), fixed_sigma)

    def snr(self, shifts: Array, fixed_sigma: bool) -> Array:
        phases = shifts + self.phases.astype(shifts.dtype)
        total = np.zeros(shifts.shape[-1])
        for part in (np.cos(phases), np.sin(phases)):
            X = (self.moduli * part).reshape(len(part), -1)
            total += np.einsum("ij,ij->j", X, self.correlations @ X).reshape(part.shape[1:]).sum(axis=0)
        if fixed_sigma:
            return total / self.deviation
        return total / [self._deviation(self._turned(shift)) for shift in np.moveaxis(shifts, -1, 0)]

    def _turned(self, shift: Array) -> Array:
        rotation = np.zeros_like(self.Z)
        even = np.arange(0, self.Z.shape[1], 2)
        rotation[:, even, even] = rotation[:, even + 1, even + 1] = np.cos(shift)
        rotation[:, even + 1, even], rotation[:, even, even + 1] = np.sin(shift), -np.sin(shift)
        return rotation @ self.Z @ rotation.transpose(0, 2, 1)
