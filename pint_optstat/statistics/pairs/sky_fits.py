"""Maps of the sky fitted to the pair correlations, and what an isotropic background makes of them."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from ...data import sky
from ...data.patterns import cross_pattern, pair_indices, pattern_values
from ...engine.filters import FilteredData
from ...support.errors import require
from ...support.memory import check_memory
from ...support.progress import with_progress
from ...support.seeds import stream
from ...support.types import Array
from .correlations import Pairs
from .covariance import pair_covariance

_INTEGRAL_NSIDE = 64
_ENTRIES_AT_ONCE = 2_000_000
_LEAST_SINGULAR_VALUE = 1e-6


class Map(NamedTuple):
    """`excess` is what isotropy leaves unexplained in each direction, in units of its scatter under isotropy."""

    amplitude_squared: Array
    sigma: Array
    excess: Array
    p_value: float


class Expansion(NamedTuple):
    """`null_spectra` has a row of C_l for each isotropic realisation."""

    coefficients: Array
    sigma: Array
    spectrum: Array
    gain_over_none: float
    gain_over_isotropy: float
    p_value: float
    null_spectra: Array


def harmonic_indices(lmax: int) -> Array:
    return np.array([(degree, order) for degree in range(lmax + 1) for order in range(-degree, degree + 1)])


def harmonic_responses(positions: Array, lmax: int) -> Array:
    """The sky's mean of R·Y_lm, by pair and harmonic. The first is Hellings-Downs itself."""
    ra, dec = sky.pixel_centres(_INTEGRAL_NSIDE)
    patterns, pairs = sky.antenna_patterns(positions, ra, dec), pair_indices(len(positions))
    weights = (
        sky.real_harmonic(degree, order, ra, dec) / len(ra) for degree, order in harmonic_indices(lmax)[1:].tolist()
    )
    isotropic = cross_pattern("hd", positions) / np.sqrt(4 * np.pi)
    return np.column_stack([isotropic[pairs], *(sky.correlations(patterns, each)[pairs] for each in weights)])


def isotropic_products(filtered: FilteredData, count: int, rng: np.random.Generator) -> Array:
    """X_I·X_J, by pair and realisation, under the noise model with its common process as an isotropic background.

    Each realisation is scaled to the low-frequency power that the data have. A noise model is nearly always fitted to
    the same data, which ties its power to theirs. Realisations whose power were free to scatter would then look more
    anisotropic than the data can, and the p-values would come out too high.
    """
    Z, root_power = filtered.Z, np.sqrt(filtered.signal_power)
    pulsars, size = Z.shape[:2]
    response = Z * root_power
    variances, vectors = np.linalg.eigh(Z - response @ response.transpose(0, 2, 1))
    noise = vectors * np.sqrt(variances.clip(0))[:, None]
    correlations = cross_pattern("hd", filtered.positions)
    mixing, weights = np.linalg.cholesky(correlations + np.eye(pulsars)), np.tensordot(correlations**2, Z, 1)

    def power(X: Array) -> float:
        """Each pulsar's, weighted as the statistic weights it."""
        return float(np.vdot(X, weights @ X[..., None]))

    first, second = pair_indices(pulsars)
    products = np.empty((len(first), count))
    for column in with_progress(products.T, "Isotropic skies", count):
        signal, own = rng.standard_normal((2, pulsars, size, 1))
        X = (response @ np.tensordot(mixing, signal, 1) + noise @ own)[..., 0]
        column[:] = (X @ X.T)[first, second] * (power(filtered.X) / power(X))
    return products


def _rank(values: Array) -> float:
    """The share of realisations, the data among them, that reach the data's value."""
    return float(np.mean(values >= values[0]))


class SkyFit:
    """`data` are whitened correlations: the observed ones, and then those of each isotropic realisation."""

    def __init__(
        self, filtered: FilteredData, *, pair_covariant: bool, realisations: int, seed: int, draw: int = 0
    ) -> None:
        self.filtered, self.pairs, self.pair_covariant = filtered, Pairs.of(filtered), pair_covariant
        self.kept = np.flatnonzero(self.pairs.informative)
        check_memory("the isotropic null", 32.0 * len(self.kept) * realisations, "give fewer `sky_realisations`")
        simulated = isotropic_products(filtered, realisations, stream(seed, "isotropic backgrounds", draw))
        self.data = self._whiten(
            np.column_stack([self.pairs.products, simulated]) * self.pairs.sigma.clip(max=1e150)[:, None] ** 2
        )
        isotropic = self._whiten(pattern_values("hd", self.pairs.angles)[:, None])[:, 0]
        self.isotropic = isotropic / np.linalg.norm(isotropic)

    @cached_property
    def _root(self) -> Array:
        sigma = self.pairs.sigma[self.kept]
        covariance = pair_covariance(self.filtered)[np.ix_(self.kept, self.kept)]
        return cholesky(covariance / np.outer(sigma, sigma), lower=True, overwrite_a=True)

    def _whiten(self, columns: Array) -> Array:
        scaled = columns[self.kept] / self.pairs.sigma[self.kept, None]
        return solve_triangular(self._root, scaled, lower=True) if self.pair_covariant else scaled

    def radiometer(self, ra: Array, dec: Array) -> Map:
        first, second = pair_indices(len(self.filtered.positions))
        unexplained = self.data - np.outer(self.isotropic, self.isotropic @ self.data)
        amplitudes, sigma, excess = np.empty((3, len(ra)))
        peaks, step = np.full(self.data.shape[1], -np.inf), max(1, _ENTRIES_AT_ONCE // max(self.data.shape))
        parts = [slice(start, start + step) for start in range(0, len(ra), step)]
        for part in with_progress(parts, "Sky map", len(parts)):
            patterns = sky.antenna_patterns(self.filtered.positions, ra[part], dec[part])
            responses = self._whiten(np.sum(patterns[:, first] * patterns[:, second], axis=0))
            information = np.sum(responses**2, axis=0)
            amplitudes[part], sigma[part] = self.data[:, 0] @ responses / information, information**-0.5
            # The data take part in the scale, so that under isotropy they are one realisation like the others.
            left = unexplained.T @ responses
            left /= np.sqrt(np.mean(left**2, axis=0)).clip(1e-300)
            excess[part], peaks = left[0], np.maximum(peaks, left.max(axis=1))
        return Map(amplitudes, sigma, excess, _rank(peaks))

    def harmonics(self, responses: Array) -> Expansion:
        design, lmax = self._whiten(responses), round(responses.shape[1] ** 0.5) - 1
        left, values, right = np.linalg.svd(design, full_matrices=False)
        require(
            len(values) == design.shape[1] and values[-1] > _LEAST_SINGULAR_VALUE * values[0],
            f"{len(design)} pairs cannot tell {design.shape[1]} harmonics apart; lower `lmax`",
        )
        projections, inverse = left.T @ self.data, right.T / values
        coefficients, gains = inverse @ projections, np.sum(projections**2, axis=0)
        beyond, degrees = gains - (self.isotropic @ self.data) ** 2, harmonic_indices(lmax)[:, 0]
        spectra = np.array([np.mean(coefficients[degrees == degree] ** 2, axis=0) for degree in range(lmax + 1)]).T
        sigma = np.linalg.norm(inverse, axis=1)
        return Expansion(
            coefficients[:, 0],
            sigma,
            spectra[0],
            gains[0],
            max(beyond[0], 0),
            _rank(beyond) if lmax else 1.0,
            spectra[1:],
        )
