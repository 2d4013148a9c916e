"""One pulsar's G-projected ln L and its gradient, for any white noise, processes and waveforms."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from ...data.pulsar import Pulsar
from ...engine.batched.gram import CORNER, with_root, without_leading
from ...engine.design import check_freedom, column_space, times_in_place, unit_columns
from ...noise.bases import Basis, column_places, widest_of_each_family
from ...noise.model import PulsarNoise, Term
from ...noise.process import Process, bounds_of
from ...noise.waveforms import Waveform
from ...noise.white import subtract_product
from ...support.types import Array
from .white_noise import WhiteInverse, WhiteModel

_NUDGE = 1e-5  # of a parameter's usual error, where its derivative is a difference


class _Solved(NamedTuple):
    """The timing model and the processes, integrated out."""

    total: float  # χ² plus their ln det
    inverse: Array  # of the Cholesky factor. Its last row takes the columns to what the best fit leaves of the data
    variances: Array


class Precision(NamedTuple):
    """Q = G P⁻¹ Gᵀ over one pulsar's data, as N⁻¹ less a matrix of low rank."""

    white: WhiteModel
    inverse: WhiteInverse
    explained: Array  # Q = N⁻¹ − explained explainedᵀ
    data: Array  # Q δt

    def diagonal(self) -> Array:
        """Of Q."""
        return self.white.diagonal(self.inverse) - np.einsum("ij,ij->i", self.explained, self.explained)

    def between(self, rows: Any) -> Array:
        """rows Q rowsᵀ, for a sparse matrix."""
        weighted, explained = rows.multiply(self.inverse.weights).tocsr(), rows @ self.explained
        sums = (self.white.epochs @ weighted.T).toarray()
        return (weighted @ rows.T).toarray() - sums.T @ self.inverse.times_core(sums) - explained @ explained.T


