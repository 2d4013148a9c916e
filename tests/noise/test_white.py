from dataclasses import replace

import numpy as np
from helpers import close, irregular_array, within

from pint_optstat.noise.selection import Selection
from pint_optstat.noise.white import WhiteNoise, WhiteTerm, epoch_matrix

PULSAR = irregular_array(3)[0][0]


def test_the_two_equad_conventions():
    for kind, expected in (("t2equad", 4 * (PULSAR.errors**2 + 1e-12)), ("tnequad", 4 * PULSAR.errors**2 + 1e-12)):
        close(WhiteNoise(PULSAR, [WhiteTerm("efac", 2), WhiteTerm(kind, 1e-6)]).variances, expected, 1e-14)


def test_an_epoch_is_within_a_second_of_its_first_toa_and_has_two():
    times = np.array([50.0, 0.0, 0.9, 1.2, 1.5, 10.0, 50.5, 50.7])
    selected = np.array([1, 1, 1, 1, 1, 1, 0, 1], dtype=bool)
    epochs = epoch_matrix(times, selected, 8).toarray()
    assert [np.flatnonzero(row).tolist() for row in epochs] == [[1, 2], [3, 4], [0, 7]]


def test_the_quick_test_for_epochs_agrees_with_building_them():
    term, found = WhiteTerm("ecorr", 1e-6), []
    for gap in (0.0, 0.5, 1.0, 1.5):
        pulsar = replace(PULSAR, times=PULSAR.times[0] + gap * np.arange(len(PULSAR.times))[::-1])
        found.append(term.has_epochs(pulsar))
        assert found[-1] == bool(term.unit_epochs(pulsar).nnz)
    assert found == [True, True, False, False]


def test_whitening_with_overlapping_ecorrs():
    terms = [
        WhiteTerm("ecorr", 1e-6),
        WhiteTerm("ecorr", 2e-6, Selection("freq", (0, 1400))),
        WhiteTerm("ecorr", 5e-7, Selection("backend", ("one",))),
    ]
    white = WhiteNoise(PULSAR, terms)
    identity = np.eye(len(PULSAR.times))
    W = white.whiten(identity)
    within(W @ white.dense() @ W.T, identity, 1e-11)
    within(white.whiten_transposed(identity), W.T, 1e-12 * np.abs(W).max())
    together = np.abs(PULSAR.times[:, None] - PULSAR.times) < 1
    assert np.array_equal(white.dense() != 0, together)


def test_backends_follow_the_order_of_flags():
    flags = {"group": ["g", "", "", ""], "f": ["f", "f", "", ""], "fe": ["a", "a", "a", "a"], "be": ["b", "b", "b", ""]}
    backends = replace(PULSAR.take(np.arange(4)), flags=flags).backends
    assert backends.values[backends.codes].tolist() == ["g", "f", "a_b", ""]
