"""(X, Z) for many noise draws: one small Cholesky factorisation for each pulsar and draw."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ...data.patterns import pair_indices
from ...noise.bases import Basis, FourierBasis
from ...noise.process import Process
from ...support.parallel import parallel_map
from ...support.types import Array
from ..array import ArrayModel, WhitenedArray, filter_under, whiten_array
from ..filters import FilteredData
from ..reduction import ReducedPulsar
from ..whitener import absorb_by_gram, reduce_settled, white_constant
from .compiled import can_compile, host_shape
from .gram import Packing, augmented_gram, filter_repeats, filter_stack
from .varying import Draws, Varying, VaryingData, reduce_varying_data

# The quick route squares the condition number and subtracts, so outside these bounds the QR route takes over.
_LARGEST_GRAM_ENTRY = 1e9
_SMALLEST_TRACE_SHARE = 1e-7
_MOST_FOR_QR = 128  # columns of a pulsar's own varying processes
_BATCH_BYTES = 2**25
_BYTES_KEPT = 2**28
_WORTH_COMPILING = 1e9  # the sum of the cubes of all the matrices' sizes


class PairTerms(NamedTuple):
    """X_I·X_J and b_IJ with a row for each draw, and the log-likelihood of the uncorrelated model."""

    products: Array
    weights: Array
    log_likelihood: Array


class _Kept(NamedTuple):
    """What `DrawEngine.filters` gave for every draw, and for which template."""

    template: Varying
    X: Array
    Z: Array
    log_likelihoods: Array


def pair_products(vectors: Array) -> Array:
    """From vectors by draw and pulsar, their dot products by draw and pair."""
    first, second = pair_indices(vectors.shape[1])
    return (vectors @ vectors.transpose(0, 2, 1))[:, first, second]


class _Layout:
    """One pulsar's Gram matrix, with the common columns last. Processes on the same Fourier modes share them."""

    def __init__(self, model: ArrayModel, draws: Draws, index: int) -> None:
        self.own, self.reduced, pulsar = draws.own[index], model.reduced[index], model.pulsars[index]
        bases = [term.process.resolved_basis for term in self.own]
        self.varying_data: VaryingData | None = None
        self.white, self.waveforms = draws.white[index] if draws.white else (), draws.waveforms[index]
        self.pulsar, self.noise, self.fixed = pulsar, model.noise[pulsar.name], model.processes(pulsar)
        self.batched = not self.white and all(term.process.is_diagonal for term in self.own)
        """Whether only variances change from draw to draw. Otherwise each draw takes the QR route."""
        if self.waveforms and not self.white:
            every = [model.basis, *model.extra_bases, *bases]
            self.varying_data = reduce_varying_data(pulsar, self.noise, self.fixed, every, self.waveforms)
            self.reduced = self.varying_data.reduced
        common = self.reduced.indices(model.basis)
        others = np.setdiff1d(np.concatenate([common, *map(self.reduced.indices, bases)]), common)
        self.order = np.concatenate([others, common])
        place = np.zeros(self.order.max() + 1, dtype=int)
        place[self.order] = np.arange(len(self.order))
        self.slots = [place[self.reduced.indices(basis)] for basis in bases]
        """The columns of each of its own processes."""
        self.others = len(others)
        """How many columns come before the common ones."""
        self.wanted = [model.basis, *model.extra_bases]
        self.gram = augmented_gram(self.reduced.matrix[:, self.order], self.reduced.data)

    def at(self, row: int, *more: Process) -> ReducedPulsar:
        """With this draw's own noise absorbed, and any more processes."""
        if self.white:
            return self._reduced_anew(row).absorb(more)
        reduced = self.varying_data.at(row) if self.varying_data else self.reduced
        if self.others > _MOST_FOR_QR and self.batched:
            no_common_process = np.zeros((1, len(self.order) - self.others))
            roots = np.sqrt(self.variances(np.array([row]), no_common_process)[0])
            gram = self.gram[:-1, :-1] * np.outer(roots, roots)
            if gram.diagonal().max() < _LARGEST_GRAM_ENTRY:
                return absorb_by_gram(reduced, self.order, roots, gram, self.wanted).absorb(more)
        return reduced.absorb([*(term.at(row) for term in self.own), *more])

    def _reduced_anew(self, row: int) -> ReducedPulsar:
        """Other white noise spoils the whole reduction, and its determinant is then no constant."""
        noise = self.noise.with_white(each.at(row) for each in self.white)
        noise = noise.with_terms(*(each.at(row) for each in self.waveforms))
        reduced = reduce_settled(self.pulsar, noise, [*self.fixed, *(each.at(row) for each in self.own)], self.wanted)
        change = white_constant(self.pulsar, noise) - self._white_constant
        return replace(reduced, log_determinant=reduced.log_determinant - 2 * change)

    @cached_property
    def _white_constant(self) -> float:
        return white_constant(self.pulsar, self.noise)

    def grams(self, rows: Array) -> Array:
        """One matrix, or one for each draw if the data move."""
        if not self.varying_data:
            return self.gram
        stack = np.repeat(self.gram[None], len(rows), axis=0)
        stack[:, -1, :-1] = stack[:, :-1, -1] = self.varying_data.data[rows] @ self.reduced.matrix[:, self.order]
        return stack

    def checked(self, rows: Array, gram: Array, variances: Array, log_ratios: Array) -> Array:
        """ln L from the gains that the varying processes bring; NaN where one is too loud for the quick route."""
        too_large = (gram.diagonal(axis1=-2, axis2=-1)[..., :-1] * variances).max(axis=1) > _LARGEST_GRAM_ENTRY
        if not self.varying_data:
            return np.where(too_large, np.nan, self.reduced.log_likelihood + log_ratios)
        chi2 = np.sum(self.varying_data.data[rows] ** 2, axis=1) + self.varying_data.leftovers[rows]
        return np.where(too_large, np.nan, log_ratios - 0.5 * (chi2 + self.reduced.log_determinant))

    def on_kernel(self, gram: Array, shape: Process) -> Array:
        """With the exact kernel's eigenfunctions in place of its raw columns."""
        for _ in range(2):
            common = shape.factor(gram[..., self.others : -1])
            gram = np.concatenate([gram[..., : self.others], common, gram[..., -1:]], axis=-1).swapaxes(-1, -2)
        return gram

    def on_eigenfunctions(self, shape: Process) -> Array:
        """The same for the Gram matrix of the data as they are."""
        own = self.reduced.matrix[:, self.order[: self.others]]
        return augmented_gram(np.hstack([own, self.reduced.factor(shape)]), self.reduced.data)

    def variances(self, rows: Array, common: Array) -> Array:
        """Of every column in these draws, given those of the common process."""
        variances = np.zeros((len(rows), self.others + common.shape[1]))
        variances[:, self.others :] = common
        for slots, term in zip(self.slots, self.own, strict=True):
            variances[:, slots] += term.variances(rows)
        return variances.clip(1e-120, out=variances)


