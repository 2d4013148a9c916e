from dataclasses import replace

import numpy as np
import pytest
from helpers import close, ideal_array, irregular_array, note_texts, realise, within

import pint_optstat as po
from pint_optstat.engine.design import post_fit
from pint_optstat.noise.white import WhiteTerm


def assert_agree(pulsars, noise, **options):
    fast, dense = (
        po.Analysis(pulsars, noise, **options),
        po.DenseArray(pulsars, po.load_noise(noise, pulsars), **options),
    )
    if options.get("modes"):
        rho, sigma = dense.pair_correlations()
        close([*fast.estimate, fast.estimate.snr], [dense.amplitude_squared, dense.sigma, dense.snr], 1e-8)
        close(fast.pairs.sigma, sigma, 1e-8)
        within(fast.pairs.rho, rho, 1e-8 * (sigma + np.abs(rho)))
    else:
        close(fast.estimate.sigma, dense.sigma, 1e-3)
        within(fast.estimate.snr, dense.snr, max(0.01, 1e-3 * abs(dense.snr)))


@pytest.mark.parametrize("modes", [None, 5, 12])
@pytest.mark.parametrize(("seed", "gamma"), [(0, 13 / 3), (1, 13 / 3), (2, 3), (3, 5), (4, 2), (5, 6)])
def test_irregular_arrays_with_ecorr(seed, gamma, modes):
    pulsars, noise = irregular_array(seed)
    overlapping = {name: own.with_terms(WhiteTerm("ecorr", 2e-7)) for name, own in noise.pulsars.items()}
    assert_agree(pulsars, replace(noise, pulsars=overlapping), amplitude=5e-15, gamma=gamma, modes=modes)


def test_a_loud_shallow_spectrum_takes_nodes_at_the_toas():
    pulsars = ideal_array(5, amplitude=1e-13, jitter=1.0)
    assert_agree(pulsars, "none", amplitude=1e-13, gamma=1.5)


def test_a_kernel_that_is_cut_short_says_so():
    pulsars = ideal_array(3, amplitude=1e-13, jitter=1.0, cadence=50)
    assert "is cut at" in note_texts(po.Analysis(pulsars, "none", amplitude=1e-13, gamma=1.2).model)


def test_red_noise_on_the_exact_kernel():
    pulsars, noise = irregular_array(7)
    assert_agree(pulsars, po.load_noise(noise, pulsars, exact_red=True), amplitude=5e-15)


@pytest.mark.parametrize("modes", [None, 10])
def test_mdc1(release, modes):
    assert_agree(release("mdc1"), "none", amplitude=5e-14, modes=modes)


@pytest.mark.parametrize("modes", [None, 10])
@pytest.mark.slow
def test_the_shorter_pulsars_of_ng5(release, modes):
    assert_agree(
        sorted(release("ng5"), key=lambda pulsar: len(pulsar.times))[:10], "none", amplitude=5e-15, modes=modes
    )


def test_dense_matrices_are_the_papers():
    pulsars, noise = irregular_array(0)
    dense, first = po.DenseArray(pulsars, noise, amplitude=5e-15, modes=6), pulsars[0]
    G, count = dense.G(0), len(first.times)
    assert G.shape == (count, count - 6)
    within(G.T @ first.design_matrix, 0, 1e-12)
    within(dense.R(0) @ first.residuals, post_fit(first.design_matrix, first.residuals, first.errors), 1e-16)
    within(dense.S_tilde(0, 1), dense.S_tilde(1, 0).T, 1e-12 * np.abs(dense.S_tilde(0, 1)).max())
    close(dense.expected_snr, 25e-30 / dense.sigma, 1e-14)


def test_first_order_likelihood_is_the_slope_of_the_full_one():
    pulsars, noise = irregular_array(0, count=3)
    dense = po.DenseArray(pulsars, noise, amplitude=5e-15)
    r = np.concatenate([dense.r(i) for i in range(3)])

    def full(strength):
        covariance = np.block(
            [[dense.P(i) if i == j else strength * 25e-30 * dense.S_tilde(i, j) for j in range(3)] for i in range(3)]
        )
        return -(r @ np.linalg.solve(covariance, r) + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2

    uncorrelated = dense.first_order_log_likelihood(correlated=False)
    close(uncorrelated, full(0), 1e-10)
    close(dense.first_order_log_likelihood() - uncorrelated, (full(1e-3) - full(-1e-3)) / 2e-3, 1e-5)


def test_the_default_amplitude_maximises_the_likelihood():
    pulsars, noise = irregular_array(2, amplitude=3e-14)
    best = po.Analysis(pulsars, noise, modes=8).model.amplitude
    values = [
        po.DenseArray(pulsars, noise, amplitude=best * factor, modes=8).first_order_log_likelihood(correlated=False)
        for factor in (0.99, 1, 1.01)
    ]
    assert values[1] > max(values[0], values[2])


def test_dense_refuses_what_would_not_fit():
    with pytest.raises(po.InputError, match="GB of memory"):
        po.DenseArray(ideal_array(2, years=100, cadence=3000), amplitude=1e-15)


def test_fast_path_builds_nothing_of_size_n_squared():
    import tracemalloc

    pulsars = ideal_array(2, years=10, cadence=2000, error=1e-5)
    tracemalloc.start()
    po.Analysis(pulsars, "none", amplitude=1e-15, jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 20_000**2 / 20


@pytest.mark.parametrize("gamma, amplitude", [(6.5, 1e-12), (6.9, 1e-11)])
def test_the_dense_path_keeps_its_digits_under_a_loud_steep_spectrum(gamma, amplitude):
    pulsars = po.simulate_array(6, po.Schedule(years=15, cadence=6, jitter=0.5), seed=1)
    pulsars = realise(pulsars, po.load_noise("none", pulsars), po.Background.power_law(amplitude, gamma=gamma), 1)
    fast = po.Analysis(pulsars, "none", amplitude=amplitude, gamma=gamma).estimate
    within(po.DenseArray(pulsars, amplitude=amplitude, gamma=gamma).snr, fast.snr, 0.02)
