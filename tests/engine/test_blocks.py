import numpy as np
import pytest
from scipy import sparse

from pint_optstat.engine.sparse.blocks import EVERY_ROW, Block, Blocks, inner_products
from pint_optstat.noise.bases import FourierBasis

HEIGHT = 90


@pytest.fixture
def blocks():
    rng = np.random.default_rng(1)
    times = rng.uniform(4e9, 4.5e9, HEIGHT)

    def harmonics(rows, span, modes):
        weights = rng.uniform(0.5, 2, HEIGHT)[rows]
        return Block(rows, FourierBasis(span, modes).waves(times[rows], weights), span)

    some, others = np.arange(0, HEIGHT, 2), slice(30, 70)
    spans_and_modes = [(EVERY_ROW, 5e8, 12), (some, 5e8, 31), (EVERY_ROW, 5e8, 12), (others, 5e8, 15), (some, 4e8, 11)]
    plain = [Block(others, rng.normal(size=(40, 3))), Block(np.arange(0), np.empty((0, 4)))]
    return Blocks(HEIGHT, [harmonics(*each) for each in spans_and_modes] + plain + [harmonics(EVERY_ROW, 5e8, 1)])


def assert_same(ours, plain):
    assert np.abs(ours - plain).max() < 1e-13 * np.abs(plain).max()


def test_products_are_those_of_the_whole_matrix(blocks):
    whole, rng = blocks.dense(), np.random.default_rng(2)
    right, left = rng.normal(size=(blocks.width, 3)), sparse.random_array((40, HEIGHT), density=0.02, random_state=rng)
    each = [block for block, _ in blocks.placed]
    assert_same(np.block([[inner_products(first, second) for second in each] for first in each]), whole.T @ whole)
    assert_same(blocks.times(right), whole @ right)
    assert_same(blocks.transposed_times(whole[:, :5]), whole.T @ whole[:, :5])
    assert_same(Blocks(40, [block.after(left.tocsr()) for block in each]).dense(), left @ whole)


def test_uneven_frequencies_give_sines_and_cosines():
    times, basis = np.array([0.0, 0.5, 1.0, 3.3, 41.7]), FourierBasis(1.0, 3, cycles=(1.0, 1.7, 29.2))
    phases = np.outer(times, 2 * np.pi * basis.frequencies)
    assert_same(basis.waves(times, 3.0), 3 * np.stack([np.sin(phases), np.cos(phases)], axis=-1).reshape(5, 6))
