"""The likelihood of any list of terms: white noise on any selections, processes and waveforms."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from ...data.pulsar import Pulsar
from ...noise.model import PulsarNoise
from ...noise.process import Process
from ...noise.white import EFAC_RANGE, SMALLEST_SECONDS, blockwise
from ...support.types import Array
from .likelihood import MOST_VARIANCE, Likelihood

_NUDGE = 1e-5  # of a waveform parameter's usual error


class ModelLikelihood(Likelihood):
    def __init__(self, pulsar: Pulsar, noise: PulsarNoise, common: Process | None = None) -> None:
        super().__init__(pulsar, noise.processes, noise.waveforms, common)
        self.noise, self.data = noise, self.columns[:, -1].copy()
        self.thorough = self.columns.shape[1] < 200
        terms, precisions = noise.white, pulsar.data_errors**-2
        empty = sparse.csr_array((0, len(precisions)))
        epochs = [term.unit_epochs(pulsar) if term.kind == "ecorr" else empty for term in terms]
        self.epochs = sparse.vstack([empty, *epochs], format="csr")
        self.owners = np.repeat(np.arange(len(terms)), [each.shape[0] for each in epochs])
        self.members = np.zeros((len(terms), len(precisions)))
        for row, term in zip(self.members, terms, strict=True):
            row[term.rows(pulsar)] = term.kind != "ecorr"
        self.factors = np.array([term.is_factor for term in terms], dtype=bool)
        self.added = np.array([term.kind == "tnequad" for term in terms], dtype=bool)
        sizes = self.members.sum(axis=1) + self._by_owner(np.ones(len(self.owners)))
        totals = self.members @ precisions + self._by_owner(self.epochs.power(2) @ precisions)
        self.typical = np.divide(sizes, totals, out=np.full(len(terms), 1 / precisions.mean()), where=sizes > 0)
        self.white_names = [f"{term.kind.upper()} of {term.selection}" for term in terms]
        self.white_bounds = np.where(self.factors[:, None], np.log(EFAC_RANGE), (0, np.log(MOST_VARIANCE)))
        self.white_scales = np.sqrt(np.where(self.factors, 2, 0.25) * sizes + 1)

    def _by_owner(self, values: Array) -> Array:
        return np.bincount(self.owners, values, len(self.members)).astype(float)  # of no epochs it is integer

    def __call__(self, parameters: Array) -> tuple[float, Array]:
        white = parameters[: len(self.members)]
        variances = self.typical * np.expm1(white) * ~self.factors
        gains = np.exp(2 * (white * self.factors) @ self.members)
        scaled = gains * (self.pulsar.data_errors**2 + (variances * ~self.added) @ self.members)
        weights = 1 / (scaled + (variances * self.added) @ self.members)
        # N⁻¹ = D⁻¹ - Vᵀ K V, with V = Uᵀ D⁻¹ and K = (1 + Uᵀ D⁻¹ U)⁻¹.
        U = sparse.diags_array(np.sqrt(variances[self.owners]), shape=(len(self.owners),) * 2) @ self.epochs
        V = (U @ sparse.diags_array(weights)).tocsr()
        overlap = V @ U.T + sparse.eye_array(len(self.owners))
        KV = blockwise(overlap, np.reciprocal) @ V

        places = self.slices[len(self.processes) :]
        delays = [
            term.delays(self.pulsar, parameters[None, at]) for term, at in zip(self.waveforms, places, strict=True)
        ]
        self.columns[:, -1] = self.data - sum(delay[:, 0] for delay in delays)
        work, sums = self.columns * np.sqrt(weights)[:, None], KV @ self.columns
        solved = self.solve(work.T @ work - (V @ self.columns).T @ sums, parameters)
        if solved is None:
            return -np.inf, np.zeros_like(parameters)
        total, inverse, by_process = solved
        value = -(total + blockwise(overlap, np.log).diagonal().sum() - np.log(weights).sum() + self.constant) / 2

        # Rows of N⁻¹ [T, δt] L⁻ᵀ: the last entry is (Q δt), and the rest give Q's diagonal, Q = G P⁻¹ Gᵀ.
        rows = blas.dtrmm(1.0, inverse, (self.columns * weights[:, None] - V.T @ sums).T, lower=1, overwrite_b=1).T
        by_variance = np.einsum("ij,ij->i", rows, rows) - weights + V.multiply(KV).sum(axis=0)
        within = self.epochs.power(2) @ weights - (V @ self.epochs.T).multiply(KV @ self.epochs.T).sum(axis=0)
        by_term = self._by_owner(np.sum((self.epochs @ rows) ** 2, axis=1) - within)
        by_term += np.where(self.added, self.members @ by_variance, self.members @ (gains * by_variance))
        by_white = np.where(
            self.factors, 2 * self.members @ (scaled * by_variance), by_term * (variances + self.typical)
        )
        by_waveform = []
        for term, at, delay in zip(self.waveforms, places, delays, strict=True):
            steps = _NUDGE * np.array([each.step for each in term.parameters])
            moved = term.delays(self.pulsar, parameters[at] + np.diag(steps * [each.free for each in term.parameters]))
            by_waveform.append(2 * rows[:, -1] @ (moved - delay) / steps)
        return float(value), np.concatenate([by_white, *by_process, *by_waveform]) / 2

    def white_noise(self, parameters: Array) -> PulsarNoise:
        white = parameters[: len(self.members)]
        values = np.where(
            self.factors, np.exp(white), np.sqrt(self.typical * np.expm1(white).clip(0)).clip(SMALLEST_SECONDS)
        )
        terms = (replace(term, value=value) for term, value in zip(self.noise.white, values.tolist(), strict=True))
        return replace(self.noise, terms=tuple(terms))

    def white_parameters(self, noise: PulsarNoise) -> Array:
        values = np.array([term.value for term in noise.white])
        return np.where(self.factors, np.log(values.clip(1e-300)), np.log1p(values**2 / self.typical))
