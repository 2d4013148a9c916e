"""Sums over pairs for many draws on the exact kernel, with only its low eigenfunctions factored for each draw.

Truncating X_I·X_J costs the square root of the share of the weights that is left out, so X keeps every eigenfunction.
The weights themselves lose only that share. So the high block of each Z is a typical draw's, as is the power that
the high eigenfunctions add to P.

Draws that differ in γ are taken in bands of γ, and each band has one set of eigenfunctions. On those, another γ has a
covariance K that is nearly diagonal. Its low block is used in full and the rest by its diagonal. The plain twin of this
module is `DrawEngine.pair_terms`, whose S/N it gives to 0.001 at one γ and to 0.01 over a range.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...data.patterns import pair_angles, pattern_values
from ...noise.bases import KernelBasis
from ...support.types import Array
from ..resolution import leading_modes
from .draws import DrawEngine, PairTerms, pair_products
from .gram import CORNER, Packing, filter_stack

FEWEST_DRAWS = 256  # at one γ, for which setting it up pays
FEWEST_DRAWS_FREE_GAMMA = 32
_USUAL_SNR = 3.5  # up to which the widths and bounds here stand as they are
_BAND_WIDTH = 0.3  # in γ
_BATCH_WIDTH = 0.008  # in γ; within it only the diagonal of K follows each draw
_OUTLYING = 5  # a draw whose power is so many times beyond the bound takes the plain path
_PAIRS_A_JOB = 2**21


class _Bounds(NamedTuple):
    """What the high eigenfunctions may hold: a share of the weights, and a share of any pulsar's noise by which a draw
    differs from the typical one."""

    weights: float
    power: float


_AT_ONE_GAMMA, _OVER_A_BAND = _Bounds(3e-5, 4e-3), _Bounds(2e-4, 0.015)


def can_split(engine: DrawEngine) -> bool:
    """Whether the draws are on the exact kernel, look for their own γ, keep their data fixed, and are many."""
    if not isinstance(engine.model.basis, KernelBasis) or any(each.varying_data for each in engine.layouts):
        return False
    fewest = FEWEST_DRAWS_FREE_GAMMA if np.ptp(engine.gammas) else FEWEST_DRAWS
    return engine.draws.size >= fewest and bool(np.all(engine.gammas == engine.draws.template.values[:, 1]))


class _Folded(NamedTuple):
    """One pulsar with its high eigenfunctions as noise."""

    gram: Array  # of its own columns, the low eigenfunctions and the data
    high: Array  # (high eigenfunctions, those columns and the data): takes a solution to the high part of X
    log_ratio: float  # in ln L, by that noise

    @classmethod
    def of(cls, gram: Array, start: int, power: float) -> _Folded:
        high, rest = slice(start, -1), np.r_[:start, -1]
        inner, across = np.eye(len(gram) - start - 1) + power * gram[high, high], gram[high, rest]
        solved = np.linalg.solve(inner, across)
        folded = gram[np.ix_(rest, rest)] - power * across.T @ solved
        folded[-1, -1] = CORNER
        return cls(folded, solved, float(power * across[:, -1] @ solved[:, -1] - np.linalg.slogdet(inner)[1]) / 2)

    def mixed(self, root: Array) -> _Folded:
        """With the low eigenfunctions multiplied by this matrix."""
        gram, high, low = self.gram.copy(), self.high.copy(), slice(-len(root) - 1, -1)
        gram[:, low], high[:, low] = gram[:, low] @ root, high[:, low] @ root
        gram[low] = root.T @ gram[low]
        return _Folded(gram, high, self.log_ratio)


def _widened(gammas: Array) -> tuple[float, float]:
    """Their range, with some width even for one value, and inside the kernel's own range of 1 to 7."""
    low, high = float(gammas.min()), float(gammas.max())
    return (low - _BATCH_WIDTH, high) if low > 2 else (low, high + _BATCH_WIDTH)


