import numpy as np
import pytest
from helpers import close, irregular_array, within

import pint_optstat as po
from pint_optstat.engine.batched import draws, split_kernel
from pint_optstat.engine.batched.compiled import Shape, host_shape
from pint_optstat.engine.batched.gram import (
    CORNER,
    Packing,
    augmented_gram,
    filter_polynomial,
    filter_repeats,
    filter_stack,
    trial_log_ratios,
    without_leading,
    without_trailing,
)
from pint_optstat.engine.batched.kernel_root import KernelRoot, bands_of
from pint_optstat.inference.chain import Chain
from pint_optstat.noise.bases import KernelBasis
from pint_optstat.noise.spectra.power_law import POWER_LAW

pytestmark = pytest.mark.skipif(host_shape() is None, reason="needs llvmlite")


def random_gram(rng, size):
    return augmented_gram(rng.standard_normal((size + 3, size)), rng.standard_normal(size + 3))


@pytest.mark.parametrize("lanes", [None, Shape(8, 4), Shape(4, 3)])
@pytest.mark.parametrize("shared", [True, False])
def test_filters_are_the_plain_formulas(lanes, shared):
    rng = np.random.default_rng(0)
    for size, common, count in [(1, 1, 1), (5, 5, 3), (7, 2, 9), (12, 7, 8), (61, 28, 17)]:
        grams = np.array([random_gram(rng, size) for _ in range(1 if shared else count)]).repeat(
            count if shared else 1, 0
        )
        variances, template = rng.uniform(0.1, 2, (count, size)), rng.uniform(0.5, 1, (count, common))
        packing = Packing(common)
        Z = np.full((count, 3, len(packing.rows)), np.nan)
        log_ratios, solution = filter_stack(
            grams[0] if shared else grams, variances, template, packing, Z[:, 1], lanes, whole=True
        )
        assert np.isnan(Z[:, ::2]).all()
        for row, gram in enumerate(grams):
            inner, data = gram[:-1, :-1], gram[-1, :-1]
            inverse = np.linalg.inv(inner + np.diag(1 / variances[row]))
            expected = (inner - inner @ inverse @ inner)[-common:, -common:] * np.outer(template[row], template[row])
            within(packing.unpack(Z[row, 1]), expected, 1e-11)
            within(solution[row], inverse @ data, 1e-11)
            determinant = np.linalg.slogdet(np.eye(size) + inner * variances[row])[1]
            within(log_ratios[row], (data @ inverse @ data - determinant) / 2, 1e-11)


@pytest.mark.parametrize("lanes", [None, Shape(8, 4), Shape(4, 3)])
@pytest.mark.parametrize("terms", [1, 3])
def test_a_polynomial_gram_matrix_less_its_silent_columns_gives_the_same(lanes, terms):
    rng, count, size, packing = np.random.default_rng(0), 37, 23, Packing(5)
    grams = np.stack([random_gram(rng, size) for _ in range(terms)], axis=-1)
    monomials, template = np.vander(rng.random(count), terms, increasing=True), rng.uniform(0.5, 1, (count, 5))
    silent = rng.integers(0, size - 4, count)
    variances = np.where(np.arange(size) < silent[:, None], 1e-30, rng.uniform(0.1, 2, (count, size)))
    Z, plain_Z = np.empty((count, 15), np.float32), np.empty((count, 15))
    found = filter_polynomial(grams, monomials, variances, template, packing, Z, lanes, silent)
    plain = filter_stack(
        np.tensordot(monomials, grams, (1, 2)), variances, template, packing, plain_Z, None, whole=True
    )
    within(found[0], plain[0], 1e-10)
    within(found[1], plain[1], 1e-10)
    close(Z, plain_Z, 1e-6)


@pytest.mark.parametrize("lanes", [None, Shape(4, 3)])
def test_a_failed_draw_is_nan_and_spoils_no_other(lanes):
    gram, variances = random_gram(np.random.default_rng(1), 7), np.ones((11, 7))
    variances[2, 3] = -1e-9
    with np.errstate(invalid="ignore"):
        log_ratios = trial_log_ratios(gram[None], variances, lanes)
    assert np.isnan(log_ratios[2])
    close(np.delete(log_ratios, 2), trial_log_ratios(np.array([gram, gram]), variances[:1], None)[0, 1], 1e-12)


def test_either_end_can_be_eliminated():
    gram, variances, order = random_gram(np.random.default_rng(2), 9), np.array([0.5, 1, 2]), [6, 7, 8, *range(6), 9]
    trailing = without_trailing(gram, variances)
    close(trailing, without_leading(gram[np.ix_(order, order)], variances)[0], 1e-11)
    assert trailing[-1, -1] == CORNER


def test_leading_columns_become_noise_even_if_the_others_are_dependent():
    rng = np.random.default_rng(3)
    columns, data, variances = rng.standard_normal((40, 12)), rng.standard_normal(40), rng.uniform(0.1, 2, 7)
    columns[:, -1], columns[:, -2] = 0, columns[:, -3]
    covariance = np.eye(40) + (columns[:, :7] * variances) @ columns[:, :7].T
    rest = np.column_stack([columns[:, 7:], data])
    expected = rest.T @ np.linalg.solve(covariance, rest)
    gram, log_ratio = without_leading(augmented_gram(columns, data), variances)
    within(gram[:, :-1], expected[:, :-1], 1e-11)
    close(log_ratio, (data @ data - expected[-1, -1] - np.linalg.slogdet(covariance)[1]) / 2, 1e-11)


