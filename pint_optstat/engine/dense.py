"""Chamberlin et al. (2015) as written: every matrix explicit. Slow, and the reference for the fast path."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular

from ..data.patterns import Pattern, cross_pattern, hellings_downs
from ..data.pulsar import Pulsar, time_range
from ..data.quantities import span_seconds
from ..data.units import DEFAULT_GAMMA
from ..noise.bases import fourier_basis
from ..noise.kernel import exact_kernel
from ..noise.model import NoiseModel, common_power_law
from ..noise.process import Process
from ..noise.spectra.power_law import check_amplitude, check_gamma
from ..noise.white import WhiteNoise
from ..support.memory import check_memory
from ..support.types import Array
from .design import check_freedom, split_space
from .plan import prepare, uses_exact_red

_WORKING_MATRICES = 6


class DenseArray:
    """The paper's matrices and statistics. Pulsars are indexed in the order of their sorted names.

    Args:
        pulsars: as `load` gives them.
        noise: their own; by default the TOAs' errors alone.
        amplitude: of the common process inside each P. With 0, a free spectrum that `noise` states takes its place.
        gamma: its spectral index.
        modes: its Fourier frequencies; by default the exact kernel is used.
        span: their period T; by default the array's span.
        memory_limit: in bytes; by default half the machine's.
    """

    def __init__(
        self,
        pulsars: Sequence[Pulsar],
        noise: NoiseModel | None = None,
        *,
        amplitude: float,
        gamma: float = DEFAULT_GAMMA,
        modes: int | None = None,
        span: float | None = None,
        memory_limit: float | None = None,
    ) -> None:
        check_gamma(gamma, exact=modes is None)
        check_amplitude(amplitude)
        self.noise, self.amplitude, self.gamma = noise or NoiseModel(), amplitude, gamma
        self.pulsars = prepare(pulsars, exact=modes is None or uses_exact_red(self.noise, pulsars))
        self.basis = None if modes is None else fourier_basis(modes, span_seconds(span) or time_range(self.pulsars)[1])
        self._common = common_power_law(self.basis, amplitude, gamma)
        if self.noise.common_shape and self.basis and not amplitude:
            self._common = self.noise.common(self.basis) or self._common
        squares = [float(len(pulsar.data)) ** 2 for pulsar in self.pulsars]
        needed = 8 * (2 * sum(squares) + _WORKING_MATRICES * max(squares))
        check_memory("the dense path", needed, "use the fast path", memory_limit)
        self._memory_limit = memory_limit
        self._G = [split_space(pulsar.data_design, complete=True)[1] for pulsar in self.pulsars]
        for pulsar, G in zip(self.pulsars, self._G, strict=True):
            check_freedom(pulsar, G.shape[0] - G.shape[1])
        self.pairs = list(combinations(range(len(self.pulsars)), 2))

    def _covariance(self, i: int, j: int, process: Process) -> Array:
        """Between the data of two pulsars."""
        first, second = self.pulsars[i], self.pulsars[j]
        if process.basis is not None and not process.is_diagonal:
            left, right = (process.factor(process.resolved_basis.columns(each)) for each in (first, second))
            return left @ right.T
        if process.basis is not None:
            return process.basis.columns(first) * process.variances() @ process.basis.columns(second).T
        kernel = process.amplitude**2 * exact_kernel(first.times[:, None] - second.times, process.gamma)
        return np.pad(kernel, [(0, len(pulsar.data) - len(pulsar.times)) for pulsar in (first, second)])

    def G(self, i: int) -> Array:
        """Orthonormal columns that span what the timing model cannot fit."""
        return self._G[i]

    def R(self, i: int, covariance: Array | None = None) -> Array:
        """1 - M (Mᵀ N⁻¹ M)⁻¹ Mᵀ N⁻¹, pre-fit to post-fit residuals. By default N is the paper's W = diag(σ²)."""
        pulsar = self.pulsars[i]
        M = split_space(pulsar.data_design, complete=False)[0]
        weighted = np.linalg.solve(np.diag(pulsar.data_errors**2) if covariance is None else covariance, M)
        return np.eye(len(M)) - M @ np.linalg.solve(M.T @ weighted, weighted.T)

    def N(self, i: int) -> Array:
        """White, red and common noise. With the exact kernel it lacks the polynomial terms that G removes."""
        noise = self.noise[self.pulsars[i].name]
        covariances = (self._covariance(i, i, process) for process in (*noise.processes, self._common))
        return sum(covariances, WhiteNoise(self.pulsars[i], noise.white).dense())

    def P(self, i: int) -> Array:
        """Gᵀ N G, the covariance in s² of what the timing fit leaves of this pulsar's noise."""
        return self.G(i).T @ self.N(i) @ self.G(i)

    def r(self, i: int) -> Array:
        """Gᵀ δt, what the timing fit leaves of this pulsar's residuals, in seconds."""
        return self.G(i).T @ self.noise[self.pulsars[i].name].corrected(self.pulsars[i])

    def chi(self, i: int, j: int) -> float:
        """The Hellings-Downs coefficient."""
        return 1.0 if i == j else float(hellings_downs(self.pulsars[i].position @ self.pulsars[j].position))

    def S_hat(self, i: int, j: int) -> Array:
        """The appendix's cross-covariance, without amplitude or χ."""
        return self.G(i).T @ self._covariance(i, j, common_power_law(self.basis, 1.0, self.gamma)) @ self.G(j)

    def S_tilde(self, i: int, j: int) -> Array:
        """The covariance between two pulsars' r under a background of unit amplitude."""
        return self.chi(i, j) * self.S_hat(i, j)

    @cached_property
    def _roots(self) -> list[Array]:
        """Each pulsar's lower Cholesky factor L, with P = L Lᵀ."""
        return [cholesky(self.P(i), lower=True) for i in range(len(self.pulsars))]

    def _whitened(self, i: int, columns: Array) -> Array:
        return solve_triangular(self._roots[i], columns, lower=True)

    @cached_property
    def _pair_terms(self) -> Array:
        """Rows χ, rᵀ P⁻¹ Ŝ P⁻¹ r and tr(P⁻¹ Ŝ P⁻¹ Ŝᵀ), with a column for each pair.

        Ŝ is whitened on both sides before any product is taken. Under a loud, steep spectrum P spans many decades, and
        P⁻¹ Ŝ P⁻¹ formed directly would be mostly rounding.
        """
        residuals = [self._whitened(i, self.r(i)) for i in range(len(self.pulsars))]
        terms = []
        for i, j in self.pairs:
            S = self._whitened(i, self._whitened(j, self.S_hat(i, j).T).T)
            terms.append((self.chi(i, j), residuals[i] @ S @ residuals[j], np.sum(S**2)))
        return np.array(terms).T

    @property
    def sigma(self) -> float:
        """σ₀, the standard deviation of Â² without correlations."""
        chi, _, trace = self._pair_terms
        return float(np.sum(chi**2 * trace) ** -0.5)

    @property
    def amplitude_squared(self) -> float:
        """Â², the estimate of the squared strain amplitude."""
        chi, product, _ = self._pair_terms
        return float(chi @ product) * self.sigma**2

    @property
    def snr(self) -> float:
        """The S/N, Â² / σ₀."""
        return self.amplitude_squared / self.sigma

    @property
    def expected_snr(self) -> float:
        """The mean S/N under a background of the amplitude that is inside P."""
        return self.amplitude**2 / self.sigma

    def pair_correlations(self) -> tuple[Array, Array]:
        """The appendix's ρ_IJ and σ_IJ, in the order of `pairs`."""
        _, product, trace = self._pair_terms
        return product / trace, trace**-0.5

    def first_order_log_likelihood(self, *, correlated: bool = True) -> float:
        """ln p(r) to first order in χ. The correlations add ln Λ = A² Σ rᵀ P⁻¹ S̃ P⁻¹ r over unique pairs."""
        total = -0.5 * sum(
            np.sum(self._whitened(i, self.r(i)) ** 2 + np.log(2 * np.pi * root.diagonal() ** 2))
            for i, root in enumerate(self._roots)
        )
        return float(total + (self.amplitude**2 * self.snr / self.sigma if correlated else 0.0))

    def log_likelihood(self, pattern: Pattern = "hd") -> float:
        """ln p(r) in full: all pulsars in one Gaussian, with the common process correlated by the pattern."""
        count, size = len(self.pulsars), sum(G.shape[1] for G in self._G)
        check_memory("the full likelihood", 24.0 * size**2, "use the fast path", self._memory_limit)
        chi = cross_pattern(pattern, np.array([pulsar.position for pulsar in self.pulsars]))

        def block(i: int, j: int) -> Array:
            return self.P(i) if i == j else chi[i, j] * self.G(i).T @ self._covariance(i, j, self._common) @ self.G(j)

        factor = cho_factor(np.block([[block(i, j) for j in range(count)] for i in range(count)]))
        r = np.concatenate([self.r(i) for i in range(count)])
        chi2, log_determinant = r @ cho_solve(factor, r), 2 * np.log(factor[0].diagonal()).sum()
        return -0.5 * float(chi2 + log_determinant + size * np.log(2 * np.pi))

    def log_likelihood_ratio(self, pattern: Pattern = "hd") -> float:
        """ln Λ: the full likelihood over the uncorrelated one."""
        return self.log_likelihood(pattern) - self.first_order_log_likelihood(correlated=False)
