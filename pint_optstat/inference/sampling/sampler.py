"""The sampler: a list of moves, run on a posterior until its chains agree."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...data.patterns import pattern_name
from ...noise.description import describe, signature
from ...noise.parameters import key_of
from ...noise.priors.base import describe_prior
from ...support.errors import InputError, Note
from ...support.parallel import single_threaded
from ...support.seeds import stream
from ...support.types import Array
from ..bounds import pile_up_notes
from ..chain import Chain, spread_rows
from ..identity import identity_of
from ..posterior.posterior import Posterior
from .diagnostics import GOOD_R_HAT, GOOD_SAMPLE_SIZE, LEAVES_SIGNAL_SOUND, convergence, mixing_faults
from .moves.base import MOVES, Move
from .moves.plain import PlainMove
from .walkers import CHAINS, Journal, Walker, Walkers

_MOST_ROWS_A_DRAW = 16  # a chain that needs more for each effective draw is given up on, with a warning
_ROUNDS_THAT_TEACH = (1, 2, 4)  # after which the moves are learnt again. From then on nothing adapts
_MOVES_REVISION = 7  # a journal can be resumed only by the moves that wrote it


class Sampler:
    """Each sweep gives every move its turn.

    Args:
        posterior: what to sample.
        faster: the moves to offer it, by default all that are registered. The plain move gets what they leave.
    """

    def __init__(self, posterior: Posterior, faster: Sequence[type[Move]] | None = None) -> None:
        self.posterior, self.moves = posterior, list[Move]()
        kinds: list[type[Move]] = [*(MOVES if faster is None else faster), PlainMove]
        for kind in kinds:
            self.moves += filter(None, [kind.offered(posterior, self.moves)])
        self.leading = self.moves[0]

    def walk(self, sweeps: int, walker: Walker) -> tuple[Walker, Array]:
        """The walker after so many sweeps, and its state after each."""
        state, rows = walker.state.copy(), np.empty((sweeps, len(walker.state)))
        running: dict[Move, Iterator[None]] = {}
        left_at: dict[Move, Array] = {}
        for sweep, row in enumerate(rows):
            for move in (each for each in self.moves if sweep % each.every == 0):
                self.posterior.condition_on(state)
                # A move keeps what it has worked out for as long as no other changes the state.
                if move not in running or not np.array_equal(left_at[move], state):
                    running[move] = move.sweeps(state, walker.rng, sweep)
                next(running[move])
                left_at[move] = state.copy()
            row[:] = state
        return Walker(state, walker.rng), rows

    def run(self, walkers: Walkers, sweeps: int, label: str = "Sampling") -> Array:
        """States, by chain and sweep."""
        return walkers.advance(self.walk, sweeps, self.leading.leg_sweeps, label)

    def warm_up(self, walkers: Walkers) -> None:
        """Run the pilots, from which the moves learn. Their rows are dropped."""
        pilots = []
        for sweeps in self.leading.pilots:
            pilots.append(self.run(walkers, sweeps, "Warming up"))
            for move in self.moves:
                move.after_pilot(pilots)


def sample(
    posterior: Posterior,
    draws: int,
    *,
    seed: int,
    checkpoints: Path | None,
    faster: Sequence[type[Move]] | None = None,
    effective: int | None = None,
) -> Chain:
    """Draws from a posterior, from four chains that run until they agree.

    Args:
        posterior: what to sample.
        draws: the rows to which the chains are thinned.
        seed: of every random number.
        checkpoints: a folder for a journal, from which an interrupted run resumes.
        faster: the moves to try before the plain one; by default all.
        effective: the effective samples to wait for, of each parameter of the shared signals. By default there are
            about as many as `draws`, between 400 and 2,000.
    """
    target = effective or _usual_target(posterior, draws)
    journal = Journal(checkpoints and checkpoints / f"sampling-{_identity(posterior, draws, seed, target)}.npz")
    try:
        with single_threaded():
            sampler = Sampler(posterior, faster)
            history = _history(sampler, draws, target, seed, journal)
            kept, sizes, r_hats = _thinned(sampler, history, draws, seed, posterior.jobs)
            states = kept.reshape(-1, len(posterior.columns))[:draws]
            log_likelihoods = posterior.log_likelihoods(states)
    except FloatingPointError as error:
        raise InputError(f"the noise cannot be sampled, as {error}; check the residuals and the priors") from None
    finally:
        journal.save()
    free = np.flatnonzero(np.ptp(posterior.bounds, axis=1))
    labels, sizes, r_hats = [posterior.columns[index] for index in free], sizes[free], r_hats[free]
    details = _described(posterior) | {
        "seed": seed,
        "chains": CHAINS,
        "sweeps": history.shape[1],
        "effective_sample_size": dict(zip(labels, sizes.tolist(), strict=True)),
        "r_hat": dict(zip(labels, r_hats.tolist(), strict=True)),
    }
    columns = dict(zip(posterior.columns, states.T, strict=True))
    if posterior.is_correlated:
        details["pattern"] = pattern_name(posterior.common.term.pattern)
    notes = _mixing_notes(posterior, free, sizes, r_hats)
    notes += pile_up_notes(posterior, columns)
    notes += [Note("info", "", "the sampling was resumed from an interrupted run")] if journal.resumed else []
    return Chain(
        columns,
        details=details,
        notes=tuple(notes),
        log_likelihoods=log_likelihoods,
        log_posteriors=log_likelihoods + posterior.log_densities(states),
        chain_numbers=np.arange(draws) // kept.shape[1],
        terms=(posterior.noise, posterior.common.term),
    )


def _mixing_notes(posterior: Posterior, free: Array, sizes: Array, r_hats: Array) -> list[Note]:
    """`sizes` and `r_hats` are of the `free` places."""
    labels = [posterior.columns[place] for place in free]
    watched = np.searchsorted(free, _watched(posterior))
    of_the_signal = mixing_faults([labels[at] for at in watched], sizes[watched], r_hats[watched], "the chains")
    if posterior.is_correlated:  # of this model, only what is shared is quoted
        faults = [f"in the correlated model {fault}" for fault in of_the_signal]
    else:
        faults = mixing_faults(labels, sizes, r_hats, "the chains")
    values = {} if of_the_signal else {LEAVES_SIGNAL_SOUND: True}
    return [Note("warning", "", f"{fault}; ask for more `draws`", "chain", values=values) for fault in faults]


def glimpse(posterior: Posterior, sweeps: int, seed: int) -> Array:
    """States from one short chain that starts at the stated values: enough for a picture, and not tested for mixing."""
    sampler, walker, pilots = Sampler(posterior), Walker(posterior.stated, stream(seed, "glimpse")), []
    for length in sampler.leading.pilots[:2]:
        walker, rows = sampler.walk(length, walker)
        pilots.append(rows[None])
        for move in sampler.moves:
            move.learn(np.concatenate(pilots, axis=1))
    return sampler.walk(sweeps, walker)[1]


def _described(posterior: Posterior) -> dict[str, Any]:
    """What a stored chain says of the model that it was drawn from."""
    noises = {pulsar: posterior.noise[pulsar.name] for pulsar in posterior.pulsars}
    white = {each.name: list(map(describe, own.white)) for each, own in noises.items() if posterior.varies_white}
    return {
        "priors": {
            key_of(block.term.name, parameter.name): tuple(bounds)
            for block in (posterior.common, *itertools.chain(*posterior.own))
            for parameter, bounds in zip(block.term.parameters, block.bounds.tolist(), strict=True)
        },
        "column_priors": {
            block.columns[index]: describe_prior(block.term.parameters[index].prior)
            for block in posterior.blocks
            for index in block.free
        },
        "common_modes": posterior.common.term.fourier.modes,
        "span": posterior.common.term.fourier.span,
        "terms": {each.name: list(map(describe, own.varying)) for each, own in noises.items()},
        "fixed_noise": {
            each.name: signature(each, own.without(*(process.name for process in own.varying))).tolist()
            for each, own in noises.items()
            if not white
        },
        **({"white": white} if white else {}),
    }


def _thinned(sampler: Sampler, history: Array, draws: int, seed: int, jobs: int | None) -> tuple[Array, Array, Array]:
    """The rows to keep, by chain, and each parameter's effective sample size and R-hat."""

    def diagnostics(rows: Array) -> Array:
        return np.transpose([convergence(each) for each in np.moveaxis(rows, 2, 0)])

    kept = history[:, spread_rows(history.shape[1], math.ceil(draws / CHAINS))]
    sizes, r_hats = diagnostics(history)
    # Thinning can only lose samples, so report what the returned rows hold.
    sizes = np.fmin(sizes, diagnostics(kept)[0])
    for move in sampler.moves if draws >= 2 * GOOD_SAMPLE_SIZE else ():
        kept, moved = move.refreshed(kept, (sizes < GOOD_SAMPLE_SIZE) | (r_hats >= GOOD_R_HAT), seed, jobs)
        if moved.any():
            sizes[moved], r_hats[moved] = diagnostics(kept[:, :, moved])
    return kept, sizes.clip(max=draws), r_hats


