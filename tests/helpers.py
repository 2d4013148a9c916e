"""Small arrays and timing files for the tests."""

import json
import re
import shutil
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np

import pint_optstat as po
from pint_optstat.adapters.pint.downloads import find_kernel
from pint_optstat.adapters.pint.session import pint_session, using_kernel
from pint_optstat.data.pulsar import SunGeometry, time_range
from pint_optstat.data.units import DAY, YEAR
from pint_optstat.engine.design import post_fit, quadratic, weighted_rms
from pint_optstat.noise.process import Process
from pint_optstat.simulation.arrays import random_sky
from pint_optstat.simulation.synthesis import noise_series

ROOT = Path(__file__).parent.parent
CASES = ROOT / "testdata/cases"
DEMO = ROOT / "testdata/demo"

PAR = """PSRJ J1200+1000
RAJ 12:00:00
DECJ +10:00:00
F0 100 1
F1 0 1
PEPOCH 55000
DM 0
EPHEM DE421
CLK TT(TAI)
UNITS TDB
"""
TEMPO2_PAR = PAR + "EPHVER 5\nNE_SW 0\n"
OFFSETS = np.array([0, 3, -2, 5, 1, -4, 2, 0, -1, 4, -3, 1]) * 1e-6


def close(found, expected, rtol):
    np.testing.assert_allclose(found, expected, rtol=rtol, atol=0)


def within(found, expected, bound):
    assert np.all(np.abs(np.subtract(found, expected)) <= bound), (
        f"off by {np.max(np.abs(np.subtract(found, expected)))}"
    )


def reference(shared, name):
    return json.loads((shared / "reference" / f"{name}.json").read_text())


def toa_lines(offsets=OFFSETS):
    """Barycentric TOAs of PAR's pulsar, this late."""
    mjds = (55000 + 100 * index + Decimal(float(offset)) / 86400 for index, offset in enumerate(offsets))
    return [f"obs{index}.ar 1400.0 {mjd:.17f} 1.5 bat -f rx" for index, mjd in enumerate(mjds)]


def tim_text(lines=None):
    return "FORMAT 1\n" + "".join(f"{line}\n" for line in (toa_lines() if lines is None else lines))


def write_pair(folder, par=TEMPO2_PAR, tim=None, stem="J1200+1000"):
    folder.mkdir(parents=True, exist_ok=True)
    for suffix, content in (("par", par), ("tim", tim_text() if tim is None else tim)):
        (folder / f"{stem}.{suffix}").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / f"{stem}.par"


def load_one(folder, par=TEMPO2_PAR, tim=None, **options):
    return po.load(write_pair(folder, par, tim), offline=True, **{"cache": False, **options})[0]


def from_first(pulsar):
    return pulsar.residuals - pulsar.residuals[0]


def demo_pars(count):
    return sorted(DEMO.glob("*.par"))[:count]


def copy_demo(folder, count):
    folder.mkdir(parents=True, exist_ok=True)
    for par in demo_pars(count):
        shutil.copy(par, folder)
        shutil.copy(par.with_suffix(".tim"), folder)
    return folder


def rms_after_fit(pulsar, difference):
    return weighted_rms(post_fit(pulsar.design_matrix, difference, pulsar.errors), pulsar.errors)


def note_texts(holder):
    return " | ".join(map(str, holder.origin.notes if hasattr(holder, "origin") else holder.notes))


@contextmanager
def in_pint(ephem="DE421"):
    from astropy.utils import iers

    with (
        pint_session(offline=False),
        iers.conf.set_temp("auto_download", False),
        iers.conf.set_temp("auto_max_age", None),
        using_kernel(ephem, find_kernel(ephem)),
    ):
        yield


def pint_pair(par, tim, ephem="DE421", **options):
    with in_pint(ephem):
        from pint.models import get_model_and_toas

        return get_model_and_toas(str(par), str(tim), ephem=ephem, **options)


def pint_residuals(model, toas):
    with in_pint(toas.ephem):
        from pint.residuals import Residuals

        return Residuals(toas, model).time_resids.to_value("s")


