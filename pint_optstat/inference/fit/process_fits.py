"""Fits at fixed white noise: of the common process, and of some pulsars' spin noise."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ...data.pulsar import Pulsar
from ...data.units import DEFAULT_GAMMA
from ...engine.whitener import reduce_roughly
from ...noise.bases import FourierBasis
from ...noise.model import NoiseModel, PulsarNoise, common_power_law
from ...noise.process import Process
from ...support.parallel import threaded_map
from ...support.types import Array
from ..posterior.common_search import CommonSearch, searched_power_law
from ..posterior.grid import Grid
from ..posterior.posterior import Posterior
from .optimiser import climb_by_differences

_COMMON_ERRORS = np.array([0.1, 0.5])  # of log10 A and γ


def best_power_law(search: CommonSearch) -> Array:
    """The common point of highest likelihood, with each pulsar's own process integrated out."""
    gamma, bounds = search.common.values[1], np.column_stack([search.lower, search.upper])

    def best_so_far() -> Array:
        return np.array(max(search.grids, key=search.log_marginal))

    search.tabulate((value, gamma) for value in np.linspace(bounds[0, 0], bounds[0, 1], 15))
    if np.ptp(bounds[1]):
        level = best_so_far()[0]
        others = ((level - search.tilt * (other - gamma), other) for other in (1.5, 2.5, 3.5, 5.5, 6.5))
        search.tabulate(np.clip(point, *bounds.T) for point in others)
    return climb_by_differences(search.log_marginal, best_so_far(), bounds, _COMMON_ERRORS)


def best_shape(pulsars: Sequence[Pulsar], noise: NoiseModel, common: Process, jobs: int | None) -> Process:
    """The most likely values of a common process of any spectrum, at fixed noise.

    Args:
        pulsars: the data.
        noise: their own, which is held.
        common: with its priors, and the values to start from.
        jobs: workers.
    """
    posterior = Posterior(pulsars, noise, common, lambda pulsar, own: (), jobs=jobs)
    grams = np.array(posterior.grams)

    def log_ratio(state: Array) -> float:
        return float(posterior.common.log_ratios(grams, state[None]).sum())

    return common.at(climb_by_differences(log_ratio, posterior.stated, posterior.bounds, posterior.steps))


def refit_spin_noise(
    pulsars: Sequence[Pulsar], noise: NoiseModel, names: Collection[str], basis: FourierBasis, jobs: int | None
) -> NoiseModel:
    """The model with some pulsars' spin noise at its most likely values.

    Args:
        pulsars: the whole array.
        noise: its model. If that states no common process, the likeliest is taken, with that spin noise integrated out.
        names: the pulsars to refit.
        basis: that of the common process.
        jobs: workers.
    """
    spins = {name: process for name in names if (process := noise[name].intrinsic)}
    if not spins:
        return noise
    common = noise.common(basis)
    if common is None:
        on_basis = {name: [replace(process, basis=basis)] for name, process in spins.items()}
        common = searched_power_law(basis, DEFAULT_GAMMA)
        whole = Posterior(pulsars, noise, common, lambda pulsar, own: on_basis.get(pulsar.name, ()), jobs=jobs)
        common = common.at(best_power_law(CommonSearch(whole)))

    def most_likely(pulsar: Pulsar) -> Process:
        return _most_likely(pulsar, noise, spins[pulsar.name], common)

    chosen = [pulsar for pulsar in pulsars if pulsar.name in spins]
    fitted = threaded_map(most_likely, chosen, jobs, "Red noise of shared pulsars")
    return noise.with_pulsars(
        {each.name: noise[each.name].with_terms(term) for each, term in zip(chosen, fitted, strict=True)}
    )


def refit_processes(pulsar: Pulsar, noise: PulsarNoise, free: Sequence[Process], common: Process | None) -> PulsarNoise:
    """The noise with some of its power laws at their most likely values, each in turn and twice over.

    Args:
        pulsar: the data.
        noise: its model.
        free: the power laws to fit. All other terms are held.
        common: a process that is held too, if there is one.
    """
    common = common or common_power_law(FourierBasis(pulsar.span, 1), 1e-30, DEFAULT_GAMMA)
    for name in [each.name for each in reversed(free)] * min(len(free), 2):
        process = next(each for each in noise.processes if each.name == name)
        noise = noise.with_terms(_most_likely(pulsar, NoiseModel({pulsar.name: noise}), process, common))
    return noise


def _most_likely(pulsar: Pulsar, noise: NoiseModel, process: Process, common: Process) -> Process:
    reducer = reduce_roughly if all(isinstance(each.basis, FourierBasis) for each in (process, common)) else None
    posterior = Posterior([pulsar], noise, common, lambda pulsar, own: [process], jobs=1, reducer=reducer)
    block, grid = posterior.own[0][0], Grid(process)
    start = grid.peaks(grid.log_likelihoods(posterior.reduced[0].absorb([common])), 1, -np.inf)[0]

    def log_ratio(values: Array) -> float:
        return posterior.log_ratio(np.append(common.values, values), 0)

    return block.term.at(climb_by_differences(log_ratio, start, block.bounds, block.steps))
