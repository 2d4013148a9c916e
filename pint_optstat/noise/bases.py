"""Bases in which a process's covariance is F Fᵀ, with F the columns scaled by its spectrum.

The columns do not depend on the spectrum, so one reduction of the data serves them all.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Protocol

import numpy as np

from ..data.pulsar import Pulsar
from ..support.errors import check_count, require
from ..support.types import Array
from .kernel import legendre_covariance
from .selection import ALL_TOAS, Selection
from .spectra.base import Spectrum
from .weights import Weight, data_times, weighted

MOST_FOURIER_MODES = 2000
MOST_CHROMATIC_INDEX = 14


@dataclass(frozen=True)
class FourierBasis:
    """A sine and a cosine at each frequency, on the selected TOAs, times (1400 MHz / ν) ** chromatic_index.

    The frequencies are k / span, or `cycles` / span if those are given. `solar_wind` weights by its geometry too.
    """

    span: float
    modes: int
    chromatic_index: float = 0.0
    selection: Selection = ALL_TOAS
    solar_wind: bool = False
    cycles: tuple[float, ...] = ()
    wind_power: float = 2.0  # the wind's density falls as this power of the distance from the Sun

    @property
    def size(self) -> int:
        return 2 * self.modes

    @cached_property
    def family(self) -> FourierBasis:
        """Bases of one family share their leading columns."""
        return replace(self, modes=0)

    @property
    def achromatic(self) -> bool:
        """Whether every TOA feels it alike, as it does a gravitational wave."""
        return self.weight.achromatic

    @property
    def weight(self) -> Weight:
        """Its waves are made with their weight in one pass, so it holds the weight of its process."""
        return Weight(self.chromatic_index, self.selection, self.solar_wind, self.wind_power)

    @cached_property
    def frequencies(self) -> Array:
        return np.array(self.cycles or np.arange(1, self.modes + 1)) / self.span

    @cached_property
    def inverse_widths(self) -> Array | float:
        return 1 / np.diff(self.frequencies, prepend=0.0) if self.cycles else self.span

    def scale(self, columns: Array, spectrum: Spectrum, values: Sequence[float]) -> Array:
        return columns * np.sqrt(spectrum.variances(np.array(values), self)).repeat(2)

    def waves(self, times: Array, weights: Array | float = 1.0) -> Array:
        """A sine and then a cosine of each frequency, with a row for each time, times its weight."""
        # The parts of i·exp(-iφ) are sin φ and cos φ, side by side in memory.
        if self.cycles:
            # One tangent of the half angle gives both, and numpy computes it several times as fast as either.
            tangents = np.tan(np.multiply.outer(times, np.pi * self.frequencies))
            weights = np.reshape(weights, (-1, 1))
            waves, shared = np.empty((len(times), self.size)), 2 * weights / (1 + tangents**2)
            np.multiply(shared, tangents, out=waves[:, ::2])
            np.subtract(shared, weights, out=waves[:, 1::2])
            return waves
        fundamental = np.exp(-2j * np.pi * (times % self.span) / self.span)
        steps = fundamental[:, None].repeat(self.modes, axis=1)  # each harmonic is the last one times this
        steps[:, 0] *= 1j * weights
        return np.cumprod(steps, axis=1, out=steps).view(float)

    def weights(self, pulsar: Pulsar) -> Array:
        """How strongly each datum feels it."""
        return self.weight.applied_to(np.ones((len(pulsar.times), 1)), pulsar)[:, 0]

    def columns(self, pulsar: Pulsar) -> Array:
        return self.waves(data_times(pulsar), self.weights(pulsar))


def fourier_basis(modes: int, span: float, name: str = "modes") -> FourierBasis:
    """Checked for a user's values. `name` is the option that gave the `modes`, for the message."""
    check_count(name, modes, MOST_FOURIER_MODES)
    require(0 < span < np.inf, "all TOAs are at one time, so a Fourier basis has no span; give `span`")
    return FourierBasis(span, int(modes))


def kernel_parameters(spectrum: Spectrum, values: Sequence[float]) -> tuple[float, float]:
    """A and γ. Any other spectrum than a power law is refused."""
    law = spectrum.power_law(values)
    require(law, f"only a power law has an exact kernel; give `modes` for the {spectrum.name} spectrum")
    return law or (0.0, 0.0)