class _Band:
    """Draws of nearly one γ, with each pulsar folded at the γ and the power that are typical of them."""

    def __init__(self, engine: DrawEngine, rows: Array) -> None:
        assert isinstance(engine.model.basis, KernelBasis)
        self.engine, self.basis, gammas = engine, engine.model.basis, engine.gammas[rows]
        self.gamma, self.one_gamma = float(np.median(gammas)), engine.kernel_grams is not None
        self.slopes = np.zeros(self.basis.modes) if self.one_gamma else self.basis.slopes_in_gamma(self.gamma)
        # Each draw's power at the eigenfunctions where the split is likely to fall.
        powers = engine.amplitudes[rows] ** 2 * np.exp((gammas - self.gamma) * self.slopes[len(self.slopes) // 3])
        faint, typical, loud = np.argsort(powers, kind="stable")[(len(rows) * np.array([0.01, 0.5, 0.99])).astype(int)]
        self.power, spread = float(powers[typical]), float(np.abs(powers[[faint, loud]] - powers[typical]).max())
        at_gamma = engine if self.one_gamma else engine.at_one_gamma(self.gamma, np.sqrt(self.power))
        tried = rows[[typical, faint, loud] if self.one_gamma else [typical]]
        X, packed, _ = at_gamma.filters(tried)
        samples = engine.packing.unpack(packed)
        self.bounds, self.batch_width = _AT_ONE_GAMMA, _BATCH_WIDTH
        if not self.one_gamma:  # the errors that a range of γ brings grow with the S/N
            pattern = pattern_values("hd", pair_angles(engine.model.positions))
            snr = pair_products(X)[0] @ pattern / np.sqrt(pair_products(packed)[0] @ pattern**2)
            strictness = max(1.0, abs(float(snr)) / _USUAL_SNR)
            self.bounds = _Bounds(_OVER_A_BAND.weights / strictness**3, _OVER_A_BAND.power / strictness)
            self.batch_width /= strictness
        self.low = low = max(leading_modes(Z, engine.model.positions, spread, *self.bounds) for Z in samples)
        self.packing, Z = Packing(low), samples[0]
        self.folded = [
            _Folded.of(gram, layout.others + low, self.power)
            for layout, gram in zip(engine.layouts, at_gamma.kernel_grams or (), strict=True)
        ]
        self.high_diagonals = Z.diagonal(axis1=1, axis2=2)[:, low:].copy()  # (pulsars, high eigenfunctions)
        Z[:, :low, :low] = 0
        # What varies slowly with γ is worked out at three values, and follows a parabola between them.
        self.nodes = np.array([self.gamma]) if self.one_gamma else np.linspace(*_widened(gammas), 3)
        high_Z = engine.packing.pack(Z)
        self.at_nodes = [
            np.array(each) for each in zip(*(self._node(each, high_Z) for each in self.nodes), strict=True)
        ]

    def _node(self, gamma: float, high_Z: Array) -> tuple[Array, Array, Array]:
        """The logarithm of K's diagonal, the correlations within its low block, and the high weights of each pair."""
        K = np.eye(self.basis.modes) if self.one_gamma else self.basis.covariance_on_eigenfunctions(self.gamma, gamma)
        scales, packing, low = np.sqrt(K.diagonal()), self.engine.packing, slice(self.low)
        weights = pair_products(high_Z[None] * (scales[packing.rows] * scales[packing.columns]))
        return 2 * np.log(scales), K[low, low] / np.outer(scales[low], scales[low]), weights

    def _at(self, gamma: float) -> tuple[list[_Folded], Array, Array]:
        """For another γ: the pulsars, each eigenfunction's variance beside their columns, and the high weights."""
        shares = [np.prod([(gamma - b) / (a - b) for b in self.nodes if b != a]) for a in self.nodes]
        log_variances, correlations, high_weights = (np.tensordot(shares, each, 1) for each in self.at_nodes)
        if self.one_gamma:
            return self.folded, np.exp(log_variances), high_weights
        scales = np.exp(log_variances / 2)
        # The symmetric root keeps each column close to its eigenfunction, and so to that one's slope in γ.
        low_scales = scales[: self.low]
        values, vectors = np.linalg.eigh(correlations)
        root = (low_scales[:, None] * vectors * np.sqrt(values.clip(0))) @ vectors.T / low_scales
        return [each.mixed(root) for each in self.folded], scales**2, high_weights

    def pair_terms(self, rows: Array) -> PairTerms:
        """For draws whose γ lie within `batch_width`."""
        engine, low, count, gamma = self.engine, self.low, len(self.folded), float(np.median(self.engine.gammas[rows]))
        folded, variances, high_weights = self._at(gamma)
        shapes = variances * np.exp(np.outer(engine.gammas[rows] - gamma, self.slopes))  # (draws, eigenfunctions)
        powers, template = engine.amplitudes[rows, None] ** 2 * shapes, np.sqrt(shapes)
        X, Z = np.empty((len(rows), count, self.basis.modes)), np.empty((len(rows), count, len(self.packing.rows)))
        log_likelihoods, ceilings = np.zeros(len(rows)), np.empty((len(rows), count))
        for index, (layout, own) in enumerate(zip(engine.layouts, folded, strict=True)):
            priors = layout.variances(rows, powers[:, :low])
            log_ratios, solution = filter_stack(
                own.gram, priors, template[:, :low], self.packing, Z[:, index], engine.lanes, whole=True
            )
            X[:, index, :low], ceilings[:, index] = (
                solution[:, -low:] / priors[:, -low:],
                shapes[:, low - 1] / priors[:, -1],
            )
            X[:, index, low:] = own.high[:, -1] - solution @ own.high[:, :-1].T
            log_likelihoods += layout.checked(rows, own.gram, priors, log_ratios + own.log_ratio)
        excess = powers[:, low:] - self.power
        slopes = np.einsum("dia,dia->da", X[:, :, low:], X[:, :, low:]) - self.high_diagonals.sum(axis=0)
        log_likelihoods += np.sum(excess * slopes, axis=1) / 2
        X *= template[:, None]
        terms = PairTerms(pair_products(X), (pair_products(Z) + high_weights).clip(0), log_likelihoods)
        doubtful = np.isnan(log_likelihoods) | engine.lost_to_rounding(
            Z, self.packing, ceilings, each_pulsar=False
        ).any(axis=1)
        doubtful |= (excess * self.high_diagonals.max(axis=0) > _OUTLYING * self.bounds.power).any(axis=1)
        if doubtful.any():
            for ours, plain in zip(terms, engine.pair_terms(rows[doubtful]), strict=True):
                ours[doubtful] = plain
        return terms


def _runs(values: Array, width: float, most: int) -> list[Array]:
    """The indices of rising values, in runs of at most this width and length."""
    runs, start = [], 0
    while start < len(values):
        end = min(int(np.searchsorted(values, values[start] + width, side="right")), start + most)
        runs.append(np.arange(start, end))
        start = end
    return runs


class SplitKernel:
    """Stands in for a `DrawEngine` where only sums over pairs are wanted. Its batches are in order of γ."""

    def __init__(self, engine: DrawEngine) -> None:
        self.engine, order = engine, np.argsort(engine.gammas, kind="stable")
        self.bands = [order[run] for run in _runs(engine.gammas[order], _BAND_WIDTH, len(order))]
        self._band_of = np.empty(len(order), dtype=int)
        for index, rows in enumerate(self.bands):
            self._band_of[rows] = index
        self._last: tuple[int, _Band] | None = None

    def band(self, index: int) -> _Band:
        """Only one is kept, as each is large."""
        if not self._last or self._last[0] != index:
            self._last = index, _Band(self.engine, self.bands[index])
        return self._last[1]

    def batches(self) -> list[Array]:
        """Rows of draws for one worker at a time."""
        if len(self.bands) == 1:
            most = self.engine.batch_size(self.band(0).packing)
        else:  # a worker sets up each band that it meets, so it takes a whole one if the pairs fit in memory
            most = max(8, _PAIRS_A_JOB // len(self.engine.layouts) ** 2)
        return [part for rows in self.bands for part in np.split(rows, range(most, len(rows), most))]

    def pair_terms(self, rows: Array, *, each_pulsar: bool = False) -> PairTerms:
        """For one of `batches`."""
        assert not each_pulsar
        band = self.band(int(self._band_of[rows[0]]))
        runs = _runs(self.engine.gammas[rows], band.batch_width, self.engine.batch_size(band.packing))
        return PairTerms(*map(np.concatenate, zip(*(band.pair_terms(rows[run]) for run in runs), strict=True)))
