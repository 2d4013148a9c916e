"""Each statistic against simulated data. The data are projected by dense matrices or by the injector, not by (X, Z)."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import close, ideal_array, irregular_array, realise, within
from scipy import stats

import pint_optstat as po
from pint_optstat.data.patterns import cross_pattern, pair_indices
from pint_optstat.engine.array import reduce_with_operator, resolve_array
from pint_optstat.engine.plan import plan_array
from pint_optstat.simulation.synthesis import Synthesiser, noise_series
from pint_optstat.statistics.amplitude.limits import neyman_limits, try_amplitude
from pint_optstat.statistics.distributions.cross_form import CrossForm
from pint_optstat.statistics.pairs.correlations import Pairs

AMPLITUDE = 2e-14
PULSARS, NOISE = irregular_array(5, count=6, amplitude=AMPLITUDE)


def simulated_modes(count, pattern):
    """The array's modes with `count` fresh data sets: injected series and drawn noise, through the real reduction."""
    model = resolve_array(plan_array(PULSARS, NOISE), AMPLITUDE, reduce_with_operator)
    background = po.Background.power_law(AMPLITUDE, pattern=pattern)
    synthesiser, mixing = Synthesiser(background.spectrum, PULSARS), background.mixing_matrix(model.positions)
    paths = [
        rotation @ reduced.operator for rotation, reduced in zip(model.modes.rotations, model.reduced, strict=True)
    ]
    to_toas, rng = [synthesiser.interpolation(pulsar.times) for pulsar in PULSARS], np.random.default_rng(1)
    for seed in range(count):
        grids = mixing @ synthesiser.draw(rng, len(PULSARS))
        series = (
            matrix @ grid + noise_series(pulsar, NOISE[pulsar.name], seed=seed)
            for matrix, grid, pulsar in zip(to_toas, grids, PULSARS, strict=True)
        )
        yield replace(model.modes, data=np.array([path @ each for path, each in zip(paths, series, strict=True)]))


@pytest.fixture(scope="module")
def signal_runs():
    return list(simulated_modes(1000, "hd"))


@pytest.mark.slow
def test_p_values_are_uniform_under_the_null():
    analysis = po.Analysis(PULSARS, NOISE, amplitude=AMPLITUDE)
    runs = [modes.filtered(AMPLITUDE) for modes in simulated_modes(600, "uncorrelated")]
    null = analysis.null_distribution()
    assert stats.kstest([null.survival(Pairs.of(run).estimate().snr) for run in runs], "uniform").pvalue > 0.01
    npmv = analysis.npmv()[1]
    assert stats.kstest([npmv.survival(CrossForm(run).npmv()[0]) for run in runs[:150]], "uniform").pvalue > 0.01


def test_pair_covariance_matches_the_samples(signal_runs):
    analysis = po.Analysis(PULSARS, NOISE, amplitude=AMPLITUDE)
    rho = np.array([Pairs.of(modes.filtered(AMPLITUDE)).rho for modes in signal_runs])
    centred = rho - rho.mean(axis=0)
    products = centred[:, :, None] * centred[:, None, :]
    errors = products.std(axis=0) / np.sqrt(len(rho))
    within(products.mean(axis=0), analysis.pair_covariance, 4 * errors)
    assert np.abs((products.mean(axis=0) - np.diag(analysis.pairs.sigma**2)) / errors).max() > 5


def test_pair_covariance_follows_its_definition():
    analysis = po.Analysis(PULSARS, NOISE, amplitude=AMPLITUDE)
    Z, coupling = analysis.filtered.Z, AMPLITUDE**2 * cross_pattern("hd", analysis.model.positions)

    def K(i, k):
        return Z[i] if i == k else coupling[i, k] * Z[i] @ Z[k]

    pairs, weights = list(zip(*pair_indices(len(Z)), strict=True)), analysis.pairs.weights
    expected = [[np.trace(K(i, k) @ K(m, j)) + np.trace(K(i, m) @ K(k, j)) for k, m in pairs] for i, j in pairs]
    close(analysis.pair_covariance, expected / np.outer(weights, weights), 1e-8)


def test_limits_cover(signal_runs):
    """The true amplitude is under the limit exactly when the test of that amplitude does not reject it."""
    distribution = CrossForm(signal_runs[0].filtered(AMPLITUDE)).under_signal()
    tails = [distribution.cumulative(Pairs.of(modes.filtered(AMPLITUDE)).estimate().snr) for modes in signal_runs]
    within(np.mean(np.greater(tails, 0.05)), 0.95, 3 * np.sqrt(0.05 * 0.95 / len(tails)))
    assert stats.kstest(tails, "uniform").pvalue > 0.01
    for rank in (10, 500):
        modes = signal_runs[np.argsort(tails)[rank]]
        upper = neyman_limits(modes).upper
        assert (upper > AMPLITUDE) == (rank > 50)
        assert upper == 0 or abs(try_amplitude(modes, upper).observed + 1.645) < 0.01


def test_the_limit_looks_past_faint_amplitudes_that_are_rejected():
    """With too little common power in P, a real background often gives an S/N far below zero."""
    arrays = (po.Analysis(ideal_array(8, seed, 5e-15), "none", modes=6) for seed in range(30))
    misled = [each for each in arrays if try_amplitude(each.model.modes, 1e-17).observed < -3]
    accepted = [each for each in misled if try_amplitude(each.model.modes, 5e-15).observed > -1.6]
    assert len(accepted) > 3
    for limits in (each.limits() for each in accepted):
        assert limits.interval[1] > limits.upper > 5e-15


def test_a_loud_signal_has_a_two_sided_interval():
    analysis = po.Analysis(ideal_array(16, amplitude=1e-14), "none", modes=8)
    limits = analysis.limits()
    assert 0 < limits.interval[0] < 1e-14 < limits.upper < limits.interval[1] < np.inf
    within([try_amplitude(analysis.model.modes, end).observed for end in limits.interval], [1.96, -1.96], 0.01)


@pytest.mark.parametrize("modes", [None, 10])
def test_a_clock_error_shows_in_the_monopole_term(modes):
    pulsars = ideal_array(25)
    none, fits = po.load_noise("none", pulsars), []
    for seed in range(12):
        data = realise(pulsars, none, po.Background.power_law(1e-14, pattern="monopole"), seed)
        fits.append(po.Analysis(data, "none", amplitude=1e-14, modes=modes).components())
    hd, monopole, _ = np.transpose([fit.amplitude_squared / fit.sigma for fit in fits])
    assert monopole.min() > 5  # a detection every time, and never one of Hellings-Downs
    assert np.abs(hd).max() < 3
    close(np.mean([fit.amplitude_squared[1] for fit in fits]), 1e-28, 0.3)


@pytest.mark.slow
def test_the_spectrum_recovers_the_power_law_with_the_exact_kernel_in_P():
    pulsars = ideal_array(25)
    none, background = po.load_noise("none", pulsars), po.Background.power_law(1e-14)
    spectra = [
        po.Analysis(realise(pulsars, none, background, seed), "none", amplitude=1e-14).spectrum(6) for seed in range(30)
    ]
    expected = background.spectrum(spectra[0].frequencies) * spectra[0].frequencies[0]
    close(np.mean([each.power for each in spectra], axis=0)[1:5], expected[1:5], 0.5)
