"""The numbers of Chamberlin et al. (2015)."""

import numpy as np
import pytest
from helpers import close, ideal_array, irregular_array, within
from scipy.special import ndtr

import pint_optstat as po
from pint_optstat.data.units import YEAR
from pint_optstat.simulation.future import extended
from pint_optstat.simulation.scaling import ScalingLaws, kappa, kappa_prime

RUNS = 10_000


@pytest.mark.slow
def test_the_histogram():
    pulsars = po.simulate_array(36, po.Schedule(years=5, cadence=20, error=1e-7), seed=0)
    found = po.campaign(pulsars, [1e-14], seed=0, realisations=RUNS).summaries[0]
    close(found["sigma"], 1.08e-29, 0.05)
    close(found["null_spread"], found["sigma"], 3 * np.sqrt(0.7 / RUNS))
    within(found["mean"], 1e-28, 3 * found["bias_error"])
    error = np.sqrt(0.006 / RUNS)
    within(found["false_alarm_probability"], found["exact_false_alarm_probability"], 3 * error)
    within(found["exact_false_alarm_probability"], 0.006, 3 * error)
    assert found["exact_false_alarm_probability"] > 2 * ndtr(-3)


def test_snr_against_time():
    result = po.forecast(20, 1e-15, years=30, error=50e-9, cadence=20, steps=6, target=3)
    close(result.intermediate[1:], result.time_domain[1:], 0.02)
    close(result.closed_form, result.frequency_integral, 1e-8)
    close(np.interp(result.years_to_target, result.years, result.time_domain), 3, 0.03)
    assert set(result.regime) == {"intermediate"}


def laws(error, gamma=13 / 3):
    return ScalingLaws(amplitude=1e-15, gamma=gamma, error=error, cadence=20 / YEAR, chi_squared=4.0)


def test_constants_and_threshold():
    close([kappa(13 / 3), kappa_prime(13 / 3)], [0.840989, 26 / 23], 1e-6)
    close(laws(1e-7).rms_threshold(5 * YEAR), 300e-9, 2e-3)
    assert [laws(error).regime(5 * YEAR) for error in (310e-9, 290e-9, 1e-12)] == ["weak", "intermediate", "strong"]


@pytest.mark.parametrize("gamma", [2, 13 / 3, 6])
def test_each_law_is_the_integral_in_its_limit(gamma):
    weak, late = laws(1e-4, gamma), laws(5e-8, gamma)
    close([weak.weak(5 * YEAR), weak.closed_form(5 * YEAR)], weak.frequency_integral(5 * YEAR), 1e-4)
    close([late.late_time(1e5 * YEAR), late.intermediate(1e5 * YEAR)], late.frequency_integral(1e5 * YEAR), 1e-3)


def test_a_real_arrays_forecast_is_the_longer_array():
    short, long = (ideal_array(8, years=years) for years in (6, 12))
    result = po.forecast(short, 2e-15, years=6, steps=2, target=1.5)
    expected = [4e-30 / po.Analysis(each, "none", amplitude=2e-15).estimate.sigma for each in (short, long)]
    close([result.time_domain[0], result.time_domain[-1]], expected, 2e-3)
    close(result.frequency_integral, result.time_domain, 0.1)
    assert result.time_domain[0] < 1.5 < result.time_domain[-1]
    assert 0 < result.more_years_to_target < 6


def test_the_future_gets_its_own_dmx_columns():
    from dataclasses import replace

    pulsar = irregular_array(1, epochs=120)[0][0]
    bins = ((pulsar.times.max() - pulsar.times) // (YEAR / 4)).astype(int)
    dmx = (bins[:, None] == np.unique(bins)) / pulsar.frequencies[:, None] ** 2
    longer = extended(replace(pulsar, design_matrix=np.hstack([pulsar.design_matrix, dmx])), pulsar.times.max(), 3)
    future = longer.design_matrix[len(pulsar.times) :]
    assert future.shape == (3 * np.sum(bins < 4), 6 + dmx.shape[1] + 3 * len(set(bins[bins < 4])))
    assert not future[:, 6 : 6 + dmx.shape[1]].any()
    within(longer.design_matrix[:, 2], longer.design_matrix[:, 1] ** 2, 1e-9)
