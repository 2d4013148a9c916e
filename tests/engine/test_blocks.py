"""Blocks with a row an epoch give what the whole matrix gives."""

import numpy as np
import pytest
from scipy import sparse

from pint_optstat.engine.sparse.blocks import Blocks, Epochs, PlainBlock, SlowBlock, fourier_block, inner_products
from pint_optstat.noise.bases import FourierBasis

EPOCHS, CHANNELS = 45, 4
HEIGHT = EPOCHS * CHANNELS


def blocks_and_matrix(epoch_seconds):
    rng = np.random.default_rng(1)
    times = rng.permutation(rng.uniform(4e9, 4.5e9, EPOCHS).repeat(CHANNELS) + rng.uniform(0, epoch_seconds, HEIGHT))
    epochs, blocks, columns = Epochs(times), [], []
    everywhere, alternate, early, late = np.ones(HEIGHT), np.arange(HEIGHT) % 2, times < 4.2e9, times > 4.3e9
    for selected, basis in (
        (everywhere, FourierBasis(5e8, 12)),
        (alternate, FourierBasis(5e8, 31)),
        (early, FourierBasis(5e8, 15)),
        (late, FourierBasis(5e8, 15)),
        (alternate, FourierBasis(4e8, 11)),
        (late, FourierBasis(5e8, 10, cycles=tuple(np.geomspace(0.3, 20, 10)))),
        (everywhere, FourierBasis(5e8, 1)),
    ):
        weights = selected * rng.uniform(0.5, 2, HEIGHT)
        blocks.append(fourier_block(basis, epochs, weights))
        columns.append(basis.waves(times, weights))
    columns.append(rng.normal(size=(HEIGHT, 3)))
    return Blocks(HEIGHT, [*blocks, PlainBlock(columns[-1], "plain")]), np.hstack(columns)


def assert_same(ours, plain, share=1e-13):
    assert np.abs(ours - plain).max() < share * np.abs(plain).max()


def test_products_are_those_of_the_whole_matrix():
    (blocks, whole), rng = blocks_and_matrix(0.0), np.random.default_rng(2)
    slow = [block for block, _ in blocks.placed if isinstance(block, SlowBlock)]
    products = [[inner_products(a, b, a.epochs.sums(a.weights * b.weights)) for b in slow] for a in slow]
    assert_same(np.block(products), whole[:, :-3].T @ whole[:, :-3])
    assert_same(blocks.transposed_times(whole[:, :5]), whole.T @ whole[:, :5])
    left = sparse.random_array((40, HEIGHT), density=0.02, random_state=rng).tocsr()
    assert_same(np.hstack([block.after(left) for block, _ in blocks.placed]), left @ whole)
    assert_same(np.concatenate([block.powers for block, _ in blocks.placed]), np.sum(whole**2, axis=0))


@pytest.mark.parametrize("epoch_seconds", [0.0, 1.5])
def test_the_columns_follow_the_modes_within_an_epoch(epoch_seconds):
    """Without their slopes they would be off by 1e-7. What is left is the rounding of phases of a thousand radians."""
    blocks, whole = blocks_and_matrix(epoch_seconds)
    right = np.random.default_rng(2).normal(size=(blocks.width, 3))
    assert_same(blocks.dense(), whole, 1e-12)
    assert_same(blocks.times(right), whole @ right, 1e-12)


def test_a_long_run_of_toas_keeps_a_row_for_each():
    times, basis = 4e9 + np.append(np.arange(3000.0), 1e8), FourierBasis(1e8, 5)
    block = fourier_block(basis, Epochs(times), np.ones(len(times)))
    assert_same(Blocks(len(times), [block]).dense(), basis.waves(times))


def test_uneven_frequencies_give_sines_and_cosines():
    times, basis = np.array([0.0, 0.5, 1.0, 3.3, 41.7]), FourierBasis(1.0, 3, cycles=(1.0, 1.7, 29.2))
    phases = np.outer(times, 2 * np.pi * basis.frequencies)
    assert_same(basis.waves(times, 3.0), 3 * np.stack([np.sin(phases), np.cos(phases)], axis=-1).reshape(5, 6))
