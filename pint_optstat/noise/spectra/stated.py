"""A spectrum of the user's: any function of frequency and named parameters, as strain or as Ω."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...support.errors import require
from ...support.types import Array
from ..parameters import Parameter, Range
from .base import Spectrum

HUBBLE_CONSTANT = 67.4 / 3.0856775814913673e19  # per second
UNITS = ("strain", "omega")


@dataclass(frozen=True)
class StatedSpectrum(Spectrum):
    """`probe` holds some of its values, by which a checkpoint knows whether the function has changed."""

    name = "stated"
    function: Callable[..., Any] = field(repr=False)
    priors: tuple[tuple[str, Range], ...]
    unit: str
    probe: tuple[float, ...] = ()

    def parameters(self, modes: int) -> tuple[Parameter, ...]:
        return tuple(Parameter(name, prior, step=(prior[1] - prior[0]) / 20 or 1.0) for name, prior in self.priors)

    def density(self, values: Array, frequencies: Array) -> Array:
        """The function is given plain numbers, so that it need not broadcast."""
        names, rows = [name for name, _ in self.priors], values.reshape(-1, values.shape[-1]).tolist()
        stated = np.array(
            [self.function(frequencies, **dict(zip(names, row, strict=True))) + 0 * frequencies for row in rows]
        )
        require(
            np.all(stated >= 0) and np.isfinite(stated).all(),
            "a stated spectrum is negative or not finite within its priors; narrow them",
        )
        if self.unit == "strain":
            squared = stated**2
        else:
            squared = 3 * HUBBLE_CONSTANT**2 * stated / (2 * np.pi**2 * frequencies**2)
        return (squared / (12 * np.pi**2 * frequencies**3)).reshape(*values.shape[:-1], -1)


def stated_spectrum(
    function: Callable[..., Any], priors: Mapping[str, Range], unit: str, frequencies: Array
) -> StatedSpectrum:
    """A checked spectrum from the user's function.

    Args:
        function: takes frequencies in Hz, and each parameter by name.
        priors: the range of each parameter.
        unit: "strain" or "omega": what the function gives.
        frequencies: at which it is tried.
    """
    require(unit in UNITS, f"a spectrum's unit is {unit!r}; choose strain or omega")
    require(
        any(low < high for low, high, *_ in priors.values()),
        "a stated spectrum needs `priors`, with a range for a parameter",
    )
    spectrum = StatedSpectrum(function, tuple(priors.items()), unit)
    ends = np.array([each[:2] for each in priors.values()])
    probe = spectrum.density(ends[:, 0] + np.outer([0, 0.37, 1], np.ptp(ends, axis=1)), frequencies)
    return StatedSpectrum(function, spectrum.priors, unit, tuple(probe.ravel().tolist()))


def tabulated(name: str, values: Array, frequencies: Array, table: Array) -> Callable[..., Array]:
    """A function from a table. Its logarithm is linear between the entries.

    Args:
        name: of its one parameter.
        values: of that parameter, rising.
        frequencies: in Hz, rising.
        table: (frequencies, values).
    """
    logarithms = np.log(table.clip(1e-300))

    def function(wanted: Array, **parameter: float) -> Array:
        place = np.interp(parameter[name], values, np.arange(len(values)))
        column = logarithms @ (1 - np.abs(np.arange(len(values)) - place)).clip(0)
        return np.exp(np.interp(np.log(wanted), np.log(frequencies), column))

    return function
