"""A Gaussian process: a basis and a spectrum."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..data.patterns import Pattern
from ..support.errors import InputError
from ..support.types import Array
from .bases import Basis, FourierBasis, WeightedBasis, kernel_parameters
from .parameters import Parameter, Parametrised, Priors, with_priors
from .priors.base import Prior, as_prior
from .selection import Selection
from .spectra.base import Spectrum
from .spectra.power_law import POWER_LAW, power_law_values
from .time_bases.base import TimeBasis
from .weights import Weight


@dataclass(frozen=True)
class Process:
    """A `basis` of None asks for the exact kernel. `unit` multiplies the delays, for an amplitude that is stated
    in other units than enterprise's. `intrinsic` marks the pulsar's own spin noise, which every telescope sees.
    `weighted_by` is for making one; read `weight`. A common process has the `pattern` of its correlations.
    """

    name: str
    basis: Basis | None
    spectrum: Spectrum
    values: tuple[float, ...]
    priors: Priors = ()
    unit: float = 1.0
    intrinsic: bool = False
    weighted_by: Weight | None = None
    pattern: Pattern = "uncorrelated"

    def __post_init__(self) -> None:
        if self.weighted_by and isinstance(self.basis, FourierBasis):
            object.__setattr__(self, "basis", replace(self.basis, **vars(self.weighted_by)))
        if self.weighted_by == Weight() or isinstance(self.basis, FourierBasis):
            object.__setattr__(self, "weighted_by", None)

    @property
    def weight(self) -> Weight:
        """How strongly each TOA feels it."""
        return self.basis.weight if isinstance(self.basis, FourierBasis) else self.weighted_by or Weight()

    @property
    def selection(self) -> Selection:
        return self.weight.selection

    def in_enterprise_units(self) -> Process:
        """The same process with `unit` folded into its amplitude and that one's prior."""
        if self.unit == 1 or self.parameters[0].name != "log10_A":
            return self
        shift, prior = math.log10(self.unit), as_prior(self.parameters[0].prior)
        settings = {key: value + shift * (key == "mean") for key, value in prior.settings.items()}
        moved = type(prior)((prior[0] + shift, prior[1] + shift), **settings)
        priors = dict(self.priors) | {"log10_A": moved if type(prior) is not Prior else (moved[0], moved[1])}
        return replace(self, values=(self.values[0] + shift, *self.values[1:]), priors=tuple(priors.items()), unit=1.0)

    def with_weight(self, **changes: Any) -> Process:
        """With these fields of its `weight` changed."""
        return replace(self, weighted_by=replace(self.weight, **changes))

    @property
    def is_diagonal(self) -> bool:
        """Whether its coefficients are independent, so that it has `variances`. Any process has a `root`."""
        return isinstance(self.basis, FourierBasis)

    def root(self, values: Iterable[float]) -> Array:
        """A square R such that its coefficients have the covariance R Rᵀ at these values."""
        size = self.resolved_basis.size
        root = self.at(values).factor(np.eye(size))
        return root if root.shape[1] == size else np.pad(root, ((0, 0), (0, size - root.shape[1])))

    @classmethod
    def power_law(cls, name: str, basis: Basis | None, amplitude: float, gamma: float, **more: Any) -> Process:
        return cls(name, basis, POWER_LAW, power_law_values(amplitude, gamma), **more)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return with_priors(self.spectrum.parameters(getattr(self.basis, "modes", 0)), self.priors)

    def at(self, values: Iterable[float]) -> Process:
        """At other values of its parameters."""
        return replace(self, values=tuple(map(float, values)))

    @property
    def is_power_law(self) -> bool:
        return self.spectrum.power_law(self.values) is not None

    @property
    def amplitude(self) -> float:
        """Of a power law, in enterprise's units."""
        return self.unit * kernel_parameters(self.spectrum, self.values)[0]

    @property
    def gamma(self) -> float:
        return kernel_parameters(self.spectrum, self.values)[1]

    @property
    def silent(self) -> bool:
        """Whether it is a power law of no amplitude."""
        return self.is_power_law and not self.amplitude

    @property
    def fourier(self) -> FourierBasis:
        """Its basis, for a caller that can use no other kind."""
        if not isinstance(self.basis, FourierBasis):
            raise InputError(f"{self.name} is not on Fourier modes, which this needs; give it a power law")
        return self.basis

    @property
    def placed(self) -> Basis:
        """The name that `resolved_basis` was released under."""
        return self.resolved_basis

    @property
    def resolved_basis(self) -> Basis:
        """The basis, once the exact kernel has been given one."""
        assert self.basis is not None
        return WeightedBasis(self.basis, self.weighted_by) if self.weighted_by else self.basis

    @property
    def achromatic(self) -> bool:
        return self.weight.achromatic

    def variances(self, values: Array | None = None) -> Array:
        """Of each Fourier column's coefficient. Rows of other `values` add leading axes."""
        values = np.array(self.values) if values is None else values
        return (self.unit**2 * self.spectrum.variances(values, self.fourier)).repeat(2, axis=-1)

    def slopes(self, values: Array) -> Array:
        """The derivative of each column's ln variance, with a row for each parameter."""
        return self.spectrum.slopes(values, self.fourier).repeat(2, axis=-1)

    def factor(self, columns: Array) -> Array:
        """F, from the basis's columns in any coordinates."""
        scaled = self.resolved_basis.scale(columns, self.spectrum, self.values)
        return scaled if self.unit == 1 else self.unit * scaled

    def density(self, frequencies: Array) -> Array:
        """The spectral density in s³, which ends where a Fourier basis does."""
        if isinstance(self.basis, TimeBasis):
            return self.unit**2 * self.basis.density(self.spectrum, self.values, frequencies)
        if self.spectrum.in_time:
            return 0 * frequencies
        if not isinstance(self.basis, FourierBasis):
            return self.unit**2 * self.spectrum.density(np.array(self.values), frequencies)
        own = self.basis.frequencies
        if self.is_power_law:
            density = self.unit**2 * self.spectrum.density(np.array(self.values), frequencies)
        else:
            levels = np.log((self.variances()[::2] * self.basis.inverse_widths).clip(1e-300))
            density = np.exp(np.interp(np.log(frequencies), np.log(own), levels))
        return density * (frequencies < own[-1] + 0.5 / self.basis.span)


def bounds_of(terms: Iterable[Parametrised]) -> list[tuple[float, float]]:
    """Each parameter's prior, or its value twice if it is fixed."""
    pairs = (pair for term in terms for pair in zip(term.parameters, term.values, strict=True))
    return [parameter.prior if parameter.free else (value, value) for parameter, value in pairs]
