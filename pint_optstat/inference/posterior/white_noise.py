"""One pulsar's white noise as a function of its parameters, with the derivatives that a fit needs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...data.pulsar import Pulsar
from ...noise.white import SMALLEST_SECONDS, WhiteTerm, blockwise
from ...support.types import Array

_MOST_VARIANCE = 1e10  # of an EQUAD or ECORR, in units of the typical TOA's or epoch's


class WhiteInverse(NamedTuple):
    """N⁻¹ = W − W Eᵀ K E W, with W the `weights`, E the epochs and K the `core`."""

    weights: Array
    core: Any  # a vector if no two epochs overlap, and else a sparse matrix
    overlap: Any  # E W Eᵀ, likewise
    log_determinant: float
    variances: Array  # of each EQUAD and ECORR
    gains: Array  # each datum's EFAC²
    scaled: Array  # its variance less the EQUADs that come after the EFAC

    def times_core(self, sums: Array) -> Array:
        return (self.core * sums.T).T if isinstance(self.core, np.ndarray) else self.core @ sums


class WhiteModel:
    """The parameters are ln EFAC, and ln(1 + variance / typical variance) for an EQUAD or ECORR.

    In their logarithm alone the likelihood is flat towards zero, and an optimiser that strays there never comes back.
    """

    def __init__(self, pulsar: Pulsar, terms: Sequence[WhiteTerm]) -> None:
        self.terms, self.stated_variances = terms, pulsar.data_errors**2
        precisions = 1 / self.stated_variances
        empty = sparse.csr_array((0, len(precisions)))
        epochs = [term.unit_epochs(pulsar) if term.kind == "ecorr" else empty for term in terms]
        self.epochs = sparse.vstack([empty, *epochs], format="csr")
        self.by_toa, self.squares = self.epochs.T.tocsr(), self.epochs.power(2)
        self._squares_by_toa, self._disjoint = self.squares.T.tocsr(), np.diff(self.by_toa.indptr).max() < 2
        self.owners = np.repeat(np.arange(len(terms)), [each.shape[0] for each in epochs])
        members = np.zeros((len(terms), len(precisions)), dtype=bool)
        for row, term in zip(members, terms, strict=True):
            row[term.rows(pulsar)] = term.kind != "ecorr"
        # Data that have the same terms make a group, and there are few of those.
        # A sum of unrelated fractions, one for each term, is a hash of a datum's terms. A collision is caught below.
        hashes = np.sqrt(np.arange(2, len(terms) + 2)) % 1 @ members + 0.0
        _, first, self._group_of = np.unique(hashes, return_index=True, return_inverse=True)
        self._members = members[:, first].astype(float)
        if not np.array_equal(members[:, first][:, self._group_of], members):
            self._members, self._group_of = members.astype(float), np.arange(len(precisions))
        self.factors = np.array([term.is_factor for term in terms], dtype=bool)
        self._added = np.array([term.kind == "tnequad" for term in terms], dtype=bool)
        self.sizes = self._by_term(np.ones(len(precisions))) + self._by_owner(np.ones(len(self.owners)))
        totals = self._by_term(precisions) + self._by_owner(self.squares @ precisions)
        self.typical = np.divide(
            self.sizes, totals, out=np.full(len(terms), 1 / precisions.mean()), where=self.sizes > 0
        )
        self.scales = np.sqrt(np.select([self.factors, self._added], [2, 0.5], 0.25) * self.sizes + 1)
        self.bounds = np.column_stack(
            [self.parameters_of([term.parameters[0].prior[end] for term in terms]) for end in (0, 1)]
        )
        self.bounds[[not (term.is_factor or term.priors) for term in terms]] = 0, np.log(_MOST_VARIANCE)

    def _by_term(self, by_datum: Array) -> Array:
        return self._members @ np.bincount(self._group_of, by_datum)

    def _by_owner(self, by_epoch: Array) -> Array:
        return np.bincount(self.owners, by_epoch, len(self.terms)).astype(float)  # of no epochs it is integer

    def parameters_of(self, values: Any) -> Array:
        """From each term's own value: an EFAC, or the log10 of an EQUAD or ECORR."""
        values = np.asarray(values, dtype=float)
        return np.where(self.factors, np.log(values.clip(1e-300)), np.log1p(100 ** values.clip(max=9) / self.typical))

    def terms_at(self, parameters: Array) -> list[WhiteTerm]:
        sizes = np.sqrt(self.typical * np.expm1(parameters).clip(0)).clip(SMALLEST_SECONDS)
        values = np.where(self.factors, np.exp(parameters), sizes)
        return [replace(term, value=value) for term, value in zip(self.terms, values.tolist(), strict=True)]

    def inverse(self, parameters: Array) -> WhiteInverse:
        variances = self.typical * np.expm1(parameters) * ~self.factors
        by_term = np.array([2 * parameters * self.factors, variances * ~self._added, variances * self._added])
        log_gains, before, after = by_term @ self._members
        gains = np.exp(log_gains)[self._group_of]
        scaled = gains * (self.stated_variances + before[self._group_of])
        weights, ecorrs = 1 / (scaled + after[self._group_of]), variances[self.owners]
        if self._disjoint:
            overlap = self.squares @ weights
            core, by_epochs = ecorrs / (1 + ecorrs * overlap), np.log1p(ecorrs * overlap).sum()
        else:
            roots, overlap = sparse.diags_array(np.sqrt(ecorrs)), self.epochs.multiply(weights).tocsr() @ self.by_toa
            inner = roots @ overlap @ roots + sparse.eye_array(len(ecorrs))
            core, by_epochs = roots @ blockwise(inner, np.reciprocal) @ roots, blockwise(inner, np.log).diagonal().sum()
        return WhiteInverse(weights, core, overlap, by_epochs - np.log(weights).sum(), variances, gains, scaled)

    def log_likelihood(self, parameters: Array, residuals: Array) -> float:
        """Of residuals that are white noise alone, less its factor of 2π."""
        inverse = self.inverse(parameters)
        sums = self.epochs @ (weighted := inverse.weights * residuals)
        return -float(weighted @ residuals - sums @ inverse.times_core(sums) + inverse.log_determinant) / 2

    def diagonal(self, inverse: WhiteInverse) -> Array:
        """Of N⁻¹."""
        if self._disjoint:
            return inverse.weights - inverse.weights**2 * (self._squares_by_toa @ inverse.core)
        return inverse.weights - inverse.weights**2 * self.epochs.multiply(inverse.core @ self.epochs).sum(axis=0)

    def slopes(self, inverse: WhiteInverse, rows: Array) -> Array:
        """Twice the gradient of ln L, where rows rowsᵀ − N⁻¹ is twice its derivative by N."""
        core, overlap = inverse.core, inverse.overlap
        if self._disjoint:
            within = overlap * (1 - core * overlap)
        else:
            within = overlap.diagonal() - overlap.multiply(core @ overlap).sum(axis=0)
        by_variance = np.einsum("ij,ij->i", rows, rows) - self.diagonal(inverse)
        by_term = self._by_owner(np.sum((self.epochs @ rows) ** 2, axis=1) - within)
        by_term += np.where(self._added, self._by_term(by_variance), self._by_term(inverse.gains * by_variance))
        by_factor = 2 * self._by_term(inverse.scaled * by_variance)
        return np.where(self.factors, by_factor, by_term * (inverse.variances + self.typical))