@dataclass(frozen=True)
class KernelBasis:
    """The leading `modes` eigenfunctions of the quadratic-free exact kernel, built on Legendre polynomials."""

    start: float
    span: float
    modes: int

    @property
    def size(self) -> int:
        # A polynomial needs π/2 degrees for each half-cycle that it resolves in mid-span.
        return int(np.pi / 2 * self.modes) + 12

    @property
    def family(self) -> KernelBasis:
        return replace(self, modes=0)

    def scale(self, columns: Array, spectrum: Spectrum, values: Sequence[float]) -> Array:
        amplitude, gamma = kernel_parameters(spectrum, values)
        return amplitude * (columns @ _kernel_factor(self, gamma))

    def root_on_eigenfunctions(self, own_gamma: float, gamma: float) -> Array:
        """The Cholesky factor of the kernel of index `gamma`, on the eigenfunctions of `own_gamma`.

        On those their own kernel is the identity.
        """
        factor, root = _kernel_factor(self, own_gamma), np.eye(self.modes)
        variances = np.sum(factor**2, axis=0)
        kept = np.flatnonzero(variances > _RESOLVED_VARIANCE * variances.max())
        if gamma != own_gamma:
            inverse = factor[:, kept] / variances[kept]
            covariance = inverse.T @ legendre_covariance(self.size + 2, self.span, gamma) @ inverse
            root[np.ix_(kept, kept)] = np.linalg.cholesky(covariance)
        return root

    def columns(self, pulsar: Pulsar) -> Array:
        degree = self.size + 2
        columns = np.polynomial.legendre.legvander(2 * (pulsar.times - self.start) / self.span - 1, degree)[:, 3:]
        columns *= np.sqrt(np.arange(3, degree + 1) + 0.5)
        return weighted(columns, pulsar, 0.0)


_RESOLVED_VARIANCE = 1e-12  # of the leading one's; rounding hides how fainter eigenfunctions depend on γ


@lru_cache(maxsize=8)
def _kernel_factor(basis: KernelBasis, gamma: float) -> Array:
    covariance = legendre_covariance(basis.size + 2, basis.span, gamma)
    factor = np.zeros_like(covariance)
    for parity in (slice(0, None, 2), slice(1, None, 2)):  # even and odd polynomials are uncorrelated
        variances, functions = np.linalg.eigh(covariance[parity, parity])
        factor[parity, parity] = (functions * np.sqrt(variances.clip(0)))[:, ::-1]
    return factor[:, : basis.modes]


class Basis(Protocol):
    """`columns` gives its `size` columns over a pulsar's data, and `scale` turns those into F for a spectrum.

    Bases of one `family` share their leading columns, so only the widest is ever reduced.
    """

    @property
    def size(self) -> int: ...

    @property
    def family(self) -> Basis: ...

    def scale(self, columns: Array, spectrum: Spectrum, values: Sequence[float]) -> Array: ...

    def columns(self, pulsar: Pulsar) -> Array: ...


@dataclass(frozen=True)
class WeightedBasis:
    """Any basis as the data feel it under a process's weight."""

    plain: Basis
    weight: Weight

    @property
    def size(self) -> int:
        return self.plain.size

    @property
    def family(self) -> WeightedBasis:
        return WeightedBasis(self.plain.family, self.weight)

    def scale(self, columns: Array, spectrum: Spectrum, values: Sequence[float]) -> Array:
        return self.plain.scale(columns, spectrum, values)

    def columns(self, pulsar: Pulsar) -> Array:
        return self.weight.applied_to(self.plain.columns(pulsar)[: len(pulsar.times)], pulsar)


def widest_of_each_family(bases: Iterable[Basis]) -> list[Basis]:
    """The bases whose columns hold those of all the others."""
    widest: dict[Basis, Basis] = {}
    for basis in bases:
        if basis.size > widest.setdefault(basis.family, basis).size:
            widest[basis.family] = basis
    return list(widest.values())


def column_places(bases: Sequence[Basis]) -> dict[Basis, range]:
    """Where each family's columns lie when these bases stand side by side."""
    ends = np.cumsum([basis.size for basis in bases]).tolist()
    return {basis.family: range(end - basis.size, end) for basis, end in zip(bases, ends, strict=True)}
