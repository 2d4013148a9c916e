"""Where the planets are, and how an error in their masses or orbits would show in the residuals.

Positions come from ERFA's analytic theories, which need no file and hold at any date. They are good to about 10⁻⁴ of
an orbit. That is ample here, since they only give the shape of delays of a few hundred nanoseconds.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np

from ..data.pulsar import Pulsar
from ..data.units import DAY
from ..support.types import Array
from .weights import AU_IN_LIGHT_SECONDS, weighted

GIANT_PLANETS = ("jupiter", "saturn", "uranus", "neptune")
PLANET_MASSES = {"jupiter": 9.547918983127075e-4, "saturn": 2.8588567008942334e-4}  # in solar masses
REFERENCE_MJD = 55197.0

# The priors of BayesEphem (Vallisneri et al., arXiv:2001.00595), in solar masses, for the giant planets in order.
_MASS_ERRORS = (1.55e-11, 8.17e-12, 5.72e-11, 7.96e-11)
# The rms of each of an orbit's six errors, in light seconds. Jupiter moves by 50 km between DE421 and DE440.
_ORBIT_ERROR = 100 / 299792.458
_ORBIT_MEAN_MJDS = np.linspace(51544, 62502, 1000)

_ERFA_NUMBERS = {"jupiter": 5, "saturn": 6, "uranus": 7, "neptune": 8}
_MJD_ZERO = 2400000.5
_SOLAR_GM = 0.01720209895**2  # AU³ / day²
_GRID_DAYS = 4.0
_GRID_ROUNDING = 4000


def barycentric_position(body: str, times: Array) -> Array:
    """The Earth or a giant planet from the barycentre, in light seconds in the ICRS: (times, 3)."""
    mjds = times / DAY
    first, last = int(mjds.min() // _GRID_ROUNDING), int(mjds.max() // _GRID_ROUNDING) + 1
    return _interpolated_orbits(first * _GRID_ROUNDING, last * _GRID_ROUNDING)[body](mjds)


@lru_cache(maxsize=16)
def _interpolated_orbits(first_mjd: int, last_mjd: int) -> dict[str, Any]:
    """A spline for each body, as ERFA's series would take seconds over an array's TOAs."""
    from erfa import ufunc
    from scipy.interpolate import CubicSpline

    mjds = np.arange(first_mjd, last_mjd + _GRID_DAYS, _GRID_DAYS)
    earth_from_sun, earth, _ = ufunc.epv00(_MJD_ZERO, mjds)
    sun = earth["p"] - earth_from_sun["p"]
    orbits = {name: sun + ufunc.plan94(_MJD_ZERO, mjds, number)[0]["p"] for name, number in _ERFA_NUMBERS.items()}
    orbits["earth"] = earth["p"]
    return {name: CubicSpline(mjds, AU_IN_LIGHT_SECONDS * orbit) for name, orbit in orbits.items()}


def _kepler_positions(state: Array, gm: float, days: Array) -> Array:
    """Positions on the two-body orbit that has this position and velocity at day zero, by Gauss's f and g functions."""
    position, velocity = state[:3], state[3:]
    radius = np.sqrt(position @ position)
    axis = 1 / (2 / radius - velocity @ velocity / gm)
    mean_motion = np.sqrt(gm / axis**3)
    e_cos, e_sin = 1 - radius / axis, position @ velocity / np.sqrt(gm * axis)
    anomaly = mean_motion * days  # the change in eccentric anomaly; each step below gains a factor of the eccentricity
    for _ in range(16):
        anomaly = mean_motion * days + e_cos * np.sin(anomaly) - e_sin * (1 - np.cos(anomaly))
    f = 1 - axis / radius * (1 - np.cos(anomaly))
    g = days - (anomaly - np.sin(anomaly)) / mean_motion
    return np.outer(f, position) + np.outer(g, velocity)


def _orbit_derivatives(planet: str, mjds: Array) -> Array:
    """The change in position with each component of the state at the reference date: (dates, 3, 6)."""
    from erfa import ufunc

    start = ufunc.plan94(_MJD_ZERO, REFERENCE_MJD, _ERFA_NUMBERS[planet])[0]
    state, gm = np.concatenate([start["p"], start["v"]]), _SOLAR_GM * (1 + PLANET_MASSES[planet])
    # A tiny imaginary step gives a derivative without the cancellation of a finite difference.
    moved = [_kepler_positions(state + 1e-20j * step, gm, mjds - REFERENCE_MJD) for step in np.eye(6)]
    return 1e20 * np.stack(moved, axis=-1).imag


@cache
def _interpolated_orbit_errors(planet: str) -> Any:
    """A spline over MJD of six ways in which the orbit can be wrong, orthonormal in the mean from 2000 to 2030."""
    from scipy.interpolate import CubicSpline

    in_the_mean = _orbit_derivatives(planet, _ORBIT_MEAN_MJDS).reshape(-1, 6) / np.sqrt(len(_ORBIT_MEAN_MJDS))
    mjds = np.arange(29000.0, 101000.0, 40.0)
    return CubicSpline(mjds, _orbit_derivatives(planet, mjds) @ np.linalg.inv(np.linalg.qr(in_the_mean, mode="r")))


@dataclass(frozen=True)
class EphemerisErrors:
    """A basis of sixteen errors of the ephemeris, each at the size of its prior, so that its coefficient has unit
    variance: the masses of the four giant planets, and six for each of the orbits of Jupiter and Saturn.
    """

    size = len(GIANT_PLANETS) + 6 * len(PLANET_MASSES)

    @property
    def family(self) -> "EphemerisErrors":
        return self

    def scale(self, columns: Array, spectrum: object, values: object) -> Array:
        return columns

    def columns(self, pulsar: Pulsar) -> Array:
        """Delays in seconds: (data, 16)."""
        orbits = [
            mass * _ORBIT_ERROR * pulsar.position @ _interpolated_orbit_errors(planet)(pulsar.times / DAY)
            for planet, mass in PLANET_MASSES.items()
        ]
        masses = np.column_stack([barycentric_position(name, pulsar.times) @ pulsar.position for name in GIANT_PLANETS])
        return weighted(np.hstack([masses * _MASS_ERRORS, *orbits]), pulsar, 0.0)
