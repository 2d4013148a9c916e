"""Set-up, memory, a noise draw and the full likelihood, beside enterprise and enterprise_extensions.

Give a folder of feather files that hold NANOGrav's white noise; without one, an array of the 15-year set's size is
simulated. A draw's time is what one more row of the chain adds to a whole call, from the chain's file to the result.
"""

import sys
import tempfile
from pathlib import Path

import enterprise_peer as peer
import numpy as np
from harness import in_fresh_process, large_array, report, timed, use_one_core

import pint_optstat as po

FEW, MANY, PEER_DRAWS, RATIO_DRAWS = 500, 10_000, 10, 200


def write_array(folder):
    pulsars, noise = large_array(670_000)
    for pulsar in pulsars:
        po.write_feather(pulsar, folder / f"{pulsar.name}.feather")
    return noise


def noise_in(folder):
    """The files' own values, and made-up red noise where they have none."""
    rng, noise, pulsars = np.random.default_rng(0), {"gw_log10_A": -14.6}, po.load(folder)
    for pulsar in pulsars:
        red = {"log10_A": rng.uniform(-17, -13.5), "gamma": rng.uniform(1, 5)}
        noise |= {
            f"{pulsar.name}_red_noise_{key}": value for key, value in red.items()
        } | pulsar.origin.noise_dictionary
    print(f"{len(pulsars)} pulsars, {sum(len(pulsar.times) for pulsar in pulsars):,} TOAs, 30 red and 14 common modes")
    return noise


def theirs(folder, noise):
    pulsars, chain = peer.read_pulsars(folder), peer.made_up_chain(noise, FEW)
    peer.optimal_statistic(pulsars[:2], peer.nanograv_model(pulsars[:2], noise), noise)  # imports are not timed
    set_up, (statistic, _) = timed(lambda: peer.optimal_statistic(pulsars, peer.nanograv_model(pulsars, noise), noise))
    seconds, values = timed(lambda: peer.evaluate_draws(statistic, chain, PEER_DRAWS), 2)
    return set_up, seconds / PEER_DRAWS, values


def their_likelihood(folder, noise):
    array = peer.nanograv_model(peer.read_pulsars(folder), noise, correlated=True)
    first, *rows = peer.rows_of(peer.made_up_chain(noise, FEW), 6)
    array.get_lnlikelihood(first)
    return timed(lambda: [array.get_lnlikelihood(row) for row in rows])[0] / len(rows)


def whole_call(pulsars, noise, draws, **options):
    with tempfile.TemporaryDirectory() as scratch:
        np.savez(path := Path(scratch, "chain.npz"), **peer.made_up_chain(noise, draws))
        return timed(lambda: po.optimal_statistic(pulsars, noise, chain=path, jobs=1, **options))


def set_up(folder, noise):
    pulsars = po.load(folder, jobs=1)
    po.optimal_statistic(po.load(sorted(folder.glob("*.feather"))[:2]), noise, modes=14, jobs=1)
    return timed(lambda: po.optimal_statistic(pulsars, noise, modes=14, jobs=1))[0]


def draws(folder, noise, modes):
    pulsars = po.load(folder, jobs=1)
    _, (few, result), (many, _) = (whole_call(pulsars, noise, count, modes=modes) for count in (FEW, FEW, MANY))
    return (many - few) / (MANY - FEW), many, result.draws.amplitude_squared[:PEER_DRAWS]


def likelihood(folder, noise):
    pulsars = po.load(folder, jobs=1)
    _, without, with_it = (
        whole_call(pulsars, noise, RATIO_DRAWS, modes=14, bayes_factor=each)[0] for each in (0, 0, 1)
    )
    return (with_it - without) / (RATIO_DRAWS + 1)


def arithmetic_rate():
    first, second = np.random.default_rng(0).random((2, 1500, 1500))
    return 2 * 1500**3 / timed(lambda: first @ second, 5)[0]


def compare(folder, noise):
    (their_set_up, their_draw, expected), their_memory = in_fresh_process(theirs, folder, noise)
    our_set_up, memory = in_fresh_process(set_up, folder, noise)
    report("set-up to the first value", our_set_up, their_set_up)
    report("peak memory", memory, their_memory, "GB")
    for label, modes in (("14 modes", 14), ("the exact kernel", None)):
        (draw, whole, found), _ = in_fresh_process(draws, folder, noise, modes)
        report(f"a draw, ours on {label}", 1e3 * draw, 1e3 * their_draw, "ms")
        report(f"the whole call for {MANY:,} draws", whole, their_set_up + MANY * their_draw)
        print(f"largest difference in A^2: {np.max(np.abs(found - expected[:, 0]) / expected[:, 1]):.1e} sigma")
        if modes:
            count = len(list(folder.glob("*.feather")))
            operations = count * (61**3 + 2 * 28**3) / 3 + count**2 * (28 * 29 // 2 + 28)
            print(f"{operations / 1e6:.1f} MFLOP, at {operations / draw / arithmetic_rate():.0%} of the rate of dgemm")
    ours, peers = (in_fresh_process(each, folder, noise)[0] for each in (likelihood, their_likelihood))
    report("the correlated likelihood", 1e3 * ours, 1e3 * peers, "ms")


if __name__ == "__main__":
    use_one_core()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(sys.argv[1] if sys.argv[1:] else scratch)
        compare(folder, in_fresh_process(noise_in if sys.argv[1:] else write_array, folder)[0])
