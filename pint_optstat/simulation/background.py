"""What to inject: a spectrum and a correlation pattern."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..data.patterns import Pattern, cross_pattern, pattern_name, pattern_values
from ..data.quantities import in_unit
from ..data.sky import MOST_NSIDE, check_nside
from ..data.units import DEFAULT_GAMMA, YEAR
from ..noise.parameters import values_by_name
from ..noise.patterns.base import pattern_named
from ..noise.spectra.base import Spectrum, spectrum_named
from ..noise.spectra.power_law import check_amplitude, power_law
from ..support.errors import require
from ..support.types import Array
from .anisotropy import SkyPower

DEFAULT_HUBBLE = 67.4  # km/s/Mpc
_KM_PER_MPC = 3.0856775814913673e19
_BAND = (1e-10, 1e-5)  # Hz
SPECTRUM_KINDS = ("psd", "strain", "omega")


def _density(kind: str, hubble: float, frequencies: Any, values: Any) -> Any:
    """The residuals' spectral density from itself, from the characteristic strain, or from Ω_gw."""
    require(kind in SPECTRUM_KINDS, f"unknown kind of spectrum {kind!r}; choose {', '.join(SPECTRUM_KINDS)}")
    require(10 <= hubble <= 1000, f"the Hubble constant is {hubble:g}; give it in km/s/Mpc")
    if kind == "strain":
        return values**2 / (12 * np.pi**2 * frequencies**3)
    return values * (hubble / _KM_PER_MPC) ** 2 / (8 * np.pi**4 * frequencies**5) if kind == "omega" else values


def _from_function(function: Callable[[Array], Any], kind: str, hubble: float, frequencies: Array) -> Array:
    return _density(kind, hubble, frequencies, np.asarray(function(frequencies), dtype=float))


def _density_of(spectrum: Spectrum, values: Array, frequencies: Array) -> Array:
    return spectrum.density(values, np.ravel(frequencies)).reshape(np.shape(frequencies))


def _interpolate(nodes: Array, values: Array, frequencies: Array) -> Array:
    logarithms = np.interp(np.log(frequencies), np.log(nodes), np.log(values.clip(1e-300)))
    return np.exp(logarithms) * ((frequencies >= nodes[0]) & (frequencies <= nodes[-1]))


@dataclass(frozen=True, eq=False)
class BinnedSpectrum:
    """A spectral density that is flat within each bin, and zero outside them."""

    edges: Array
    densities: Array

    @classmethod
    def about(cls, centres: Array, densities: Array) -> BinnedSpectrum:
        """Bins meet halfway between their centres, and the outer two are even about theirs."""
        inner = (centres[1:] + centres[:-1]) / 2
        lowest = max(2 * centres[0] - inner[0], centres[0] / 2)
        return cls(np.array([lowest, *inner, 2 * centres[-1] - inner[-1]]), densities)

    def __call__(self, frequencies: Array) -> Array:
        """The density in s³, at frequencies in Hz."""
        return np.concatenate([[0], self.densities, [0]])[np.searchsorted(self.edges, frequencies, side="right")]

    def power_above(self, frequencies: Array) -> Array:
        """The variance at higher frequencies. Summed from the top, a red spectrum keeps its digits."""
        powers = self.densities * np.diff(self.edges)
        return np.interp(frequencies, self.edges, np.append(np.cumsum(powers[::-1])[::-1], 0))


def _index(gamma: float | None, alpha: float | None) -> float:
    require(gamma is None or alpha is None, "give either gamma or alpha, not both")
    gamma = 3 - 2 * alpha if alpha is not None else DEFAULT_GAMMA if gamma is None else gamma
    require(
        1 < gamma < 7, f"gamma {gamma:g} is out of range: a power law has finite post-fit power only for 1 < gamma < 7"
    )
    return gamma


