"""Fp and Fe, the search's p-value, and what a loud source does to the verdict."""

import numpy as np
import pytest
from helpers import close, ideal_array, reference, within
from scipy import stats
from skies import binary_columns, quiet_array, random_binaries, strain_of, with_binary, with_signal

import pint_optstat as po
from pint_optstat.data.pulsar import time_range
from pint_optstat.data.sky import directions

FAINT = {"noise": "none", "amplitude": 1e-17, "modes": 10}


@pytest.mark.parametrize("name", ["ng15", "epta_dr2"])
def test_the_reference_values(name, shared, ng15, epta):
    expected = reference(shared, "shared_errors")[name]["single_source"]
    analysis = po.Analysis(*ng15, modes=14) if name == "ng15" else po.Analysis(epta, modes=9, amplitude=10**-14.6)
    ra, dec = np.transpose(expected["ra_dec"])
    found = analysis.single_source(expected["frequency"], ra=ra, dec=dec)
    close(found.fp, expected["fp"], 1e-4)
    close(found.fe, expected["fe"], 1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_an_earth_term_at_snr_30_is_recovered(seed):
    pulsars = ideal_array(30, seed, cadence=28, jitter=1)
    pulsars, truth = with_binary(
        pulsars, random_binaries(1, seed, frequency=(11 + 9 * seed) * 1e-9, chirp_mass=1e8), 30
    )
    part = po.optimal_statistic(pulsars, **FAINT, single_source=True).single_source
    within(part.loudest.frequency, truth["frequency"], 0.1 / time_range(pulsars)[1])
    place = directions(*np.radians([truth["ra"][0], truth["dec"][0]]))
    assert directions(part.loudest.ra, part.loudest.dec) @ place > np.cos(np.radians(10))
    close(part.loudest.strain, strain_of(truth), 0.2)
    assert part.p_value < 1e-5 and max(part.fp) > part.fp_threshold


@pytest.mark.long
@pytest.mark.slow
def test_the_p_value_is_uniform_under_a_background():
    def p_value(seed):
        pulsars = with_signal(quiet_array("epta", seed, epochs=30), 1e-14, "hd", seed)
        options = {"amplitude": 1e-14, "modes": 10, "single_source": [3e-9, 5e-9, 8e-9], "seed": seed}
        return po.optimal_statistic(pulsars, "none", **options).single_source.p_value

    assert stats.kstest([p_value(seed) for seed in range(100)], "uniform").pvalue > 0.01


@pytest.mark.slow
def test_a_source_that_explains_the_correlations_is_named_first_and_is_no_evidence(tmp_path):
    pulsars, _ = with_binary(quiet_array("nanograv", 1), binary_columns(), 40)
    model = {"noise": "none", "amplitude": 2e-15, "modes": 10}
    assert po.optimal_statistic(pulsars, **model).snr > 4
    result = po.optimal_statistic(pulsars, **model, single_source=True)
    assert abs(result.single_source.without_loudest.snr) < 2
    assert result.verdict.finding is None and "single source" in " ".join(result.verdict.reasons)
    assert "nHz" in str(result).splitlines()[0]
    result.save(tmp_path / "report")
    assert {"fp.png", "fe_map.png"} <= {path.name for path in (tmp_path / "report").rglob("*.png")}
    assert po.Result.load(tmp_path / "report").single_source == result.single_source


def test_draws_that_are_all_alike_give_the_search_at_fixed_noise():
    pulsars, _ = with_binary(quiet_array("epta", 2), binary_columns(), 6)
    chain = {"gw_log10_A": -15 + 1e-9 * np.random.default_rng(0).standard_normal(40)}
    result = po.optimal_statistic(pulsars, "none", chain=chain, modes=10, single_source=[6e-9, 2e-8], jobs=1)
    close(result.draws.single_source.fe[0], result.single_source.fe, 1e-5)
    close(result.draws.single_source.fp[-1], result.single_source.fp, 1e-5)


def test_frequencies_in_nanohertz_are_refused():
    with pytest.raises(po.InputError, match=r"in Hz.*such as 6\.1e-9"):
        po.optimal_statistic(quiet_array("epta", 0), **FAINT, single_source=[6.1])


@pytest.mark.slow
def test_the_challenge_set_without_a_source_shows_none(release):
    assert po.optimal_statistic(release("mdc2"), "fit", single_source=True).single_source.p_value > 0.01
