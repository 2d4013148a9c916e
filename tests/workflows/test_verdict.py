from dataclasses import replace

import numpy as np
import pytest
from helpers import close, ideal_array, irregular_array, realise

import pint_optstat as po
from pint_optstat.inference.chain import Chain


def uncorrelated(count, seed, amplitude):
    pulsars = ideal_array(count, seed, cadence=6)
    noise = {
        f"{each.name}_{key}": value
        for each in pulsars
        for key, value in (("log10_A", np.log10(amplitude)), ("gamma", 13 / 3))
    }
    model = po.load_noise(noise, pulsars, exact_red=True)
    return realise(pulsars, model, po.Background.power_law(0.0), seed)


def test_a_noise_model_that_fails_claims_neither_evidence_nor_its_absence():
    result = po.optimal_statistic(uncorrelated(20, 1, 1e-13), "none", amplitude=1e-15)
    first = str(result).splitlines()[0]
    assert abs(result.snr) > 5 and first.startswith("The noise model fails")
    assert "evidence" not in first and "no significant" not in first
    assert result.to_dict()["verdict"] | {"trusted": False, "finding": None} == result.to_dict()["verdict"]


def test_a_key_that_is_left_out_voids_the_verdict_and_like_warnings_share_a_line():
    pulsars = ideal_array(12)
    noise = {f"{each.name}_{key}": 1.0 for each in pulsars for key in ("efac", "wobble_log10_B", "wibble_log10_B")}
    text = str(po.optimal_statistic(pulsars, noise, modes=3))
    assert "24 of its keys were left out" in text.splitlines()[0]
    assert sum("wobble" in line for line in text.splitlines()) == 1


def test_with_draws_the_marginalised_result_leads_and_the_keys_keep_their_meaning():
    pulsars, noise = irregular_array(1, count=6, amplitude=2e-14)
    fixed = po.optimal_statistic(pulsars, noise, modes=5, amplitude=5e-14)
    result = po.optimal_statistic(
        pulsars, noise, modes=5, amplitude=5e-14, chain=Chain({"gw_log10_A": np.full(3, -13.7)})
    )
    close([result.snr, result.verdict.snr], [fixed.snr, result.draws.snr[0]], 1e-9)
    close(result.verdict.p_value, po.optimal_statistic(pulsars, noise, modes=5, amplitude=10**-13.7).p_value, 1e-3)
    assert f"median S/N {result.draws.snr[0]:.2f}" in str(result).splitlines()[0]


def test_an_interval_does_not_exclude_zero_beside_no_significance():
    result = po.optimal_statistic(uncorrelated(10, 2, 2e-14), "none", modes=8, limits=0.95)
    assert result.verdict.finding == "not significant" and result.limits.interval[0] == 0


def judged(pulsars, amplitude):
    return po.optimal_statistic(pulsars, "none", amplitude=amplitude, modes=None, jobs=1).verdict


@pytest.mark.long
@pytest.mark.slow
def test_of_200_arrays_whose_model_fails_none_announces_evidence():
    for seed in range(200):
        pulsars, rng = uncorrelated(6 + seed % 8, seed, 2e-14), np.random.default_rng(seed)
        if seed % 4 == 3:  # errors that are too small, in place of a common amplitude that is
            pulsars, amplitude = [replace(each, errors=each.errors / rng.uniform(2, 10)) for each in pulsars], 2e-14
        else:
            amplitude = 2e-14 / 10 ** rng.uniform(0.4, 2)
        assert judged(pulsars, amplitude).finding in (None, "not significant"), seed


@pytest.mark.long
@pytest.mark.slow
def test_of_200_arrays_with_the_right_model_few_lose_their_verdict():
    amplitudes = np.geomspace(1e-16, 5e-14, 200)
    arrays = (ideal_array(4 + seed % 10, seed, amplitude, cadence=6) for seed, amplitude in enumerate(amplitudes))
    assert sum(not judged(*each).trusted for each in zip(arrays, amplitudes, strict=True)) <= 4