@pytest.mark.parametrize("steadier", [slice(0), slice(0, 2), slice(3, 6)])
def test_repeated_noise_is_factored_once_to_the_same_filters(steadier):
    rng, packing = np.random.default_rng(4), Packing(3)
    gram, variances, template = random_gram(rng, 9), rng.uniform(0.1, 2, (7, 9)), rng.uniform(0.5, 1, (7, 3))
    variances[:, :6] = variances[[0, 0, 2, 2, 2, 0, 6], :6]
    variances[:, steadier] = variances[[0, 0, 0, 0, 0, 0, 6], steadier]
    quick, plain = np.empty((2, 7, 6))
    found = filter_repeats(gram, variances, template, packing, quick, None)
    expected = filter_stack(gram, variances, template, packing, plain, None)
    close(np.column_stack([*found, quick]), np.column_stack([*expected, plain]), 1e-10)


def scattered_chain(pulsars, count):
    rng = np.random.default_rng(0)
    columns = {"gw_log10_A": np.append(rng.normal(-14.3, 0.15, count - 1), -19.5)}
    for pulsar in pulsars:
        columns[f"{pulsar.name}_red_noise_log10_A"] = rng.uniform(-17, -13, count)
        columns[f"{pulsar.name}_red_noise_gamma"] = rng.uniform(0, 7, count)
    return Chain(columns)


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(("modes", "tolerance"), [(5, 1e-7), (None, 1e-3)])
def test_a_long_chain_takes_quicker_routes_to_the_same_values(monkeypatch, compiled, modes, tolerance):
    pulsars, noise = irregular_array(3, count=5, epochs=120)
    options = {"modes": modes, "red_modes": 8, "chain": scattered_chain(pulsars, 260), "jobs": 1}
    monkeypatch.setattr(draws, "_WORTH_COMPILING", 0 if compiled else np.inf)
    quick = po.Analysis(pulsars, noise, **options).marginalisation
    assert bool(quick.engine.lanes) == compiled and split_kernel.can_split(quick.engine) == (modes is None)
    assert modes or split_kernel.SplitKernel(quick.engine).band(0).low < quick.engine.packing.size
    found = quick.draws()
    monkeypatch.setattr(draws, "_WORTH_COMPILING", np.inf)
    monkeypatch.setattr(split_kernel, "FEWEST_DRAWS", np.inf)
    expected = po.Analysis(pulsars, noise, **options).marginalisation.draws()
    within(found.snr, expected.snr, tolerance)
    close(found.sigma, expected.sigma, tolerance)
    within(found.log_likelihood, expected.log_likelihood, 10 * tolerance)


@pytest.mark.parametrize(
    "lowest, highest, amplitude",
    [(2.3, 4.3, 5e-15), (5.2, 6.99, 5e-15), (1.01, 2, 1e-15), (4, 4.001, 5e-15), (3, 5, 2e-13)],
)
def test_bands_of_gamma_give_the_plain_paths_snr(monkeypatch, lowest, highest, amplitude):
    pulsars, noise = irregular_array(3, count=5, epochs=120, amplitude=amplitude)
    rng = np.random.default_rng(0)
    chain = {"gw_gamma": rng.uniform(lowest, highest, 40), "gw_log10_A": rng.normal(np.log10(amplitude), 0.1, 40)}
    quick = po.Analysis(pulsars, noise, chain=chain, jobs=2)
    assert len(split_kernel.SplitKernel(quick._analysed.draws.engine).bands) >= round(highest - lowest)
    found = quick.marginalisation.draws()
    monkeypatch.setattr(split_kernel, "FEWEST_DRAWS_FREE_GAMMA", np.inf)
    expected = po.Analysis(pulsars, noise, chain=chain, jobs=1).marginalisation.draws()
    assert not np.array_equal(found.snr, expected.snr)
    within(found.snr, expected.snr, 0.01)
    close(found.sigma, expected.sigma, 2e-3)


def test_the_root_over_each_band_gives_the_kernel_at_any_gamma_within_it():
    basis, every = KernelBasis(0.0, 5e8, 256), np.linspace(1.01, 6.99, 60)
    for gammas in (every[rows] for rows in bands_of(every)):
        root = KernelRoot(basis, gammas)
        eigenfunctions = basis.scale(np.eye(basis.size), POWER_LAW, (0.0, root.gamma))
        for gamma, L, D in zip(gammas, root.evaluated(root.coefficients, gammas), root.variances(gammas), strict=True):
            factor = (eigenfunctions @ L * np.sqrt(D))[:32]
            exact = basis.scale(np.eye(basis.size), POWER_LAW, (0.0, gamma))[:32]
            scales = np.linalg.norm(exact, axis=1, keepdims=True)
            within((factor @ factor.T - exact @ exact.T) / scales / scales.T, 0, 2e-3)


def test_bands_of_gamma_hold_when_the_red_noise_is_all_over_its_prior(monkeypatch):
    pulsars, noise = irregular_array(3, count=5, epochs=120)
    chain = {**scattered_chain(pulsars, 100).columns, "gw_gamma": np.random.default_rng(1).uniform(2.5, 3.3, 100)}
    found = po.Analysis(pulsars, noise, chain=chain, red_modes=8).marginalisation.draws()
    monkeypatch.setattr(split_kernel, "FEWEST_DRAWS_FREE_GAMMA", np.inf)
    within(found.snr, po.Analysis(pulsars, noise, chain=chain, red_modes=8).marginalisation.draws().snr, 0.01)
