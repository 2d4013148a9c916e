"""One binary with its pulsar terms."""

from copy import copy
from dataclasses import replace
from itertools import accumulate

import numpy as np
import pytest
from helpers import close, ideal_array, reference, within
from scipy.special import logsumexp

import pint_optstat as po
from pint_optstat.data.units import DAY
from pint_optstat.inference.source.geometry import Geometry
from pint_optstat.inference.source.mixture import Mixture
from pint_optstat.inference.source.noise import SourceNoise, reduced_on_nodes
from pint_optstat.inference.source.prior import Source, SourcePrior, strain_at_one_mpc
from pint_optstat.inference.source.waveform import Shapes
from pint_optstat.noise.stated_priors import StatedPriors
from pint_optstat.simulation.binaries import Binaries
from pint_optstat.workflows.models.fit_check import posing_red_noise_notes, posing_tail_notes
from pint_optstat.workflows.models.source import _backgrounds
from pint_optstat.workflows.settings import Settings

SOURCE = Source(*np.array([2e-8, 1.0, 0.3, 9.3, -13.9, 0.4, 0.5, 1.2]))


def injected(source, pulsars, middle, distance=1.0, **options):
    """Each pulsar's residuals, by the code that injects."""
    angles = {
        "ra": source.ra,
        "dec": source.dec,
        "inclination": np.arccos(source.cos_inclination),
        "polarisation": source.polarisation,
        "phase": source.phase,
    }
    columns = {key: np.degrees([each]) for key, each in angles.items()} | {
        "frequency": np.array([source.frequency]),
        "chirp_mass": np.array([10**source.log10_mc]),
    }
    columns["distance"] = strain_at_one_mpc(source.log10_mc, columns["frequency"]) / 10**source.log10_h
    return Binaries(columns, middle / DAY, distance, **options).series(pulsars, jobs=1)


def test_the_sum_over_pulsar_terms_is_a_dense_one_of_the_injected_waveform():
    pulsars, geometry = (quiet := ideal_array(3, amplitude=2e-15)), Geometry(quiet, 3e-8)
    truth = injected(SOURCE, quiet, geometry.middle)
    pulsars = [replace(each, residuals=each.residuals + truth[each.name]) for each in quiet]
    settings = Settings(noise="none", amplitude=2e-15, modes=5, jobs=1)
    ((posterior, (state,)),) = _backgrounds(pulsars, settings, StatedPriors(), correlated=False)[1]
    noise = SourceNoise(posterior, reduced_on_nodes(posterior, geometry), state[None])
    whitening = noise.whitening(state, noise.no_waveforms, None)
    geometry.phase_step, geometry.most_distances = 0.05, 200
    alone = Source(*(each[None] for each in SOURCE))
    found = Shapes(geometry, whitening, alone).gains(alone)[0]
    # At so many distances, the pulsar term's phase is as good as uniform.
    sigmas = np.random.default_rng(0).uniform(-3, 3, 3000)
    waves = [injected(SOURCE, pulsars, geometry.middle, 1 + 0.2 * each) for each in sigmas]
    for pulsar, gain in zip(pulsars, found, strict=True):
        factor, G = (
            posterior.common.term.factor(posterior.common.term.basis.columns(pulsar)),
            np.linalg.svd(pulsar.design_matrix / np.linalg.norm(pulsar.design_matrix, axis=0))[0][
                :, pulsar.design_matrix.shape[1] :
            ],
        )
        weights = G @ np.linalg.solve(G.T @ (np.diag(pulsar.errors**2) + factor @ factor.T) @ G, G.T)
        series = np.array([each[pulsar.name] for each in waves])
        gains = np.sum(series @ weights * (pulsar.residuals - series / 2), axis=1)
        assert gain > 1
        within(gain, logsumexp(gains - sigmas**2 / 2) - logsumexp(-(sigmas**2) / 2), 0.2)


@pytest.mark.slow
def test_a_loud_heavy_binary_is_recovered_and_its_folder_reads_back(tmp_path):
    source, quiet = SOURCE._replace(log10_mc=np.log10(5e9), log10_h=-13.6), ideal_array(10, amplitude=2e-15)
    signal = injected(source, quiet, Geometry(quiet, 3e-8).middle)
    pulsars = [replace(each, residuals=each.residuals + signal[each.name]) for each in quiet]
    found = po.search_source(pulsars, "none", amplitude=2e-15, modes=5, band=(1e-8, 3e-8), sky_map=1, jobs=1)
    assert repr(found).startswith("There is evidence") and found.bayes_factor.value > 1e3 and found.sky_area < 2000
    for name in ("frequency", "ra", "dec", "log10_mc", "log10_h"):
        within(np.median(found.posterior[name]), getattr(source, name), 3.5 * np.std(found.posterior[name]))
    found.save(tmp_path)
    assert po.SourceResult.load(tmp_path) == found and len(po.load_chain(tmp_path / "source_chain.npz", burn=0)) == 400