class DrawEngine:
    """The filtered data of every draw of the noise.

    Args:
        model: the noise that stays fixed. It must have the varying bases among its columns.
        draws: the values of all that varies.
    """

    def __init__(self, model: ArrayModel, draws: Draws) -> None:
        self.model = model
        self.draws = draws._replace(common=draws.common.on(model.basis), template=draws.template.on(model.basis))
        self.layouts = [_Layout(model, draws, index) for index in range(len(model.pulsars))]
        self.packing = Packing(model.modes.directions.shape[1])
        self.fourier = isinstance(model.basis, FourierBasis)
        self.amplitudes, self.gammas = draws.power_laws()
        self._kept: _Kept | None = None
        self.kernel_grams = None
        if not self.fourier and np.ptp(self.gammas) == 0:
            self.kernel_grams = [layout.on_kernel(layout.gram, self._shape(0)) for layout in self.layouts]
        work = draws.size * sum((layout.others + self.packing.size) ** 3 for layout in self.layouts)
        self.lanes = host_shape() if work > _WORTH_COMPILING else None
        can_compile(self.lanes, shared=True)

    def batch_size(self, packing: Packing, more_entries: int = 0) -> int:
        """As many draws as keep their Z, and so many more numbers for each, within a few tens of megabytes."""
        entries = len(self.layouts) * len(packing.rows) + more_entries
        return 8 * int(np.clip(_BATCH_BYTES // (64 * entries), 1, 16))

    def batches(self) -> list[Array]:
        """The rows of all draws, in batches for `filters`."""
        by_draw = not self.fourier and self.kernel_grams is None
        grams = sum((each.others + self.packing.size) ** 2 for each in self.layouts if by_draw or each.varying_data)
        size = self.batch_size(self.packing, grams)
        return np.split(np.arange(self.draws.size), range(size, self.draws.size, size))

    def looking_for(self, template: Varying) -> DrawEngine:
        """The same draws, with another template."""
        other = copy(self)
        other.draws = self.draws._replace(template=template)
        return other

    def grams_at(self, gamma: float) -> list[Array]:
        """Each pulsar's Gram matrix, with the exact kernel's eigenfunctions for this γ as the common columns."""
        shape = self.draws.common.process.at((0.0, gamma))
        return self.kernel_grams or [layout.on_eigenfunctions(shape) for layout in self.layouts]

    def _shape(self, row: int) -> Process:
        """The common power law at unit amplitude."""
        return self.draws.common.process.at((0.0, self.gammas[row]))

    def reduced(self, row: int) -> list[ReducedPulsar]:
        """Each pulsar with this draw's own noise absorbed."""
        return [layout.at(row) for layout in self.layouts]

    def filtered(self, row: int) -> FilteredData:
        """One draw by the QR route, for the statistics that need L and z."""
        return filter_under(self.model, self.reduced(row), self.draws.common.at(row), self.draws.template.at(row))

    def filtered_in_bulk(self, rows: Array) -> Iterator[FilteredData]:
        """The same for several draws, by their Gram matrices. A pulsar's faintest directions are imprecise."""
        if not self.draws.common.process.is_power_law:
            yield from map(self.filtered, rows)
            return
        for X, Z, row in zip(*self.filters(rows, each_pulsar=True)[:2], rows, strict=True):
            yield FilteredData.of_products(self.model.positions, X, self.packing.unpack(Z), self.amplitudes[row])

    def absorbed(self, row: int) -> list[ReducedPulsar]:
        """Each pulsar with all of this draw's P absorbed, the common process included."""
        return [layout.at(row, self.draws.common.at(row)) for layout in self.layouts]

    def whitened(self, row: int) -> WhitenedArray:
        """One draw, with the common process absorbed too, and its template."""
        if self.draws.common.process.is_power_law:
            return WhitenedArray(
                self.model.positions, self.absorbed(row), self.draws.template.at(row), self.amplitudes[row]
            )
        return whiten_array(self.model, self.reduced(row), self.draws.common.at(row), self.draws.template.at(row))

    def including(self, *bases: Basis) -> DrawEngine:
        """This engine, or one whose reduced pulsars hold the columns of these bases too."""
        kept = (self.model.basis, *self.model.extra_bases)
        lacking = [
            new for new in bases if not any(each.family == new.family and each.size >= new.size for each in kept)
        ]
        return DrawEngine(self.model.replanned(self.model.plan, *lacking), self.draws) if lacking else self

    def filters(self, rows: Array, *, each_pulsar: bool = False) -> tuple[Array, Array, Array]:
        """X, the packed Z and ln L, by draw and pulsar.

        Args:
            rows: the draws.
            each_pulsar: make a faint pulsar precise in itself. Otherwise it is so beside the leading pair, which is all
                that a sum over pairs needs.
        """
        if self._kept is not None:
            return self._from_kept(self._kept, rows)
        count, packing, template_values = len(self.layouts), self.packing, self.draws.template.values[rows]
        if self.fourier:
            common, template = self.draws.common.variances(rows), np.sqrt(self.draws.template.variances(rows))
        else:
            ones = np.ones(packing.size)
            common, template = self.amplitudes[rows, None] ** 2 * ones, 10 ** template_values[:, :1] * ones
        X, Z = np.empty((len(rows), count, packing.size)), np.empty((len(rows), count, len(packing.rows)))
        log_likelihoods, ceilings = np.empty((2, len(rows), count))
        for index, (layout, gram) in enumerate(zip(self.layouts, self._grams(rows), strict=True)):
            if not layout.batched:
                Z[:, index], ceilings[:, index], log_likelihoods[:, index] = 0, 0, np.nan
                continue
            variances = layout.variances(rows, common)
            factored = filter_repeats if layout.others > _MOST_FOR_QR and gram.ndim == 2 else filter_stack
            log_ratios, solution = factored(gram, variances, template, packing, Z[:, index], self.lanes)
            scale = template / variances[:, layout.others :]
            X[:, index], ceilings[:, index] = solution * scale, (template * scale).max(axis=1)
            log_likelihoods[:, index] = layout.checked(rows, gram, variances, log_ratios)
        doubtful = np.isnan(log_likelihoods) | self.lost_to_rounding(Z, packing, ceilings, each_pulsar)
        if not self.fourier:
            doubtful |= (self.gammas[rows] != template_values[:, 1])[:, None]
        for place, index in np.argwhere(doubtful):
            X[place, index], Z[place, index], log_likelihoods[place, index] = self._filter_by_qr(index, rows[place])
        return X, Z, log_likelihoods

    def keep_filters(self) -> None:
        """Work out every draw's X and Z once, if that is costly and they are small, as under many modes of DM noise."""
        size = 8 * self.draws.size * len(self.layouts) * len(self.packing.rows)
        costly = any(layout.others > _MOST_FOR_QR or not layout.batched for layout in self.layouts)
        if self._kept is None and self.fourier and costly and size < _BYTES_KEPT:
            parts = parallel_map(
                partial(self.filters, each_pulsar=True), self.batches(), self.model.jobs, "Noise draws"
            )
            X, Z, log_likelihoods = map(np.concatenate, zip(*parts, strict=True))
            self._kept = _Kept(self.draws.template, X, Z, log_likelihoods)

    def _from_kept(self, kept: _Kept, rows: Array) -> tuple[Array, Array, Array]:
        scale = np.sqrt(self.draws.template.variances(rows) / kept.template.variances(rows))[:, None]
        Z = kept.Z[rows] * scale[..., self.packing.rows] * scale[..., self.packing.columns]
        return kept.X[rows] * scale, Z, kept.log_likelihoods[rows]

    def pair_terms(self, rows: Array, *, each_pulsar: bool = False) -> PairTerms:
        """The terms of the sums over pairs, for these draws."""
        X, Z, log_likelihoods = self.filters(rows, each_pulsar=each_pulsar)
        return PairTerms(pair_products(X), pair_products(Z).clip(0), log_likelihoods.sum(axis=1))

    @staticmethod
    def lost_to_rounding(Z: Array, packing: Packing, ceilings: Array, each_pulsar: bool) -> Array:
        """Where Z is so far below the terms that it is the difference of that it has lost its digits."""
        traces = Z[:, :, packing.on_diagonal].sum(axis=2)
        if not each_pulsar:
            traces = np.maximum(traces, np.sort(np.nan_to_num(traces), axis=1)[:, [-2]])
        return ~(traces > _SMALLEST_TRACE_SHARE * ceilings)

    def _grams(self, rows: Array) -> Sequence[Array]:
        if self.fourier:
            return [layout.grams(rows) for layout in self.layouts]
        if self.kernel_grams is not None:
            return [
                layout.on_kernel(layout.grams(rows), self._shape(0)) if layout.varying_data else gram
                for layout, gram in zip(self.layouts, self.kernel_grams, strict=True)
            ]
        by_draw = [
            [layout.on_kernel(np.squeeze(layout.grams(np.array([row]))), shape) for layout in self.layouts]
            for row, shape in zip(rows, map(self._shape, rows), strict=True)
        ]
        return [np.array(grams) for grams in zip(*by_draw, strict=True)]

    def _filter_by_qr(self, index: int, row: int) -> tuple[Array, Array, float]:
        reduced = self.layouts[index].at(row, self.draws.common.at(row))
        template = reduced.factor(self.draws.template.at(row))
        return reduced.data @ template, self.packing.pack(template.T @ template), reduced.log_likelihood
