"""The correlated model on NANOGrav's 67 pulsars: the cost of an effective draw, beside one call of enterprise's
correlated likelihood; and the posteriors and dropout factors beside the published ones.
"""

import argparse
import json
import tempfile
from dataclasses import replace
from pathlib import Path

import enterprise_peer as peer
import numpy as np
from harness import as_feather, in_fresh_process, report, shared_folder, timed, use_one_core

import pint_optstat as po

FOLDER = shared_folder() / "data/ng15_67"
NOISE = json.loads((FOLDER / "noise.json").read_text())
PUBLISHED = json.loads((shared_folder() / "reference/ng15_67.json").read_text())
FREE = {"modes": 30, "common_spectrum": "free", "prior": "gw_log10_rho*=-9,-4"}


def peer_call(modes):
    with tempfile.TemporaryDirectory() as scratch:
        noise = as_feather(FOLDER / "feather", [FOLDER / "noise.json"], Path(scratch, "pulsars"))
        array = peer.nanograv_model(peer.read_pulsars(Path(scratch, "pulsars")), noise, modes, correlated=True)
    rows = iter(peer.rows_of(peer.made_up_chain(NOISE, 6), 6))
    return timed(lambda: array.get_lnlikelihood(next(rows)), 6)[0]


def sampled(pulsars, noise, draws, **options):
    """The CPU time, warm-up and stored ln L included, for an effective draw of each common parameter; and the chain."""
    use_one_core()
    seconds, chain = timed(lambda: po.sample_noise(pulsars, noise, draws, correlated=True, jobs=1, **options))
    sizes = chain.details["effective_sample_size"]
    return {name: seconds / size for name, size in sizes.items() if name.startswith("gw_")}, chain


def power_law():
    costs, _ = sampled(po.load(FOLDER / "feather"), NOISE, 2000, modes=14, gamma=None)
    report("an effective draw of log10 A, against a call", costs["gw_log10_A"], peer_call(14))


def free_spectrum():
    costs, chain = sampled(po.load(FOLDER / "feather"), NOISE, 1000, **FREE)
    slowest = max(costs, key=costs.get)
    report(f"one of {slowest}, against a call", costs[slowest], peer_call(30))
    published = np.array(PUBLISHED["free_spectrum"]["correlated"]["log10_rho"])
    for index in (0, 1, 2, 3, 7):
        print(f"bin {index + 1}: median off by {np.median(chain[f'gw_log10_rho_{index}']) - published[index, 2]:+.3f}")


def copies(count):
    """The array, and its pulsars again under other names at the opposite points of the sky."""
    pulsars = po.load(FOLDER / "feather")
    twins = [replace(each, name=f"{each.name}x", position=-each.position[[1, 0, 2]]) for each in pulsars] * (count - 1)
    noise = NOISE | {key.replace(each.name[:-1], each.name): NOISE[key] for each in twins for key in NOISE}
    return sampled(pulsars + twins, noise, 500, modes=14, gamma=None)[0]["gw_log10_A"]


def scaling():
    (once, _), (twice, memory) = (in_fresh_process(copies, count) for count in (1, 2))
    print(f"134 pulsars take {twice / once:.1f} times as long for an effective draw as 67, in {memory:.2f} GB")


def published():
    for key, options in (("fixed_gamma", {}), ("free_gamma", {"free_gamma": True, "dropout": True})):
        result = po.optimal_statistic(
            FOLDER / "feather", NOISE, modes=14, draws=2000, correlated=True, bayes_factor=True, **options
        )
        for name, theirs in PUBLISHED[key].items():
            gaps = np.quantile(result.posterior[name], PUBLISHED["levels"]) - theirs
            print(f"{key}: the quantiles of {name} are off by at most {np.abs(gaps).max():.3f}")
        print(f"{key}: Bayes factor {result.bayes_factor.value:.0f} +/- {result.bayes_factor.error:.0f}", flush=True)
    for kind in ("common", "correlated"):
        ratios = np.array(result.dropout[kind]) / [PUBLISHED["dropout"][name][kind] for name in result.pulsars]
        print(f"{kind} dropout: {np.sum(np.abs(np.log(ratios)) < np.log(1.5))} of 67 within a factor 1.5")


if __name__ == "__main__":
    parts = {each.__name__: each for each in (power_law, free_spectrum, scaling, published)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parts[parser.parse_args().part]()
