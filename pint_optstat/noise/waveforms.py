"""Delays of known shape, which are taken off the residuals."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..data.pulsar import Pulsar
from ..data.units import DAY, YEAR
from ..support.types import Array
from .parameters import Parameter, Priors, with_priors
from .selection import ALL_TOAS, Selection
from .weights import solar_wind_delays, weighted

_AMPLITUDE = Parameter("log10_Amp", (-10.0, -2.0), (-100, 0), step=0.05)
_INDEX = Parameter("idx", (2.0, 2.0), (-10, 10), step=0.2, default=2.0)
ANY_DATE = (30000.0, 100000.0)


class Shape(NamedTuple):
    """`delay` takes the pulsar and each parameter before `idx`, and gives seconds at 1400 MHz, TOAs by draws."""

    delay: Callable[..., Array]
    parameters: tuple[Parameter, ...]


def _mjds(pulsar: Pulsar) -> Array:
    return pulsar.times[:, None] / DAY


def _dip(pulsar: Pulsar, log_amplitude: Array, start: Array, log_days: Array, sign: Array) -> Array:
    since = _mjds(pulsar) - start
    return np.sign(sign) * 10**log_amplitude * np.exp(-since.clip(0) / 10**log_days) * (since >= 0)


def _annual(pulsar: Pulsar, log_amplitude: Array, phase: Array) -> Array:
    return 10**log_amplitude * np.sin(2 * np.pi * pulsar.times[:, None] / YEAR + phase)


def _gaussian(pulsar: Pulsar, log_amplitude: Array, epoch: Array, log_days: Array) -> Array:
    return 10**log_amplitude * np.exp(-(((_mjds(pulsar) - epoch) / 10**log_days) ** 2) / 2)


def _mean_wind(pulsar: Pulsar, density: Array) -> Array:
    return solar_wind_delays(pulsar)[:, None] * density


def _event(date: str, width: str) -> tuple[Parameter, ...]:
    return _AMPLITUDE, Parameter(date, ANY_DATE, ANY_DATE, step=5.0), Parameter(width, (0.0, 3.0), (-3, 6), step=0.1)


SHAPES = {
    "dip": Shape(_dip, (*_event("t0", "log10_tau"), Parameter("sign_param", (-1.0, -1.0), default=-1.0), _INDEX)),
    "annual": Shape(_annual, (_AMPLITUDE, Parameter("phase", (-np.pi, 3 * np.pi), (-100, 100), step=0.1), _INDEX)),
    "gaussian": Shape(_gaussian, (*_event("epoch", "log10_sigma"), _INDEX)),
    "solar_wind": Shape(_mean_wind, (Parameter("n_earth", (0.0, 20.0), (-1000, 1000), step=0.5), _INDEX)),
}


def register(name: str, delay: Callable[..., Array], *parameters: Parameter) -> None:
    """A further shape, which is the same at every radio frequency unless its `idx` is stated."""
    SHAPES[name] = Shape(delay, (*parameters, _INDEX._replace(prior=(0.0, 0.0), default=0.0)))


@dataclass(frozen=True)
class Waveform:
    """One of the `SHAPES` at these `values` of its parameters, on the selected TOAs."""

    name: str
    shape: str
    values: tuple[float, ...]
    priors: Priors = ()
    selection: Selection = ALL_TOAS

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return with_priors(SHAPES[self.shape].parameters, self.priors)

    def at(self, values: Iterable[float]) -> Self:
        return replace(self, values=tuple(map(float, values)))

    def delays(self, pulsar: Pulsar, values: Array) -> Array:
        """Over the pulsar's data, with a column for each row of `values`."""
        *others, index = values.T
        return weighted(SHAPES[self.shape].delay(pulsar, *others) * self.selection.mask(pulsar)[:, None], pulsar, index)

    def linear_columns(self, pulsar: Pulsar) -> Array | None:
        """For a delay that is linear in its parameters, its value for one unit of each. Otherwise None."""
        return None

    def delay(self, pulsar: Pulsar) -> Array:
        return self.delays(pulsar, np.array([self.values]))[:, 0]
