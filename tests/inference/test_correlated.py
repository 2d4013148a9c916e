import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import close, within
from plain_models import AMPLITUDES, GAMMAS, PRIOR, PlainArray
from scipy import stats

import pint_optstat as po
from pint_optstat.inference.evidence import bridge
from pint_optstat.inference.posterior.blocks import ProcessBlock
from pint_optstat.inference.posterior.earth_term import EarthTerm
from pint_optstat.inference.posterior.posterior import Posterior
from pint_optstat.inference.sampling.moves import grid
from pint_optstat.noise.model import common_power_law

slow = pytest.mark.slow
PLAIN_EFFECTIVE_DRAWS = 2000
RHO = (-8.0, -5.5)


def sampled(array, draws, **options):
    options = {"prior": PRIOR, "gamma": None, "correlated": True, "pattern": array.pattern, "jobs": 1} | options
    return po.sample_noise(array.pulsars, array.noise, draws, **array.options, **options)


def assert_same_posterior(chain, plain):
    """The bar is the Kolmogorov-Smirnov distance that so many independent draws pass in all but one trial of 1,000."""
    for name, column in zip(chain.columns, plain.T, strict=True):
        independent = 1 / (1 / chain.sampler.effective_sample_size[name] + 1 / PLAIN_EFFECTIVE_DRAWS)
        assert independent > (350 if name.startswith("gw") else 50), name
        assert stats.ks_2samp(chain[name], column).statistic < 1.95 / np.sqrt(independent), name


@pytest.mark.parametrize("pattern", ["hd", "monopole", "dipole"])
@pytest.mark.parametrize("modes", [2, 20])
def test_the_earth_terms_draws_have_its_conditional_mean_and_covariance(pattern, modes):
    array = PlainArray(5, modes, 1e-14, pattern, cadence=4)
    common = common_power_law(array.basis, 1e-14, 3.0)
    earth = EarthTerm(ProcessBlock("", common, 0), array.correlations - np.eye(5))
    X, Z = earth.filtered(np.array(Posterior(array.pulsars, array.noise, common).grams), np.array(common.values))
    rng, draws = np.random.default_rng(0), []
    for _ in range(600):
        earth.renew(X, Z, rng)
        draws.append(earth.coefficients(np.array(common.values), slice(None)).ravel())
    prior = np.kron(array.correlations - earth.share * np.eye(5), np.diag(common.variances()))
    whole = array.covariances(array.correlations, common.variances()[None], np.zeros((1, len(prior))))[0]
    gain = prior @ array.columns.T @ np.linalg.inv(whole)
    errors = np.sqrt(np.diag(prior - gain @ array.columns @ prior))
    within((np.mean(draws, axis=0) - gain @ array.data) / errors, 0, 4 / np.sqrt(600))
    close(np.std(draws, axis=0), errors, 0.12)


@slow
@pytest.mark.parametrize(("pattern", "move"), [("hd", "grid"), ("hd", "ensemble"), ("monopole", ""), ("dipole", "")])
def test_the_posterior_is_that_of_a_plain_sampler_on_the_dense_likelihood(pattern, move, monkeypatch):
    if move == "ensemble":
        monkeypatch.setattr(grid, "has_grid", lambda process: False)
    array = PlainArray(4, 2, 1e-14, pattern, seed=2, with_red=range(4), cadence=1)
    assert_same_posterior(sampled(array, 800), array.metropolis([AMPLITUDES, GAMMAS]))


@slow
@pytest.mark.parametrize("pattern", ["hd", "monopole", "uncorrelated"])
def test_so_is_a_free_spectrums(pattern):
    array = PlainArray(4, 3, 1e-14, pattern, seed=2, with_red=[0, 1], cadence=1)
    chain = sampled(array, 1200, common_spectrum="free", prior={"gw_log10_rho*": RHO})
    assert_same_posterior(chain, array.metropolis([RHO] * 3, steps=1500))


@slow
def test_sampled_white_noise_that_its_prior_pins_changes_nothing():
    array = PlainArray(3, 3, 2e-14, "monopole", seed=2)
    pinned = {"*efac": (0.999, 1.001), "*equad": (-10, -9.9)}
    chain = sampled(array, 600, sample_white=True, prior=PRIOR | pinned)
    common = replace(chain, columns={name: chain[name] for name in PRIOR})
    assert_same_posterior(common, array.metropolis([AMPLITUDES, GAMMAS], steps=500))


@pytest.fixture(scope="module")
def studied():
    array = PlainArray(6, 4, 2e-14, seed=3, cadence=2)
    options = {"draws": 400, "correlated": True, "free_gamma": True, "prior": PRIOR, "jobs": 1, **array.options}
    analysis = po.Analysis(array.pulsars, array.noise, **options)
    return array, analysis, analysis.result(bayes_factor=True, dropout=True)


def test_the_stored_likelihood_and_prior_are_the_dense_ones(studied):
    array, analysis, _ = studied
    for chain, correlations in ((analysis.correlated_chain, array.correlations), (analysis.chain, np.eye(6))):
        table = chain.to_table()
        plain = array.log_likelihoods(np.column_stack([table["gw_log10_A"], table["gw_gamma"]]), correlations)
        within(np.ptp(table["log_likelihood"] - plain), 0, 1e-6)
        close(table["log_prior"], -np.log(12), 1e-9)
        assert table["chain"].tolist() == sorted([0, 1, 2, 3] * 100)


