from functools import partial

import numpy as np
import pytest
from helpers import close, ideal_array, note_texts, power_law_variances, within
from scipy import stats

import pint_optstat as po
from pint_optstat.engine.design import split_space
from pint_optstat.inference.sampling import sampler
from pint_optstat.inference.sampling.diagnostics import convergence
from pint_optstat.inference.sampling.moves import grid
from pint_optstat.inference.sampling.proposals import Proposal
from pint_optstat.inference.sampling.walkers import Journal
from pint_optstat.noise.bases import FourierBasis

MODES = 4
PULSARS = ideal_array(2, amplitude=6e-15, cadence=2)
BASIS, NONE = FourierBasis(PULSARS[0].span, MODES), po.load_noise("none", PULSARS)


def centres(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def brute_force(pulsar, common, red):
    """Likelihoods over (common, red), each given as Fourier variances, from dense matrices."""
    G = split_space(pulsar.design_matrix, complete=True)[1]
    F, r = G.T @ BASIS.columns(pulsar) / pulsar.errors[0], G.T @ pulsar.residuals / pulsar.errors[0]
    values = []
    for variances in common:
        P = np.eye(len(r)) + (F * (variances + red)[:, None]) @ F.T
        values.append(-(np.linalg.solve(P, r) @ r + np.linalg.slogdet(P)[1]) / 2)
    return np.exp(values - np.max(values))


def assert_follows(samples, masses, low, high):
    edges = np.linspace(low, high, len(masses) + 1)
    cumulative = np.append(0, np.cumsum(masses)) / masses.sum()
    assert stats.kstest(samples, lambda x: np.interp(x, edges, cumulative)).statistic < 0.05


@pytest.mark.parametrize("on_grids", [True, False])
@pytest.mark.parametrize("gamma", [13 / 3, pytest.param(None, marks=pytest.mark.slow)])
@pytest.mark.slow
def test_draws_match_a_brute_force_grid(monkeypatch, gamma, on_grids):
    if not on_grids:
        monkeypatch.setattr(grid, "has_grid", lambda process: False)
    chain = po.sample_noise(PULSARS, NONE, 2000, gamma=gamma, red_modes=MODES, seed=1)
    amplitudes, gammas = np.meshgrid(centres(-18, -11, 50), [gamma] if gamma else centres(1, 7, 8), indexing="ij")
    red_amplitudes, red_gammas = np.meshgrid(centres(-20, -11, 45), centres(0, 7, 10), indexing="ij")
    common, red = (
        power_law_variances(BASIS, 10 ** amplitudes.ravel(), gammas.ravel()),
        power_law_variances(BASIS, 10 ** red_amplitudes.ravel(), red_gammas.ravel()),
    )
    first, second = (brute_force(pulsar, common, red) for pulsar in PULSARS)
    joint = (first * second.sum(axis=1, keepdims=True)).reshape(50, -1, 45, 10)
    assert_follows(chain["gw_log10_A"], joint.sum(axis=(1, 2, 3)), -18, -11)
    assert_follows(chain[f"{PULSARS[0].name}_red_noise_log10_A"], joint.sum(axis=(0, 1, 3)), -20, -11)
    assert_follows(chain[f"{PULSARS[0].name}_red_noise_gamma"], joint.sum(axis=(0, 1, 2)), 0, 7)
    if gamma is None:
        assert_follows(chain["gw_gamma"], joint.sum(axis=(0, 2, 3)), 1, 7)
    assert chain.details["effective_sample_size"]["gw_log10_A"] > 800
    assert all(note.code == "posterior on a bound" for note in chain.notes)


def test_same_draws_for_any_number_of_workers_and_a_warning_for_too_few(tmp_path):
    one, two = (po.sample_noise(PULSARS, NONE, 50, red_modes=MODES, seed=3, jobs=jobs) for jobs in (1, 2))
    assert len(one) == 50
    assert all(np.array_equal(one[name], two[name]) for name in one.columns)
    assert "effective sample size is only" in note_texts(one)
    po.save_chain(one, tmp_path / "chain.npz")
    read = po.load_chain(tmp_path)
    assert np.array_equal(read["gw_log10_A"], one["gw_log10_A"])
    assert read.details["red_modes"] == MODES


def test_diagnostics_on_series_with_known_answers():
    from scipy.signal import lfilter

    noise = np.random.default_rng(0).standard_normal((4, 20_000))
    size, r_hat = convergence(lfilter([1], [1, -0.9], noise))
    close(size, noise.size * 0.1 / 1.9, 0.15)
    within(r_hat, 1, 0.01)
    assert convergence(noise + np.arange(4)[:, None])[1] > 1.3


@pytest.mark.parametrize("dm_noise", [False, True])
def test_interrupted_sampling_resumes_to_the_same_numbers(tmp_path, monkeypatch, dm_noise):
    values = {f"{PULSARS[0].name}_dm_gp_log10_A": -14, f"{PULSARS[0].name}_dm_gp_gamma": 3}
    noise = po.load_noise(values, PULSARS, red_modes=2) if dm_noise else NONE
    sample = partial(po.sample_noise, PULSARS, noise, 20, red_modes=2, jobs=1)
    monkeypatch.setattr(sampler, "GOOD_SAMPLE_SIZE", 10)
    expected, add = sample(), Journal.add

    def interrupted(journal, leg):
        if len(journal.legs) == 4:
            raise KeyboardInterrupt
        add(journal, leg)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Journal, "add", interrupted)
        sample(checkpoint=tmp_path)
    resumed = sample(checkpoint=tmp_path, jobs=2)
    assert "was resumed" in str(resumed.notes) and ("dm_gp" in str(list(resumed.columns))) == dm_noise
    assert all(np.array_equal(resumed[name], values) for name, values in expected.columns.items())


def test_jumps_in_bulk_have_the_density_that_they_are_weighed_by():
    rng, bounds = np.random.default_rng(0), np.array([[-20.0, -11.0], [0.0, 7.0]])
    pilot, rare = rng.normal([-17, 2], 0.5, (200, 2)), rng.normal([-13, 5], 0.2, (9, 2))
    move = Proposal(np.arange(2), bounds, np.ones(2), pilot, rare)
    points = move.jumps(rng, 200_000)
    for corner in ([-17.5, 1.5], [-13.5, 4.5], [-15.0, 0.0]):
        inside = np.all((points > corner) & (points < np.add(corner, 1)), axis=1)
        close(np.mean(inside * np.exp(-move.log_densities(points))), 1.0, 0.15)
