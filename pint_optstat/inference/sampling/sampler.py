"""Posterior draws of every process and of the common one, with white noise and waveforms fixed."""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ... import __version__
from ...data.pulsar import Pulsar
from ...engine.array import Reducer
from ...noise.description import describe, signature
from ...noise.model import NoiseModel
from ...noise.parameters import key_of
from ...noise.process import Process, bounds_of
from ...support.errors import InputError, Note
from ...support.parallel import single_threaded
from ...support.types import Array
from ..chain import Chain, spread_rows
from ..common import CommonSearch, reduce_for_common
from ..grid import has_grid
from .diagnostics import GOOD_R_HAT, GOOD_SAMPLE_SIZE, convergence, mixing_faults
from .gibbs_sampler import GibbsSampler
from .grid_sampler import GridSampler
from .walkers import CHAINS, Journal, Walkers

_MOST_ROWS_A_DRAW = 16  # a chain that needs more for each effective draw is given up on, with a warning
_ROUNDS_THAT_TEACH = (1, 2, 4)  # after which the moves are learnt again. From then on nothing adapts
_MOVES_REVISION = 4  # a journal can be resumed only by the moves that wrote it


def sample_processes(
    pulsars: Sequence[Pulsar],
    noise: NoiseModel,
    common: Process,
    draws: int,
    *,
    seed: int,
    jobs: int | None,
    checkpoints: Path | None,
    reducer: Reducer | None = None,
) -> Chain:
    """The chains run until the common process has about `draws` effective samples (2,000 at most are waited for),
    and are then thinned to `draws` rows. A journal in the folder `checkpoints` lets a run resume.
    """
    varied = [noise[pulsar.name].processes for pulsar in pulsars]
    journal = Journal(checkpoints and checkpoints / f"sampling-{_identity(pulsars, noise, common, draws, seed)}.npz")
    try:
        with single_threaded():
            sampler = _choose_sampler(pulsars, noise, common, jobs, reducer)
            history = _history(sampler, draws, seed, jobs, journal)
            kept, sizes, r_hats = _thinned(sampler, history, draws, seed, jobs)
    except FloatingPointError as error:
        raise InputError(f"the noise cannot be sampled, as {error}; check the residuals and the priors") from None
    finally:
        journal.save()
    owned = [("", common), *((pulsar.name, each) for pulsar, own in zip(pulsars, varied, strict=True) for each in own)]
    names = [key_of(owner, process.name, each.name) for owner, process in owned for each in process.parameters]
    bounds = bounds_of(process for _, process in owned)
    free = [index for index, (low, high) in enumerate(bounds) if low < high]
    labels, sizes, r_hats = [names[index] for index in free], sizes[free], r_hats[free]
    kinds = [key_of(process.name, each.name) for _, process in owned for each in process.parameters]
    details = {
        "priors": dict(zip(kinds, bounds, strict=True)),
        "common_modes": common.fourier.modes,
        "span": common.fourier.span,
        "seed": seed,
        "chains": CHAINS,
        "sweeps": history.shape[1],
        "effective_sample_size": dict(zip(labels, sizes.tolist(), strict=True)),
        "r_hat": dict(zip(labels, r_hats.tolist(), strict=True)),
        "terms": {pulsar.name: list(map(describe, own)) for pulsar, own in zip(pulsars, varied, strict=True)},
        "fixed_noise": {
            pulsar.name: signature(pulsar, noise[pulsar.name].without(*(each.name for each in own))).tolist()
            for pulsar, own in zip(pulsars, varied, strict=True)
        },
    }
    faults = mixing_faults(labels, sizes, r_hats, "the chains")
    notes = [Note("warning", "", f"{fault}; ask for more `draws`", "chain") for fault in faults]
    notes += [Note("info", "", "the sampling was resumed from an interrupted run")] if journal.resumed else []
    columns = dict(zip(names, kept.reshape(-1, len(names))[:draws].T, strict=True))
    return Chain(columns, details=details, notes=tuple(notes))


def _choose_sampler(
    pulsars: Sequence[Pulsar], noise: NoiseModel, common: Process, jobs: int | None, reducer: Reducer | None
) -> GridSampler | GibbsSampler:
    varied = [noise[pulsar.name].processes for pulsar in pulsars]
    kinds = {tuple(process.at(()) for process in own) for own in varied}
    alike = len(kinds) == 1 and len(varied[0]) == 1 and has_grid(varied[0][0])
    if alike and common.is_power_law and varied[0][0].resolved_basis.family == common.resolved_basis.family:
        return GridSampler(CommonSearch(pulsars, noise, [own[0] for own in varied], common, jobs, reducer))
    return GibbsSampler(reduce_for_common(pulsars, noise, varied, common, jobs, reducer), varied, common)


def _thinned(
    sampler: GridSampler | GibbsSampler, history: Array, draws: int, seed: int, jobs: int | None
) -> tuple[Array, Array, Array]:
    """The rows to keep, by chain, and each parameter's effective sample size and R-hat."""

    def diagnostics(rows: Array) -> Array:
        return np.transpose([convergence(each) for each in np.moveaxis(rows, 2, 0)])

    kept = history[:, spread_rows(history.shape[1], -(-draws // CHAINS))]
    sizes, r_hats = diagnostics(history)
    # Thinning can only lose samples, so report what the returned rows hold.
    sizes = np.fmin(sizes, diagnostics(kept)[0])
    if isinstance(sampler, GibbsSampler) and draws >= 2 * GOOD_SAMPLE_SIZE:
        kept, moved = sampler.refreshed(kept, (sizes < GOOD_SAMPLE_SIZE) | (r_hats >= GOOD_R_HAT), seed, jobs)
        if moved.any():
            sizes[moved], r_hats[moved] = diagnostics(kept[:, :, moved])
    return kept, sizes.clip(max=draws), r_hats


def _history(sampler: GridSampler | GibbsSampler, draws: int, seed: int, jobs: int | None, journal: Journal) -> Array:
    walkers = Walkers(sampler.start, seed, jobs, journal)
    sampler.warm_up(walkers)
    target = min(max(draws, 2 * GOOD_SAMPLE_SIZE), 2000)
    sweeps = sampler.round_length(target)
    history = sampler.run(walkers, sweeps)
    for rounds in itertools.count(1):
        size, r_hat = convergence(history[:, :, 0])
        rows = CHAINS * history.shape[1]
        if rows >= draws and (size >= target and r_hat < GOOD_R_HAT or rows >= _MOST_ROWS_A_DRAW * target):
            break
        if rounds in _ROUNDS_THAT_TEACH:
            sampler.learn(history)
        label = f"Sampling, with {min(size, target):.0f} of {target} effective draws"
        # A long chain needs no test of convergence until it has its rows.
        length = max(sweeps, -((rows - draws) // CHAINS)) if rounds >= max(_ROUNDS_THAT_TEACH) else sweeps
        history = np.concatenate([history, sampler.run(walkers, length, label)], axis=1)
    return history


def _identity(pulsars: Sequence[Pulsar], noise: NoiseModel, *settings: object) -> str:
    digest = hashlib.sha256(
        repr([__version__, _MOVES_REVISION, settings, [noise[pulsar.name] for pulsar in pulsars]]).encode()
    )
    for pulsar in pulsars:
        for values in (pulsar.times, pulsar.frequencies, pulsar.data, pulsar.data_errors, pulsar.data_design.sum(0)):
            digest.update(values.tobytes())
    return digest.hexdigest()[:16]
