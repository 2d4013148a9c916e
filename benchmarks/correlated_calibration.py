"""The correlated sampler on small simulated arrays: ranks of true values, and Bayes factors beside direct integrals."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

import pint_optstat as po
from pint_optstat.support.parallel import parallel_map

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from plain_models import AMPLITUDES, GAMMAS, PRIOR, PlainArray

ARRAYS = 60


def ranks(pattern, seed):
    """Where the true values fall among the draws, for an array drawn from the prior."""
    array = PlainArray(4, 3, 1e-15, pattern, seed, with_red=range(4))
    truth = array.rng.uniform(*np.transpose([AMPLITUDES, GAMMAS]), (5, 2))
    array.realise(array.law.variances(truth[0]), array.law.variances(truth[1:]))
    options = {"gamma": None, "prior": PRIOR, "correlated": True, "pattern": pattern, "seed": seed, "jobs": 1}
    chain = po.sample_noise(array.pulsars, array.noise, 100, **array.options, **options)
    return np.mean(np.column_stack(list(chain.columns.values())) < truth.ravel(), axis=0)


def bayes_factor(case):
    count, modes, amplitude, pattern = case
    array = PlainArray(count, modes, amplitude, pattern, seed=count, cadence=3)
    options = {"draws": 500, "free_gamma": True, "prior": PRIOR, "pattern": pattern, "jobs": 1, **array.options}
    result = po.optimal_statistic(array.pulsars, array.noise, bayes_factor=True, **options)
    factor, direct = result.bayes_factor, array.log_bayes_factor()
    return (
        f"{pattern}, S/N {result.headline.snr:5.1f}: ln B is {direct:7.2f}, and off by "
        f"{factor.log10_value * np.log(10) - direct:+.3f} +/- {factor.log_error:.3f} by {factor.method}"
    )


if __name__ == "__main__":
    cases = [(8, 4, 2e-16, "hd"), (10, 5, 1e-14, "hd"), (20, 8, 3e-14, "hd"), (30, 10, 5e-14, "hd")]
    print(*parallel_map(bayes_factor, [*cases, (40, 10, 8e-14, "hd"), (8, 4, 1e-14, "monopole")], None), sep="\n")
    for pattern in ("hd", "monopole", "dipole"):
        found = np.array(parallel_map(partial(ranks, pattern), range(ARRAYS), None))
        kinds = {"log10 A": found[:, 0], "gamma": found[:, 1], "red noise": found[:, 2:].ravel()}
        tests = (f"{name} {stats.kstest(own, 'uniform').pvalue:.2f}" for name, own in kinds.items())
        print(f"{pattern}: Kolmogorov-Smirnov p of the ranks:", ", ".join(tests), flush=True)
