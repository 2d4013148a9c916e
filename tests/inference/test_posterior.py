import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import close, demo_pars, ideal_array, irregular_array, note_texts, realise, within

import pint_optstat as po
from pint_optstat.data.pulsar import time_range
from pint_optstat.data.units import DAY
from pint_optstat.engine.array import Reducer
from pint_optstat.inference.posterior.likelihood import PulsarLikelihood
from pint_optstat.inference.posterior.posterior import Posterior
from pint_optstat.inference.sampling import sampler
from pint_optstat.noise.bases import FourierBasis
from pint_optstat.noise.model import PulsarNoise, common_power_law
from pint_optstat.noise.process import Process
from pint_optstat.noise.spectra.base import SPECTRA
from pint_optstat.noise.weights import Weight
from pint_optstat.noise.white import WhiteTerm

PULSARS, NOISE = irregular_array(3, count=3, epochs=60, amplitude=2e-14)
NAME, COMMON = PULSARS[0].name, common_power_law(FourierBasis(time_range(PULSARS)[1], 5), 2e-14, 13 / 3)
KERNELS = {
    "squared_exponential": ({}, lambda x: np.exp(-(x**2) / 2)),
    "matern": ({"nu": 1.5}, lambda x: (1 + 3**0.5 * x) * np.exp(-(3**0.5) * x)),
    "quasi_periodic": (
        {"log10_gam_p": 0.3, "log10_p": 0.1},
        lambda x: np.exp(-(x**2) / 2 - 10**0.3 * np.sin(np.pi * x * 10**2.4 * DAY / (10**0.1 * 3.16e7)) ** 2),
    ),
}


@pytest.fixture
def short_chains(monkeypatch):
    monkeypatch.setattr(sampler, "GOOD_SAMPLE_SIZE", 10)


def kernel_keys(kernel, term="dm_gp", days=60):
    values = {"log10_sigma": -5.8, "log10_ell": 2.4, "dt": days} | KERNELS[kernel][0]
    return {f"{NAME}_{term}_{key}": value for key, value in values.items()}


def dense_log_likelihood(pulsars, noise, **more):
    return po.DenseArray(pulsars, noise, amplitude=2e-14, modes=5).first_order_log_likelihood(correlated=False, **more)


def test_every_view_of_the_posterior_has_the_dense_likelihood():
    posterior = Posterior(
        PULSARS, NOISE.with_pulsars({p.name: NOISE[p.name].with_named_white() for p in PULSARS}), COMMON, white=True
    )
    states = posterior.stated + 0.5 * posterior.steps * np.random.default_rng(0).standard_normal(
        (2, len(posterior.steps))
    )
    states[:, :2] = COMMON.values
    for state in states:
        noise = NOISE.with_pulsars({each.name: posterior.noise_at(state, index) for index, each in enumerate(PULSARS)})
        views = [posterior.likelihood(index) for index in range(3)]
        close(posterior.log_likelihood(state), dense_log_likelihood(PULSARS, noise), 1e-10)
        close(
            sum(each(each.parameters_of(noise[each.pulsar.name]))[0] for each in views),
            posterior.log_likelihood(state),
            1e-10,
        )
    moved = np.where(np.arange(len(state)) < posterior.white[0][0].place.start, states[0], state)
    gain = sum(posterior.log_ratio(moved, index) - posterior.log_ratio(state, index) for index in range(3))
    within(gain, posterior.log_likelihood(moved) - posterior.log_likelihood(state), 1e-6)


def test_a_common_process_with_a_pattern_adds_the_likelihood_ratio():
    plain, correlated = (Posterior(PULSARS, NOISE, replace(COMMON, pattern=each)) for each in ("uncorrelated", "hd"))
    expected = po.Analysis(PULSARS, NOISE, amplitude=2e-14, modes=5).log_likelihood_ratio()
    close(correlated.log_likelihood(plain.stated) - plain.log_likelihood(plain.stated), expected, 1e-7)


