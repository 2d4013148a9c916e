"""The correlated model with nothing clever in it: one dense matrix, a Metropolis sampler, and integrals on a grid."""

from dataclasses import replace

import numpy as np
from helpers import ideal_array
from scipy.linalg import block_diag, null_space
from scipy.special import logsumexp

from pint_optstat.data.patterns import cross_pattern
from pint_optstat.noise.bases import FourierBasis
from pint_optstat.noise.model import NoiseModel, PulsarNoise
from pint_optstat.noise.process import Process

AMPLITUDES, GAMMAS = (-16.0, -13.0), (2.0, 6.0)
PRIOR = {"gw_log10_A": AMPLITUDES, "gw_gamma": GAMMAS}


class PlainArray:
    """Pulsars with white noise and a common process. Those in `with_red` have red noise on the same modes too."""

    def __init__(self, count, modes, amplitude, pattern="hd", seed=0, with_red=(), cadence=1.5):
        bare, rng = ideal_array(count, seed, cadence=cadence, jitter=0.8), np.random.default_rng(seed)
        self.basis = basis = FourierBasis(float(np.ptp(np.concatenate([each.times for each in bare]))), modes)
        self.pattern, self.with_red, self.options = pattern, list(with_red), {"modes": modes, "span": basis.span}
        self.correlations = np.eye(count) + cross_pattern(pattern, np.array([each.position for each in bare]))
        priors = (("log10_A", AMPLITUDES), ("gamma", GAMMAS))
        self.law = Process.power_law("red_noise", basis, 1e-15, 4.0, intrinsic=True, priors=priors)
        self.noise = NoiseModel(
            {each.name: PulsarNoise((self.law,) * (index in with_red), True) for index, each in enumerate(bare)}
        )
        self._bare, self.rng = bare, rng
        self.realise(self.law.variances(np.array([np.log10(amplitude), 13 / 3])), np.zeros((count, basis.size)))

    def realise(self, common, own):
        """Fresh data, from the variances of the common coefficients and of each pulsar's own."""
        levels, directions = np.linalg.eigh(self.correlations)
        shared = directions * np.sqrt(levels.clip(0)) @ self.rng.standard_normal(own.shape) * np.sqrt(common)
        coefficients = shared + np.sqrt(own) * self.rng.standard_normal(own.shape)
        self.pulsars = [
            replace(p, residuals=self.basis.columns(p) @ c + p.errors * self.rng.standard_normal(len(p.times)))
            for p, c in zip(self._bare, coefficients, strict=True)
        ]
        left = [
            null_space((p.design_matrix / np.abs(p.design_matrix).max(0) / p.errors[:, None]).T).T / p.errors
            for p in self.pulsars
        ]
        self.columns = block_diag(*(G @ self.basis.columns(p) for G, p in zip(left, self.pulsars, strict=True)))
        self.data = np.concatenate([G @ p.residuals for G, p in zip(left, self.pulsars, strict=True)])

    def covariances(self, correlations, common, own):
        """Of the whitened data, for rows of the common variances and of all pulsars' own."""
        prior = np.kron(correlations, np.eye(self.basis.size)) * np.tile(common, len(correlations))[:, None]
        prior[:, *np.diag_indices(own.shape[1])] += own
        return self.columns @ prior @ self.columns.T + np.eye(len(self.data))

    def log_likelihoods(self, states, correlations=None):
        """A state has the common (log10 A, γ) or each log10 ρ, and then (log10 A, γ) of each pulsar with red noise."""
        first = states.shape[1] - 2 * len(self.with_red)
        common = self.law.variances(states[:, :2]) if first == 2 else (100.0 ** states[:, :first]).repeat(2, axis=1)
        own = np.zeros((len(states), len(self.pulsars), self.basis.size))
        own[:, self.with_red] = self.law.variances(states[:, first:].reshape(len(states), -1, 2))
        correlations = self.correlations if correlations is None else correlations
        matrices = self.covariances(correlations, common, own.reshape(len(states), -1))
        bordered = np.pad(matrices, ((0, 0), (0, 1), (0, 1)), constant_values=1e100)
        bordered[:, -1, :-1] = bordered[:, :-1, -1] = self.data
        roots = np.linalg.cholesky(bordered)
        return -np.sum(roots[:, -1, :-1] ** 2 / 2 + np.log(roots.diagonal(axis1=1, axis2=2)[:, :-1]), axis=1)

    def metropolis(self, common_bounds, correlations=None, walkers=60, steps=3000):
        """A step offers one parameter a nudge or a draw from its prior, or all a step between two other walkers."""
        low, high = np.transpose([*common_bounds, *[AMPLITUDES, GAMMAS] * len(self.with_red)])
        rng, rows = np.random.default_rng(1), []
        states = rng.uniform(low, high, (walkers, len(low)))
        heights = self.log_likelihoods(states, correlations)
        for step in range(steps):
            trials, place = states.copy(), step // 2 % len(low)
            nudged = states[:, place] + 0.1 * (high - low)[place] * rng.standard_normal(walkers)
            trials[:, place] = np.where(
                rng.random(walkers) < 0.5, nudged, rng.uniform(low[place], high[place], walkers)
            )
            if step % 2:  # half of the walkers move by the other half's differences
                moving, (first, second) = (
                    np.arange(walkers) % 2 == step // 2 % 2,
                    rng.integers(walkers // 2, size=(2, walkers)),
                )
                trials = states + moving[:, None] * rng.choice([0.1, 0.4], (walkers, 1)) * (
                    states[~moving][first] - states[~moving][second]
                )
            offered = self.log_likelihoods(trials.clip(low, high), correlations)
            taken = (offered - heights > -rng.exponential(size=walkers)) & np.all((trials >= low) & (trials <= high), 1)
            states[taken], heights[taken] = trials[taken], offered[taken]
            rows.append(states.copy())
        return np.vstack(rows[steps // 3 :])

    def log_evidence(self, correlations):
        """Over a grid of the common A and γ, for pulsars without red noise."""
        powers, heights = 100.0 ** (np.linspace(*AMPLITUDES, 1201)[1::2, None]), []
        for gamma in np.linspace(*GAMMAS, 81)[1::2]:
            prior = np.kron(correlations, np.diag(self.law.variances(np.array([0.0, gamma]))))
            levels, directions = np.linalg.eigh(self.columns @ prior @ self.columns.T)
            variances = 1 + powers * levels.clip(0)
            heights.append(-np.sum((self.data @ directions) ** 2 / variances + np.log(variances), axis=1) / 2)
        return logsumexp(heights)

    def log_bayes_factor(self):
        return self.log_evidence(self.correlations) - self.log_evidence(np.eye(len(self.pulsars)))