def irregular_array(seed, count=4, epochs=30, amplitude=5e-15):
    """Unequal spans, epochs of one to four TOAs, two backends and a jump; and the noise that was drawn into them."""
    rng, pulsars, noise = np.random.default_rng(seed), [], {}
    for name, position in random_sky(count, seed).items():
        days = 53000 + np.sort(rng.uniform(rng.uniform(0, 1500), 4000, epochs))
        epoch = np.repeat(np.arange(epochs), rng.integers(1, 5, epochs))
        times = days[epoch] * DAY + rng.uniform(0, 0.4, len(epoch))
        second = (rng.random(epochs) < 0.5)[epoch]
        waves = [wave(2 * np.pi * times / YEAR) for wave in (np.sin, np.cos)]
        pulsars.append(
            po.Pulsar(
                name=name,
                position=position,
                times=times,
                residuals=np.zeros(len(times)),
                errors=rng.uniform(1e-7, 1e-6, len(times)),
                frequencies=rng.uniform(700, 2000, len(times)),
                design_matrix=np.column_stack([quadratic(times), *waves, second]),
                flags={"f": np.where(second, "two", "one")},
            )
        )
        for backend in ("one", "two"):
            values = {
                "efac": rng.uniform(0.8, 1.5),
                "log10_t2equad": rng.uniform(-7.5, -6.5),
                "log10_ecorr": rng.uniform(-7, -6.3),
            }
            noise |= {f"{name}_{backend}_{key}": value for key, value in values.items()}
        for term in ("red_noise", "dm_gp"):
            noise |= {f"{name}_{term}_log10_A": rng.uniform(-15, -13.8), f"{name}_{term}_gamma": rng.uniform(1.5, 5)}
    model = po.load_noise(noise, pulsars, red_modes=8, span=time_range(pulsars)[1])
    return realise(pulsars, model, po.Background.power_law(amplitude), seed), model


def realise(pulsars, noise, background, seed):
    """The pulsars with a fresh draw of noise and background for residuals."""
    signal = po.background_series(pulsars, background, seed=seed)
    return [replace(p, residuals=signal[p.name] + noise_series(p, noise[p.name], seed=seed)) for p in pulsars]


def ideal_array(count, seed=0, amplitude=0.0, pattern="hd", **schedule):
    pulsars = po.simulate_array(count, po.Schedule(**{"years": 8, "cadence": 10} | schedule), seed=seed)
    return realise(pulsars, po.load_noise("none", pulsars), po.Background.power_law(amplitude, pattern=pattern), seed)


def power_law_variances(basis, amplitude, gamma):
    values = np.stack(np.broadcast_arrays(np.log10(amplitude), gamma), axis=-1)
    return Process.power_law("", basis, 1.0, 1.0).variances(values)


def survey_pulsars(count, epochs=110, seed=0):
    """Pulsars near the ecliptic, in two bands of two channels, from two instruments that overlap in time."""
    rng, pulsars = np.random.default_rng(seed), []
    for index in range(count):
        days = np.sort(rng.uniform(53000, 56600, epochs))
        frequencies = np.tile([700.0, 800, 1400, 2500], epochs)
        times = np.repeat(days * DAY, 4) + rng.uniform(0, 0.1, len(frequencies))
        position = np.array([np.cos(2.0 * index), np.sin(2.0 * index), 0.08 + 0.1 * index])
        position /= np.linalg.norm(position)
        orbit = 499.0 * np.column_stack([np.cos(2 * np.pi * times / YEAR), np.sin(2 * np.pi * times / YEAR), 0 * times])
        group = np.where(np.repeat(rng.random(epochs) < np.linspace(0.2, 0.9, epochs), 4), "new", "old")
        pulsars.append(
            po.Pulsar(
                name=f"J{1000 + index}+0000",
                position=position,
                times=times,
                residuals=0.0,
                errors=rng.uniform(2e-7, 5e-7, len(times)),
                frequencies=frequencies,
                design_matrix=np.column_stack([quadratic(times), frequencies**-2.0]),
                flags={"group": group},
                sun=SunGeometry(0 * orbit, orbit, np.tile(position, (len(times), 1))),
            )
        )
    return pulsars


def edit(path, pattern, replacement):
    text, count = re.subn(pattern, replacement, path.read_text(), flags=re.MULTILINE)
    assert count
    path.write_text(text)


def delay(tim, seconds_at):
    """Move each TOA by a function of its MJD."""

    def moved(match):
        return match[1] + f"{Decimal(match[2]) + Decimal(float(seconds_at(float(match[2])))) / 86400:.16f}"

    edit(tim, r"^([^C\s]\S*\s+[\d.]+\s+)(5\d{4}\.\d+)", moved)