@pytest.mark.parametrize(("term", "index"), [("dm_gp", 2), ("chrom_gp", 4), ("red_noise", 0)])
@pytest.mark.parametrize("kernel", KERNELS)
def test_a_kernel_in_time_is_its_dense_matrix(tmp_path, kernel, term, index):
    noise, pulsar = po.load_noise(kernel_keys(kernel, term), PULSARS), PULSARS[0]
    knots = np.arange(pulsar.times.min(), pulsar.times.max() + 60 * DAY, 60 * DAY)
    hats = (
        np.array([np.interp(pulsar.times, knots, each) for each in np.eye(len(knots))])
        * (1400 / pulsar.frequencies) ** index
    )
    prior = 10**-11.6 * (
        KERNELS[kernel][1](np.abs(knots[:, None] - knots) / (10**2.4 * DAY)) + np.eye(len(knots)) / 500**2
    )
    dense = po.DenseArray(PULSARS, noise, amplitude=0.0, modes=5)
    within(dense.N(0), hats.T @ prior @ hats + np.diag(pulsar.errors**2), 1e-20)
    posterior = Posterior(PULSARS, noise, COMMON)
    within(posterior.log_likelihood(posterior.stated), dense_log_likelihood(PULSARS, noise), 1e-6)
    po.save_noise(noise, PULSARS, tmp_path / "noise.json")
    assert po.load_noise(tmp_path / "noise.json", PULSARS)[NAME] == noise[NAME]
    assert json.loads((tmp_path / "noise.json").read_text())["pint_optstat_format_version"] == 4


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_gradient_holds_with_a_kernel_and_overlapping_ecorrs(kernel):
    own = NOISE[NAME].with_terms(*po.load_noise(kernel_keys(kernel), PULSARS)[NAME].processes, WhiteTerm("ecorr", 2e-7))
    likelihood = PulsarLikelihood(PULSARS[0], own, COMMON)
    point, free = likelihood.parameters_of(own), np.ptp(likelihood.bounds, axis=1) > 0
    slopes = [(likelihood(point + step)[0] - likelihood(point - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(point))]
    within(likelihood(point)[1], slopes * free, 1e-5 * np.abs(slopes).max())


@pytest.mark.slow
@pytest.mark.parametrize("kernel", KERNELS)
def test_a_kernel_is_simulated_fitted_sampled_and_reported(short_chains, tmp_path, kernel):
    keys = kernel_keys(kernel)
    pulsars = realise(PULSARS, po.load_noise(keys, PULSARS), po.Background.power_law(0.0), 1)
    start = keys | {f"{NAME}_dm_gp_log10_sigma": -9.5}
    analysis = po.Analysis(pulsars, [start, "fit"], modes=3, red_modes=3, draws=40, jobs=1)
    within(analysis.noise[NAME].find("dm_gp").values[0], -5.8, 0.4)
    within(np.median(analysis.chain[f"{NAME}_dm_gp_log10_sigma"]), -5.8, 0.5)
    result, engine = analysis.result(full=True, sky_scrambles=10, phase_shifts=10), analysis.marginalisation.engine
    drawn = analysis.noise.with_pulsars(
        {
            each.name: analysis.noise[each.name].with_terms(*(term.at(7) for term in engine.draws.own[index]))
            for index, each in enumerate(pulsars)
        }
    )
    close(result.draws.snr[7], po.optimal_statistic(pulsars, drawn, modes=3, amplitude=engine.amplitudes[7]).snr, 1e-6)
    result.save(tmp_path / "report")
    po.save_chain(analysis.chain, tmp_path / "chain.npz")
    again = po.optimal_statistic(pulsars, analysis.noise, chain=tmp_path / "chain.npz", modes=3)
    close(again.draws.snr, result.draws.snr, 1e-8)
    assert np.all(np.diff(po.forecast(pulsars, 1e-14, noise=analysis.noise, years=4, steps=2).time_domain) > 0)


def test_a_basis_of_ones_own_takes_a_weight():
    class Lines:
        size, family = 2, property(lambda self: self)

        def columns(self, pulsar):
            return np.column_stack([np.cos(pulsar.times / 1e7), np.sin(pulsar.times / 3e7)])

        def scale(self, columns, spectrum, values):
            return columns @ (10 ** values[0] * np.array([[1, 0], [0.5, 1]]))

    process = Process("own", Lines(), SPECTRA["squared_exponential"], (-6.0, 2.0), weighted_by=Weight(2.0))
    noise = NOISE.with_pulsars({NAME: NOISE[NAME].with_terms(process)})
    assert not process.achromatic
    close(
        po.optimal_statistic(PULSARS, noise, amplitude=2e-14, modes=5).snr,
        po.DenseArray(PULSARS, noise, amplitude=2e-14, modes=5).snr,
        1e-8,
    )


def test_stated_priors_bound_the_fit_and_the_draws_and_are_recorded(cli, short_chains, tmp_path):
    priors = ["--prior", "gw_log10_A=-17,-16", "--prior", "*_efac=1.2,1.5", "--prior", "*red_noise_log10_A=-20,-17"]
    options = ["--noise", "fit", "--modes", 3, "--red-modes", 3, "--draws", 60, "--offline", "--jobs", 1, "--json"]
    result = json.loads(cli("run", *demo_pars(3), *priors, *options)[1])
    assert 1e-17 <= min(result["draws"]["common_amplitude"]) <= result["common_amplitude"] <= 1.000001e-16
    assert result["priors"]["gw_log10_A"] == [-17, -16] and result["priors"]["J0018-7002_red_noise_gamma"] == [0, 7]
    assert result["priors"]["J0018-7002_sim_efac"] == [1.2, 1.5]
    fitted = json.loads(cli("noise", *demo_pars(3), *priors[2:4], "--red-modes", 3, "--offline", "--json")[1])
    assert all(1.2 <= round(value, 9) <= 1.5 for key, value in fitted["noise"].items() if key.endswith("efac"))
    (note,) = [each for each in fitted["notes"] if each["values"].get("bound") == 1.2]
    on_bound = {key.split("_")[0] for key, value in fitted["noise"].items() if key.endswith("efac") and value < 1.2001}
    assert set(note["values"]["pulsars"]) == on_bound
    for bad, message in (
        ("gw_gama=1,2", "matches no parameter"),
        ("gw_log10_A=1e-15,1e-14", "reaches outside"),
        ("gw", "NAME=LOW,HIGH"),
    ):
        assert message in cli("run", *demo_pars(3), "--prior", bad, *options)[2]


def test_a_posterior_against_a_bound_is_warned_of_once(short_chains):
    pulsars = ideal_array(3, amplitude=3e-14)
    options = {"red_modes": 3, "jobs": 1, "prior": {"*log10_A": (-18, -14.5)}}
    notes = [
        each for each in po.sample_noise(pulsars, "none", 100, **options).notes if each.values.get("side") == "upper"
    ]
    assert {"gw_log10_A", "red_noise_log10_A"} <= {each.values["parameter"] for each in notes}
    assert len(notes) == len({each.values["parameter"] for each in notes})


def test_a_noise_model_file_states_a_normal_prior(short_chains, tmp_path):
    (tmp_path / "model.toml").write_text(
        'name = "ours"\n[[process]]\nkey = "red_noise"\nintrinsic = true\nmodes = 3\n'
        'priors.gamma = { kind = "normal", mean = 3.0, sigma = 0.2 }\n'
        'priors.log10_A = { kind = "uniform_in_amplitude", low = -20, high = -17 }\n'
    )
    pulsars = ideal_array(2)
    keys = {
        f"{each.name}_red_noise_{key}": value for each in pulsars for key, value in (("log10_A", -18), ("gamma", 3))
    }
    analysis = po.Analysis(pulsars, keys, noise_model=tmp_path / "model.toml", modes=3, draws=400, jobs=1)
    stem = f"{pulsars[0].name}_red_noise"
    within([analysis.chain[f"{stem}_gamma"].mean(), analysis.chain[f"{stem}_gamma"].std()], [3, 0.2], 0.04)
    within(np.median(10 ** analysis.chain[f"{stem}_log10_A"]), 0.5e-17, 1e-18)
    assert analysis.result().priors[f"{stem}_gamma"]["kind"] == "normal"


@pytest.mark.slow
def test_sampled_white_noise_keeps_the_verdict_and_reads_back(short_chains, tmp_path):
    analysis = po.Analysis(PULSARS, NOISE, modes=3, draws=40, sample_white=True, jobs=1)
    result, efacs = analysis.result(bayes_factor=True), analysis.chain[f"{NAME}_one_efac"]
    assert result.verdict.trusted and "left out" not in note_texts(result) and 0.03 < efacs.std() < 0.3
    within(efacs.mean(), NOISE[NAME].white[0].value, 3 * efacs.std())
    posterior = Posterior(PULSARS, *analysis.chain.terms, white=True)
    states = np.transpose([analysis.chain[name] for name in posterior.columns])[:2]
    within(np.diff(result.draws.log_likelihood[:2]), np.diff(list(map(posterior.log_likelihood, states))), 1e-6)
    po.save_chain(analysis.chain, tmp_path / "chain.npz")
    again = po.optimal_statistic(PULSARS, NOISE, chain=tmp_path / "chain.npz", modes=3)
    close(again.draws.snr, result.draws.snr, 1e-8)
    assert again.verdict.trusted and again.priors == result.priors


@pytest.mark.parametrize("field", ["residuals", "errors"])
def test_a_reducer_does_not_serve_other_data_under_one_name(field):
    reducer, changed = Reducer(), replace(PULSARS[0], **{field: 2 * getattr(PULSARS[0], field)})
    first, second = (reducer(each, PulsarNoise(), [], [COMMON.basis]).chi2 for each in (PULSARS[0], changed))
    close(second / first, 4 if field == "residuals" else 0.25, 1e-9)