def _watched(posterior: Posterior) -> Array:
    """The places of the parameters that must have mixed: those of the shared signals and of a population.

    If there are none, it is the first free one.
    """
    signal = posterior.signal_places
    signal = np.append(signal, posterior.population.free_places) if posterior.population else signal
    return signal if len(signal) else np.flatnonzero(np.ptp(posterior.bounds, axis=1))[:1]


def _usual_target(posterior: Posterior, draws: int) -> int:
    target = min(max(draws, 2 * GOOD_SAMPLE_SIZE), 2000)
    # In a free spectrum most bins have far more than the slowest.
    return max(target // 2, 2 * GOOD_SAMPLE_SIZE) if posterior.common.term.spectrum.is_free else target


def _history(sampler: Sampler, draws: int, target: int, seed: int, journal: Journal) -> Array:
    """States by chain and sweep, from as many rounds as give `draws` rows and `target` effective ones."""
    walkers = Walkers(sampler.leading.start, seed, sampler.posterior.jobs, journal)
    watched, usual_length = _watched(sampler.posterior), sampler.leading.round_length(target)
    sampler.warm_up(walkers)
    history = sampler.run(walkers, usual_length)
    for rounds in itertools.count(1):
        sizes, r_hats = np.transpose([convergence(history[:, :, place]) for place in watched])
        effective, rows = sizes.min(), CHAINS * history.shape[1]
        has_mixed = effective >= target and r_hats.max() < GOOD_R_HAT
        if rows >= draws and (has_mixed or rows >= _MOST_ROWS_A_DRAW * target):
            break
        if rounds in _ROUNDS_THAT_TEACH:
            for move in sampler.moves:
                move.learn(history)
        length = usual_length
        if rounds >= max(_ROUNDS_THAT_TEACH):  # a long chain needs no test of convergence until it is nearly done
            growth = min(target / effective - 1, 1) if effective < target else 0
            half_of_the_rest = usual_length * int(growth * history.shape[1] / (2 * usual_length))
            length = max(usual_length, math.ceil((draws - rows) / CHAINS), half_of_the_rest)
        label = f"Sampling, with {min(effective, target):.0f} of {target} effective draws"
        history = np.concatenate([history, sampler.run(walkers, length, label)], axis=1)
    return history


def _identity(posterior: Posterior, *settings: object) -> str:
    shared = [
        replace(block.term, pattern=str(pattern.tolist()))
        for block, pattern in zip(posterior.processes, posterior.patterns_at(posterior.stated), strict=True)
    ]
    rest = [block.term for block in posterior.blocks if not block.owner and block not in posterior.processes]
    model = [*shared, *rest, posterior.strength, *(posterior.noise[each.name] for each in posterior.pulsars)]
    return identity_of(posterior.pulsars, _MOVES_REVISION, settings, posterior.varies_white, model)
