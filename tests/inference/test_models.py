"""Bayes factors between models of the shared signal, against plain integrals of the likelihood over the prior."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import close, ideal_array, note_texts, realise, within
from scipy.special import logsumexp
from scipy.stats import qmc, truncnorm

import pint_optstat as po
from pint_optstat.data.flags import FlagColumn, Flags
from pint_optstat.data.units import YEAR
from pint_optstat.inference.evidence.comparison import ModelSet
from pint_optstat.inference.evidence.links import bridged
from pint_optstat.inference.sampling.moves.ensemble import EnsembleMove
from pint_optstat.inference.sampling.moves.grid_population import GridPopulationMove
from pint_optstat.inference.sampling.moves.population import PopulationMove
from pint_optstat.inference.sampling.sampler import sample
from pint_optstat.noise.patterns.base import pattern_named
from pint_optstat.noise.patterns.spline import KNOTS
from pint_optstat.noise.population import member_log_prior
from pint_optstat.noise.spectra.stated import HUBBLE_CONSTANT, stated_spectrum
from pint_optstat.noise.stated_priors import StatedPriors
from pint_optstat.workflows.models.comparing import noise_and_models
from pint_optstat.workflows.models.fit_check import absorbed_tail_notes, truncation_notes
from pint_optstat.workflows.models.stating import read_model, shared_of
from pint_optstat.workflows.settings import Settings

PULSARS = ideal_array(5, seed=2, amplitude=2e-15)
PRIORS = ["*red_noise_log10_A=-15.5,-13.8", "*red_noise_gamma=3,5", "gw_log10_A=-16,-14", "dipole_log10_A=-16,-14"]
INTEGRAL_ERROR = 0.01  # in ln B, of the quasi-random sums below
SMALL = {"modes": 3, "red_modes": 3, "jobs": 1}
OMEGA = {
    "pattern": "hd",
    "spectrum": lambda f, level: 10**level + 0 * f,
    "unit": "omega",
    "priors": {"level": [-11, -7]},
}


@pytest.fixture(scope="module")
def every():
    priors = StatedPriors.of(PRIORS)
    settings = Settings(noise="none", draws=400, fourier_only=True, **SMALL)
    return ModelSet(noise_and_models(PULSARS, settings, replace(priors, more_to_come=True))[1]), priors


def log_evidence(posterior):
    """The mean likelihood over all of the prior that is allowed."""
    states = posterior.bounds[:, 0] + np.ptp(posterior.bounds, axis=1) * qmc.Sobol(
        len(posterior.bounds), seed=1
    ).random(2 ** (14 if len(posterior.bounds) < 16 else 17))
    states = states[[np.isfinite(posterior.log_prior(each)) for each in states]] if posterior.patterns else states
    return logsumexp(posterior.log_likelihoods(states)) - np.log(len(states))


@pytest.mark.parametrize(
    "model",
    [
        "none",
        *(
            pytest.param(each, marks=pytest.mark.slow)
            for each in ("hd", "monopole", "hd+dipole", "series1", "hd:broken", "hd:running")
        ),
        pytest.param("scalar_transverse", marks=pytest.mark.slow),
        pytest.param("spline", marks=[pytest.mark.slow, pytest.mark.long]),
        pytest.param({"name": "flat", "process": [OMEGA]}, marks=pytest.mark.slow, id="omega"),
    ],
)
def test_a_bayes_factor_is_that_of_a_plain_integral(every, model):
    models, priors = every
    shared = shared_of(read_model(model), models.base[0], priors)
    found = models.evidence(shared)
    expected = log_evidence(models._posterior(shared)) - log_evidence(models._posterior(models.base))
    assert found.bound is None and 0 < found.error < 0.15
    within(found.log_factor, expected, min(0.2, 3 * np.hypot(found.error, INTEGRAL_ERROR)))


def test_posteriors_that_do_not_meet_give_a_bound_on_the_right_side():
    rng = np.random.default_rng(0)
    below, above = rng.normal(40 - 50, 10, 400), rng.normal(40 + 50, 10, 400)
    for sign, bound in ((1, "lower"), (-1, "upper")):
        found = bridged(*(sign * each for each in (below, above)[::sign]))
        assert found.bound == bound and 0 < sign * found.log_factor < 40


def test_a_long_chain_makes_up_for_a_small_overlap():
    """One draw in a hundred of the upper model is like the lower one's, so its evidence is a hundred times as much."""
    rng = np.random.default_rng(0)
    found = bridged(
        rng.normal(-0.005, 0.1, 200), np.where(rng.random(20_000) < 0.01, rng.normal(0.005, 0.1, 20_000), 90)
    )
    assert found.bound is None
    within(found.log_factor, np.log(100), 3 * found.error)


