"""The likelihood where white noise goes by backend, so that no two ECORRs overlap."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from ...data.pulsar import Pulsar
from ...noise.model import PulsarNoise
from ...noise.process import Process
from ...noise.selection import ALL_TOAS, Selection
from ...noise.white import EFAC_RANGE, SMALLEST_SECONDS, WhiteKind, WhiteNoise, WhiteTerm, epoch_matrix
from ...support.types import Array
from .likelihood import MOST_VARIANCE, Likelihood


class BackendLikelihood(Likelihood):
    """An EFAC and an EQUAD for each group, and an ECORR for each backend with epochs.

    A group is a backend's TOAs, or its wideband DMs.
    """

    thorough = True

    def __init__(self, pulsar: Pulsar, processes: Sequence[Process], common: Process | None = None) -> None:
        super().__init__(pulsar, processes, (), common)
        self.errors = pulsar.data_errors
        self.backends, codes = np.unique(pulsar.backends.values[pulsar.backends.codes], return_inverse=True)
        labels = codes if pulsar.dm is None else np.concatenate([codes, len(self.backends) + codes[pulsar.dm.rows]])
        self.labels, self.group_of, self.group_sizes = np.unique(labels, return_inverse=True, return_counts=True)
        self.typical = self.group_sizes / np.bincount(self.group_of, self.errors**-2)
        epochs = [epoch_matrix(pulsar.times, codes == code, len(labels)) for code in range(len(self.backends))]
        self.epochs = sparse.vstack(epochs, format="csr")
        owners = np.repeat(np.arange(len(epochs)), [matrix.shape[0] for matrix in epochs])
        self.ecorr_backends, self.ecorr_of, ecorr_sizes = np.unique(owners, return_inverse=True, return_counts=True)
        self.typical_epoch = ecorr_sizes / np.bincount(self.ecorr_of, self.epochs @ self.errors**-2)
        groups, ecorrs, sizes = len(self.labels), len(self.ecorr_backends), self.group_sizes + 2
        self.splits = np.cumsum([groups, groups, ecorrs])
        self.white_bounds = np.array([np.log(EFAC_RANGE)] * groups + [(0, np.log(MOST_VARIANCE))] * (groups + ecorrs))
        self.white_scales = np.sqrt(np.concatenate([2 * sizes, sizes / 2, ecorr_sizes / 4 + 1]))
        names = [str(name) or "all TOAs" for name in self.backends]
        of_groups = [names[label % len(names)] + (" DMs" if label >= len(names) else "") for label in self.labels]
        self.white_names = [f"{kind} of {group}" for kind in ("EFAC", "EQUAD") for group in of_groups]
        self.white_names += [f"ECORR of {names[label]}" for label in self.ecorr_backends]

    def _unpack(self, parameters: Array) -> tuple[Array, Array, Array]:
        log_efac, equad, ecorr, _ = np.split(parameters, self.splits)
        return np.exp(log_efac), self.typical * np.expm1(equad), self.typical_epoch * np.expm1(ecorr)

    def __call__(self, parameters: Array) -> tuple[float, Array]:
        efac, equad, ecorr = self._unpack(parameters)
        scaled = (efac[self.group_of] * self.errors) ** 2
        weights = 1 / (scaled + equad[self.group_of])
        epoch_weights = self.epochs @ weights
        dilution = 1 + ecorr[self.ecorr_of] * epoch_weights
        shrinkage = ecorr[self.ecorr_of] / dilution
        work = self.columns * np.sqrt(weights)[:, None]
        sums = self.epochs.multiply(np.sqrt(weights)).tocsr() @ work
        solved = self.solve(work.T @ work - sums.T @ (sums * shrinkage[:, None]), parameters)
        if solved is None:
            return -np.inf, np.zeros_like(parameters)
        total, inverse, by_process = solved
        value = -(total + np.log(dilution).sum() - np.log(weights).sum() + self.constant) / 2

        # Rows of N⁻¹ [T, δt] L⁻ᵀ: the last entry is (Q δt), and the rest give Q's diagonal, Q = G P⁻¹ Gᵀ.
        np.subtract(self.columns, self.epochs.T @ (sums * shrinkage[:, None]), out=work)
        rows = blas.dtrmm(1.0, inverse, work.T, lower=1, overwrite_b=1).T
        by_variance = weights**2 * (np.einsum("ij,ij->i", rows, rows) + self.epochs.T @ shrinkage) - weights
        by_ecorr = np.sum((sums @ inverse.T) ** 2, axis=1) / dilution**2 - epoch_weights / dilution
        gradient = [
            np.bincount(self.group_of, 2 * scaled * by_variance),
            np.bincount(self.group_of, by_variance) * (equad + self.typical),
            np.bincount(self.ecorr_of, by_ecorr) * (ecorr + self.typical_epoch),
        ]
        return float(value), np.concatenate([*gradient, *by_process]) / 2

    def _selection(self, label: int) -> Selection:
        backend = str(self.backends[label % len(self.backends)])
        return Selection("backend", (backend,)) if backend or len(self.backends) > 1 else ALL_TOAS

    def white_noise(self, parameters: Array) -> PulsarNoise:
        efac, equad, ecorr = self._unpack(parameters)
        white = []
        for label, factor, variance in zip(self.labels, efac.tolist(), equad.tolist(), strict=True):
            kinds: tuple[WhiteKind, WhiteKind] = (
                ("efac", "t2equad") if label < len(self.backends) else ("dmefac", "dmequad")
            )
            values = factor, max(variance**0.5 / factor, SMALLEST_SECONDS)
            white += [WhiteTerm(kind, value, self._selection(label)) for kind, value in zip(kinds, values, strict=True)]
        if len(ecorr):  # enterprise wants a value for every backend, with epochs or not
            by_backend = np.full(len(self.backends), SMALLEST_SECONDS)
            by_backend[self.ecorr_backends] = np.sqrt(ecorr).clip(SMALLEST_SECONDS)
            white += [
                WhiteTerm("ecorr", value, self._selection(label)) for label, value in enumerate(by_backend.tolist())
            ]
        return PulsarNoise(tuple(white))

    def white_parameters(self, noise: PulsarNoise) -> Array:
        def mean_variance(terms: Sequence[WhiteTerm], unit: Array) -> Array:
            return np.bincount(self.group_of, WhiteNoise(self.pulsar, terms).variances / unit) / self.group_sizes

        factors, ones = [term for term in noise.white if term.is_factor], np.ones(len(self.errors))
        equad = (mean_variance(noise.white, ones) - mean_variance(factors, ones)).clip(0)
        by_selection = {term.selection: term.value for term in noise.white if term.kind == "ecorr"}
        ecorr = np.array([by_selection.get(self._selection(label), 0.0) for label in self.ecorr_backends]) ** 2
        log_efac = np.log(mean_variance(factors, self.errors**2)) / 2
        return np.concatenate([log_efac, np.log1p(equad / self.typical), np.log1p(ecorr / self.typical_epoch)])
