"""Simulated arrays on the skies of real ones, with the errors that a referee would blame for a detection."""

from dataclasses import replace

import numpy as np

import pint_optstat as po
from pint_optstat.data.sky import directions
from pint_optstat.data.units import DAY, YEAR
from pint_optstat.engine.design import post_fit, quadratic

EPTA = """0030+0451 0613-0200 0751+1807 0900-3144 1012+5307 1022+1001 1024-0719 1455-3330 1600-3053 1640+2224 1713+0747
1730-2304 1738+0333 1744-1134 1751-2857 1801-1417 1804-2717 1843-1113 1857+0943 1909-3744 1910+1256 1911+1347 1918-0642
2124-3358 2322+2057"""
NANOGRAV = """0023+0923 0030+0451 0340+4130 0437-4715 0613-0200 0636+5128 0645+5158 0740+6620 0931-1902 1012+5307
1024-0719 1125+7819 1453+1902 1455-3330 1600-3053 1614-2230 1640+2224 1643-1224 1713+0747 1738+0333 1741+1351 1744-1134
1747-4036 1832-0836 1853+1303 1857+0943 1903+0327 1909-3744 1910+1256 1911+1347 1918-0642 1923+2515 1939+2134 1944+0907
1955+2908 2010-1323 2017+0603 2033+1734 2043+1711 2145-0750 2214+3000 2229+2643 2234+0611 2302+4442 2317+1439"""
SKIES = {"epta": EPTA.split(), "nanograv": NANOGRAV.split()}
JUPITER_PERIOD = 11.862 * YEAR
OBLIQUITY = np.radians(23.44)


def position_in_name(name):
    ra = 15 * (int(name[:2]) + int(name[2:4]) / 60)
    dec = int(name[4] + "1") * (int(name[5:7]) + int(name[7:]) / 60)
    return directions(*np.radians([ra, dec]))


def quiet_array(sky, seed, epochs=60):
    """White noise alone, of 100 ns to 1 µs, over spans of 10 to 15 years."""
    rng, pulsars = np.random.default_rng(seed), []
    for name in SKIES[sky]:
        times = 59000 * DAY - rng.uniform(10, 15) * YEAR * np.sort(rng.random(epochs))[::-1]
        errors = np.full(epochs, 10 ** rng.uniform(-7, -6))
        pulsars.append(
            po.Pulsar(
                name=f"J{name}",
                position=position_in_name(name),
                times=times,
                residuals=errors * rng.standard_normal(epochs),
                errors=errors,
                design_matrix=quadratic(times),
                parameters=("Offset", "F0", "F1"),
            )
        )
    return pulsars


def with_signal(pulsars, amplitude, pattern, seed):
    series = po.background_series(pulsars, po.Background.power_law(amplitude, pattern=pattern), seed=seed)
    return [replace(each, residuals=each.residuals + series[each.name]) for each in pulsars]


def with_wobble(pulsars, seconds, seed):
    """The barycentre goes round a circle in the ecliptic, once in each of Jupiter's years."""
    phase = np.random.default_rng(seed).uniform(0, 2 * np.pi)

    def delay(pulsar):
        angle = 2 * np.pi * pulsar.times / JUPITER_PERIOD + phase
        offset = [np.cos(angle), np.sin(angle) * np.cos(OBLIQUITY), np.sin(angle) * np.sin(OBLIQUITY)]
        return seconds * pulsar.position @ offset

    return [replace(each, residuals=each.residuals + delay(each)) for each in pulsars]


def array_with(kind, sky, seed):
    """`kind` is "hd", "monopole", "dipole" or "wobble". Amplitudes run from barely seen to loud."""
    pulsars = quiet_array(sky, seed)
    if kind == "wobble":
        return with_wobble(pulsars, 2e-7, seed)
    return with_signal(pulsars, 10 ** np.random.default_rng([seed, 1]).uniform(-15, -14), kind, seed)


def binary_columns(count=1, **values):
    usual = {"ra": 233, "dec": 8, "inclination": 25, "polarisation": 37, "phase": 10, "frequency": 6.1e-9}
    usual |= {"chirp_mass": 1e9, "distance": 65}
    return {name: np.broadcast_to(value, count).astype(float) for name, value in (usual | values).items()}


def strain_of(columns):
    mass = 4.925490947e-6 * columns["chirp_mass"]
    return 2 * mass ** (5 / 3) * (np.pi * columns["frequency"]) ** (2 / 3) / (1.02927125e14 * columns["distance"])


def random_binaries(count, seed, **values):
    """Isotropic in position and orientation."""
    rng = np.random.default_rng(seed)
    angles = {name: rng.uniform(0, 360, count) for name in ("ra", "polarisation", "phase")}
    dec, inclination = np.degrees(np.arcsin(rng.uniform(-1, 1, (2, count))))
    return binary_columns(count, **angles | {"dec": dec, "inclination": inclination + 90} | values)


def with_binary(pulsars, columns, snr, *, pulsar_term=False):
    """The pulsars with the binary at the distance that gives this S/N in their white noise, and its columns then."""
    series = po.load_binaries(columns, pulsar_term=pulsar_term).series(pulsars, jobs=1)
    fitted = (post_fit(each.design_matrix, series[each.name], each.errors) / each.errors for each in pulsars)
    scale = snr / np.sqrt(sum(each @ each for each in fitted))
    moved = [replace(each, residuals=each.residuals + scale * series[each.name]) for each in pulsars]
    return moved, columns | {"distance": columns["distance"] / scale}
