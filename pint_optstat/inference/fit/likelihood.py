"""What a fit asks of one pulsar's G-projected likelihood, and the part that every model shares."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from ...data.pulsar import Pulsar
from ...engine.design import check_freedom, split_space
from ...noise.bases import column_places, widest_of_each_family
from ...noise.model import PulsarNoise
from ...noise.process import Process, bounds_of
from ...noise.waveforms import Waveform
from ...support.types import Array

MOST_VARIANCE = 1e10  # of an EQUAD or ECORR, in units of the typical TOA's or epoch's


class Likelihood:
    """The parameters are those of the white noise, then each process's, then each waveform's.

    EFAC enters as its logarithm, and EQUAD and ECORR as ln(1 + variance / typical variance). In their logarithm
    alone the likelihood is flat towards zero, and an optimiser that strays there never comes back.
    """

    thorough: bool  # whether a climb is cheap enough to try hills that start out lower
    white_names: list[str]
    white_bounds: Array
    white_scales: Array

    def __init__(
        self, pulsar: Pulsar, processes: Sequence[Process], waveforms: Sequence[Waveform], common: Process | None
    ) -> None:
        self.pulsar, self.processes, self.waveforms, self.common = pulsar, processes, waveforms, common
        self.terms: list[Process | Waveform] = [*processes, *waveforms]
        errors = pulsar.data_errors[:, None]
        timing = split_space(pulsar.data_design / errors, complete=False)[0] * errors
        self.rank = timing.shape[1]
        check_freedom(pulsar, self.rank)
        # With ln det (Mᵀ M) taken off, the result is ln det (Gᵀ N G) for an orthonormal G.
        self.constant = (len(timing) - self.rank) * np.log(2 * np.pi) - np.linalg.slogdet(timing.T @ timing)[1]
        bases = [process.resolved_basis for process in (*processes, *([common] if common else []))]
        widest = widest_of_each_family(bases)
        self.places = [np.array(column_places(widest)[basis.family][: basis.size]) for basis in bases]
        rest = np.column_stack([*(basis.columns(pulsar) for basis in widest), pulsar.data])
        # Taking the timing model out first changes no value, and keeps the Gram matrix well conditioned.
        rest -= timing @ (timing.T @ (rest / errors**2))
        self.columns = np.ascontiguousarray(np.hstack([timing, rest]))
        self.fixed_variances = np.zeros(rest.shape[1] - 1)
        if common:
            self.fixed_variances[self.places[-1]] = common.variances()

    def __call__(self, parameters: Array) -> tuple[float, Array]:
        """ln L and its gradient."""
        raise NotImplementedError

    def white_noise(self, parameters: Array) -> PulsarNoise:
        raise NotImplementedError

    def white_parameters(self, noise: PulsarNoise) -> Array:
        raise NotImplementedError

    @property
    def names(self) -> list[str]:
        return self.white_names + [
            f"{term.name} {each.name}".strip() for term in self.terms for each in term.parameters
        ]

    @property
    def bounds(self) -> Array:
        return np.array([*self.white_bounds, *bounds_of(self.terms)])

    @property
    def scales(self) -> Array:
        """Roughly one over each parameter's error, to even out the optimiser's steps."""
        return np.append(self.white_scales, [1 / each.step for term in self.terms for each in term.parameters])

    @property
    def slices(self) -> list[slice]:
        """Where each process's and each waveform's values lie."""
        ends = np.cumsum([len(self.white_names), *(len(term.parameters) for term in self.terms)])
        return [slice(*pair) for pair in pairwise(ends.tolist())]

    def noise_at(self, parameters: Array) -> PulsarNoise:
        terms = (term.at(parameters[place]) for term, place in zip(self.terms, self.slices, strict=True))
        return self.white_noise(parameters).with_terms(*terms)

    def parameters_of(self, noise: PulsarNoise) -> Array:
        """The inverse of `noise_at`. A term that `noise` lacks keeps the values that it came with."""
        values = ((noise.find(term.name) or term).values for term in self.terms)
        return np.concatenate([self.white_parameters(noise), *values])

    def solve(self, gram: Array, parameters: Array) -> tuple[float, Array, list[Array]] | None:
        """From the whitened Gram matrix of the columns: χ² plus the processes' ln det, the inverse of the Cholesky
        factor, and twice the gradient for each process. None if the matrix cannot be factored.
        """
        values = [parameters[place] for place in self.slices[: len(self.processes)]]
        own = [process.variances(each) for process, each in zip(self.processes, values, strict=True)]
        variances = self.fixed_variances.copy()
        for place, each in zip(self.places, own, strict=False):
            variances[place] += each
        variances.clip(1e-120, out=variances)
        root, failed = lapack.dpotrf(gram + np.diag(np.concatenate([np.zeros(self.rank), 1 / variances, [0]])), lower=1)
        if failed:
            return None
        chi2, root[-1, -1] = root[-1, -1] ** 2, 1.0
        total = chi2 + 2 * np.log(root.diagonal()).sum() + np.log(variances).sum()
        inverse = lapack.dtrtri(root, lower=1)[0]
        by_column = np.sum(inverse[:, self.rank : -1] ** 2, axis=0) / variances**2 - 1 / variances
        slopes = [
            process.slopes(at) @ (by_column[place] * each)
            for process, at, place, each in zip(self.processes, values, self.places, own, strict=False)
        ]
        return total, inverse, slopes