def test_omega_and_strain_are_one_spectrum():
    frequencies, omega = np.array([2e-9, 1e-8]), 1e-9
    spectrum = stated_spectrum(OMEGA["spectrum"], {"level": (-11, -7)}, "omega", frequencies)
    close(
        spectrum.density(np.array([-9.0]), frequencies),
        HUBBLE_CONSTANT**2 * omega / (8 * np.pi**4 * frequencies**5),
        1e-12,
    )


@pytest.mark.slow
def test_a_table_in_a_model_file_is_its_power_law_and_the_folder_reads_back(tmp_path):
    frequencies, levels = np.logspace(-9, -7, 5), [-16.0, -15.0, -14.0]
    rows = [["log10_A", *levels], *([f, *(10**each * (f * YEAR) ** (-2 / 3) for each in levels)] for f in frequencies)]
    (tmp_path / "strains.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    (tmp_path / "table.toml").write_text('[[process]]\npattern = "uncorrelated"\ntable = "strains.csv"\n')
    found = po.compare_models(
        PULSARS,
        "none",
        models=[tmp_path / "table.toml"],
        draws=300,
        prior=PRIORS[:3],
        reference_frequency=1 / YEAR,
        **SMALL,
    )
    row = found.models[1]
    within(row.log10_bayes_factor, 0, 0.02)
    close(row.reference_amplitude.median, 10 ** np.median(row.posterior["gw_log10_A"]), 1e-3)
    found.save(tmp_path / "out")
    assert po.ModelComparison.load(tmp_path / "out") == found and (tmp_path / "out/models.html").exists()


@pytest.mark.parametrize(
    ("name", "cause"), [("hd:brokn", "unknown spectrum"), ("hd+dipol", "pattern"), ("series", "order")]
)
def test_a_misspelt_model_is_refused_before_any_loading(name, cause):
    with pytest.raises(po.InputError, match=cause):
        po.compare_models("nowhere", models=[name], draws=100)


def at_two_sites(pulsars):
    return [
        replace(each, flags=Flags([FlagColumn.encode("dish", np.array(["a", "b"])[np.arange(len(each.times)) % 2])]))
        for each in pulsars
    ]


def test_each_part_is_a_run_with_only_and_a_clock_error_in_one_is_found():
    pulsars = at_two_sites(ideal_array(12, seed=1, amplitude=5e-15))
    splits = po.optimal_statistic(pulsars, "none", modes=5, split="dish", jobs=1).splits
    alone = po.optimal_statistic(pulsars, "none", modes=5, only="dish=b", jobs=1)
    assert splits.p_value > 0.05 and (splits.parts[1].name, splits.parts[1].snr) == ("b", alone.snr)
    clock = po.background_series(pulsars, po.Background.power_law(9e-15, pattern="monopole"), seed=5)
    spoilt = [
        replace(each, residuals=each.residuals + clock[each.name] * (each.flags["dish"] == "b")) for each in pulsars
    ]
    result = po.optimal_statistic(spoilt, "none", modes=5, split="dish", jobs=1)
    assert result.splits.p_value < 0.01 and "disagree on the common signal" in note_texts(result)


@pytest.mark.long
@pytest.mark.slow
def test_dates_with_draws_give_the_growth_and_a_population_its_evidence(tmp_path):
    pulsars = ideal_array(6, seed=1, amplitude=1e-14)
    middle = round(np.median(pulsars[0].times) / 86400)
    result = po.optimal_statistic(
        pulsars, "none", draws=100, population=True, split=f"mjd={middle}", reference_frequency=1 / YEAR, **SMALL
    )
    assert [each.name for each in result.splits.growth] == [f"up to {middle}", "all"]
    close(result.splits.growth[1].snr, np.median(result.draws.snr), 1e-9)
    close(result.reference_amplitude.median, 10 ** np.median(result.posterior.log10_A), 1e-3)
    assert result.population.error < 0.2 and "common process over none" in repr(result)
    result.save(tmp_path)
    assert (tmp_path / "splits.png").exists()


def test_a_spline_through_a_cubic_is_that_cubic():
    """As only not-a-knot ends make it."""
    cubic, angles = np.polynomial.Polynomial([0.5, -0.4, 0.2, -0.05]), np.linspace(0, np.pi, 50)
    values = {f"knot_{index}": cubic(angle) for index, angle in enumerate(KNOTS)}
    within(pattern_named("spline", values=values)(angles), cubic(angles), 1e-12)


def test_a_population_at_the_edge_of_the_prior_still_holds_every_pulsar():
    bounds = np.array([[-20.0, -11.0], [0.0, 7.0]])
    values = bounds[:, 0] + np.ptp(bounds, axis=1) * qmc.Sobol(2, seed=0).random(2**12)
    within(np.exp(member_log_prior(values, np.array([-19.5, 2.0, 6.5, 1.0]), bounds)).mean() * 9 * 7, 1, 0.01)


def under_a_population():
    ranges = ["*red_noise_log10_A=-15.5,-13.5", "gw_log10_A=-15.5,-14", "population_log10_A_mean=-16,-13"]
    priors = StatedPriors.of([*ranges, "population_gamma_width=1.5,3"])
    settings = Settings(noise="none", draws=100, fourier_only=True, population=True, **SMALL)
    return noise_and_models(ideal_array(3, seed=1, amplitude=6e-15), settings, priors)[1]


@pytest.mark.slow
def test_the_evidence_under_a_population_is_that_of_its_simulated_members():
    models, rng = ModelSet(under_a_population()), np.random.default_rng(0)
    evidences = []
    for posterior in (models._posterior(()), models._posterior(models.base)):
        states = rng.uniform(*posterior.bounds.T, (2**15, len(posterior.bounds)))
        population = states[:, posterior.population.place]
        population[:, 1] = 0.1 * 30 ** rng.random(len(states))
        for block in posterior.members:
            means, widths = population[:, ::2], population[:, 1::2]
            ends = ((each - means) / widths for each in block.bounds.T)
            states[:, block.place] = truncnorm.rvs(*ends, means, widths, random_state=rng)
        evidences.append(logsumexp(posterior.log_likelihoods(states)))
    within(models.evidence(()).log_factor, evidences[0] - evidences[1], 0.2)


@pytest.mark.slow
@pytest.mark.parametrize("faster", [[GridPopulationMove], [EnsembleMove, PopulationMove]], ids=["grid", "ensemble"])
def test_a_population_is_sampled_as_a_plain_integral_has_it(faster):
    posterior = under_a_population().posterior
    states = posterior.bounds[:, 0] + np.ptp(posterior.bounds, axis=1) * qmc.Sobol(
        len(posterior.bounds), seed=1
    ).random(2**17)
    heights = posterior.log_likelihoods(states) + posterior.log_densities(states)
    weights, places = np.exp(heights - heights.max()), [0, *posterior.population.free_places]
    mean = np.average(states[:, places], axis=0, weights=weights)
    spread = np.sqrt(np.average((states[:, places] - mean) ** 2, axis=0, weights=weights))
    chain = sample(posterior, 400, seed=0, checkpoints=None, faster=faster, effective=200)
    draws = np.array([chain[posterior.columns[at]] for at in places])
    within(draws.mean(axis=1), mean, 0.25 * spread)
    within(draws.std(axis=1) / spread, 1, 0.2)


@pytest.mark.slow
@pytest.mark.parametrize(("log10_break", "is_doubted"), [(-8.0, True), (-5.0, False)])
def test_power_past_the_last_mode_is_a_doubt_in_the_first_line(log10_break, is_doubted):
    """Above its break this spectrum is flat, so that the modes hold little of it if the break is among them."""
    quiet = ideal_array(4)
    background = po.Background.from_spectrum("broken", {"log10_A": -14.3, "gamma": 13 / 3, "log10_fb": log10_break})
    pulsars = realise(quiet, po.load_noise("none", quiet), background, seed=0)
    priors = StatedPriors.of("*red_noise_log10_A=-20,-19")
    settings = Settings(noise="none", draws=40, fourier_only=True, modes=10, red_modes=3, jobs=1)
    models = ModelSet(noise_and_models(pulsars, settings, replace(priors, more_to_come=True))[1])
    notes = truncation_notes(models.sampled(shared_of(read_model("uncorrelated:broken"), models.base[0], priors)))
    assert (
        "past its last mode" in po.ModelComparison.create(models=[], notes=notes, provenance={})._doubt()
    ) == is_doubted


@pytest.mark.slow
@pytest.mark.parametrize(("amplitude", "is_doubted"), [(1e-13, True), (2e-15, False)])
def test_a_loud_power_law_whose_tail_the_red_noise_takes_up_is_doubted(amplitude, is_doubted):
    pulsars = ideal_array(8, 1, amplitude, years=10, cadence=10)
    settings = Settings(noise="none", draws=100, fourier_only=True, modes=14, jobs=1)
    models = ModelSet(noise_and_models(pulsars, settings, replace(StatedPriors.of(()), more_to_come=True))[1])
    notes = absorbed_tail_notes(models.sampled(models.base))
    assert [each.withholds_verdict for each in notes] == [True] * is_doubted
