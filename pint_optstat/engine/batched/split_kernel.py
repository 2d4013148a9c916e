"""Sums over pairs for many draws on the exact kernel, with only its low eigenfunctions factored for each draw.

Truncating X_I·X_J costs the square root of the share of the weights that is left out, so X keeps every eigenfunction.
The weights themselves lose only that share. So the high block of each Z is a typical draw's, as is the power that
the high eigenfunctions add to P. All are corrected to first order for a draw's excess over that power.

Draws that differ in γ are taken in bands of γ, each with one set of eigenfunctions and a `KernelRoot`. A pulsar's Gram
matrix is then a polynomial in γ. The plain twin of this module is `DrawEngine.pair_terms`, whose S/N it gives to 0.001
at one γ and to 0.01 over a range.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...data.patterns import cross_pattern, pair_indices
from ...noise.bases import KernelBasis
from ...support.types import Array
from ..resolution import leading_modes
from .compiled import can_compile
from .draws import DrawEngine, PairTerms, pair_products
from .gram import CORNER, Packing, explained_by, filter_stack
from .kernel_root import KernelRoot, bands_of

FEWEST_DRAWS = 256  # at one γ, for which setting it up pays
FEWEST_DRAWS_FREE_GAMMA = 32
_USUAL_SNR = 10  # up to which the bounds over a band stand as they are; the errors grow with the S/N
_DRAWS_AT_ONCE = 64  # where each has its own Gram matrix
_OUTLYING = 5  # a draw whose power is so many times beyond the bound takes the plain path
_MOST_SCALED = 2  # a row of Z follows its diagonal only so far from the typical one
_PAIRS_A_JOB = 2**21


class _Bounds(NamedTuple):
    """What the high eigenfunctions may hold: a share of the weights, and a share of any pulsar's noise by which a draw
    differs from the typical one."""

    weights: float
    power: float


_AT_ONE_GAMMA, _OVER_A_BAND = _Bounds(3e-5, 4e-3), _Bounds(1e-3, 0.05)


def can_split(engine: DrawEngine) -> bool:
    """Whether the draws are on the exact kernel, look for their own γ, keep their data fixed, and are many."""
    if not isinstance(engine.model.basis, KernelBasis) or any(
        each.varying_data or not each.batched for each in engine.layouts
    ):
        return False
    fewest = FEWEST_DRAWS_FREE_GAMMA if np.ptp(engine.gammas) else FEWEST_DRAWS
    return engine.draws.size >= fewest and bool(np.all(engine.gammas == engine.draws.template.values[:, 1]))


class _Folded:
    """One pulsar with its high eigenfunctions as noise of this `power`.

    `gram` has the pulsar's `others` own columns, then the band's eigenfunctions, of which `low` are not high.
    """

    def __init__(self, gram: Array, others: int, low: int, power: float, root: KernelRoot) -> None:
        high, common, fixed = slice(others + low, -1), slice(others, -1), np.r_[:others, -1]
        folded, self.log_ratio = gram, 0.0
        if count := len(gram[high]):
            explained, log_determinant = explained_by(gram[high, high], gram[:, high], np.full(count, power))
            folded, self.log_ratio = gram - explained, (explained[-1, -1] - log_determinant) / 2
        self._with_eigenfunctions = folded[:, common].copy()
        columns, size = root.coefficients[:, :, :low], others + low + 1
        products = self._with_eigenfunctions @ columns
        self.grams = grams = np.zeros((2 * root.degree + 1, size, size))
        """The Gram matrix of its own columns, the low columns of L and the data, as a polynomial in γ."""
        grams[0][np.ix_(fixed, fixed)], grams[0, -1, -1] = folded[np.ix_(fixed, fixed)], CORNER
        grams[: len(columns), fixed, common] = products[:, fixed]
        grams[: len(columns), common, fixed] = products[:, fixed].transpose(0, 2, 1)
        for order, left in enumerate(columns):
            grams[order : order + len(columns), common, common] += left.T @ products[:, common]

    def filtered(self, own_fit: Array, common_fit: Array) -> Array:
        """X on the band's eigenfunctions: their products with the data, once each draw's fit is taken off."""
        return self._with_eigenfunctions[-1] - np.hstack([own_fit, common_fit]) @ self._with_eigenfunctions[:-1]


def _filters(engine: DrawEngine, grams: list[Array], rows: Array, power: float) -> tuple[Array, Array]:
    """X and Z on the band's eigenfunctions, for the median of these draws' own noise and this common power."""
    size = engine.packing.size
    both = np.empty((len(grams), size + 1, size + 1))
    for each, layout, gram in zip(both, engine.layouts, grams, strict=True):
        variances = np.median(layout.variances(rows, np.full((len(rows), size), power)), axis=0)
        last = slice(layout.others, None)
        each[:] = gram[last, last] - explained_by(gram[:-1, :-1], gram[last, :-1], variances)[0]
    return both[:, -1, :-1], both[:, :-1, :-1]


def _snr(positions: Array, X: Array, Z: Array) -> float:
    pattern, flat = cross_pattern("hd", positions), Z.reshape(len(Z), -1)
    return float(np.sum(pattern * (X @ X.T)) / np.sqrt(2 * np.sum(pattern**2 * (flat @ flat.T))))


def _weight_slopes(Z: Array, low: int) -> Array:
    """By pair, the share of its weight that a unit of power in every high eigenfunction takes away."""
    flat, lost = Z.reshape(len(Z), -1), (Z[:, :, low:] @ Z[:, low:]).reshape(len(Z), -1)
    across, weights, pairs = lost @ flat.T, flat @ flat.T, pair_indices(len(Z))
    return np.divide(across + across.T, weights, out=np.zeros_like(weights), where=weights > 0)[pairs]


class _Band:
    """Draws of nearly one γ, with each pulsar folded at the γ and the power that are typical of them."""

    def __init__(self, engine: DrawEngine, rows: Array) -> None:
        assert isinstance(engine.model.basis, KernelBasis)
        self.engine, gammas, positions = engine, engine.gammas[rows], engine.model.positions
        self.root = root = KernelRoot(engine.model.basis, gammas)
        # Each draw's power at the eigenfunctions where the split is likely to fall.
        powers = engine.amplitudes[rows] ** 2 * root.variances(gammas)[:, engine.packing.size // 4]
        faint, typical, loud = np.argsort(powers, kind="stable")[(len(rows) * np.array([0.01, 0.5, 0.99])).astype(int)]
        self.power, spread = float(powers[typical]), float(np.abs(powers[[faint, loud]] - powers[typical]).max())
        grams = engine.grams_at(root.gamma)
        X, Z = _filters(engine, grams, rows[:: 1 + len(rows) // 64], self.power)
        if root.degree:
            strictness = max(1.0, abs(_snr(positions, X, Z)) / _USUAL_SNR)
            self.bounds, samples = _Bounds(*(bound / strictness for bound in _OVER_A_BAND)), [Z]
        else:
            self.bounds = _AT_ONE_GAMMA
            samples = [Z, *(_filters(engine, grams, rows[[each]], powers[each])[1] for each in (faint, loud))]
        self.low = low = max(leading_modes(each, positions, spread, *self.bounds) for each in samples)
        self.packing = Packing(low)
        self.folded = [
            _Folded(gram, layout.others, low, self.power, root)
            for layout, gram in zip(engine.layouts, grams, strict=True)
        ]
        self.high_rows = Z[:, low:].copy()  # (pulsars, high eigenfunctions, all eigenfunctions)
        diagonals = Z.diagonal(axis1=1, axis2=2)
        self.high_diagonals = diagonals[:, low:].copy()
        self.low_diagonals = np.where(diagonals > 0, diagonals, np.inf)[:, :low]
        self.high_weights = root.fitted(np.array([self._high_weights(Z, node) for node in root.nodes]))
        self.weight_slopes = _weight_slopes(Z, low)

    def _high_weights(self, Z: Array, gamma: float) -> Array:
        """What each pair's weight has from outside the low block."""
        scales = np.sqrt(self.root.variances(np.array([gamma]))[0])
        Z = Z[:, self.low :] * scales[self.low :, None] * scales
        Z[:, :, : self.low] *= np.sqrt(2)
        return pair_products(Z.reshape(1, len(Z), -1))[0]

    def batch_size(self) -> int:
        most = self.engine.batch_size(self.packing)
        return min(most, _DRAWS_AT_ONCE) if self.root.degree else most

    def _factored(self, rows: Array, shapes: Array, L: Array) -> tuple[Array, Array, Array]:
        """With the typical power in the high eigenfunctions: X on the band's eigenfunctions, the low block of Z for
        each draw's template, and ln L, which is NaN where rounding has spoilt the draw."""
        engine, low, count, gammas = self.engine, self.low, len(self.folded), self.engine.gammas[rows]
        powers, template = engine.amplitudes[rows, None] ** 2 * shapes[:, :low], np.sqrt(shapes[:, :low])
        Z, common_fits = np.empty((len(rows), count, len(self.packing.rows))), np.empty((len(rows), count, low))
        log_likelihoods, ceilings, own_fits = np.zeros(len(rows)), np.empty((len(rows), count)), []
        for index, (layout, own) in enumerate(zip(engine.layouts, self.folded, strict=True)):
            priors = layout.variances(rows, powers)
            gram = self.root.evaluated(own.grams, gammas) if self.root.degree else own.grams[0]
            log_ratios, fit = filter_stack(gram, priors, template, self.packing, Z[:, index], engine.lanes, whole=True)
            common_fits[:, index], ceilings[:, index] = fit[:, -low:], shapes[:, low - 1] / priors[:, -1]
            own_fits.append(fit[:, :-low])
            log_likelihoods += layout.checked(rows, gram, priors, log_ratios + own.log_ratio)
        log_likelihoods[engine.lost_to_rounding(Z, self.packing, ceilings, each_pulsar=False).any(axis=1)] = np.nan
        X = common_fits @ L[..., :low].swapaxes(-1, -2)
        for index, own in enumerate(self.folded):
            X[:, index] = own.filtered(own_fits[index], X[:, index])
        return X, Z, log_likelihoods

    def _change_in_X(self, pushed: Array, Z: Array, shapes: Array) -> Array:
        """Z δP X, from δP X. A low eigenfunction's row of Z is taken to scale from draw to draw as its diagonal."""
        change = (pushed.swapaxes(0, 1) @ self.high_rows).swapaxes(0, 1)
        scales = Z[:, :, self.packing.on_diagonal] / shapes[:, None, : self.low] / self.low_diagonals
        change[:, :, : self.low] *= scales.clip(0, _MOST_SCALED)
        return change

    def pair_terms(self, rows: Array) -> PairTerms:
        engine, low, root, gammas = self.engine, self.low, self.root, self.engine.gammas[rows]
        shapes = root.variances(gammas)  # (draws, eigenfunctions)
        L = root.evaluated(root.coefficients, gammas) if root.degree else root.coefficients[0]
        X, Z, log_likelihoods = self._factored(rows, shapes, L)
        # To first order, an excess δP over the typical power takes Z δP X from X and Z δP Z from Z, and moves ln L.
        excess = engine.amplitudes[rows, None] ** 2 * shapes[:, low:] - self.power
        pushed, heard = excess[:, None] * X[:, :, low:], self.high_diagonals.sum(axis=0)
        log_likelihoods += (np.einsum("dia,dia->d", X[:, :, low:], pushed) - excess @ heard) / 2
        X -= self._change_in_X(pushed, Z, shapes)
        X = (X @ L if root.degree else X) * np.sqrt(shapes)[:, None]
        weights = pair_products(Z) + root.evaluated(self.high_weights, gammas)
        weights *= 1 - np.outer(excess @ heard / (heard.sum() or 1), self.weight_slopes)
        terms = PairTerms(pair_products(X), weights.clip(0), log_likelihoods)
        doubtful = np.isnan(log_likelihoods)
        doubtful |= (excess * self.high_diagonals.max(axis=0) > _OUTLYING * self.bounds.power).any(axis=1)
        if doubtful.any():
            for ours, plain in zip(terms, engine.pair_terms(rows[doubtful]), strict=True):
                ours[doubtful] = plain
        return terms


def _in_parts(rows: Array, most: int) -> list[Array]:
    return np.split(rows, range(most, len(rows), most))


class SplitKernel:
    """Stands in for a `DrawEngine` where only sums over pairs are wanted. Its batches are in order of γ."""

    def __init__(self, engine: DrawEngine) -> None:
        self.engine, self.bands = engine, bands_of(engine.gammas)
        can_compile(engine.lanes, shared=not np.ptp(engine.gammas))
        self._band_of = np.empty(engine.draws.size, dtype=int)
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
            most = self.band(0).batch_size()
        else:  # a worker sets up each band that it meets, so it takes a whole one if the pairs fit in memory
            most = max(8, _PAIRS_A_JOB // len(self.engine.layouts) ** 2)
        return [part for rows in self.bands for part in _in_parts(rows, most)]

    def pair_terms(self, rows: Array, *, each_pulsar: bool = False) -> PairTerms:
        """For one of `batches`."""
        assert not each_pulsar
        band = self.band(int(self._band_of[rows[0]]))
        parts = map(band.pair_terms, _in_parts(rows, band.batch_size()))
        return PairTerms(*map(np.concatenate, zip(*parts, strict=True)))
