"""How often a clock or ephemeris error passes for a background, and how often a true one loses its verdict.

python benchmarks/verdict.py [ARRAYS [FITTED_ARRAYS]]
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np

import pint_optstat as po
from pint_optstat.support.parallel import parallel_map

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from skies import SKIES, array_with  # noqa: E402


def judged(kind, sky, noise, seed):
    """Whether the plain statistic reaches 3σ, and whether a background is announced."""
    verdict = po.optimal_statistic(array_with(kind, sky, seed), noise, modes=8, red_modes=8, jobs=1).verdict
    return verdict.gaussian_sigma >= 3, verdict.finding in ("evidence", "strong evidence")


def main(arrays=200, fitted_arrays=50):
    print("sky       signal    noise  arrays  reach 3 sigma  announced")
    for noise, count in (("none", arrays), ("fit", fitted_arrays)):
        for sky in SKIES:
            for kind in ("monopole", "dipole", "wobble", "hd")[: 4 if noise == "none" else 3]:
                reached, announced = np.sum(parallel_map(partial(judged, kind, sky, noise), range(count), None), axis=0)
                print(f"{sky:9} {kind:9} {noise:6} {count:6} {reached:14} {announced:10}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
