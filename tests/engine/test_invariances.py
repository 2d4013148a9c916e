from dataclasses import replace

import numpy as np
import pytest
from helpers import close, ideal_array, irregular_array, note_texts, within
from hypothesis import given, settings
from hypothesis import strategies as st

import pint_optstat as po
from pint_optstat.data.patterns import hellings_downs

seeds, kernels = st.integers(0, 10_000), st.sampled_from([None, 6])


def assert_unchanged(seed, modes, change):
    pulsars, noise = irregular_array(seed, count=3, epochs=20)
    rng = np.random.default_rng(seed)
    before, after = (
        po.Analysis(each, noise, amplitude=5e-15, modes=modes).estimate
        for each in (pulsars, [change(pulsars[index], rng) for index in rng.permutation(3)])
    )
    close(after.sigma, before.sigma, 1e-8)
    within(after.snr, before.snr, 1e-7)


@given(seeds, kernels)
def test_order_of_toas_and_pulsars(seed, modes):
    assert_unchanged(seed, modes, lambda pulsar, rng: pulsar.take(rng.permutation(len(pulsar.times))))


@given(seeds, kernels)
def test_scaled_repeated_and_null_design_columns(seed, modes):
    def change(pulsar, rng):
        M = pulsar.design_matrix
        columns = np.column_stack([M, M[:, rng.integers(0, 6, 3)], M[:, 0] + M[:, 5], np.zeros(len(M))])
        return replace(pulsar, design_matrix=(columns * 10 ** rng.uniform(-12, 12, 11))[:, rng.permutation(11)])

    assert_unchanged(seed, modes, change)


@given(seeds, kernels)
def test_adding_a_timing_model_to_the_residuals(seed, modes):
    assert_unchanged(
        seed, modes, lambda p, rng: replace(p, residuals=p.residuals + p.design_matrix @ rng.normal(0, 1e-2, 6))
    )


@settings(max_examples=10)
@given(seeds, kernels)
def test_the_appendix_estimator_is_the_optimal_statistic(seed, modes):
    pulsars, noise = irregular_array(seed, count=3, epochs=20)
    dense = po.DenseArray(pulsars, noise, amplitude=5e-15, modes=modes)
    rho, sigma = dense.pair_correlations()
    chi = np.array([hellings_downs(pulsars[i].position @ pulsars[j].position) for i, j in dense.pairs])
    filters = [np.linalg.solve(dense.P(i), np.linalg.solve(dense.P(j), dense.S_tilde(j, i)).T) for i, j in dense.pairs]
    numerator = sum(dense.r(i) @ Q @ dense.r(j) for Q, (i, j) in zip(filters, dense.pairs, strict=True))
    denominator = sum(np.trace(Q @ dense.S_tilde(j, i)) for Q, (i, j) in zip(filters, dense.pairs, strict=True))
    within(np.sum(rho * chi / sigma**2) / np.sum(chi**2 / sigma**2), numerator / denominator, 1e-8 * denominator**-0.5)


def test_the_exact_kernel_adds_a_missing_spin_down_and_says_so():
    pulsars = ideal_array(3, amplitude=1e-14)
    lacking = [replace(pulsars[0], design_matrix=pulsars[0].design_matrix[:, :2], parameters=()), *pulsars[1:]]
    result = po.optimal_statistic(lacking, "none")
    close(result.snr, po.optimal_statistic(pulsars, "none").snr, 1e-9)
    assert "F1 not fitted: added" in note_texts(result)
    assert "F1 not fitted, and left so" in note_texts(po.optimal_statistic(lacking, "none", modes=5))


def test_a_pulsar_without_information_gets_no_weight():
    pulsars = ideal_array(4, amplitude=1e-14, frequencies=(800, 1400))
    each_epoch_jumped = np.repeat(np.eye(len(pulsars[3].times) // 2), 2, axis=0)
    blind = replace(pulsars[3], design_matrix=each_epoch_jumped, parameters=())
    result = po.optimal_statistic([*pulsars[:3], blind], "none", amplitude=1e-14, modes=5)
    close(result.snr, po.optimal_statistic(pulsars[:3], "none", amplitude=1e-14, modes=5).snr, 1e-10)
    assert [pair["sigma"] is None for pair in result.pairs] == [blind.name == pair["b"] for pair in result.pairs]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda pulsars: pulsars[:1], "at least two pulsars"),
        (lambda pulsars: [*pulsars, pulsars[0]], "given twice"),
        (lambda pulsars: [pulsars[0].take(np.arange(3)), pulsars[1]], "3 TOAs for 3 timing parameters"),
        (lambda pulsars: [replace(pulsars[0], errors=0 * pulsars[0].errors)], "TOA 1 has an error that is zero"),
        (lambda pulsars: [replace(pulsars[0], errors=np.nan * pulsars[0].errors)], "NaN"),
        (lambda pulsars: [replace(pulsars[0], residuals=pulsars[0].residuals[:5])], "one value for each TOA"),
    ],
)
def test_bad_arrays_are_refused(change, cause):
    with pytest.raises(po.InputError, match=cause):
        po.Analysis(change(ideal_array(2)), "none")