@pytest.mark.slow
@pytest.mark.long
def test_a_background_is_no_binary_and_the_result_is_the_same_on_any_number_of_workers():
    pulsars = ideal_array(6, seed=3, amplitude=1e-14)
    options = {"draws": 60, "modes": 3, "red_modes": 3, "frequencies": [5e-9], "target": (30, 10), "correlated": True}
    one, two = (po.search_source(pulsars, "none", jobs=jobs, **options) for jobs in (1, 2))
    assert (
        one.bayes_factor.value < 3 and "The data prefer" in repr(one).splitlines()[0] and one.posterior == two.posterior
    )
    close(np.degrees([one.posterior["ra"][0], one.posterior["dec"][0]]), [30, 10], 1e-9)


@pytest.mark.slow
def test_a_sinusoid_in_one_pulsar_is_doubted_in_the_first_line():
    first, *others = ideal_array(5, amplitude=1e-15)
    wobbling = replace(
        first, residuals=first.residuals + 3 * first.errors.mean() * np.sin(2 * np.pi * 2e-8 * first.times)
    )
    options = {"frequencies": [2e-8], "prior": "source_log10_mc=7,7.5", "sky_map": 1, "jobs": 1}
    found = po.search_source([wobbling, *others], "none", amplitude=1e-15, modes=5, **options)
    assert found.bayes_factor.value > 10 and f"no source without {first.name}" in repr(found).splitlines()[0]


@pytest.mark.parametrize("priors_share", [0.0, 0.5])
def test_a_learnt_mixture_is_a_density_over_the_cube(priors_share):
    """Its draws, weighed by one over it, must measure the volume of a box, and it must give back what it is given."""
    prior, rng = SourcePrior.of({"log10_h": (-15, -13)}, (1e-9, 1e-8), (), 3e8), np.random.default_rng(0)
    points = prior.wrapped(np.array([0.5, 0.95, 0.4, 0.5, 0.6, 0.7, 0.9, 0.1]) + 0.1 * rng.standard_normal((600, 8)))
    mixture = Mixture(prior, points := points[prior.allows(points)], priors_share)
    within(mixture.chart.points(mixture.chart.coordinates(points)[0]), points, 1e-9)
    drawn = mixture.draw(200_000, rng)
    offsets = np.abs(drawn - [0.5, 0.85, 0.4, 0.5, 0.6, 0.7, 0.85, 0.15])
    close(np.mean(np.all(offsets < 0.12, axis=1) * np.exp(-mixture.log_density(drawn))), 0.24**8, 0.05)


def test_a_source_just_past_the_last_mode_of_a_loud_background_is_doubted():
    settings = Settings(noise="none", amplitude=1e-13, modes=5, jobs=1)
    ((posterior, (state,)),) = _backgrounds(ideal_array(3), settings, StatedPriors(), correlated=False)[1]
    within_the_modes, past_them = (
        posing_tail_notes(posterior, state, cycles / posterior.common.term.fourier.span) for cycles in (3, 6)
    )
    assert not within_the_modes and past_them[0].withholds_verdict


def test_a_source_past_the_last_mode_of_loud_red_noise_is_doubted():
    pulsars = ideal_array(3)
    noise = {f"{pulsars[0].name}_red_noise_log10_A": -12.5, f"{pulsars[0].name}_red_noise_gamma": 1.5}
    settings = Settings(noise=noise, amplitude=1e-16, modes=5, red_modes=10, jobs=1)
    ((posterior, (state,)),) = _backgrounds(pulsars, settings, StatedPriors(), correlated=False)[1]

    def notes(cycles, gains):
        return posing_red_noise_notes(posterior, state, cycles / posterior.common.term.fourier.span, np.array(gains))

    assert pulsars[0].name in notes(14, [6.0, 2, 2])[0].text
    assert not notes(8, [6.0, 2, 2]) and not notes(14, [2.0, 4, 4])


