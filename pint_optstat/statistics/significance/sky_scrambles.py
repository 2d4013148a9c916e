"""The S/N with the pulsars at random places on the sky."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from ...data.patterns import Pattern, pair_indices, pattern_values, random_positions
from ...support.errors import Note, check_count, require
from ...support.lazy import np
from ...support.memory import check_memory
from ...support.progress import with_progress
from ...support.seeds import stream
from ...support.types import Array
from ..distributions.resampled import BATCH, Resampled, ResampledPart, resampled
from ..part import Findings, Option, Request, Rows, Statistic, register

if TYPE_CHECKING:
    from ..inputs.analysed_array import AnalysedArray
    from ..pairs.correlations import Pairs


_TRIES_PER_SCRAMBLE = 200
_MOST = 100_000


def scrambled_patterns(
    pairs: Pairs, pulsars: int, count: int, *, seed: int, max_match: float, weighted: bool, pattern: Pattern
) -> Array:
    """Pattern values of random skies that match neither the true sky nor each other by more than `max_match`."""
    check_count("sky_scrambles", count, _MOST)
    check_memory("that many `sky_scrambles`", 24.0 * count * len(pairs.weights), "give fewer")
    require(0 < max_match <= 1, f"the match limit is {max_match:g}; give one above 0 and at most 1")
    metric = np.sqrt(pairs.weights / pairs.weights.max()) if weighted else np.ones(len(pairs.weights))
    first, second = pair_indices(pulsars)

    def direction(values: Array) -> Array:
        return values * metric / np.linalg.norm(values * metric, axis=-1, keepdims=True)

    directions = np.empty((count + 1, len(metric)))
    directions[0] = direction(pattern_values(pattern, pairs.angles))
    accepted: list[Array] = []
    rng = stream(seed, "sky scrambles")
    batches = -(-count * _TRIES_PER_SCRAMBLE // BATCH)
    for _ in with_progress(range(batches), "Sky scrambles", batches):
        skies = random_positions(rng, BATCH, pulsars)
        candidates = pattern_values(
            pattern, np.arccos((skies @ skies.transpose(0, 2, 1))[:, first, second].clip(-1, 1))
        )
        units, known = direction(candidates), len(accepted) + 1
        for index in np.flatnonzero(np.abs(units @ directions[:known].T).max(axis=1) <= max_match):
            if np.abs(directions[known : len(accepted) + 1] @ units[index]).max(initial=0) <= max_match:
                accepted.append(candidates[index].copy())
                directions[len(accepted)] = units[index]
                if len(accepted) == count:
                    return np.array(accepted)
    return np.array(accepted).reshape(-1, len(metric))


def sky_scrambles(
    pairs: Pairs,
    pulsars: int,
    count: int,
    *,
    seed: int = 0,
    max_match: float = 0.2,
    weighted: bool = False,
    pattern: Pattern = "hd",
) -> Resampled:
    values = scrambled_patterns(
        pairs, pulsars, count, seed=seed, max_match=max_match, weighted=weighted, pattern=pattern
    )
    snr = values @ pairs.products / np.sqrt(values**2 @ pairs.weights)
    return resampled(pairs.estimate(pattern).snr, snr, count)


@register
class SkyScrambles(Statistic):
    title = "Sky scrambles"
    results = {"sky_scrambles": ResampledPart}
    options = (
        Option("sky_scrambles", "count", "the S/N on N random skies", 0, full=1000, most=_MOST),
        Option("max_match", "real", "match limit of the scrambles", 0.2, "M", needs=("sky_scrambles",)),
    )
    definition = (
        "The share of random skies that give a higher S/N. It keeps the correlations that these data happen to have, "
        "and a small array has few independent skies, so it is coarse and need not equal the exact p-value."
    )

    def check(self, request: Request, *, marginalising: bool) -> None:
        require(0 < request["max_match"] <= 1, "`max_match` must lie above 0 and be at most 1")

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        count, limit = request["sky_scrambles"], request["max_match"]
        found = sky_scrambles(
            analysed.pairs,
            len(analysed.model.pulsars),
            count,
            seed=analysed.seed,
            max_match=limit,
            pattern=analysed.pattern,
        )
        short = Note(
            "warning", "", f"only {len(found.snr)} of {count} sky scrambles meet the limit of `max_match`", "result"
        )
        return Findings(
            {"sky_scrambles": ResampledPart(**found._asdict(), max_match=limit)},
            notes=([short] if len(found.snr) < count else []),
        )

    def summary(self, result: Any) -> Rows:
        return [("sky scrambles", result.sky_scrambles.line())]
