"""A noise draw on the exact kernel, with γ fixed and free, against an earlier release in the same run.

The release is a checkout of this repository, such as `git worktree add ../released a7c3f17`.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import enterprise_peer as peer
import numpy as np
from harness import real_array, report, timed, use_one_core

import pint_optstat as po

FEW, MANY, PULSARS = 1000, 6000, 48


def measure(folder, noise_files):
    """By kind of chain: the CPU time that one more draw adds, that of the whole call for the most, and its S/N."""
    use_one_core()
    pulsars, found = po.load(folder)[:PULSARS], {}
    noise = {key: value for path in noise_files for key, value in json.loads(path.read_text()).items()}
    noise = {key: value for key, value in noise.items() if key.split("_")[0] in {"gw", *(p.name for p in pulsars)}}
    for kind in ("fixed", "free"):
        seconds = []
        for draws in (FEW, MANY):
            chain = peer.made_up_chain(noise, draws)
            if kind == "free":  # one range for any number of draws, so that the set-up is the same
                chain["gw_gamma"] = np.random.default_rng(0).normal(3.3, 0.35, draws).clip(2.3, 4.3)
            taken, result = timed(lambda chain=chain: po.optimal_statistic(pulsars, noise, chain=chain, jobs=1), 2)
            seconds.append(taken)
        found[kind] = (seconds[1] - seconds[0]) / (MANY - FEW), seconds[1], result.draws.snr
    return found


def in_checkout(checkout):
    done = subprocess.run(
        [sys.executable, *sys.argv, "--measure"],
        env=os.environ | {"PYTHONPATH": str(checkout)},
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(done.stdout)


if __name__ == "__main__":
    parser = real_array(__doc__)
    parser.add_argument("--released", type=Path, required=True)
    parser.add_argument("--measure", action="store_true", help="time whichever package is imported, and print JSON")
    arguments = parser.parse_args()
    if arguments.measure:
        sys.exit(print(json.dumps(measure(arguments.pulsars, arguments.noise))))
    ours, theirs = in_checkout(Path(__file__).resolve().parents[1]), in_checkout(arguments.released.resolve())
    for kind in ours:
        report(f"a draw with gamma {kind}", 1e3 * ours[kind][0], 1e3 * theirs[kind][0], "ms")
        report(f"the whole call for {MANY:,}", ours[kind][1], theirs[kind][1])
        gap = np.abs(np.subtract(ours[kind][2], theirs[kind][2])).max()
        print(f"  S/N of up to {max(ours[kind][2]):.0f} within {gap:.1e}")
