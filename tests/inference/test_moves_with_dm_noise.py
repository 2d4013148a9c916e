"""Every way of stepping through a correlated posterior with DM noise, against a plain integral."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import survey_pulsars, within
from scipy.stats import qmc

from pint_optstat.inference.posterior.blocks import without_first
from pint_optstat.inference.posterior.common_search import searched_power_law
from pint_optstat.inference.posterior.earth_term import EarthTerm
from pint_optstat.inference.posterior.posterior import Posterior
from pint_optstat.inference.sampling.moves.pulsar_blocks import MovingBlock, PulsarBlocks
from pint_optstat.inference.sampling.moves.white import WhiteMove
from pint_optstat.inference.sampling.sampler import sample
from pint_optstat.noise.bases import FourierBasis
from pint_optstat.noise.model import NoiseModel, PulsarNoise, dm_noise, spin_noise
from pint_optstat.noise.white import WhiteTerm
from pint_optstat.simulation.synthesis import noise_series


def strong(angles):
    return 0.95 + 0 * angles


def small_posterior(white):
    """The common process is loud and nearly the same in both, so the correlations move every other parameter."""
    pulsars = survey_pulsars(2, epochs=8 if white else 24)
    basis, priors = FourierBasis(pulsars[0].span, 4), (("log10_A", (-14.5, -12.5)), ("gamma", (2.0, 2.0)))
    terms = [
        replace(each(basis), priors=priors).at((-13.6, 2.0))
        for each in ((dm_noise,) if white else (dm_noise, spin_noise))
    ]
    terms += [WhiteTerm("efac", 1.0, name="all", priors=(("efac", (0.5, 2.0)),))] * white
    noise = NoiseModel({each.name: PulsarNoise(tuple(terms)) for each in pulsars})
    shared = np.random.default_rng(3).standard_normal(basis.size) * np.sqrt(
        searched_power_law(basis, 2.0).at((-12.7, 2.0)).variances()
    )
    pulsars = [
        replace(each, residuals=noise_series(each, noise[each.name], seed=3) + basis.columns(each) @ shared)
        for each in pulsars
    ]
    common = replace(searched_power_law(basis, 2.0), priors=(("log10_A", (-13.5, -12.0)), priors[1]), pattern=strong)
    return Posterior(pulsars, noise, common.at((-12.7, 2.0)), white=white, jobs=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("white", "faster"), [(False, ()), (False, None), (True, None)], ids=["plain", "ensemble", "white"]
)
@pytest.mark.long
def test_the_moves_give_the_moments_of_a_plain_integral(white, faster):
    posterior = small_posterior(white)
    free = np.flatnonzero(widths := np.ptp(posterior.bounds, axis=1))
    states = np.tile(posterior.stated, (2**13, 1))
    states[:, free] = posterior.bounds[free, 0] + widths[free] * qmc.Sobol(len(free), seed=0).random(len(states))
    heights = posterior.log_likelihoods(states) + posterior.log_densities(states)
    weights = np.exp(heights - heights.max())
    mean = np.average(states[:, free], axis=0, weights=weights)
    spread = np.sqrt(np.average((states[:, free] - mean) ** 2, axis=0, weights=weights))
    chain = sample(posterior, 300, seed=0, checkpoints=None, faster=faster)
    draws = np.array([chain[posterior.columns[at]] for at in free])
    within(draws.mean(axis=1), mean, 0.25 * spread)
    within(draws.std(axis=1) / spread, 1, 0.2)


def test_a_pulsars_processes_move_on_its_data_less_the_earth_term():
    posterior = small_posterior(white=False)
    pulsar, own, values = posterior.pulsars[0], posterior.own[0], posterior.stated[posterior.common.place]
    earth = EarthTerm(posterior.common, posterior.correlations)
    earth.redraw(posterior.common_grams(posterior.stated), values, np.random.default_rng(0))
    blocks = PulsarBlocks(posterior.grams[0], own, MovingBlock(posterior.common), earth, 0)
    common = replace(posterior.common.term, pattern="uncorrelated", unit=earth.share**0.5)
    rest = replace(pulsar, residuals=pulsar.residuals - common.fourier.columns(pulsar) @ earth.coefficients(values, 0))
    alone, louder = Posterior([rest], posterior.noise, common, jobs=1), posterior.stated.copy()
    louder[own[0].place.start] += 0.7
    gram = blocks._without_common([], posterior.stated)
    gains = [without_first(gram, own, each)[1] for each in (posterior.stated, louder)]
    heights = [alone.log_likelihood(each[: len(alone.columns)]) for each in (posterior.stated, louder)]
    within(np.diff(gains), np.diff(heights), 1e-6)


def test_white_noise_moves_beside_an_earth_term_and_a_pulsar_term_that_add_up(monkeypatch):
    posterior, given = small_posterior(white=True), []
    draw = posterior.likelihood(0).draw_white_residuals
    monkeypatch.setattr(
        posterior.likelihood(0), "draw_white_residuals", lambda *each: given.append(each) or draw(*each)
    )
    next(WhiteMove(posterior).sweeps(posterior.stated.copy(), np.random.default_rng(0), 0))
    earths_share = np.sum(EarthTerm(posterior.common, posterior.correlations).root[0] ** 2)
    within(given[0][1].variances() / posterior.common.term.variances() + earths_share, 1, 1e-9)


def test_an_overrelaxed_earth_term_keeps_its_distribution():
    posterior, rng = small_posterior(white=False), np.random.default_rng(0)
    earth, values = EarthTerm(posterior.common, posterior.correlations), posterior.stated[posterior.common.place]
    X, Z = earth.filtered(posterior.common_grams(posterior.stated), values)
    plain, leaning = (
        np.array([earth.renew(X, Z, rng, values, each) or earth.whitened[0] for _ in range(6000)])
        for each in (0.0, 0.7)
    )
    within(leaning.mean(axis=0), plain.mean(axis=0), 0.1 * plain.std(axis=0))
    within(leaning.std(axis=0) / plain.std(axis=0), 1, 0.1)
    within(np.corrcoef(leaning[1:, 0], leaning[:-1, 0])[0, 1], -0.7, 0.07)
