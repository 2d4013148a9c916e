"""The PPTA's model at fixed noise, and the EPTA's posterior and Bayes factor, beside enterprise on the same models."""

import sys
import tempfile
from pathlib import Path

import enterprise_peer as peer
from harness import in_fresh_process, report, shared_folder, timed, use_one_core

import pint_optstat as po

AMPLITUDE, PEER_CALLS, TURNS = 2e-15, 40, 5


def ppta():
    data = shared_folder() / "data"
    clocks = [data / "ppta_dr3_model/clockfiles", data / "clock"]
    pulsars = po.load(data / "ppta_dr3_model/partim", ephem="DE440", clock_dir=clocks, offline=True, jobs=1)
    return pulsars, data / "ppta_dr3_model/noise"


def our_ppta():
    import scipy.sparse.csgraph  # noqa: F401

    po.optimal_statistic(po.simulate_array(2, po.Schedule()), "none", modes=2, jobs=1)  # imports are not timed
    seconds, result = timed(lambda: po.optimal_statistic(*ppta(), modes=27, amplitude=AMPLITUDE, jobs=1))
    return seconds, result.snr


def their_ppta():
    import enterprise_extensions.frequentist.optimal_statistic  # noqa: F401

    ours, folder = ppta()
    noise = po.load_noise(folder, ours)
    with tempfile.TemporaryDirectory() as scratch:
        for pulsar in ours:
            po.write_feather(pulsar, Path(scratch, f"{pulsar.name}.feather"))

        def work():
            pulsars = peer.read_pulsars(Path(scratch))
            array, values = peer.published_model(pulsars, ours, noise, 27)
            return peer.optimal_statistic(pulsars, array, values | {"gw_log10_A": -14.69897})[1]

        seconds, (estimate, sigma) = timed(work)
    return seconds, estimate / sigma


def their_epta_call(marginalising):
    folder = shared_folder() / "data/epta_dr2"
    ours = po.load(folder)
    noise = po.load_noise("par", ours)
    array, values = peer.published_model(peer.read_pulsars(folder), ours, noise, 9, marginalising)
    values["gw_log10_A"] = -14.65
    array.get_lnlikelihood(values)
    rows = [{key: value + 1e-3 * step for key, value in values.items()} for step in range(1, PEER_CALLS + 1)]
    return timed(lambda: [array.get_lnlikelihood(row) for row in rows])[0] / PEER_CALLS


def our_epta(seed):
    folder, options = shared_folder() / "data/epta_dr2", {"modes": 9, "draws": 1400, "bayes_factor": True, "jobs": 1}
    seconds, result = timed(lambda: po.optimal_statistic(folder, seed=seed, **options))
    return seconds, result.draws.sampler["effective_sample_size"]["gw_log10_A"]


if __name__ == "__main__":
    use_one_core()
    if "epta" not in sys.argv:
        ppta()  # fills the cache
        turns = [(in_fresh_process(our_ppta), in_fresh_process(their_ppta)) for _ in range(TURNS)]
        ((seconds, snr), memory), ((peer_seconds, peer_snr), peer_memory) = map(min, zip(*turns, strict=True))
        print(f"PPTA: S/N {snr:.4f}, and {peer_snr:.4f} in the peer")
        report("cached files to the statistic", seconds, peer_seconds)
        report("peak memory", memory, peer_memory, "GB")
    if "ppta" not in sys.argv:
        print("EPTA: seed, seconds, effective draws, and the time in enterprise calls with each of its timing models")
        for seed in range(TURNS):
            (seconds, size), _ = in_fresh_process(our_epta, seed)
            calls = [in_fresh_process(their_epta_call, marginalising)[0] for marginalising in (False, True)]
            print(
                seed, f"{seconds:.0f} {size:.0f}", *(f"{seconds / call:,.0f} of {1e3 * call:.1f} ms" for call in calls)
            )
