"""The delay by a binary orbit in each of tempo2's models. Each key has its par file's units, and is 0 if absent.

The formulas are those of Blandford and Teukolsky (1976), Damour and Deruelle (1986), Kopeikin (1995, 1996), Lange et
al. (2001), Freire and Wex (2010) and Edwards, Hobbs and Manchester (2006).
"""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from ...data.units import DAY, YEAR
from ...support.types import Array
from .term import Arrivals, Values

_SUN = 4.925490947e-6  # GM / c³, in seconds
_AU = 499.00478364  # in light seconds
_DEGREE = math.pi / 180
_MAS = _DEGREE / 3.6e6
_MOST_KEPLER_STEPS = 50


class _Orbit:
    """What every model needs: the time since the orbit's epoch, the count of orbits, and the projected semi-axis."""

    def __init__(self, values: Values, arrivals: Arrivals) -> None:
        self.given, self.arrivals = values.keys(), arrivals
        self.values = own = defaultdict(float, values)
        self.elapsed = arrivals.times - own["T0" if "T0" in values else "TASC"] * DAY
        self.frequency = own["FB0"] if "FB0" in values else 1 / (own["PB"] * DAY)
        self.motion = 2 * np.pi * self.frequency
        self.x = own["A1"] + own["A1DOT"] * self.elapsed

    def count(self, period_rate: Any = None) -> tuple[Array, Array]:
        """The orbits gone by, and the mean anomaly."""
        own, even = self.values, self.frequency * self.elapsed
        period_rate = own["PBDOT"] if period_rate is None else period_rate
        orbits = even - (period_rate + own["XPBDOT"]) * even**2 / 2 - own["PB2DOT"] * even**3 / 6
        for power in (int(key[2:]) + 1 for key in self.given if key.startswith("FB") and key != "FB0"):
            orbits = orbits + own[f"FB{power - 1}"] * self.elapsed**power / math.factorial(power)
        return orbits, 2 * np.pi * (orbits - np.floor(orbits.real))

    def sine_of_inclination(self) -> Any:
        own = self.values
        if "SHAPMAX" in self.given:
            return 1 - np.exp(-own["SHAPMAX"])
        return own["SINI"] if "SINI" in self.given or "SINI_IS_KIN" not in self.given else np.sin(own["KIN"] * _DEGREE)

    def on_the_sky(self) -> tuple[Array, Array]:
        """How far the Earth's orbit and the pulsar's motion have turned the line of sight, east and north."""
        own, (x, y, z), earth = self.values, self.arrivals.direction, self.arrivals.earth
        east, north = np.array([-y, x, 0]), np.array([-x * z, -y * z, x * x + y * y])
        parallax = own["PX"] * _MAS / np.hypot(x, y)
        return (
            own["PM_EAST"] * _MAS * self.elapsed / YEAR - parallax * (earth @ east),
            own["PM_NORTH"] * _MAS * self.elapsed / YEAR - parallax * (earth @ north),
        )

    def kopeikin(self, across: Array, along: Array) -> Array:
        """T2's form of those terms, to first order, for a pulsar at these places in units of its semi-axis."""
        if not {"KIN", "KOM"} <= self.given:
            return 0 * across
        (east, north), inclination, node = self.on_the_sky(), self.values["KIN"] * _DEGREE, self.values["KOM"] * _DEGREE
        turned = (east * np.sin(node) + north * np.cos(node)) / np.sin(inclination)
        tilted = (east * np.cos(node) - north * np.sin(node)) / np.tan(inclination)
        return self.x * (turned * across + tilted * along)


def _eccentric_anomaly(mean: Array, ecc: Array) -> Array:
    real_mean, real_ecc = np.real(mean).astype(float), np.real(ecc).astype(float)
    anomaly = real_mean + real_ecc * np.sin(real_mean) / np.sqrt(1 - 2 * real_ecc * np.cos(real_mean) + real_ecc**2)
    for _ in range(_MOST_KEPLER_STEPS):
        step = (real_mean - anomaly + real_ecc * np.sin(anomaly)) / (1 - real_ecc * np.cos(anomaly))
        anomaly += step
        if not np.abs(step).max() > 1e-13:
            break
    return anomaly + (mean - anomaly + ecc * np.sin(anomaly)) / (1 - real_ecc * np.cos(anomaly))  # with the derivative


