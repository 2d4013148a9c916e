"""Sums over pairs for many draws on the exact kernel, with only its low eigenfunctions factored for each draw.

Truncating X_I·X_J costs the square root of the share of the weights that is left out, so X keeps every eigenfunction.
The weights themselves lose only that share. So the high block of each Z is a typical draw's, as is the power that
the high eigenfunctions add to P. All are corrected to first order for a draw's excess over that power.
A pulsar's own columns are put faintest first, and each draw leaves out those in which its noise cannot be heard.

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
from .gram import CORNER, Packing, explained_by, filter_polynomial
from .kernel_root import KernelRoot, bands_of

FEWEST_DRAWS = 256  # at one γ, for which setting it up pays
FEWEST_DRAWS_FREE_GAMMA = 32
_USUAL_SNR = 10  # up to which the bounds stand as they are; the errors grow with the S/N
_DRAWS_AT_ONCE = 128
_OUTLYING = 5  # a draw whose power is so many times beyond the bound takes the plain path
_MOST_SCALED = 2  # a row of Z follows its diagonal only so far from the typical one
_INAUDIBLE_SNR, _INAUDIBLE_LOG_LIKELIHOOD = 4e-5, 0.01  # what the own columns that a draw leaves out may do to each
_TYPICAL_Z = 1e4  # in single precision, where the products of two must neither overflow nor underflow
_PAIRS_A_JOB = 2**21


class _Bounds(NamedTuple):
    """What the high eigenfunctions may hold: a share of the weights, and a share of any pulsar's noise by which a draw
    differs from the typical one."""

    weights: float
    power: float


_AT_ONE_GAMMA, _OVER_A_BAND = _Bounds(2e-4, 0.012), _Bounds(1e-3, 0.05)


def can_split(engine: DrawEngine) -> bool:
    """Whether the draws are on the exact kernel, look for their own γ, keep their data fixed, and are many."""
    if not isinstance(engine.model.basis, KernelBasis) or any(
        each.varying_data or not each.batched for each in engine.layouts
    ):
        return False
    fewest = FEWEST_DRAWS_FREE_GAMMA if np.ptp(engine.gammas) else FEWEST_DRAWS
    return engine.draws.size >= fewest and bool(np.all(engine.gammas == engine.draws.template.values[:, 1]))


class _Folded:
    """One pulsar with its high eigenfunctions as noise of a typical power.

    Args:
        gram: of the pulsar's own columns, then the band's eigenfunctions, and the data.
        order: puts the own columns faintest first.
        heard: each own column's effect for a unit of variance, over what can be borne.
        low: how many eigenfunctions are not high.
        power: the variance of the high ones.
        root: L, the root of the kernel at any γ of the band, on the band's eigenfunctions.
    """

    def __init__(self, gram: Array, order: Array, heard: Array, low: int, power: float, root: KernelRoot) -> None:
        others, self.order = len(order), order
        is_among_the_first = np.arange(others)[:, None] < np.arange(2, others + 1, 2)  # 2, 4, 6 and so on
        self._heard_up_to = heard[order, None] * is_among_the_first
        places = np.append(order, np.arange(others, len(gram)))
        gram = gram[np.ix_(places, places)]

        high, common = slice(others + low, -1), slice(others, -1)
        folded, self.log_ratio = gram, 0.0
        if count := len(gram[high]):
            explained, log_determinant = explained_by(gram[high, high], gram[:, high], np.full(count, power))
            folded = gram - explained
            self.log_ratio = (explained[-1, -1] - log_determinant) / 2

        low_columns = root.coefficients[:, :, :low]  # of L, by power of γ
        products = folded[:, common] @ low_columns
        # The eigenfunctions' products with the data; and with its own columns and then each power's low columns of L.
        self._data = folded[-1, common].copy()
        self._fitted = np.vstack([folded[:others, common], *products[:, common].transpose(0, 2, 1)])

        size, terms, own_and_data = others + low + 1, len(low_columns), np.r_[:others, -1]
        grams = np.zeros((2 * root.degree + 1, size, size))
        grams[0][np.ix_(own_and_data, own_and_data)] = folded[np.ix_(own_and_data, own_and_data)]
        grams[0, -1, -1] = CORNER
        grams[:terms, own_and_data, common] = products[:, own_and_data]
        grams[:terms, common, own_and_data] = products[:, own_and_data].transpose(0, 2, 1)
        for degree, left in enumerate(low_columns):
            grams[degree : degree + terms, common, common] += left.T @ products[:, common]
        self.grams = np.ascontiguousarray(np.moveaxis(grams, 0, 2))
        """The Gram matrix of its own columns, the low columns of L and the data, as a polynomial in γ."""

    def inaudible(self, variances: Array) -> Array:
        """For each draw, how many of its leading own columns can be left out."""
        return 2 * np.count_nonzero(variances[:, : len(self.order)] @ self._heard_up_to < 1, axis=1)

    def filtered(self, fit: Array, monomials: Array, skipped: int) -> Array:
        """X on the band's eigenfunctions: their products with the data, once each draw's fit is taken off."""
        others = len(self.order)
        by_power = (monomials[:, :, None] * fit[:, None, others:]).reshape(len(fit), -1)
        return self._data - np.hstack([fit[:, skipped:others], by_power]) @ self._fitted[skipped:]


def _filters(engine: DrawEngine, grams: list[Array], rows: Array, power: float) -> tuple[Array, Array]:
    """X and Z on the band's eigenfunctions, for the median of these draws' own noise and this common power."""
    size = engine.packing.size
    both = np.empty((len(grams), size + 1, size + 1))
    for each, layout, gram in zip(both, engine.layouts, grams, strict=True):
        variances = np.median(layout.variances(rows, np.full((len(rows), size), power)), axis=0)
        last = slice(layout.others, None)
        each[:] = gram[last, last] - explained_by(gram[:-1, :-1], gram[last, :-1], variances)[0]
    return both[:, -1, :-1], both[:, :-1, :-1]


def _audibility(gram: Array, others: int, quiet: Array, partners: Array, snr_bound: float) -> Array:
    """What a unit of variance in each own column does to the S/N or to ln L, over what can be borne.

    `quiet` are the low eigenfunctions' variances in a faint draw. `partners` weighs a change in this pulsar's X.
    """
    lows, kept = slice(others, others + len(quiet)), slice(others + len(quiet))
    explained = explained_by(gram[lows, lows], gram[kept, lows], quiet.clip(1e-120))[0]
    Z = gram[:others, kept] - explained[:others]
    own = Z.diagonal().clip(1e-12 * gram.diagonal()[:others])
    across = Z[:, others:]  # between the own columns and the low eigenfunctions
    sway = np.sqrt(own * np.sum(across @ partners * across, axis=1).clip(0))
    return np.maximum(sway / snr_bound, own / _INAUDIBLE_LOG_LIKELIHOOD)


def _snr(positions: Array, X: Array, Z: Array) -> float:
    pattern, flat = cross_pattern("hd", positions), Z.reshape(len(Z), -1)
    products, weights = X @ X.T, flat @ flat.T
    return float(np.sum(pattern * products) / np.sqrt(2 * np.sum(pattern**2 * weights)))


def _weight_slopes(Z: Array, low: int) -> Array:
    """By pair, the share of its weight that a unit of power in every high eigenfunction takes away."""
    flat = Z.reshape(len(Z), -1)
    lost = (Z[:, :, low:] @ Z[:, low:]).reshape(len(Z), -1)
    lost_through_first = lost @ flat.T
    weights = flat @ flat.T
    shares = np.divide(
        lost_through_first + lost_through_first.T, weights, out=np.zeros_like(weights), where=weights > 0
    )
    return shares[pair_indices(len(Z))]


class _Band:
    """Draws of nearly one γ, with each pulsar folded at the γ and the power that are typical of them."""

    def __init__(self, engine: DrawEngine, rows: Array) -> None:
        assert isinstance(engine.model.basis, KernelBasis)
        self.engine, gammas, positions = engine, engine.gammas[rows], engine.model.positions
        self.root = root = KernelRoot(engine.model.basis, gammas)
        # Each draw's power at the eigenfunctions where the split is likely to fall.
        powers = engine.amplitudes[rows] ** 2 * root.variances(gammas)[:, engine.packing.size // 4]
        ranks = (len(rows) * np.array([0.01, 0.5, 0.99])).astype(int)
        faint, typical, loud = np.argsort(powers, kind="stable")[ranks]
        self.power = float(powers[typical])
        spread = float(np.abs(powers[[faint, loud]] - self.power).max())

        grams = engine.grams_at(root.gamma)
        X, Z = _filters(engine, grams, rows[:: 1 + len(rows) // 64], self.power)
        strictness = max(1.0, abs(_snr(positions, X, Z)) / _USUAL_SNR)
        usual_bounds = _OVER_A_BAND if root.degree else _AT_ONE_GAMMA
        self.bounds = _Bounds(usual_bounds.weights / strictness, usual_bounds.power / strictness)
        samples = [Z]
        if not root.degree:
            samples += [_filters(engine, grams, rows[[each]], powers[each])[1] for each in (faint, loud)]
        self.low = low = max(leading_modes(each, positions, spread, *self.bounds) for each in samples)
        self.packing = Packing(low)
        self.folded = self._fold(grams, rows, faint, Z[:, :low, :low], strictness)
        diagonals = Z.diagonal(axis1=1, axis2=2)
        self.unit = _TYPICAL_Z / (float(diagonals.max()) or 1.0)
        """The squared amplitude of the template in single precision."""
        self.high_rows = (self.unit * Z[:, low:]).astype(np.float32)  # (pulsars, high eigenfunctions, eigenfunctions)
        self.high_diagonals = diagonals[:, low:].copy()
        self.low_diagonals = np.where(diagonals > 0, self.unit * diagonals, np.inf)[:, :low]
        self.roots = root.coefficients.astype(np.float32)
        self.high_weights = root.fitted(np.array([self._high_weights(Z, node) for node in root.nodes]))
        self.weight_slopes = _weight_slopes(Z, low)

    def _fold(self, grams: list[Array], rows: Array, faint: int, Z: Array, strictness: float) -> list[_Folded]:
        engine, some = self.engine, rows[:: 1 + len(rows) // 64]
        shape = self.root.variances(engine.gammas[rows[[faint]]])[0, : self.low]
        quiet = engine.amplitudes[rows[faint]] ** 2 * shape
        partners = np.tensordot(cross_pattern("hd", engine.model.positions) ** 2, Z, 1)
        partners /= np.vdot(partners, Z) / 2 or 1
        bound = _INAUDIBLE_SNR * (10 if self.root.degree else 1) / strictness
        folded = []
        for layout, gram, own in zip(engine.layouts, grams, partners, strict=True):
            heard = _audibility(gram, layout.others, quiet, own, bound)
            usual = np.quantile(layout.variances(some, np.empty((len(some), 0))), 0.8, axis=0)
            faintest_first = np.argsort(usual * heard, kind="stable")
            folded.append(_Folded(gram, faintest_first, heard, self.low, self.power, self.root))
        return folded

    def _high_weights(self, Z: Array, gamma: float) -> Array:
        """What each pair's weight has from outside the low block."""
        scales = np.sqrt(self.root.variances(np.array([gamma]))[0])
        Z = Z[:, self.low :] * scales[self.low :, None] * scales
        Z[:, :, : self.low] *= np.sqrt(2)
        return pair_products(Z.reshape(1, len(Z), -1))[0]

    def batch_size(self) -> int:
        return min(2 * self.engine.batch_size(self.packing), _DRAWS_AT_ONCE)

    def _factored(self, rows: Array, shapes: Array, monomials: Array) -> tuple[Array, Array, Array]:
        """With the typical power in the high eigenfunctions: X on the band's eigenfunctions, by pulsar and draw; the
        low block of Z for each draw's template; and ln L, which is NaN where rounding has spoilt the draw."""
        engine, low, count = self.engine, self.low, len(self.folded)
        powers = engine.amplitudes[rows, None] ** 2 * shapes[:, :low]
        template = np.sqrt(self.unit * shapes[:, :low])
        Z = np.empty((len(rows), count, len(self.packing.rows)), np.float32)
        X = np.empty((count, len(rows), shapes.shape[1]), np.float32)
        log_likelihoods, ceilings = np.zeros(len(rows)), np.empty((len(rows), count))
        for index, (layout, own) in enumerate(zip(engine.layouts, self.folded, strict=True)):
            priors = layout.variances(rows, powers)
            priors[:, : layout.others] = priors[:, own.order]
            inaudible = own.inaudible(priors)
            log_ratios, fit = filter_polynomial(
                own.grams, monomials, priors, template, self.packing, Z[:, index], engine.lanes, inaudible
            )
            in_no_draw = min(int(np.argmax(fit.any(axis=0))), layout.others) if inaudible.any() else 0
            X[index] = self.unit**0.5 * own.filtered(fit, monomials[:, : len(self.roots)], in_no_draw)
            ceilings[:, index] = self.unit * shapes[:, low - 1] / priors[:, -1]
            log_likelihoods += layout.checked(rows, own.grams[..., 0], priors, log_ratios + own.log_ratio)
        log_likelihoods[engine.lost_to_rounding(Z, self.packing, ceilings, each_pulsar=False).any(axis=1)] = np.nan
        return X, Z, log_likelihoods

    def _change_in_X(self, pushed: Array, scales: Array) -> Array:
        """Z δP X, from δP X. A low eigenfunction's row of Z is taken to scale from draw to draw as its diagonal."""
        change = pushed @ self.high_rows
        change[:, :, : self.low] *= scales.swapaxes(0, 1)
        return change

    @np.errstate(over="ignore", invalid="ignore")
    def pair_terms(self, rows: Array) -> PairTerms:
        engine, low, root = self.engine, self.low, self.root
        gammas = engine.gammas[rows]
        shapes, monomials = root.variances(gammas), root.monomials(gammas, 2 * root.degree + 1)
        X, Z, log_likelihoods = self._factored(rows, shapes, monomials)

        # To first order, an excess δP over the typical power takes Z δP X from X and Z δP Z from Z, and moves ln L.
        excess = engine.amplitudes[rows, None] ** 2 * shapes[:, low:] - self.power
        pushed = (excess / self.unit).astype(np.float32) * X[:, :, low:]
        diagonals = Z[:, :, self.packing.on_diagonal] / shapes[:, None, :low]
        scales = (diagonals / self.low_diagonals).clip(0, _MOST_SCALED)
        traces = np.sum(scales[:, :, -1] @ self.high_diagonals * excess, axis=1)  # they follow the last low one
        log_likelihoods += (np.einsum("ida,ida->d", X[:, :, low:], pushed) - traces) / 2
        X -= self._change_in_X(pushed, scales)

        # From the band's eigenfunctions to each draw's own template.
        X = X.swapaxes(0, 1)
        if root.degree:
            by_draw = zip(X, monomials[:, : len(self.roots)].astype(np.float32), strict=True)
            X = np.array([own @ np.tensordot(powers, self.roots, 1) for own, powers in by_draw])
        X = X * np.sqrt(shapes, dtype=np.float32)[:, None]

        products = pair_products(X).astype(float) / self.unit
        weights = pair_products(Z).astype(float) / self.unit**2 + root.evaluated(self.high_weights, gammas)
        heard = self.high_diagonals.sum(axis=0)
        mean_excess = excess @ heard / (heard.sum() or 1)
        weights *= 1 - np.outer(mean_excess, self.weight_slopes)
        terms = PairTerms(products, weights.clip(0), log_likelihoods)
        doubtful = ~np.isfinite(log_likelihoods + weights.sum(axis=1) + products.sum(axis=1))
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
            can_compile(self.engine.lanes, shared=True, terms=2 * self.band(0).root.degree + 1)
        else:  # a worker sets up each band that it meets, so it takes a whole one if the pairs fit in memory
            most = max(8, _PAIRS_A_JOB // len(self.engine.layouts) ** 2)
        return [part for rows in self.bands for part in _in_parts(rows, most)]

    def pair_terms(self, rows: Array, *, each_pulsar: bool = False) -> PairTerms:
        """For one of `batches`."""
        assert not each_pulsar
        band = self.band(int(self._band_of[rows[0]]))
        parts = map(band.pair_terms, _in_parts(rows, band.batch_size()))
        return PairTerms(*map(np.concatenate, zip(*parts, strict=True)))
