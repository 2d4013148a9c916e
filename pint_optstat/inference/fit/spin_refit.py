"""The spin noise of some pulsars, fitted with all other noise held and a common process allowed for."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ...data.pulsar import Pulsar
from ...data.units import DEFAULT_GAMMA
from ...engine.batched.gram import augmented_gram, factor_stack
from ...engine.reduction import ReducedPulsar
from ...noise.bases import FourierBasis
from ...noise.model import NoiseModel
from ...noise.process import Process, bounds_of
from ...support.parallel import threaded_map
from ...support.types import Array
from ..common import CommonSearch, reduce_for_common, searched_power_law
from ..grid import Grid


def refit_spin_noise(
    pulsars: Sequence[Pulsar], noise: NoiseModel, names: Collection[str], basis: FourierBasis, jobs: int | None
) -> NoiseModel:
    """The common process is on `basis`. If `noise` states none, it is the likeliest with that spin noise integrated
    out.
    """
    spins = {name: process for name in names if (process := noise[name].intrinsic)}
    if not spins:
        return noise
    common = noise.common(basis)
    if common is None:
        common = searched_power_law(basis, DEFAULT_GAMMA)
        own = [replace(spins[each.name], basis=basis) if each.name in spins else None for each in pulsars]
        common = common.at(CommonSearch(pulsars, noise, own, common, jobs).best())
    chosen = [pulsar for pulsar in pulsars if pulsar.name in spins]
    reduced = reduce_for_common(chosen, noise, [[spins[each.name]] for each in chosen], common, jobs)
    jobs_in = [(each.absorb([common]), spins[pulsar.name]) for each, pulsar in zip(reduced, chosen, strict=True)]
    fitted = threaded_map(lambda job: _most_likely(*job), jobs_in, jobs, "Red noise of shared pulsars")
    return noise.with_pulsars(
        {each.name: noise[each.name].with_terms(term) for each, term in zip(chosen, fitted, strict=True)}
    )


def _most_likely(reduced: ReducedPulsar, process: Process) -> Process:
    from scipy.optimize import minimize

    grid, gram = Grid(process), augmented_gram(reduced.columns(process.resolved_basis), reduced.data)
    start = grid.peaks(grid.log_likelihoods(reduced), 1, -np.inf)[0]

    def depth(values: Array) -> float:
        return float(np.nan_to_num(-factor_stack(gram[None].copy(), process.variances(values)[None])[0], nan=1e30))

    options = {"xatol": 1e-3, "fatol": 1e-3, "initial_simplex": start + np.vstack([(0, 0), -np.diag(grid.cell) / 2])}
    return process.at(minimize(depth, start, method="Nelder-Mead", bounds=bounds_of([process]), options=options).x)