def _at_emission(roemer: Array, slope: Array, curvature: Array, motion: Any, more: Any = 0.0) -> Array:
    """The Roemer delay, known by phase at arrival, carried back to the time of emission."""
    return roemer * (1 - motion * slope + motion**2 * (slope**2 + roemer * curvature / 2 + more))


def blandford_teukolsky(values: Values, arrivals: Arrivals) -> Array:
    orbit = _Orbit(values, arrivals)
    own, ecc = orbit.values, orbit.values["ECC"] + orbit.values["EDOT"] * orbit.elapsed
    anomaly, omega = (
        _eccentric_anomaly(orbit.count()[1], ecc),
        (own["OM"] + own["OMDOT"] * orbit.elapsed / YEAR) * _DEGREE,
    )
    alpha, beta = orbit.x * np.sin(omega), orbit.x * np.cos(omega) * np.sqrt(1 - ecc**2)
    sine, cosine = np.sin(anomaly), np.cos(anomaly)
    roemer = alpha * (cosine - ecc) + (beta + own["GAMMA"]) * sine
    return roemer * (1 - orbit.motion * (beta * cosine - alpha * sine) / (1 - ecc * cosine))


def _general_relativity(orbit: _Orbit, x: Any, ecc: Any) -> dict[str, Any]:
    """The post-Keplerian values that two masses imply (Taylor and Weisberg 1989)."""
    total, companion, motion = orbit.values["MTOT"] * _SUN, orbit.values["M2"] * _SUN, orbit.motion
    own, newtonian = total - companion, (total / motion**2) ** (1 / 3)
    axis = newtonian
    for _ in range(5):
        axis = newtonian * (1 + (own * companion / total**2 - 9) * total / (2 * axis)) ** (2 / 3)
    # tempo takes the advance of periastron and gamma at Kepler's semi-axis, and tempo2 at the relativistic one.
    leading = newtonian if "KEPLERIAN_AXIS" in orbit.given else axis
    enhancement = (1 + 73 / 24 * ecc**2 + 37 / 96 * ecc**4) / (1 - ecc**2) ** 3.5
    return {
        "SINI": x * total / (axis * companion),
        "ADVANCE": 3 * total / (leading * (1 - ecc**2)),
        "GAMMA": ecc * companion * (own + 2 * companion) / (motion * leading * total),
        "PBDOT": -192 * np.pi / 5 * motion ** (5 / 3) * enhancement * own * companion / total ** (1 / 3),
        "DR": (3 * own**2 + 6 * own * companion + 2 * companion**2) / (axis * total),
        "DTH": (3.5 * own**2 + 6 * own * companion + 2 * companion**2) / (axis * total),
    }