def test_the_bayes_factor_and_the_dropout_factors_are_those_of_direct_integration(studied):
    array, _, result = studied
    factor, whole, alone = result.bayes_factor, array.log_evidence(array.correlations), array.log_evidence(np.eye(6))
    assert factor.method == "bridge" and factor.quotable
    within(np.log(factor.value), whole - alone, min(3 * factor.log_error, 0.2))
    for index in range(6):
        others = np.outer(*[np.arange(6) != index] * 2)
        apart = array.log_evidence(array.correlations * others + np.diag(~others.diagonal()))
        within(np.log(result.dropout.correlated[index]), whole - apart, 0.1)
        within(np.log(result.dropout.common[index]), min(alone - array.log_evidence(np.eye(6) * others), 700), 0.5)


def test_a_bridge_of_several_chains_gives_the_same(studied, monkeypatch):
    monkeypatch.setattr(bridge, "_ENOUGH_OVERLAP", 0.6)
    monkeypatch.setattr(bridge, "_MOST_CHAINS", 3)
    models = studied[1]._analysed.models
    found = bridge.bridge(models, models.correlated)
    assert found.strengths == [0, 0.5, 1] and not found.overlapping
    within(found.log_factor, studied[0].log_bayes_factor(), 3 * found.error)


def test_the_statistics_draws_stay_those_of_the_uncorrelated_model(studied):
    array, analysis, result = studied
    assert (
        result.posterior.pattern == "hd"
        and result.posterior.log10_A == analysis.correlated_chain["gw_log10_A"].tolist()
    )
    close(np.log10(result.draws.common_amplitude), result.posterior.uncorrelated.log10_A, 1e-12)
    assert result.posterior.uncorrelated.log10_A == analysis.chain["gw_log10_A"].tolist()
    assert 100 < result.posterior.effective_draws <= 400 and "gamma, Hellings-Downs" in str(result)


def test_the_figures_go_into_given_axes(studied):
    from matplotlib.figure import Figure

    first, second = Figure().subplots(2)
    studied[2].plot_contours(ax=first), studied[2].plot_dropout(ax=second)
    assert first.get_xlabel() == r"$\gamma$" and len(second.get_xticklabels()) == 6
    assert max(studied[2].dropout.common) > 1e100 and 1e6 < second.get_ylim()[1] < 1e8


def test_a_chain_reads_back_whole_and_is_not_taken_for_the_null(studied, tmp_path):
    array, analysis, _ = studied
    po.save_chain(analysis.correlated_chain, tmp_path / "chain.npz")
    again = po.load_chain(tmp_path / "chain.npz")
    assert np.array_equal(again.to_table().as_array(), analysis.correlated_chain.to_table().as_array())
    with pytest.raises(po.InputError, match="sampled with correlations"):
        po.optimal_statistic(array.pulsars, array.noise, chain=again, bayes_factor=True, **array.options)


def test_pandas_arviz_and_la_forge_read_a_chain(studied, tmp_path):
    arviz, core = pytest.importorskip("arviz"), pytest.importorskip("la_forge.core")
    chain = studied[1].correlated_chain
    assert chain.to_pandas().groupby("chain").size().tolist() == [100] * 4
    within(float(arviz.rhat(chain.to_arviz())["gw_gamma"]), 1, 0.05)
    po.save_chain(chain, tmp_path / "hd.core")
    theirs = core.Core(corepath=str(tmp_path / "hd.core"), burn=0)
    assert np.array_equal(theirs.get_param("gw_gamma"), chain["gw_gamma"])
    assert theirs.get_map_param("gw_gamma") == chain["gw_gamma"][np.argmax(chain.log_posteriors)]
    assert np.array_equal(po.load_chain(tmp_path / "hd.core").log_likelihoods, chain.log_likelihoods)


@slow
def test_a_free_spectrums_report_is_a_folder_from_which_ceffyl_recovers_the_power_law(tmp_path, cli):
    ceffyl, models = pytest.importorskip("ceffyl.Ceffyl"), pytest.importorskip("ceffyl.models")
    array = PlainArray(8, 4, 2e-14, seed=4, cadence=4)
    (tmp_path / "data").mkdir()
    for pulsar in array.pulsars:
        po.write_feather(pulsar, tmp_path / f"data/{pulsar.name}.feather", array.noise)
    words = ["run", tmp_path / "data", "--modes", 4, "--red-modes", 4, "--draws", 300, "--correlated", "--jobs", 1]
    status, printed, errors = cli(*words, "--common-spectrum", "free", "--out", tmp_path / "out")
    assert status == 0 and "free spectrum, Hellings-Downs" in printed, errors
    assert {"violins.png", "correlated_chain.npz"} <= {each.name for each in (tmp_path / "out").iterdir()}
    theirs, trials = ceffyl.ceffyl(str(tmp_path / "out")), np.linspace(-15, -13, 200)
    uniform = pytest.importorskip("enterprise.signals.parameter").Uniform
    law = ceffyl.signal(4, psd=models.powerlaw, params=[uniform(-15, -13)("log10_A")], const_params={"gamma": 13 / 3})
    theirs.add_signals([law])
    heights = np.array([theirs.ln_likelihood(np.array([each])) for each in trials])
    ours = json.loads(cli(*words, "--json")[1])["posterior"]["log10_A"]
    within(
        np.quantile(trials, 0.5, weights=np.exp(heights - heights.max()), method="inverted_cdf"), np.median(ours), 0.1
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"correlated": True, "draws": 10}, "give `modes`"),
        ({"correlated": True, "modes": 3}, "needs `draws` without `chain`"),
        ({"dropout": True, "modes": 3}, "needs `draws` without `chain`"),
        ({"common_spectrum": "flat", "modes": 3, "draws": 10}, "choose from broken, corner, free, power_law"),
        ({"common_spectrum": "free", "modes": 3, "draws": 10, "free_gamma": True}, "has no gamma"),
    ],
)
def test_what_cannot_be_sampled_is_refused_before_any_work(options, message):
    with pytest.raises(po.InputError, match=message):
        po.optimal_statistic("no such folder", **options)
