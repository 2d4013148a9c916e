"""A chain's draws on a reduced array, and the statistic at each (Vigeland et al., arXiv:1805.12188)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ...data.patterns import Pattern, pair_angles, pattern_name, pattern_values
from ...engine.batched.draws import DrawEngine
from ...engine.batched.split_kernel import SplitKernel, can_split
from ...engine.filters import FilteredData
from ...inference.chain import Chain, median_index, spread_rows
from ...noise.model import PulsarNoise
from ...support.errors import Note
from ...support.parallel import parallel_map
from ...support.types import Array
from ..distributions.cross_form import CrossForm
from ..pairs.correlations import Pairs
from ..pairs.rivals import joint_patterns

_FILTERED_AT_ONCE = 8


class Marginalised(NamedTuple):
    """One entry for each draw. `components` are the joint fit's amplitudes and errors, by pattern."""

    amplitude_squared: Array
    sigma: Array
    snr: Array
    log_likelihood: Array
    components: dict[str, dict[str, Array]]
    pair_rho: Array | None
    pair_sigma: Array | None


@dataclass(frozen=True)
class DrawSet:
    """`engine` is sized for sums over pairs, and `precise` for each pair by itself. `rows` are the draws' places in
    the chain that was given. `correlated` is whether the chain's names say that it was sampled with correlations,
    `mixed` whether it moved enough to average over, and `as_sampled` makes
    the engine on the basis that this run's own sampler had.
    """

    engine: DrawEngine
    precise: DrawEngine
    chain: Chain
    rows: Array
    pattern: Pattern
    notes: tuple[Note, ...]
    correlated: bool = False
    mixed: bool = True
    as_sampled: Callable[[], DrawEngine] | None = None
    _kept: dict[tuple[tuple[Pattern, ...], bool], Marginalised] = field(default_factory=dict)

    def draws(self, components: Sequence[Pattern] = (), pairs: bool = False) -> Marginalised:
        """The statistic at every draw, with a joint fit of `components` and, if asked, each pair's values."""
        if not components and not self._kept:  # the verdict will want this joint fit, which costs nothing more
            components = joint_patterns(Pairs.of(self.engine.model.filtered()), self.pattern)
        key = (tuple(components), pairs)
        if key not in self._kept:
            for (fitted, _), kept in self._kept.items():
                if not pairs and (not components or fitted == tuple(components)):
                    return kept
            self._kept[key] = _marginalise(self.precise if pairs else self.engine, self.pattern, components, pairs)
        return self._kept[key]

    @cached_property
    def median_form(self) -> CrossForm:
        """The quadratic form at the draw that has the median S/N."""
        (filtered,) = self.engine.filtered_in_bulk(np.array([median_index(self.draws().snr)]))
        return CrossForm(filtered, self.pattern, negligible_share=1e-6)

    def noise_at(self, row: int) -> dict[str, PulsarNoise]:
        """Each pulsar's own noise in one draw, by name."""
        model, draws = self.engine.model, self.engine.draws
        return {
            pulsar.name: model.noise[pulsar.name].with_terms(*(each.at(row) for each in draws.terms_of(index)))
            for index, pulsar in enumerate(model.pulsars)
        }

    def over(self, function: Callable[[int], Any], most: int, label: str) -> list[Any]:
        """A costly function of a draw's row, on evenly spaced draws."""
        return parallel_map(function, spread_rows(len(self.chain), most).tolist(), self.engine.model.jobs, label)

    def over_filtered(self, function: Callable[[FilteredData], Any], most: int, label: str) -> list[Any]:
        """Likewise, a function of a draw's X and Z."""
        rows = spread_rows(len(self.chain), most)
        batches = np.split(rows, range(_FILTERED_AT_ONCE, len(rows), _FILTERED_AT_ONCE))
        parts = parallel_map(partial(_of_each_draw, self.engine, function), batches, self.engine.model.jobs, label)
        return [value for part in parts for value in part]


def _of_each_draw(engine: DrawEngine, function: Callable[[FilteredData], Any], rows: Array) -> list[Any]:
    return list(map(function, engine.filtered_in_bulk(rows)))


def _marginalise(engine: DrawEngine, pattern: Pattern, components: Sequence[Pattern], each_pair: bool) -> Marginalised:
    angles = pair_angles(engine.model.positions)
    patterns = np.column_stack([pattern_values(each, angles) for each in (pattern, *components)])
    engine.keep_filters()
    source = SplitKernel(engine) if can_split(engine) and not each_pair else engine
    batches = source.batches()
    parts = parallel_map(partial(_batch, source, patterns, each_pair), batches, engine.model.jobs, "Noise draws")
    in_order = np.argsort(np.concatenate(batches))
    projections, normal, log_likelihood, *pairs = (np.concatenate(part)[in_order] for part in zip(*parts, strict=True))
    information = normal[:, 0, 0]
    spread = np.linalg.inv(normal[:, 1:, 1:])
    amplitudes = np.einsum("dab,db->da", spread, projections[:, 1:])
    return Marginalised(
        amplitude_squared=projections[:, 0] / information,
        sigma=information**-0.5,
        snr=projections[:, 0] / np.sqrt(information),
        log_likelihood=log_likelihood,
        components={
            pattern_name(each): {"amplitude_squared": amplitudes[:, index], "sigma": np.sqrt(spread[:, index, index])}
            for index, each in enumerate(components)
        },
        pair_rho=pairs[0] if pairs else None,
        pair_sigma=pairs[1] if pairs else None,
    )


def _batch(engine: DrawEngine | SplitKernel, patterns: Array, each_pair: bool, rows: Array) -> tuple[Array, ...]:
    terms = engine.pair_terms(rows, each_pulsar=each_pair)
    count = patterns.shape[1]
    normal = terms.weights @ (patterns[:, :, None] * patterns[:, None, :]).reshape(-1, count**2)
    summary = (terms.products @ patterns, normal.reshape(-1, count, count), terms.log_likelihood)
    if not each_pair:
        return summary
    pairs = Pairs(np.empty(0), terms.products, terms.weights)
    return (*summary, pairs.rho, pairs.sigma)
