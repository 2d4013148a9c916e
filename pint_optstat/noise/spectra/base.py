"""What a spectrum is, and the list of those that a file may use."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol, TypeVar

import numpy as np

from ...support.errors import require
from ...support.types import Array
from ..parameters import Parameter, unnumbered


class Band(Protocol):
    """Frequencies in Hz, and one over the width that each stands for."""

    @property
    def frequencies(self) -> Array: ...

    @property
    def inverse_widths(self) -> Array | float: ...


@dataclass(frozen=True)
class Spectrum:
    """A shape with named parameters. It holds no values: the last axis of `values` runs over the parameters."""

    name: ClassVar[str]
    is_free: ClassVar[bool] = False  # whether it has a parameter for each frequency, and so fixes their number
    in_time: ClassVar[bool] = False  # whether it has a `covariance`, for a basis in time, and no `density`

    def parameters(self, modes: int) -> tuple[Parameter, ...]:
        raise NotImplementedError

    def density(self, values: Array, frequencies: Array) -> Array:
        """The one-sided power spectral density, in s³, with frequency along the last axis."""
        raise NotImplementedError

    def covariance(self, values: Array, lags: Array) -> Array:
        """Of two dates so many seconds apart."""
        raise NotImplementedError

    def variances(self, values: Array, band: Band) -> Array:
        """Of the sine, and of the cosine, at each frequency."""
        return self.density(values, band.frequencies) / band.inverse_widths

    def slopes(self, values: Array, band: Band) -> Array:
        """The derivative of ln variance, with a row for each parameter."""
        steps = 1e-6 * np.eye(len(values))
        above, below = (self.variances(values + sign * steps, band).clip(1e-300) for sign in (1, -1))
        return np.log(above / below) / 2e-6

    def power_law(self, values: Sequence[float]) -> tuple[float, float] | None:
        """The amplitude and γ, if it is a power law, which alone has an exact kernel."""
        return None


SPECTRA: dict[str, Spectrum] = {}
Kind = TypeVar("Kind", bound=type[Spectrum])


def register(kind: Kind) -> Kind:
    SPECTRA[kind.name] = kind()
    return kind


def spectrum_named(name: str) -> Spectrum:
    """One of those that go on Fourier modes."""
    known = {key: each for key, each in SPECTRA.items() if not each.in_time}
    require(name in known, f"`common_spectrum` is {name!r}; choose from {', '.join(sorted(known))}")
    return known[name]


def parameter_names(spectrum: Spectrum) -> set[str]:
    """Without their numbers, so that they hold for any count of modes."""
    return {unnumbered(parameter.name) for parameter in spectrum.parameters(1)}


def spectrum_with(names: Collection[str]) -> Spectrum:
    """The spectrum whose parameters come closest to these names."""
    given = set(map(unnumbered, names))
    return min(SPECTRA.values(), key=lambda each: (len(given - parameter_names(each)), len(parameter_names(each))))
