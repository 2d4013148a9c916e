"""The general sampler's approximations against the plain factorisation, and its extra moves against a grid."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from helpers import irregular_array, within
from scipy import stats

import pint_optstat as po
from pint_optstat.engine.batched.gram import without_leading
from pint_optstat.inference.posterior.posterior import Posterior
from pint_optstat.inference.posterior.shortcuts import TOLERANCE, checked_table, without_audible
from pint_optstat.inference.sampling.diagnostics import convergence
from pint_optstat.inference.sampling.moves import pulsar_blocks
from pint_optstat.inference.sampling.moves.ensemble import EnsembleMove
from pint_optstat.noise.bases import FourierBasis
from pint_optstat.noise.model import common_power_law


def sampler_of(modes, *, dm_noise=False):
    """One pulsar with red noise that its residuals follow."""
    rng, pulsar = np.random.default_rng(0), irregular_array(0, count=2, epochs=150)[0][0]
    values = {f"{pulsar.name}_red_noise_log10_A": -13.0, f"{pulsar.name}_red_noise_gamma": 3.0}
    if dm_noise:
        values |= {f"{pulsar.name}_dm_gp_log10_A": -13.0, f"{pulsar.name}_dm_gp_gamma": 2.0}
    noise = po.load_noise(values, [pulsar], red_modes=modes)
    processes = noise[pulsar.name].processes
    factors = np.hstack([each.factor(each.resolved_basis.columns(pulsar)) for each in processes])
    white = pulsar.errors * rng.standard_normal(len(pulsar.errors))
    pulsar = replace(pulsar, residuals=white + factors @ rng.standard_normal(factors.shape[1]))
    common = common_power_law(FourierBasis(pulsar.span, 4), 1e-14, 13 / 3)
    sampler = EnsembleMove(Posterior([pulsar], noise, common, jobs=1))
    sampler.first[0] = -14.0
    return sampler, sampler.pulsars[0]


def log_likelihoods(sampler, gram, log_ratio):
    trials = np.array([[-17, 13 / 3], [-14.2, 13 / 3], [-13.8, 13 / 3]])
    return log_ratio + sampler.common.log_ratios(gram[None], trials)[:, 0]


def test_faint_modes_are_left_out_within_the_bound():
    sampler, pulsar = sampler_of(50)
    errors = []
    for values in itertools.product((-20, -16, -14.5, -13.5, -13, -12), (0.5, 3, 5, 7)):
        variances = pulsar.last.variances(np.array(values, float))
        quick, plain = (
            log_likelihoods(sampler, *way(pulsar.gram, variances)) for way in (without_audible, without_leading)
        )
        errors.append(np.abs(quick - plain).max())
    assert 0 < max(errors) < TOLERANCE


def test_tabulated_offers_have_the_plain_likelihood():
    (sampler, pulsar), rng = sampler_of(50), np.random.default_rng(1)
    rows = sampler.first + [0.1, 0, 0.1, 0.3] * rng.standard_normal((200, 4))
    pulsar.learn(rows)
    pulsar.tabulate(rows)
    jumps = [each for each in itertools.islice(pulsar.jumps(rows[0], rng), 150) if each.allowed]
    assert 100 < sum(bool(each.tabulated) for each in jumps) < len(jumps)
    for jump in (each for each in jumps if each.tabulated):
        plain = without_leading(pulsar.gram, jump.variances)
        within(log_likelihoods(sampler, *jump.tabulated), log_likelihoods(sampler, *plain), TOLERANCE)


def test_a_table_that_cannot_hold_the_bound_is_not_used():
    _, pulsar = sampler_of(50)
    arguments = pulsar.gram, pulsar.last.term, np.array([[-13.3, -12.7], [2.0, 4.0]]), 1500
    assert checked_table(*arguments, lambda grams: np.zeros((1, len(grams))))
    assert not checked_table(*arguments, lambda grams: 1e12 * grams[None, :, 0, 0] / pulsar.gram[-9, -9])


@pytest.mark.parametrize("most_together", [6, pytest.param(0, marks=pytest.mark.slow)])
def test_refreshing_frees_repeated_rows_and_keeps_the_posterior(monkeypatch, most_together):
    monkeypatch.setattr(pulsar_blocks, "_MOST_TOGETHER", most_together)
    (sampler, pulsar), rng = sampler_of(5, dm_noise=True), np.random.default_rng(2)
    # Draws by importance from a box that stands as the prior, so that no move of the sampler has a part in them.
    points = sampler.first + [0, 0, 0.25, 1, 0.25, 1] * rng.uniform(-1, 1, (12_000, 6))
    points = points[
        np.all((points >= sampler.posterior.bounds[:, 0]) & (points <= sampler.posterior.bounds[:, 1]), axis=1)
    ]
    for block in pulsar.blocks:
        block.bounds[:] = np.column_stack([points[:, block.place].min(axis=0), points[:, block.place].max(axis=0)])
        block.moves = [type(move)(move.places, block.bounds, move.steps) for move in block.moves]
    heights = np.array(
        [
            each.log_ratio
            + each.present.log_ratio
            + sampler.common.log_ratios(each.present.gram[None], points[:1, :2])[0, 0]
            for each in map(pulsar.conditioned, points)
        ]
    )
    weights = np.exp(heights - heights.max())
    assert weights.sum() ** 2 / (weights @ weights) > 1500
    posterior = points[rng.choice(len(points), 4000, p=weights / weights.sum())]
    stuck = posterior[:200].repeat(8, axis=0).reshape(4, 400, 6)
    freed, moved = sampler.refreshed(stuck, np.arange(6) == 3, seed=0, jobs=1)
    assert moved.tolist() == [False, False, True, True, True, True]
    assert np.array_equal(freed[..., :2], stuck[..., :2])
    assert np.array_equal(freed, sampler.refreshed(stuck, moved, seed=0, jobs=2)[0])
    again = sampler.refreshed(posterior[:1600].reshape(4, 400, 6), moved, seed=0, jobs=1)[0]
    for place in range(2, 6):
        assert convergence(freed[..., place])[0] > 2 * convergence(stuck[..., place])[0]
        assert stats.ks_2samp(again[..., place].ravel(), posterior[:, place]).statistic < 0.06