def test_over_draws_of_the_earth_term_a_waveform_gains_what_it_does_in_the_correlated_likelihood():
    quiet, rng = ideal_array(4, seed=1, amplitude=1e-14), np.random.default_rng(0)
    geometry, settings = Geometry(quiet, 3e-8), Settings(noise="none", amplitude=1e-14, modes=3, jobs=1)
    waveforms = 2e-7 * np.sin(2 * np.pi * 8e-9 * geometry.nodes + np.arange(4)[:, None])
    at_toas = (geometry.interpolation(each.times) @ own for each, own in zip(quiet, waveforms, strict=True))
    less = [replace(each, residuals=each.residuals - own) for each, own in zip(quiet, at_toas, strict=True)]
    (posterior, states), (of_the_rest, _) = (
        _backgrounds(each, settings, StatedPriors(), correlated=True)[1][1] for each in (quiet, less)
    )
    noise, gains = SourceNoise(posterior, reduced_on_nodes(posterior, geometry), states), []
    for _ in range(4000):
        whitening = noise.whitening(states[0], noise.no_waveforms, rng)
        whitened = whitening(waveforms)
        gains.append(np.vdot(whitened, whitening.data - whitened / 2))
    expected = of_the_rest.log_likelihood(states[0]) - posterior.log_likelihood(states[0])
    within(logsumexp(gains) - np.log(len(gains)), expected, 0.06)


def test_limits_reach_frequencies_at_which_the_heaviest_binaries_merge():
    options = {"frequencies": [1e-8, 1e-7], "target": (30, 10), "amplitude": 1e-15, "modes": 3, "jobs": 1}
    (low,), (high,) = po.search_source(ideal_array(3, years=16), "none", **options).limits.strain
    assert 3 * low < high < 30 * low  # in white noise a limit grows as the frequency


def test_the_nodes_hold_any_frequency_of_the_band():
    geometry = Geometry(ideal_array(3), 1.25e-7)
    times = np.linspace(-0.5, 0.5, 2001) * geometry.span
    for frequency in (1e-9, 3e-8, 1e-7):
        at_nodes, expected = (np.exp(2j * np.pi * frequency * each) for each in (geometry.nodes, times))
        within(geometry.interpolation(geometry.middle + times) @ at_nodes, expected, 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("correlated", [False, True])
def test_the_noise_beside_a_known_waveform_has_the_posterior_of_the_data_without_it(correlated):
    quiet = ideal_array(4, seed=1, amplitude=4e-15)
    geometry, settings = Geometry(quiet, 3e-8), Settings(noise="none", draws=400, modes=3, red_modes=3, jobs=1)
    priors = StatedPriors.of("gw_log10_A=-15,-14")  # a chain visits the plateau below too seldom for a mean
    posterior, states = _backgrounds(quiet, settings, priors, correlated=correlated)[1][-1]
    waveforms = 1e-6 * np.sin(2 * np.pi * 4e-9 * geometry.nodes + np.arange(4)[:, None])
    added = (geometry.interpolation(each.times) @ own for each, own in zip(quiet, waveforms, strict=True))
    loud = copy(posterior)
    loud.pulsars = [replace(each, residuals=each.residuals + own) for each, own in zip(quiet, added, strict=True)]
    noise, rng = SourceNoise(loud, reduced_on_nodes(loud, geometry), states), np.random.default_rng(0)
    chain = np.array(
        list(accumulate(range(1500), lambda state, _: noise.moved(state, waveforms, rng), initial=states[0]))
    )
    free = np.flatnonzero(np.ptp(posterior.bounds, axis=1))
    within((chain.mean(axis=0) - states.mean(axis=0))[free] / states.std(axis=0)[free], 0, 0.3)


@pytest.mark.slow
def test_limits_and_bayes_factor_are_the_references(shared):
    pytest.importorskip("pyarrow")
    known, folder = reference(shared, "source_limits"), shared / "data/ng15_67"
    options = {"modes": 14, "sky_map": 4, "prior": "source_log10_mc=7,8", "frequencies": known["frequency"], "jobs": 1}
    found = po.search_source(folder / "feather", folder / "noise.json", **options)
    ratios = np.array(found.limits.strain[0]) / known["strain_limit"]
    assert abs(np.median(ratios) - 1) < 0.05 and np.mean(np.abs(ratios - 1) < 0.15) > 0.95
    within(found.bayes_factor.value, known["bayes_factor"], 3 * found.bayes_factor.error)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"band": (1, 100)}, "in Hz"),
        ({"target": (10, 100)}, "in degrees"),
        ({"prior": "source_mass=7,8"}, "matches no parameter"),
        ({"prior": "source_log10_mc=10.9,11", "band": (9e-8, 1e-7)}, "merges"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(po.InputError, match=cause):
        po.search_source(ideal_array(3), "none", modes=3, jobs=1, **options)