def damour_deruelle(values: Values, arrivals: Arrivals, *, model: str) -> Array:
    """DD and its variants, and T2 with ECC."""
    orbit = _Orbit(values, arrivals)
    own, ecc = orbit.values, orbit.values["ECC"] + orbit.values["EDOT"] * orbit.elapsed
    post = {key: own[key] for key in ("GAMMA", "PBDOT", "DR", "DTH")}
    post |= {"SINI": orbit.sine_of_inclination(), "ADVANCE": own["OMDOT"] * _DEGREE / YEAR / orbit.motion}
    if "MTOT" in values:
        implied = _general_relativity(orbit, *((orbit.x, ecc) if model == "DDGR" else (own["A1"], own["ECC"])))
        post = implied | {"ADVANCE": implied["ADVANCE"] + own["XOMDOT"] * _DEGREE / YEAR / orbit.motion}
        post["SINI"] = orbit.sine_of_inclination() if "SHAPMAX" in values else post["SINI"]
    mass, x, periastron = own["M2"] * _SUN, orbit.x, own["OM"] * _DEGREE
    if "STIGMA" in values:
        mass, post["SINI"] = own["H3"] / own["STIGMA"] ** 3, 2 * own["STIGMA"] / (1 + own["STIGMA"] ** 2)
    if model == "DDK":
        x, periastron, post["SINI"] = _seen_from_earth(orbit)
    orbits, mean = orbit.count(post["PBDOT"])
    anomaly = _eccentric_anomaly(mean, ecc)
    sine, cosine, root = np.sin(anomaly), np.cos(anomaly), np.sqrt(1 - ecc**2)
    distance = 1 - ecc * cosine
    true = 2 * np.pi * orbits + anomaly - mean + 2 * np.arctan(ecc * sine / (root + distance))
    omega = periastron + post["ADVANCE"] * true
    sin_omega, cos_omega = np.sin(omega), np.cos(omega)
    shaping = own["ECC"] if model == "T2" else ecc  # T2 lets EDOT change the anomalies alone
    major, minor = cosine - shaping * (1 + post["DR"]), np.sqrt(1 - (shaping * (1 + post["DTH"])) ** 2)
    alpha, beta = x * sin_omega, x * minor * cos_omega + post["GAMMA"]
    roemer, slope = alpha * major + beta * sine, beta * cosine - alpha * sine
    more = -ecc * sine * roemer * slope / (2 * distance)
    delay = _at_emission(roemer, slope, -alpha * cosine - beta * sine, orbit.motion / distance, more)
    delay = delay - 2 * mass * np.log(distance - post["SINI"] * (sin_omega * (cosine - ecc) + root * cos_omega * sine))
    if values.keys() & {"A0", "B0"}:
        delay = delay + own["A0"] * (np.sin(omega + true) + ecc * sin_omega)
        delay = delay + own["B0"] * (np.cos(omega + true) + ecc * cos_omega)
    if model == "T2" and {"KIN", "KOM"} <= values.keys():
        across, along = cos_omega * major - minor * sin_omega * sine, sin_omega * major + minor * cos_omega * sine
        delay = delay + orbit.kopeikin(across, along) + _orbital_parallax(orbit, ecc, anomaly, omega)
    return delay


def _seen_from_earth(orbit: _Orbit) -> tuple[Array, Array, Array]:
    """DDK's semi-axis, longitude of periastron and sine of the inclination, as the line of sight turns."""
    own, node = orbit.values, orbit.values["KOM"] * _DEGREE
    east, north = orbit.on_the_sky()
    moved_east, moved_north = (own[key] * _MAS * orbit.elapsed / YEAR for key in ("PM_EAST", "PM_NORTH"))
    tilt, turn = north * np.cos(node) - east * np.sin(node), east * np.cos(node) + north * np.sin(node)
    secular_tilt, first = moved_north * np.cos(node) - moved_east * np.sin(node), own["KIN"] * _DEGREE
    now = first + secular_tilt
    # tempo2 leaves the proper motion out of the Shapiro delay's inclination, and tempo has it in.
    sine = np.sin(first) + np.cos(first) * (tilt if "SINI_FOLLOWS_MOTION" in orbit.given else tilt - secular_tilt)
    return orbit.x * (1 + tilt / np.tan(now)), own["OM"] * _DEGREE + turn / np.sin(now), sine


def _orbital_parallax(orbit: _Orbit, ecc: Array, anomaly: Array, omega: Array) -> Array:
    inverse, sine, cosine = np.sin(orbit.values["KIN"] * _DEGREE) ** -2, np.sin(omega), np.cos(omega)
    along = np.cos(anomaly) - ecc
    shape = inverse - 0.5 + ecc**2 * (1 + sine**2 - 3 * inverse) / 2 - 2 * ecc * (inverse - sine**2) * along
    shape = shape - 2 * np.sqrt(1 - ecc**2) * sine * cosine * np.sin(anomaly) * along
    shape = shape + (np.cos(2 * omega) + ecc**2 * (inverse + np.cos(anomaly) ** 2)) * np.cos(2 * anomaly) / 2
    return orbit.values["PX"] * _MAS * orbit.x**2 / (2 * _AU) * shape


