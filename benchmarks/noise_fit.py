"""The noise fit and 1,000 effective draws on the cached 9-year set, beside 10,000 draws of enterprise_extensions."""

import json
import tempfile
from pathlib import Path

import enterprise_peer as peer
from harness import load_release, report, shared_folder, timed, use_one_core

import pint_optstat as po

PEER_DRAWS = 100


def fit_and_sample():
    pulsars = load_release("ng9", jobs=1)
    fit_seconds, fit = timed(lambda: po.fit_noise(pulsars, modes=14, jobs=1))
    return fit_seconds, po.sample_noise(pulsars, fit.model, 1500, modes=14, jobs=1)


if __name__ == "__main__":
    pulsars = load_release("ng9")
    use_one_core()
    seconds, (fit_seconds, chain) = timed(fit_and_sample)
    noise = json.loads((shared_folder() / "data/ng9/noise.json").read_text())
    with tempfile.TemporaryDirectory() as scratch:
        for pulsar in pulsars:
            po.write_feather(pulsar, Path(scratch, f"{pulsar.name}.feather"))
        theirs = peer.read_pulsars(Path(scratch))
    statistic, _ = peer.optimal_statistic(theirs, peer.nanograv_model(theirs, noise), noise)
    draws = peer.made_up_chain(noise, PEER_DRAWS)
    peer_seconds = timed(lambda: peer.evaluate_draws(statistic, draws, PEER_DRAWS), 2)[0] / PEER_DRAWS
    size = chain.details["effective_sample_size"]["gw_log10_A"]
    print(f"the fit took {fit_seconds:.0f} s; the common amplitude has {size:.0f} effective draws")
    report("fit and draws, against 10,000 peer draws", seconds, 10_000 * peer_seconds)
