"""The Fp and Fe statistics for a single circular binary (Ellis, Siemens and Creighton, arXiv:1204.4218).

With W a pulsar's sine and cosine at one frequency, N = Wᵀ P⁻¹ δt and M = Wᵀ P⁻¹ W,

    Fp = ½ Σ Nᵀ M⁻¹ N        Fe = ½ nᵀ m⁻¹ n,  with  n = Σ f ⊗ N,  m = Σ f fᵀ ⊗ M,  f = (F+, F×).

Fp lets each pulsar have its own amplitude and phase. Fe fits the Earth term of one source, and so depends on direction.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...data import sky
from ...data.patterns import cross_pattern
from ...engine.array import WhitenedArray
from ...noise.bases import FourierBasis
from ...noise.process import Process
from ...support.seeds import stream
from ...support.types import Array

# The null is simulated until so many searches beat the data's, which fixes p to 15%.
_ENOUGH_ABOVE = 40
_MOST_REALISATIONS = 1000
_REALISATIONS_AT_ONCE = 20
_FEWEST_ABOVE = 10  # with fewer, the tail is extrapolated
SMALLEST_P_VALUE = 1e-6
_SINGULAR = 1e-10


class FStatistics(NamedTuple):
    """Fp and Fe. Without correlations, 2Fp is χ² with two degrees of freedom a pulsar, and 2Fe with four."""

    frequency: Array
    """In Hz: (frequencies,)."""
    ra: Array
    """Of each direction, in radians: (directions,)."""
    dec: Array
    """Likewise."""
    fp: Array
    """(frequencies,)."""
    fe: Array
    """(frequencies, directions)."""


def sinusoids(frequencies: Array, span: float) -> FourierBasis:
    """A sine and a cosine at each of these frequencies, in Hz."""
    return FourierBasis(span, len(frequencies), cycles=tuple((span * np.asarray(frequencies)).tolist()))


class _ManyQuadraticForms:
    """vᵀ A⁻¹ v for a great many small matrices, held as rows of arrays: LAPACK would spend its time on the calls."""

    def __init__(self, matrix: Sequence[Sequence[Array]]) -> None:
        # The Cholesky factor, with reciprocals on its diagonal. A direction without information counts for nothing.
        self.root: list[list[Array]] = []
        for i, row in enumerate(matrix):
            own = self._solve(row[:i])
            pivot = row[i] - sum(each**2 for each in own)
            usable = pivot > _SINGULAR * row[i]
            self.root.append([*own, usable / np.sqrt(np.where(usable, pivot, 1))])

    def _solve(self, vector: Sequence[Array]) -> list[Array]:
        solved: list[Array] = []
        for value, row in zip(vector, self.root, strict=False):
            for factor, earlier in zip(row, solved, strict=False):
                value = value - factor * earlier
            solved.append(value * row[-1])
        return solved

    def __call__(self, vector: Sequence[Array]) -> Array:
        first, *others = self._solve(vector)
        return sum((each**2 for each in others), first**2)


class SourceSearch:
    """Fp and Fe of a whitened array whose pulsars hold the columns of `basis`, in these directions (radians)."""

    def __init__(self, array: WhitenedArray, basis: FourierBasis, ra: Array, dec: Array) -> None:
        self.array, self.basis, self.ra, self.dec = array, basis, ra, dec
        self.waves = [each.columns(basis) for each in array.pulsars]  # whitened W, (rows, 2 frequencies) each
        self.N = np.array([each.data @ W for each, W in zip(array.pulsars, self.waves, strict=True)])
        # (2, 2, pulsars, frequencies)
        self.M = np.array(
            [[[np.einsum("rf,rf->f", W[:, a::2], W[:, b::2]) for W in self.waves] for b in (0, 1)] for a in (0, 1)]
        )
        self.responses = sky.wave_responses(array.positions, ra, dec)  # (2, pulsars, directions)
        parts = [(f, wave) for f in self.responses for wave in (0, 1)]
        self._earth_term = _ManyQuadraticForms(
            [[self.M[a, b].T @ (f * g) for g, b in parts[: i + 1]] for i, (f, a) in enumerate(parts)]
        )

    def _fe(self, N: Array) -> Array:
        """From N of shape (pulsars, 2 frequencies), Fe by frequency and direction."""
        return self._earth_term([N[:, wave::2].T @ f for f in self.responses for wave in (0, 1)]) / 2

    def statistics(self) -> FStatistics:
        each_pulsar = _ManyQuadraticForms(list(self.M))([self.N[:, ::2], self.N[:, 1::2]])
        return FStatistics(self.basis.frequencies, self.ra, self.dec, each_pulsar.sum(axis=0) / 2, self._fe(self.N))

    def earth_term_columns(self, frequency: int, direction: int) -> list[Array]:
        """Each pulsar's four whitened columns f ⊗ W, for the frequency and direction of these indices."""
        responses = self.responses[:, :, direction].T
        return [np.kron(f, W[:, 2 * frequency : 2 * frequency + 2]) for f, W in zip(responses, self.waves, strict=True)]

    def strain(self, frequency: int, direction: int) -> float:
        """The strain h of the Earth term that fits best there.

        The four amplitudes split into two circular polarisations, of sizes h (1 ± cos ι)² / 4ω. The root of the weaker
        would turn noise into strain, so its expected noise is taken off first.
        """
        columns = np.vstack(self.earth_term_columns(frequency, direction))
        to_amplitudes = np.linalg.pinv(columns, rcond=_SINGULAR**0.5)
        data, sizes = np.concatenate([each.data for each in self.array.pulsars]), []
        for sign in (1, -1):
            circular = np.array([[1, 0, 0, sign], [0, 1, -sign, 0]]) @ to_amplitudes / 2
            sizes.append((np.sum((circular @ data) ** 2), np.sum(circular**2)))
        (weaker, noise), (stronger, _) = sorted(sizes)
        omega = np.pi * self.basis.frequencies[frequency]
        return float(omega * (stronger**0.25 + max(weaker - noise, 0) ** 0.25) ** 2)

    def p_value(self, highest_fe: float, common: Process, seed: int, unmodelled: Process | None = None) -> float:
        """The chance that the whole search finds a higher Fe, if the `common` process is a Hellings-Downs background.

        `unmodelled` is more of that background, which the whitening has not allowed for.
        Below 1% the simulated tail is extrapolated as an exponential, and the result is not taken below 10⁻⁶.
        """
        from_noise, from_background = [], []
        for pulsar, W in zip(self.array.pulsars, self.waves, strict=True):
            # Whitened data have unit covariance, of which the common process F gives F Fᵀ.
            F = pulsar.factor(common)
            modes, sizes, _ = np.linalg.svd(F, full_matrices=False)
            from_noise.append(W - (modes * (1 - np.sqrt((1 - sizes**2).clip(0)))) @ (modes.T @ W))
            from_background.append((np.hstack([F, pulsar.factor(unmodelled)]) if unmodelled else F).T @ W)
        mixing = np.linalg.cholesky(cross_pattern("hd", self.array.positions) + np.eye(len(self.waves)))
        rng, peaks = stream(seed, "single-source null"), list[float]()
        while len(peaks) < _MOST_REALISATIONS:
            shape = len(mixing), _REALISATIONS_AT_ONCE, len(from_background[0])
            coefficients = np.tensordot(mixing, rng.standard_normal(shape), 1)
            N = coefficients @ np.array(from_background)
            N += [rng.standard_normal((_REALISATIONS_AT_ONCE, len(own))) @ own for own in from_noise]
            for each in N.transpose(1, 0, 2):
                peaks.append(float(self._fe(each).max()))
                if peaks[-1] >= highest_fe and sum(peak >= highest_fe for peak in peaks) == _ENOUGH_ABOVE:
                    return _ENOUGH_ABOVE / len(peaks)  # Besag and Clifford's sequential p-value
        above = sum(peak >= highest_fe for peak in peaks)
        if above >= _FEWEST_ABOVE:
            return (1 + above) / (1 + len(peaks))
        threshold, *tail = np.sort(peaks)[-_ENOUGH_ABOVE - 1 :]
        extrapolated = len(tail) / len(peaks) * np.exp(-(highest_fe - threshold) / (np.mean(tail) - threshold))
        return max(float(extrapolated), above / len(peaks), SMALLEST_P_VALUE)
