"""Draw from the prior, simulate, sample: the true values' ranks are then uniform, unless a rule is broken."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import pint_optstat as po
from pint_optstat.inference.posterior.blocks import Block
from pint_optstat.inference.posterior.posterior import Posterior
from pint_optstat.inference.sampling.moves import grid
from pint_optstat.inference.sampling.proposals import Proposal
from pint_optstat.inference.sampling.sampler import Sampler
from pint_optstat.inference.sampling.walkers import Journal, Walkers
from pint_optstat.noise.bases import FourierBasis
from pint_optstat.noise.model import NoiseModel, PulsarNoise
from pint_optstat.noise.priors.base import as_prior
from pint_optstat.noise.priors.normal import Normal
from pint_optstat.noise.priors.uniform_in_amplitude import UniformInAmplitude
from pint_optstat.noise.process import Process
from pint_optstat.noise.white import WhiteNoise, WhiteTerm

SKY = po.simulate_array(30, po.Schedule(years=8, cadence=3), seed=0)
BASIS = FourierBasis(SKY[0].span, 3)
SPIN_PRIORS = (("log10_A", Normal((-17, -12), mean=-14.2, sigma=0.5)), ("gamma", UniformInAmplitude((1, 5))))
SPIN = Process.power_law("red_noise", BASIS, 1e-14, 4, priors=SPIN_PRIORS, intrinsic=True)
COMMON = Process.power_law(
    "gw", BASIS, 1e-15, 4, priors=(("log10_A", Normal((-17, -13), mean=-15, sigma=0.4)), ("gamma", (4, 4)))
)
EFAC = WhiteTerm("efac", 1.0, priors=(("efac", Normal((0.3, 3), mean=1.2, sigma=0.15)),))
PASS_MARK = 1e-3


def from_prior(term, rng):
    values = list(term.values)
    for index, parameter in enumerate(term.parameters):
        if parameter.free:
            points = np.linspace(*parameter.prior, 20_000)
            masses = np.exp(as_prior(parameter.prior).log_density(points))
            values[index] = rng.choice(points, p=masses / masses.sum())
    return term.at(values)


def ranks_in_one_array(seed, count, white):
    """Of the true values among the draws: the common amplitude's, and for each pulsar those of its own and of ln L."""
    rng, pulsars, own = np.random.default_rng(seed), [], []
    common = from_prior(COMMON, rng)
    for pulsar in SKY[:count]:
        own.append((from_prior(SPIN, rng), from_prior(EFAC, rng) if white else EFAC))
        red = BASIS.columns(pulsar) @ (np.sqrt(own[-1][0].variances() + common.variances()) * rng.standard_normal(6))
        pulsars.append(replace(pulsar, residuals=red + WhiteNoise(pulsar, own[-1][1:]).draw(rng)))
    noise = NoiseModel({each.name: PulsarNoise((EFAC, SPIN)) for each in pulsars})
    posterior = Posterior(pulsars, noise, COMMON, white=white, jobs=1)
    truth = np.concatenate(
        [common.values, *(spin.values for spin, _ in own), *(efac.values for _, efac in own if white)]
    )
    sampler = Sampler(posterior)
    walkers = Walkers(sampler.leading.start, seed, 1, Journal(None))
    del walkers.walkers[1:]
    sampler.warm_up(walkers)
    states = np.vstack([truth, sampler.run(walkers, 60)[0, ::3]])
    fits = [[posterior.log_ratio(state, index) for index in range(count)] for state in states]
    table = np.hstack([states, fits])
    ranks = (np.sum(table[1:] < table[0], axis=0) + rng.random(table.shape[1])) / len(table)
    spins, rest = ranks[2 : 2 + 2 * count], ranks[2 + 2 * count :].reshape(-1, count)
    return [ranks[:1], spins[::2], spins[1::2], *rest]


def least_p_value(arrays, count, white=False):
    """The ranks may lean to one side, or to the ends or the middle."""
    kinds = map(np.concatenate, zip(*(ranks_in_one_array(seed, count, white) for seed in range(arrays)), strict=True))
    return min(stats.kstest(each, "uniform").pvalue for ranks in kinds for each in (ranks, np.abs(2 * ranks - 1)))


@pytest.fixture(params=["grid", "ensemble"])
def move(request, monkeypatch):
    if request.param == "ensemble":
        monkeypatch.setattr(grid, "has_grid", lambda process: False)
    return request.param


def test_the_true_values_ranks_are_uniform(move):
    assert least_p_value(6, 30) > PASS_MARK


def test_so_are_they_with_white_noise_sampled():
    assert least_p_value(4, 30, white=True) > PASS_MARK


@pytest.mark.slow
def test_so_is_the_common_amplitudes(move):
    assert least_p_value(80, 2) > PASS_MARK


def no_prior(patch):
    patch.setattr(Block, "log_prior", lambda self, values: 0.0)


def no_jacobian(patch):
    """Offers are weighed as though they were uniform."""
    values = grid.CellMasses.values
    patch.setattr(grid.CellMasses, "values", lambda self, *given: (values(self, *given)[0], 0.0))
    patch.setattr(Proposal, "log_densities", lambda self, points: np.zeros(len(points)))


def only_uphill(patch):
    """A worse offer is never accepted."""

    class Greedy(np.random.Generator):
        def exponential(self, size=None):
            return np.zeros(size or ())

        gumbel = exponential

    patch.setattr("pint_optstat.inference.sampling.walkers.stream", lambda seed, *_: Greedy(np.random.SFC64(seed)))


@pytest.mark.slow
@pytest.mark.parametrize("broken", [no_prior, no_jacobian, only_uphill])
def test_a_broken_rule_is_noticed(move, monkeypatch, broken):
    broken(monkeypatch)
    assert least_p_value(6, 30) < PASS_MARK