def nearly_circular(values: Values, arrivals: Arrivals, *, model: str, higher_powers: bool) -> Array:
    """ELL1 and its variants, and T2 with EPS1. tempo2 stops at the first power of the eccentricity.

    With `higher_powers` the series goes on to the third, as in PINT and tempo (Zhu et al. 2019).
    """
    orbit = _Orbit(values, arrivals)
    if "MTOT" in values:
        implied = _general_relativity(orbit, values["A1"], 0.0)
        orbit = _Orbit({**values, "SINI": implied["SINI"], "PBDOT": implied["PBDOT"]}, arrivals)
    own, phase, motion = orbit.values, orbit.count()[1], orbit.motion
    first, second = (own[key] + own[f"{key}DOT"] * orbit.elapsed for key in ("EPS1", "EPS2"))
    sines, cosines = _harmonics(phase, 4)
    shape = sines[1] + (second * sines[2] - first * cosines[2]) / 2
    roemer: Any = shape
    slope: Any = cosines[1]
    curvature: Any = -sines[1]
    if model == "ELL1K":
        rate = own["OMDOT"] * _DEGREE / YEAR
        sine, cosine, motion = np.sin(rate * orbit.elapsed), np.cos(rate * orbit.elapsed), motion - rate
        first, second = first * cosine + second * sine, second * cosine - first * sine
        roemer = sines[1] + (second * sines[2] - first * (cosines[2] + 3)) / 2
    elif higher_powers:
        series = list(enumerate(_series_in_eccentricity(first, second), 1))
        roemer = sum(odd * sines[k] + even * cosines[k] for k, (odd, even) in series)
        slope = sum(k * (odd * cosines[k] - even * sines[k]) for k, (odd, even) in series)
        curvature = sum(-(k**2) * (odd * sines[k] + even * cosines[k]) for k, (odd, even) in series)
    delay = _at_emission(orbit.x * roemer, orbit.x * slope, orbit.x * curvature, motion)
    delay = delay + _circular_shapiro(orbit, phase, sines, cosines) + own["A0"] * sines[1] + own["B0"] * cosines[1]
    return delay + orbit.kopeikin(cosines[1] + (second * cosines[2] + first * sines[2]) / 2, shape) * (model == "T2")


def _harmonics(phase: Array, count: int) -> tuple[list[Array], list[Array]]:
    """Sines and cosines of 0, 1, ... `count` times the phase."""
    sines, cosines = [0 * phase, np.sin(phase)], [1 + 0 * phase, np.cos(phase)]
    for series in (sines, cosines):
        while len(series) <= count:
            series.append(2 * cosines[1] * series[-1] - series[-2])
    return sines, cosines


def _series_in_eccentricity(first: Any, second: Any) -> list[tuple[Any, Any]]:
    """The Roemer delay over the semi-axis: the sine's and the cosine's coefficient in each of four harmonics."""
    return [
        (1 - (5 * second**2 + 3 * first**2) / 8, first * second / 4),
        (second * (6 - 5 * second**2 - 3 * first**2) / 12, first * (3 * second**2 + 2 * first**2 - 3) / 6),
        (3 * (second**2 - first**2) / 8, -3 * first * second / 4),
        (second * (second**2 - 3 * first**2) / 3, first * (first**2 - 3 * second**2) / 3),
    ]


def _circular_shapiro(orbit: _Orbit, phase: Array, sines: list[Array], cosines: list[Array]) -> Array:
    """With H3, it is without the first two harmonics, which the orbit's own values have absorbed."""
    own = orbit.values
    if "H3" not in orbit.given:
        return -2 * own["M2"] * _SUN * np.log(1 - orbit.sine_of_inclination() * sines[1])
    if "STIGMA" in orbit.given:
        ratio = own["STIGMA"]
        whole = np.log(1 + ratio**2 - 2 * ratio * sines[1])
        return -2 * own["H3"] / ratio**3 * (whole + 2 * ratio * sines[1] - ratio**2 * cosines[2])
    delay = -4 / 3 * own["H3"] * sines[3] + own["H4"] * cosines[4]
    for k in range(5, int(np.real(own["NHARMS"])) + 1):
        wave = (-1) ** (k // 2) * (np.sin if k % 2 else np.cos)(k * phase)
        delay = delay + 4 / k * own["H4"] * (own["H4"] / own["H3"]) ** (k - 4) * wave
    return delay
