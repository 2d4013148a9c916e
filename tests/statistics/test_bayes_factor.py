from dataclasses import replace

import numpy as np
import pytest
from helpers import close, ideal_array, irregular_array, note_texts, realise, within
from scipy.signal import lfilter
from scipy.special import logsumexp

import pint_optstat as po
from pint_optstat.inference.chain import Chain
from pint_optstat.noise.model import NoiseModel, PulsarNoise
from pint_optstat.statistics.significance.bayes_factor import reweighted

PULSARS, NOISE = irregular_array(4, count=5, amplitude=2e-14)
CHAIN = {"gw_log10_A": np.linspace(-14.2, -13.6, 12)}


@pytest.mark.parametrize("pattern", ["hd", "dipole", "monopole"])
@pytest.mark.parametrize(("modes", "tolerance"), [(6, 1e-8), (None, 1e-2)])
def test_the_fast_likelihood_ratio_is_the_dense_one(pattern, modes, tolerance):
    options = {"amplitude": 2e-14, "modes": modes}
    pulsars = realise(PULSARS, NOISE, po.Background.power_law(2e-14, pattern=pattern), 4)
    expected = po.DenseArray(pulsars, NOISE, **options).log_likelihood_ratio(pattern)
    assert abs(expected) > 0.1
    within(po.Analysis(pulsars, NOISE, pattern=pattern, **options).log_likelihood_ratio(), expected, tolerance)
    chain = Chain({"gw_log10_A": np.log10([2e-14])})
    result = po.optimal_statistic(pulsars, NOISE, pattern=pattern, chain=chain, bayes_factor=True, **options)
    within(result.draws.log_likelihood_ratio, expected, tolerance)


def test_under_a_pattern_that_the_data_reject_the_exact_kernel_errs_by_a_share_of_the_value():
    expected = po.DenseArray(PULSARS, NOISE, amplitude=2e-14).log_likelihood_ratio("monopole")
    assert expected < -100
    close(po.Analysis(PULSARS, NOISE, amplitude=2e-14, pattern="monopole").log_likelihood_ratio(), expected, 2e-4)


def test_it_tends_to_the_first_order_term():
    errors = []
    for amplitude in (1e-16, 1e-17):
        analysis = po.Analysis(PULSARS, NOISE, amplitude=amplitude, modes=6)
        first_order = amplitude**2 * analysis.estimate.snr / analysis.estimate.sigma
        errors.append(abs(analysis.log_likelihood_ratio() / first_order - 1))
    assert errors[1] < errors[0] / 90 < 1e-3


def test_the_bayes_factor_is_the_ratio_of_evidences():
    pulsars = ideal_array(5, seed=2, amplitude=1e-14, cadence=4)
    noise = NoiseModel({pulsar.name: PulsarNoise(complete=True) for pulsar in pulsars})
    grid = np.linspace(-15.5, -12.5, 61)
    arrays = [po.DenseArray(pulsars, noise, amplitude=10**value, modes=4) for value in grid]
    correlated = np.array([each.log_likelihood() for each in arrays])
    expected = logsumexp(correlated) - logsumexp([each.first_order_log_likelihood(correlated=False) for each in arrays])
    found = po.optimal_statistic(pulsars, noise, modes=4, draws=1000, bayes_factor=True, jobs=1).bayes_factor
    assert abs(expected) > 0.3 and found.quotable and found.error < 0.02 * found.value
    within(found.value, np.exp(expected), 3 * found.error)
    masses = np.exp(correlated - logsumexp(correlated))
    within(found.posterior["log10_A"][1], np.interp(0.5, masses.cumsum() - masses / 2, grid), 0.02)


def test_the_error_allows_for_autocorrelation():
    chains = 0.3 * lfilter([1], [1, -0.9], np.random.default_rng(0).standard_normal((100, 3000)))
    factors = [reweighted(ratios, {}) for ratios in chains]
    close(np.mean([each.error for each in factors]), np.std([each.value for each in factors]), 0.25)


def test_too_few_draws_are_not_to_be_quoted():
    result = po.optimal_statistic(PULSARS, NOISE, modes=6, chain=Chain(CHAIN), bayes_factor=True)
    assert not result.bayes_factor.quotable and "not to be quoted" in str(result)


def test_a_chain_of_another_model_is_refused():
    def run(chain, modes=6):
        return po.optimal_statistic(PULSARS, NOISE, modes=modes, chain=chain, bayes_factor=True)

    with pytest.raises(po.InputError, match="sampled with correlations, as its column names say"):
        run(Chain({"gw_hd_log10_A": CHAIN["gw_log10_A"]}))
    draws = run(Chain(CHAIN)).draws
    with pytest.raises(po.InputError, match="as its stored likelihoods show"):
        run(replace(Chain(CHAIN), log_likelihoods=np.add(draws.log_likelihood, draws.log_likelihood_ratio)))
    assert "differs from ours" not in note_texts(
        run(replace(Chain(CHAIN), log_likelihoods=np.array(draws.log_likelihood)))
    )
    with pytest.raises(po.InputError, match="another basis, 4 modes"):
        run(Chain(CHAIN, details={"common_modes": 4, "span": 3e8}))


def test_the_draws_of_a_large_array_give_the_plain_ratio_and_p_value():
    pulsars, noise = irregular_array(1, count=30, epochs=40)
    model = {"noise": noise, "modes": 10, "amplitude": 1e-14}
    result = po.optimal_statistic(
        pulsars, **model, chain={"gw_log10_A": [-14.0] * 2}, bayes_factor=True, predictive=True
    )
    within(result.draws.log_likelihood_ratio, result.log_likelihood_ratio, 3e-3)
    close(result.draws.p_values, result.p_value, 3e-3)