class PulsarLikelihood:
    """The parameters are those of the `WhiteModel`, then each process's, then each waveform's.

    Args:
        pulsar: the data and the timing model.
        noise: the terms whose values are the parameters.
        common: a process that is held, if there is one.
    """

    def __init__(self, pulsar: Pulsar, noise: PulsarNoise, common: Process | None = None) -> None:
        self.pulsar, self.noise, self.common, self.white = pulsar, noise, common, WhiteModel(pulsar, noise.white)
        self.processes, self.waveforms = noise.processes, noise.waveforms
        self.terms: list[Process | Waveform] = [*self.processes, *self.waveforms]
        ends = np.cumsum([len(noise.white), *(len(term.parameters) for term in self.terms)])
        self.slices = [slice(*pair) for pair in pairwise(ends.tolist())]
        """Where each process's and each waveform's values lie."""
        errors = pulsar.data_errors[:, None]
        timing = column_space(unit_columns(pulsar.data_design / errors))
        timing *= errors
        self.rank = timing.shape[1]
        check_freedom(pulsar, self.rank)
        # With ln det (Mᵀ M) taken off, the result is ln det (Gᵀ N G) for an orthonormal G.
        self.constant = (len(timing) - self.rank) * np.log(2 * np.pi) - np.linalg.slogdet(timing.T @ timing)[1]
        bases = self._lay_out([*self.processes, *filter(None, [common])])
        rest = np.column_stack([*(basis.columns(pulsar) for basis in bases), pulsar.data])
        # Taking the timing model out first changes no value, and keeps the Gram matrix well conditioned.
        rest -= timing @ (timing.T @ (rest / errors**2))
        self.columns = np.concatenate([timing, rest], axis=1, out=np.empty((len(rest), self.rank + rest.shape[1])))
        self._data = rest[:, -1].copy()
        self._take_off_waveforms(noise.waveforms)

    def _lay_out(self, processes: Sequence[Process]) -> list[Basis]:
        """Processes on one family of Fourier modes share their columns. Each of the others has its own."""
        bases = widest_of_each_family(each.resolved_basis for each in processes if each.is_diagonal)
        shared, self._places = column_places(bases), dict[str, slice]()
        for process in processes:
            basis = process.resolved_basis
            start = self.rank + (
                shared[basis.family].start if process.is_diagonal else sum(each.size for each in bases)
            )
            self._places[process.name] = slice(start, start + basis.size)
            bases += [] if process.is_diagonal else [basis]
        return bases

    @property
    def owners(self) -> list[tuple[Term, int]]:
        """For each parameter, its term and its place among that term's."""
        return [(term, index) for term in (*self.noise.white, *self.terms) for index in range(len(term.parameters))]

    @property
    def bounds(self) -> Array:
        """Each parameter's lowest and highest value."""
        return np.array([*self.white.bounds, *bounds_of(self.terms)])

    @property
    def scales(self) -> Array:
        """Roughly one over each parameter's error, to even out the optimiser's steps."""
        return np.append(self.white.scales, [1 / each.step for term in self.terms for each in term.parameters])

    def noise_at(self, parameters: Array) -> PulsarNoise:
        """The terms, with the values that these parameters stand for."""
        terms = (term.at(parameters[place]) for term, place in zip(self.terms, self.slices, strict=True))
        return PulsarNoise((*self.white.terms_at(parameters[: len(self.noise.white)]), *terms), self.noise.complete)

    def parameters_of(self, noise: PulsarNoise) -> Array:
        """The inverse of `noise_at`. A term that `noise` lacks keeps the values that it came with."""
        values = ((noise.find(term.name) or term).values for term in self.terms)
        return np.concatenate([self.white.parameters_of([term.values[0] for term in noise.white]), *values])

    def __call__(self, parameters: Array) -> tuple[float, Array]:
        """ln L and its gradient."""
        white = self.white.inverse(parameters[: len(self.noise.white)])
        terms: list[Any] = [term.at(parameters[place]) for term, place in zip(self.terms, self.slices, strict=True)]
        processes, waveforms = terms[: len(self.processes)], terms[len(self.processes) :]
        delays = self._take_off_waveforms(waveforms)
        gram, work, explained = self._gram(white)
        solved = self._solve(gram, [*processes, *filter(None, [self.common])])
        if solved is None:
            return -np.inf, np.zeros_like(parameters)
        # Rows of N⁻¹ [T, δt] L⁻ᵀ: the last entry is (Q δt), and the rest give Q's diagonal, Q = G P⁻¹ Gᵀ.
        np.subtract(self.columns, self.white.by_toa @ explained if len(explained) else 0, out=work)
        work *= white.weights[:, None]
        if all(each.is_diagonal for each in processes):
            rows = blas.dtrmm(1.0, solved.inverse, work.T, lower=1, overwrite_b=1).T
        else:
            rows = work @ solved.inverse.T
        twice_the_slopes = [
            self.white.slopes(white, rows),
            *(self._process_slopes(each, gram, solved) for each in processes),
            *(self._waveform_slopes(*each, rows[:, -1]) for each in zip(waveforms, delays, strict=True)),
        ]
        log_likelihood = -float(solved.total + white.log_determinant + self.constant) / 2
        return log_likelihood, np.concatenate(twice_the_slopes) / 2

    def _waveform_slopes(self, waveform: Waveform, delay: Array, weighted_data: Array) -> Array:
        """Twice the gradient of ln L, from Q δt and the differences of the delay."""
        steps = _NUDGE * np.array([each.step for each in waveform.parameters])
        is_free = [each.free for each in waveform.parameters]
        moved = waveform.delays(self.pulsar, waveform.values + np.diag(steps * is_free))
        return 2 * weighted_data @ (moved - delay[:, None]) / steps

    def _take_off_waveforms(self, waveforms: Sequence[Waveform]) -> list[Array]:
        if delays := [term.delay(self.pulsar) for term in waveforms]:
            self.columns[:, -1] = self._data - sum(delays)
        return delays

    def _gram(self, white: WhiteInverse) -> tuple[Array, Array, Array]:
        """The columns' Gram matrix under this white noise, an array of their size, and K E W times them."""
        roots = np.sqrt(white.weights)
        work, epochs = self.columns * roots[:, None], self.white.epochs
        if not epochs.shape[0]:
            return work.T @ work, work, np.empty(0)
        entries = epochs.data * roots[epochs.indices], epochs.indices, epochs.indptr
        sums = type(epochs)(entries, epochs.shape) @ work
        explained = white.times_core(sums)
        return work.T @ work - sums.T @ explained, work, explained

    def _solve(self, gram: Array, processes: Sequence[Process]) -> _Solved | None:
        """None if the matrix cannot be factored."""
        variances, roots = np.full(len(gram), 1e-120), []
        for process in processes:
            place = self._places[process.name]
            variances[place] += process.variances() if process.is_diagonal else 1
            if not process.is_diagonal:
                roots.append((place, process.root(process.values)))
                gram = with_root(gram, place.start, roots[-1][1])
        variances[: self.rank] = variances[-1] = np.inf
        factor, failed = lapack.dpotrf(gram + np.diag(1 / variances), lower=1)
        if failed:
            return None
        chi2, factor[-1, -1] = factor[-1, -1] ** 2, 1.0
        total = chi2 + 2 * np.log(factor.diagonal()).sum() + np.log(variances[self.rank : -1]).sum()
        inverse = lapack.dtrtri(factor, lower=1)[0]
        for place, root in roots:
            inverse[:, place] = inverse[:, place] @ root.T
        return _Solved(total, inverse, variances)

    def _process_slopes(self, process: Process, gram: Array, solved: _Solved) -> Array:
        """Twice the gradient of ln L by its parameters."""
        place, values = self._places[process.name], np.array(process.values)
        if process.is_diagonal:
            variances = solved.variances[place]
            by_column = np.sum(solved.inverse[:, place] ** 2, axis=0) / variances**2 - 1 / variances
            return process.slopes(values) @ (by_column * process.variances())
        along = gram[place] @ solved.inverse.T
        by_covariance = along @ along.T - gram[place, place]
        slopes = np.zeros(len(values))
        for index, parameter in enumerate(process.parameters):
            step = _NUDGE * parameter.step * (np.arange(len(values)) == index)
            for sign in (1, -1) if parameter.free else ():
                root = process.root(values + sign * step)
                slopes[index] += sign * np.vdot(root, by_covariance @ root) / (2 * step[index])
        return slopes

    def _white_at(self, noise: PulsarNoise) -> WhiteInverse:
        return self.white.inverse(self.white.parameters_of([term.values[0] for term in noise.white]))

    def gram_after_fit(self, noise: PulsarNoise, processes: Sequence[Process]) -> Array:
        """The Gram matrix of these processes' columns and the data, with the timing model projected out."""
        places = (self._places[each.name] for each in processes)
        order = np.r_[(slice(self.rank), *places, self.columns.shape[1] - 1)]
        gram = self._gram(self._white_at(noise))[0][np.ix_(order, order)]
        gram = without_leading(gram, np.full(self.rank, 1e100))[0]  # a fit is a process of unbounded variance
        gram[-1, -1] = CORNER
        return gram

    def precision(self, noise: PulsarNoise) -> Precision:
        """Under these values of its terms. A process that `noise` lacks is left out."""
        white = self._white_at(noise)
        gram, rows, explained = self._gram(white)
        if (solved := self._solve(gram, [*noise.processes, *filter(None, [self.common])])) is None:
            raise FloatingPointError("a noise process is too loud for its Gram matrix")
        rows[:] = self.columns
        if len(explained):
            subtract_product(rows, self.white.by_toa, explained)
        rows *= white.weights[:, None]
        rows = times_in_place(rows, solved.inverse.T)
        return Precision(self.white, white, rows[:, :-1], rows[:, -1])

    def draw_white_residuals(
        self, noise: PulsarNoise, common: Process, rng: np.random.Generator, earth_term: Array | None = None
    ) -> Array:
        """The data less a posterior draw of the timing model and of every process, and less any known Earth term."""
        gram, known = self._gram(self._white_at(noise))[0], np.eye(self.columns.shape[1])
        if earth_term is not None:
            known[-1, self._places[common.name]] = -earth_term
            gram = known @ gram @ known.T
        if (solved := self._solve(gram, [*noise.processes, common])) is None:
            raise FloatingPointError("a noise process is too loud for its Gram matrix")
        # The inverse's last row takes the best fit off the data, and its other rows give the scatter about that.
        scatter_and_fit = np.append(rng.standard_normal(len(solved.inverse) - 1), 1)
        return self.columns @ (scatter_and_fit @ solved.inverse @ known)
