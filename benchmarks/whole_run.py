"""Whole commands, with one job and with two; and free γ on the exact kernel, against the peer."""

import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import enterprise_peer as peer
import numpy as np
from harness import as_feather, real_array, report, shared_folder, timed, use_one_core

import pint_optstat as po

PAPER = "--modes 14 --draws 1000 --free-gamma --bayes-factor --full"
EPTA = "--modes 9 --draws 2000 --bayes-factor"
EPTA_SEEDS = (9, 1, 2)  # the chains stop when they have mixed, so one seed may be lucky
TURNS = 2  # of one job and of two. The best of each counts, as the machine's speed drifts
FREE_GAMMA_DRAWS, PEER_DRAWS, PLAIN_DRAWS = 2000, 20, 30


def command(words, jobs=1):
    """CPU seconds, seconds by the clock, peak GB, and the result."""
    with tempfile.TemporaryFile() as printed, tempfile.TemporaryDirectory() as scratch:
        words = [str(word).replace("OUT", f"{scratch}/report") for word in words]
        environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        start = time.monotonic()
        child = subprocess.Popen(
            [sys.executable, "-m", "pint_optstat", "run", *words, "--json", "--jobs", str(jobs)],
            env=environment,
            stdout=printed,
            stderr=subprocess.DEVNULL,
        )
        usage = os.wait4(child.pid, 0)[2]
        clock = time.monotonic() - start
        printed.seek(0)
        return usage.ru_utime + usage.ru_stime, clock, usage.ru_maxrss / 1e6, json.load(printed)


def effective_draws(result):
    return result["draws"]["sampler"]["effective_sample_size"]["gw_log10_A"]


def cost_of_a_draw(runs):
    return 1e3 * sum(each[0] for each in runs) / sum(effective_draws(each[3]) for each in runs)


def describe(result):
    snr, factor = np.median(result["draws"]["snr"]), result["bayes_factor"]
    value = f"{factor['value']:.1f} +/- {factor['error']:.1f}"
    fewest = min(result["draws"]["sampler"]["effective_sample_size"].values())
    draws = f"{effective_draws(result):.0f} effective draws ({fewest:.0f} of the slowest parameter)"
    print(f"  median S/N {snr:.2f}, Bayes factor {value}, {draws}")


def detection_paper(folder, noise_files):
    words = [
        folder,
        *(word for path in noise_files for word in ("--noise", path.resolve())),
        *PAPER.split(),
        "--out",
        "OUT",
    ]
    turns = [(command(words), command(words, jobs=2)) for _ in range(TURNS)]
    ours = turns[0][0]
    print(f"the detection paper: {ours[0]:.0f} s of CPU in {ours[2]:.2f} GB")
    describe(ours[3])
    alone, shared_out = (np.array([run[1] for run in runs]) for runs in zip(*turns, strict=True))
    report("two jobs against one, by the clock", shared_out.min(), alone.min())
    print(f"  each turn: {alone.round(1)} s with one job, {shared_out.round(1)} s with two")
    print("  the same draws with two jobs:", all(ours[3]["draws"] == two[3]["draws"] for _, two in turns))
    with ThreadPoolExecutor(2) as pool:
        side_by_side = max(run[1] for run in pool.map(command, [words] * 2))
    report("the machine's limit: two separate runs at once", side_by_side / 2, alone.min())


def epta():
    words = [shared_folder().resolve() / "data/epta_dr2", *EPTA.split()]
    runs = [command([*words, "--seed", seed]) for seed in EPTA_SEEDS]
    print(
        f"the EPTA: {np.mean([run[0] for run in runs]):.0f} s of CPU, {cost_of_a_draw(runs):.0f} ms an effective draw"
    )
    for run in runs:
        describe(run[3])


def two_samplers(folder, noise):
    """The ensemble move on an array that would take the grid move."""
    from pint_optstat.inference.sampling.moves import grid

    def cost():
        seconds, chain = timed(lambda: po.sample_noise(pulsars, model, 1000, free_gamma=True, modes=14, jobs=1))
        return 1e3 * seconds / chain.details["effective_sample_size"]["gw_log10_A"]

    pulsars = po.load(folder)
    model = po.load_noise(noise, pulsars)
    on_grids = cost()
    with mock.patch.object(grid, "has_grid", return_value=False):
        report("an effective draw, grid against general", on_grids, cost(), "ms")


def free_gamma(folder, noise):
    for path in sorted(folder.glob("*.feather"))[48:]:
        path.unlink()
    pulsars, peer_pulsars = po.load(folder), peer.read_pulsars(folder)
    noise = {
        key: value for key, value in noise.items() if key.split("_")[0] in {"gw", *(each.name for each in pulsars)}
    }
    chain = peer.made_up_chain(noise, FREE_GAMMA_DRAWS)
    set_up, (statistic, _) = timed(
        lambda: peer.optimal_statistic(peer_pulsars, peer.nanograv_model(peer_pulsars, noise), noise)
    )
    theirs = (
        set_up + timed(lambda: peer.evaluate_draws(statistic, chain, PEER_DRAWS))[0] * FREE_GAMMA_DRAWS / PEER_DRAWS
    )
    chain["gw_gamma"] = np.random.default_rng(0).normal(3.3, 0.35, FREE_GAMMA_DRAWS)
    ours, result = timed(lambda: po.optimal_statistic(pulsars, noise, chain=chain, jobs=1))
    report("2,000 draws with free gamma, exact kernel", ours, theirs)
    # So few draws take the plain path, with a kernel for each. They span the range of γ.
    rows = np.argsort(chain["gw_gamma"])[np.linspace(0, FREE_GAMMA_DRAWS - 1, PLAIN_DRAWS).astype(int)]
    plain = po.optimal_statistic(pulsars, noise, chain={key: values[rows] for key, values in chain.items()}, jobs=1)
    difference = np.abs(np.array(result.draws.snr)[rows] - plain.draws.snr).max()
    print(f"  S/N of up to {max(plain.draws.snr):.0f} within {difference:.4f} of the plain path's")


if __name__ == "__main__":
    arguments = real_array(__doc__).parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        feather = Path(scratch, "feather")  # which the peer reads too
        noise = as_feather(arguments.pulsars, arguments.noise, feather)
        detection_paper(feather, arguments.noise)
        epta()
        use_one_core()
        two_samplers(feather, noise)
        free_gamma(feather, noise)
