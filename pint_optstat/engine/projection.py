"""What a pulsar's white noise and timing fit do to any column. It is worked out once, and every check shares it."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cache, cached_property
from itertools import combinations_with_replacement
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..data.pulsar import Pulsar
from ..noise.weights import data_times
from ..noise.white import WhiteNoise, WhiteTerm, white_noise
from ..support.types import Array
from .sparse.blocks import Block, Blocks, Epochs, PlainBlock, SlowBlock, inner_products
from .sparse.design import FittedSpace, disjoint_columns


class Projection:
    """Whitening by the white noise N, and then the fit of the timing model.

    It remembers the inner products of the blocks of columns that it was last given. Those do not depend on any
    spectrum, so the next noise model of this pulsar pays only for the blocks that are new. Each product is a function
    of its two blocks alone, so no result depends on what was asked before.
    """

    def __init__(self, design: Array, white: WhiteNoise, times: Array) -> None:
        self.design, self.white, self.times = design, white, times
        self._between: dict[tuple[Hashable, Hashable], Array] = {}
        self._along_timing: dict[Hashable, Array] = {}

    @cached_property
    def disjoint(self) -> tuple[Array, Any]:
        """The design columns that touch few TOAs, such as DMX, as `disjoint_columns` gives them."""
        return disjoint_columns(self.design, self.white)

    @cached_property
    def timing(self) -> FittedSpace:
        return FittedSpace(self.design, self.white, self.disjoint)

    @cached_property
    def epochs(self) -> Epochs:
        return Epochs(self.times)

    def with_design(self, design: Array) -> Projection:
        """For another timing model of the same TOAs."""
        other = Projection(design, self.white, self.times)
        other.epochs = self.epochs
        other._between = self._between  # safe to share: it is replaced, never changed
        return other

    def __call__(self, over_errors: Array) -> Array:
        """Whiten columns that are divided by their TOAs' errors already, and fit the timing model out, in place."""
        whitened = self.white.decorrelate(over_errors)
        self.timing.remove_from(whitened)
        return whitened

    def gram(self, columns: Blocks) -> Array:
        """The inner products of what a call would give for these columns, without forming that."""
        gram = self._white_gram(columns)
        fitted = self._timing_coordinates(columns)
        gram -= fitted @ fitted.T
        return gram

    def _white_gram(self, columns: Blocks) -> Array:
        """Bᵀ N⁻¹ B."""

        @cache
        def whitened(block: Block) -> Array:
            """Its columns, or the weights of a slow one."""
            own = block.columns if isinstance(block, PlainBlock) else block.weights[:, None]
            return self.white.decorrelate(own.copy())

        @cache
        def weighted(block: PlainBlock) -> Array:
            return self.white.decorrelate(whitened(block).copy())

        def product_of(first: Block, second: Block) -> Array:
            if isinstance(first, SlowBlock) and isinstance(second, SlowBlock):
                return inner_products(first, second, self.epochs.sums((whitened(first) * whitened(second))[:, 0]))
            if isinstance(first, PlainBlock) and isinstance(second, PlainBlock):
                return whitened(first).T @ whitened(second)
            if isinstance(second, PlainBlock):
                return first.transposed_times(weighted(second))
            return product_of(second, first).T

        known, between = self._between, {}
        gram = np.empty((columns.width, columns.width))
        widest_first = sorted(columns.placed, key=lambda each: -each[0].width)
        for (first, here), (second, there) in combinations_with_replacement(widest_first, 2):
            pair = first.identity, second.identity
            between[pair] = product = known[pair] if pair in known else product_of(first, second)
            gram[here, there], gram[there, here] = product, product.T
        self._between = between
        return gram

    def _timing_coordinates(self, columns: Blocks) -> Array:
        """Of each whitened column in the timing model's space: (columns, rank)."""
        known = self._along_timing
        along = {block.identity: known[block.identity] for block, _ in columns.placed if block.identity in known}
        if new := [block for block, _ in columns.placed if block.identity not in along]:
            dense = self.white.decorrelate(self.timing.dense.copy())
            sparse = self.white.decorrelate_rows(self.timing.sparse)
            for block in new:
                along[block.identity] = np.hstack([block.transposed_times(dense), block.after(sparse).T])
        self._along_timing = along
        return np.vstack([np.empty((0, self.timing.rank)), *(along[block.identity] for block, _ in columns.placed)])


_LATEST: WeakKeyDictionary[Pulsar, Projection] = WeakKeyDictionary()


def projection_of(pulsar: Pulsar, terms: tuple[WhiteTerm, ...]) -> Projection:
    """The same object for as long as this pulsar is asked for under the same white noise."""
    white, latest = white_noise(pulsar, terms), _LATEST.get(pulsar)
    if latest is None or latest.white is not white:
        _LATEST[pulsar] = latest = Projection(pulsar.data_design, white, data_times(pulsar))
    return latest
