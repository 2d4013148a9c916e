import numpy as np
import pytest
from helpers import close, ideal_array, realise, within
from scipy import stats

import pint_optstat as po
from pint_optstat.data import sky
from pint_optstat.data.patterns import cross_pattern
from pint_optstat.inference.chain import Chain

PULSARS = po.simulate_array(24, po.Schedule(years=8, cadence=5), seed=1)
NONE, LOUD = po.load_noise("none", PULSARS), po.Background.power_law(2e-14)
POSITIONS = np.array([pulsar.position for pulsar in PULSARS])


def direction(ra, dec):
    return np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])


@pytest.mark.parametrize("pair_covariance", [False, True])
@pytest.mark.parametrize("source", [(1.0, 0.4), (4.5, -0.8)])
def test_the_map_peaks_at_an_injected_source(source, pair_covariance):
    pulsars = realise(PULSARS, NONE, LOUD.from_source(*source), 0)
    options = {"sky_map": 8, "lmax": 2, "sky_realisations": 200, "pair_covariance": pair_covariance}
    found = po.optimal_statistic(pulsars, NONE, modes=8, **options).anisotropy
    peak = np.argmax(np.divide(found.radiometer.amplitude_squared, found.radiometer.sigma))
    assert direction(found.radiometer.ra[peak], found.radiometer.dec[peak]) @ direction(*source) > np.cos(0.35)
    assert found.radiometer.p_value < 0.02


def test_an_even_map_is_hellings_downs_and_one_pixel_is_a_source():
    within(
        LOUD.from_sky_map(np.ones(12)).sky.correlations(POSITIONS), cross_pattern("hd", POSITIONS) + np.eye(24), 2e-3
    )
    ra, dec = sky.pixel_centres(64)
    pixel, source = LOUD.from_sky_map(np.arange(len(ra)) == 9000), LOUD.from_source(ra[9000], dec[9000])
    within(pixel.sky.correlations(POSITIONS), source.sky.correlations(POSITIONS), 1e-9)


def test_the_monopole_alone_is_the_statistic():
    result = po.optimal_statistic(realise(PULSARS, NONE, LOUD, 1), NONE, modes=4, lmax=0, sky_realisations=20)
    close(result.anisotropy.harmonics.c_lm, np.sqrt(4 * np.pi) * result.amplitude_squared, 1e-9)


def test_maps_over_draws():
    chain, options = Chain({"gw_log10_A": np.array([-14.0, -13.5])}), {"modes": 4, "sky_map": 1, "lmax": 1}
    pulsars = realise(PULSARS, NONE, LOUD, 1)
    draws = po.optimal_statistic(pulsars, NONE, chain=chain, **options).draws.anisotropy
    alone = po.optimal_statistic(pulsars, NONE, amplitude=10**-13.5, **options).anisotropy
    close(draws["radiometer"]["amplitude_squared"][1], alone.radiometer.amplitude_squared, 1e-7)
    close(draws["harmonics"]["C_l"][1], alone.harmonics.C_l, 1e-7)


def test_more_harmonics_than_the_array_can_tell_apart_are_refused():
    with pytest.raises(po.InputError, match="4 pulsars cannot tell 9 harmonics apart"):
        po.optimal_statistic(ideal_array(4), "none", lmax=2)


@pytest.mark.slow
def test_p_values_are_uniform_under_isotropic_backgrounds():
    from pint_optstat.statistics.pairs.sky_fits import SkyFit, harmonic_responses

    pulsars, p_values = PULSARS[::2], []
    responses = harmonic_responses(POSITIONS[::2], 2)
    for seed in range(500):
        filtered = po.Analysis(realise(pulsars, NONE, LOUD, seed), NONE, amplitude=2e-14, modes=16, jobs=1).filtered
        fit = SkyFit(filtered, pair_covariant=False, realisations=99, seed=seed)
        p_values.append((fit.radiometer(*sky.pixel_centres(2)).p_value, fit.harmonics(responses).p_value))
    for values in np.transpose(p_values):
        assert stats.kstest(values - 0.005, "uniform").pvalue > 0.01
