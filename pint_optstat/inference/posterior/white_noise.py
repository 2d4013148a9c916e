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

    Args:
        pulsar: whose TOAs and wideband DMs the terms select.
        terms: each has one parameter, in this order.
    """

    def __init__(self, pulsar: Pulsar, terms: Sequence[WhiteTerm]) -> None:
        self.terms, self.stated_variances = terms, pulsar.data_errors**2
        self.factors = np.array([term.is_factor for term in terms], dtype=bool)
        self._added = np.array([term.kind == "tnequad" for term in terms], dtype=bool)
        self._lay_out_epochs(pulsar)
        self._lay_out_groups(pulsar)

        precisions = 1 / self.stated_variances
        self.sizes = self._by_term(np.ones(len(precisions))) + self._by_owner(np.ones(len(self.owners)))
        """The data of each term, or the epochs of an ECORR."""
        summed_precisions = self._by_term(precisions) + self._by_owner(self.squares @ precisions)
        self.typical = np.full(len(terms), 1 / precisions.mean())
        """The stated variance of one of those."""
        np.divide(self.sizes, summed_precisions, out=self.typical, where=self.sizes > 0)
        information_a_datum = np.select([self.factors, self._added], [2, 0.5], 0.25)
        self.scales = np.sqrt(information_a_datum * self.sizes + 1)
        """Roughly one over each parameter's error."""

        lowest, highest = ([term.parameters[0].prior[end] for term in terms] for end in (0, 1))
        self.bounds = np.column_stack([self.parameters_of(lowest), self.parameters_of(highest)])
        has_usual_prior = [not (term.is_factor or term.priors) for term in terms]
        self.bounds[has_usual_prior] = 0, np.log(_MOST_VARIANCE)

    def _lay_out_epochs(self, pulsar: Pulsar) -> None:
        """E has a row for each epoch of each ECORR, and `owners` says which term each row belongs to."""
        none = sparse.csr_array((0, len(pulsar.data)))
        of_each = [term.unit_epochs(pulsar) if term.kind == "ecorr" else none for term in self.terms]
        self.owners = np.repeat(np.arange(len(of_each)), [each.shape[0] for each in of_each])
        self.epochs = sparse.vstack([none, *of_each], format="csr")
        self.by_toa = self.epochs.T.tocsr()
        self.squares = self.epochs.power(2)
        self._squares_by_toa = self.squares.T.tocsr()
        self._disjoint = np.diff(self.by_toa.indptr).max() < 2  # no TOA is in two epochs

    def _lay_out_groups(self, pulsar: Pulsar) -> None:
        """Data that have the same EFACs and EQUADs make a group, and there are few of those."""
        members = np.zeros((len(self.terms), len(pulsar.data)), dtype=bool)
        for row, term in zip(members, self.terms, strict=True):
            row[term.rows(pulsar)] = term.kind != "ecorr"
        # A sum of unrelated fractions, one for each term, is a hash of a datum's terms.
        fractions = np.sqrt(np.arange(2, len(self.terms) + 2)) % 1
        _, firsts, self._group_of = np.unique(fractions @ members + 0.0, return_index=True, return_inverse=True)
        has_collided = not np.array_equal(members[:, firsts][:, self._group_of], members)
        if has_collided:
            firsts = self._group_of = np.arange(len(pulsar.data))
        self._members = members[:, firsts].astype(float)  # (terms, groups)

    def _by_term(self, by_datum: Array) -> Array:
        return self._members @ np.bincount(self._group_of, by_datum)

    def _by_owner(self, by_epoch: Array) -> Array:
        return np.bincount(self.owners, by_epoch, len(self.terms)).astype(float)  # of no epochs it is integer

    def parameters_of(self, values: Any) -> Array:
        """From each term's own value: an EFAC, or the log10 of an EQUAD or ECORR."""
        values = np.asarray(values, dtype=float)
        variances = 100 ** values.clip(max=9)
        return np.where(self.factors, np.log(values.clip(1e-300)), np.log1p(variances / self.typical))

    def terms_at(self, parameters: Array) -> list[WhiteTerm]:
        """The terms, with the values that these parameters stand for."""
        variances = self.typical * np.expm1(parameters).clip(0)
        values = np.where(self.factors, np.exp(parameters), np.sqrt(variances).clip(SMALLEST_SECONDS))
        return [replace(term, value=value) for term, value in zip(self.terms, values.tolist(), strict=True)]

    def inverse(self, parameters: Array) -> WhiteInverse:
        """N⁻¹ at these parameters, by the Woodbury identity."""
        variances = self.typical * np.expm1(parameters) * ~self.factors
        by_term = np.array([2 * parameters * self.factors, variances * ~self._added, variances * self._added])
        log_gains, before_efac, after_efac = by_term @ self._members
        gains = np.exp(log_gains)[self._group_of]
        scaled = gains * (self.stated_variances + before_efac[self._group_of])
        weights = 1 / (scaled + after_efac[self._group_of])
        core, overlap, of_epochs = self._core(weights, variances[self.owners])
        log_determinant = of_epochs - np.log(weights).sum()
        return WhiteInverse(weights, core, overlap, log_determinant, variances, gains, scaled)

    def _core(self, weights: Array, ecorrs: Array) -> tuple[Any, Any, float]:
        """K = (J⁻¹ + E W Eᵀ)⁻¹ for the epochs' variances J; E W Eᵀ; and ln det (1 + J E W Eᵀ)."""
        if self._disjoint:
            overlap = self.squares @ weights
            return ecorrs / (1 + ecorrs * overlap), overlap, np.log1p(ecorrs * overlap).sum()
        roots = sparse.diags_array(np.sqrt(ecorrs))
        overlap = self.epochs.multiply(weights).tocsr() @ self.by_toa
        inner = roots @ overlap @ roots + sparse.eye_array(len(ecorrs))
        core = roots @ blockwise(inner, np.reciprocal) @ roots
        return core, overlap, blockwise(inner, np.log).diagonal().sum()

    def log_likelihood(self, parameters: Array, residuals: Array) -> float:
        """Of residuals that are white noise alone, less its factor of 2π."""
        inverse = self.inverse(parameters)
        weighted = inverse.weights * residuals
        sums = self.epochs @ weighted
        chi2 = weighted @ residuals - sums @ inverse.times_core(sums)
        return -float(chi2 + inverse.log_determinant) / 2

    def diagonal(self, inverse: WhiteInverse) -> Array:
        """Of N⁻¹."""
        if self._disjoint:
            of_epochs = self._squares_by_toa @ inverse.core
        else:
            of_epochs = self.epochs.multiply(inverse.core @ self.epochs).sum(axis=0)
        return inverse.weights - inverse.weights**2 * of_epochs

    def slopes(self, inverse: WhiteInverse, rows: Array) -> Array:
        """Twice the gradient of ln L, where rows rowsᵀ − N⁻¹ is twice its derivative by N."""
        core, overlap = inverse.core, inverse.overlap
        if self._disjoint:
            epoch_weights = overlap * (1 - core * overlap)  # the diagonal of E N⁻¹ Eᵀ
        else:
            epoch_weights = overlap.diagonal() - overlap.multiply(core @ overlap).sum(axis=0)
        by_datum = np.einsum("ij,ij->i", rows, rows) - self.diagonal(inverse)
        by_epoch = np.sum((self.epochs @ rows) ** 2, axis=1) - epoch_weights
        by_equad = np.where(self._added, self._by_term(by_datum), self._by_term(inverse.gains * by_datum))
        by_variance = self._by_owner(by_epoch) + by_equad
        by_log_efac = 2 * self._by_term(inverse.scaled * by_datum)
        return np.where(self.factors, by_log_efac, by_variance * (inverse.variances + self.typical))
