"""Simulated arrays of three bands and two telescopes, with each kind of noise that `noise='auto'` looks for."""

from dataclasses import replace

import numpy as np

import pint_optstat as po
from pint_optstat.data.pulsar import SunGeometry
from pint_optstat.data.units import DAY, YEAR
from pint_optstat.engine.design import quadratic
from pint_optstat.inference.search import outliers
from pint_optstat.inference.search.events import Event
from pint_optstat.noise.bases import FourierBasis
from pint_optstat.noise.model import NoiseModel, PulsarNoise
from pint_optstat.noise.process import Process
from pint_optstat.noise.selection import Selection
from pint_optstat.noise.weights import Weight
from pint_optstat.simulation.arrays import random_sky
from pint_optstat.simulation.synthesis import noise_series

SPAN, EVENT_MJD = 10 * YEAR, 55000.0
PROCESSES = {  # name, amplitude, gamma, weight
    "red": ("red_noise", 1e-13, 3.0, Weight()),
    "dm": ("dm_gp", 1e-13, 2.7, Weight(2.0)),
    "scattering": ("chrom_gp", 3e-14, 2.0, Weight(4.0)),
    "solar_wind": ("gp_sw", 3e-6, 1.5, Weight(2.0, solar_wind=True)),
    "band": ("band", 2e-13, 2.0, Weight(selection=Selection("band", (1000.0, 2000.0)))),
    "system": ("system", 2e-13, 2.0, Weight(selection=Selection("backend", ("north",)))),
}
EVENTS = {"dip": (40 * DAY, 2, -3e-6), "step": (YEAR, 0, 2e-6), "glitch": (YEAR, 0, -2e-6)}
KINDS = (*PROCESSES, *EVENTS, "outlier")


def bare_pulsar(name, position, rng, epochs):
    days = 53000 + np.sort(rng.uniform(0, SPAN / DAY, epochs))
    times = (days[:, None] * DAY + [0, 1800, 3600]).ravel()
    frequencies, year = (rng.uniform(0.95, 1.05, (epochs, 1)) * [750, 1400, 2600]).ravel(), 2 * np.pi * times / YEAR
    earth = 499 * np.column_stack([np.cos(year), 0.917 * np.sin(year), 0.398 * np.sin(year)])
    return po.Pulsar(
        name=name,
        position=position,
        times=times,
        residuals=np.zeros(len(times)),
        errors=rng.uniform(1.5e-7, 4e-7, len(times)),
        frequencies=frequencies,
        design_matrix=np.column_stack(
            [quadratic(times), quadratic(times) / frequencies[:, None] ** 2, np.sin(year), np.cos(year)]
        ),
        flags={"f": rng.choice(["north", "south"], epochs).repeat(3)},
        sun=SunGeometry(0 * earth, earth, np.tile(position, (len(times), 1))),
    )


def with_noise(pulsar, kinds, rng, seed):
    """The pulsar with white noise and these kinds in its residuals, and the model that has their true covariance."""
    processes = [
        Process.power_law(name, FourierBasis(SPAN, 30), amplitude, gamma, weighted_by=weight, intrinsic=kind == "red")
        for kind, (name, amplitude, gamma, weight) in PROCESSES.items()
        if kind in kinds
    ]
    truth = PulsarNoise(tuple(processes), complete=True)
    residuals = noise_series(pulsar, truth, seed=seed)
    for kind in sorted(EVENTS.keys() & set(kinds)):
        event = Event(0, kind, EVENT_MJD * DAY, *EVENTS[kind])
        truth = truth.with_terms(term := event.as_process(kind))
        residuals = residuals + event.amplitude * term.resolved_basis.columns(pulsar)[:, 0]
    if "outlier" in kinds:
        mask = rng.permutation(len(residuals)) < len(residuals) // 100
        residuals = residuals + mask * pulsar.errors * rng.uniform(10, 40, len(mask)) * rng.choice([-1, 1], len(mask))
        truth = outliers.with_marks(pulsar, truth, mask)
    return replace(pulsar, residuals=residuals), truth


def noisy_array(seed, kinds=(), count=10, amplitude=0.0, epochs=120):
    """With `kinds` "mixed", each pulsar has two of them. A seed fixes the sky, white noise and background."""
    bare = [
        bare_pulsar(*each, np.random.default_rng([seed, index]), epochs)
        for index, each in enumerate(random_sky(count, seed).items())
    ]
    signal, rng = po.background_series(bare, po.Background.power_law(amplitude), seed=seed), np.random.default_rng(seed)
    made = [
        with_noise(each, rng.choice(KINDS, 2, replace=False) if kinds == "mixed" else kinds, rng, seed) for each in bare
    ]
    pulsars = [replace(each, residuals=each.residuals + signal[each.name]) for each, _ in made]
    return pulsars, NoiseModel({each.name: truth for each, truth in made}, common_amplitude=amplitude)