@dataclass(frozen=True, repr=False)
class Background:
    """`spectrum` gives the one-sided spectral density of the residuals, in s³, at frequencies in Hz.

    Make one with `power_law`, `from_omega`, `from_spectrum`, `from_function` or `from_table`. `pattern` is "hd",
    "monopole", "dipole", "uncorrelated", "legendreN" or a function of angle; every pulsar's auto-correlation is one.
    `from_source` and `from_sky_map` then make it anisotropic.
    """

    spectrum: Callable[[Array], Array]
    """From frequencies in Hz to the residuals' spectral density in s³."""
    pattern: Pattern
    """How the pulsars are correlated."""
    parameters: Mapping[str, Any]
    """The values that define the spectrum."""
    sky: SkyPower | None = None
    """Where the power comes from, if it is not isotropic."""

    def __post_init__(self) -> None:
        pattern_values(self.pattern, np.array([1.0]))

    @classmethod
    def power_law(
        cls, amplitude: float, *, gamma: float | None = None, alpha: float | None = None, pattern: Pattern = "hd"
    ) -> Background:
        """Characteristic strain A (f yr)^α, with γ = 3 - 2α. The default is γ = 13/3."""
        check_amplitude(amplitude)
        gamma = _index(gamma, alpha)
        return cls(
            partial(power_law, amplitude=amplitude, gamma=gamma), pattern, {"amplitude": amplitude, "gamma": gamma}
        )

    @classmethod
    def from_omega(
        cls,
        omega: float,
        *,
        gamma: float | None = None,
        alpha: float | None = None,
        hubble: float = DEFAULT_HUBBLE,
        pattern: Pattern = "hd",
    ) -> Background:
        """A power law with this Ω_gw at a frequency of one a year. Ω_gw is flat for γ = 5."""
        require(omega >= 0, f"Omega is {omega:g}; give a positive energy density")
        amplitude = float(np.sqrt(_density("omega", hubble, 1 / YEAR, omega) / power_law(1 / YEAR, 1.0, 0.0)))
        law = cls.power_law(amplitude, gamma=gamma, alpha=alpha)
        return cls(law.spectrum, pattern, {**law.parameters, "omega": omega, "hubble": hubble})

    @classmethod
    def from_function(
        cls,
        function: Callable[[Array], Any],
        *,
        kind: str = "psd",
        hubble: float = DEFAULT_HUBBLE,
        pattern: Pattern = "hd",
    ) -> Background:
        """Any function of frequency that gives the residuals' "psd", the characteristic "strain" or "omega"."""
        _density(kind, hubble, 1.0, 1.0)
        return cls(partial(_from_function, function, kind, hubble), pattern, {"function": repr(function), "kind": kind})

    @classmethod
    def from_table(
        cls,
        frequencies: Any,
        values: Any,
        *,
        kind: str = "psd",
        hubble: float = DEFAULT_HUBBLE,
        pattern: Pattern = "hd",
        bins: bool = False,
    ) -> Background:
        """Power laws between the rows, and nothing outside them. With `bins`, each row is the centre of a bin and has
        its power spread evenly over it, as for h_c that is tabulated at k/T.
        """
        nodes, values = (
            np.asarray(in_unit(frequencies, "Hz", "frequencies"), dtype=float),
            np.asarray(values, dtype=float),
        )
        require(
            nodes.ndim == 1
            and nodes.shape == values.shape
            and len(nodes) > 1
            and nodes[0] > 0
            and (np.diff(nodes) > 0).all(),
            "a spectrum table needs two or more rows, with frequencies in Hz that are positive and rising",
        )
        require(np.all((values >= 0) & (values < np.inf)), "a spectrum table's values must be finite and not negative")
        require(
            nodes[0] < _BAND[1] and nodes[-1] > _BAND[0],
            "a spectrum table's frequencies miss the pulsar timing band; give them in Hz, in the first column",
        )
        densities = _density(kind, hubble, nodes, values)
        parameters = {"frequencies": nodes.tolist(), "values": values.tolist(), "kind": kind, "hubble": hubble}
        if bins:
            return cls(BinnedSpectrum.about(nodes, densities), pattern, parameters | {"bins": True})
        return cls(partial(_interpolate, nodes, densities), pattern, parameters)

    @classmethod
    def from_spectrum(cls, name: str, parameters: Mapping[str, float], *, pattern: Pattern = "hd") -> Background:
        """Any spectrum that can be sampled, such as "turnover" or "broken", with its parameters by name.

        Those of a pattern that has any, such as a spline's `knot_0`, go among them.
        """
        spectrum = spectrum_named(name)
        require(not spectrum.is_free, "a free spectrum is injected as a table of its bins; see from_table")
        values = values_by_name(spectrum.parameters(0), parameters, f"the {name} spectrum")
        pattern = pattern_named(pattern, values=parameters)
        known = [each.name for each in (*spectrum.parameters(0), *getattr(pattern, "parameters", ()))]
        for key in sorted(parameters.keys() - set(known)):
            require(False, f"the background has no parameter {key}; its parameters are {', '.join(known)}")
        return cls(
            partial(_density_of, spectrum, np.array(values)), pattern, {"shape": name, "parameters": dict(parameters)}
        )

    def from_source(self, ra: Any, dec: Any, *, share: float = 1.0) -> Background:
        """This background with that `share` of its power from one direction, in radians or as quantities."""
        return self._with_sky(SkyPower(in_unit(ra, "rad", "ra"), in_unit(dec, "rad", "dec"), share=share))

    def from_sky_map(self, power: Any, *, share: float = 1.0) -> Background:
        """The same from a HEALPix map of power in ring order, by the direction of the source. Its scale is of no
        account.
        """
        if np.size(power) > 12 * MOST_NSIDE**2:
            check_nside(round((np.size(power) / 12) ** 0.5 + 0.49), "the map's NSIDE")
        return self._with_sky(SkyPower(power=tuple(np.ravel(power).astype(float).tolist()), share=share))

    def _with_sky(self, sky: SkyPower) -> Background:
        require(
            pattern_name(self.pattern) == "hd", "a source or a map sets the correlations itself; leave out `pattern`"
        )
        return replace(self, sky=sky)

    def describe(self) -> dict[str, Any]:
        """The background in JSON's types, for an injection's record."""
        if self.sky:
            return {**self.parameters, "pattern": "anisotropic", "sky": self.sky.describe()}
        return {**self.parameters, "pattern": pattern_name(self.pattern)}

    @classmethod
    def from_description(cls, description: Mapping[str, Any]) -> Background:
        """The background that `describe` described."""
        stored = dict(description)
        if sky := stored.pop("sky", None):
            isotropic = cls.from_description(stored | {"pattern": "hd"})
            return isotropic._with_sky(SkyPower(**sky | {"power": tuple(sky.get("power", ()))}))
        require(
            "function" not in stored, "this injection took its spectrum from a Python function; repeat it from Python"
        )
        if "shape" in stored:
            return cls.from_spectrum(stored["shape"], stored["parameters"], pattern=stored["pattern"])
        if "frequencies" in stored:
            return cls.from_table(**stored)
        law = cls.power_law(stored["amplitude"], gamma=stored["gamma"])
        return cls(law.spectrum, stored.pop("pattern"), stored)

    def __repr__(self) -> str:
        shown = {key: value for key, value in self.describe().items() if not isinstance(value, list | dict)}
        return f"<Background {', '.join(f'{key}={value}' for key, value in shown.items())}>"

    def mixing_matrix(self, positions: Array) -> Array:
        """H with H Hᵀ = χ: the Cholesky factor, or the symmetric root where the pattern is singular."""
        correlations = cross_pattern(self.pattern, positions) + np.eye(len(positions))
        correlations = self.sky.correlations(positions) if self.sky else correlations
        values, vectors = np.linalg.eigh(correlations)
        require(
            values[0] > -1e-8, f"pattern {pattern_name(self.pattern)} is not a possible correlation on these positions"
        )
        if values[0] > 1e-8:
            return np.linalg.cholesky(correlations)
        return vectors * np.sqrt(np.where(values > 1e-10, values, 0.0)) @ vectors.T
