"""Whether p-values, limits and posterior intervals mean what they say, over many simulated arrays."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import stats

import pint_optstat as po
from pint_optstat.noise.bases import FourierBasis
from pint_optstat.noise.model import common_power_law
from pint_optstat.support.parallel import parallel_map

SCHEDULE = po.Schedule(years=8, cadence=10, error=1e-7, most_error=4e-7, jitter=1, gaps=0.2)


def analysis(seed, amplitude, pattern):
    pulsars = po.simulate_array(10, SCHEDULE, seed=seed)
    series = po.background_series(pulsars, po.Background.power_law(amplitude, pattern=pattern), seed=seed)
    return po.Analysis([replace(p, residuals=p.residuals + series[p.name]) for p in pulsars], "none", jobs=1)


def null_p_value(seed):
    """With the common amplitude fitted to each data set, as `run` does by default."""
    null = analysis(seed, 3e-15, "uncorrelated")
    return null.null_distribution().survival(null.estimate.snr)


def limits_cover(amplitude, seed):
    limits = analysis(seed, amplitude, "hd").limits()
    return limits.upper > amplitude, limits.interval[0] < amplitude < limits.interval[1]


def posterior_ranks(seed):
    """Where the true values fall among the draws, for an array drawn from the prior."""
    rng, pulsars = np.random.default_rng(seed), po.simulate_array(4, SCHEDULE, seed=seed)
    basis, truth, data = (
        FourierBasis(8 * 365.25 * 86400, 5),
        {"gw_log10_A": rng.uniform(-18, -11)},
        [],
    )
    for pulsar in pulsars:
        log_amplitude, gamma = rng.uniform(-20, -11), rng.uniform(0, 7)
        truth |= {f"{pulsar.name}_red_noise_log10_A": log_amplitude, f"{pulsar.name}_red_noise_gamma": gamma}
        variances = (
            common_power_law(basis, 1.0, 1.0)
            .variances(np.array([(log_amplitude, gamma), (truth["gw_log10_A"], 13 / 3)]))
            .sum(axis=0)
        )
        red = basis.columns(pulsar) @ (np.sqrt(variances) * rng.standard_normal(basis.size))
        data.append(replace(pulsar, residuals=pulsar.residuals + red))
    chain = po.sample_noise(data, po.load_noise("none", data), 400, red_modes=5, span=basis.span, seed=seed, jobs=1)
    return [np.mean(chain[name] < value) for name, value in truth.items()]


def share(hits):
    return f"{np.mean(hits):.3f} +/- {np.std(hits) / np.sqrt(np.size(hits)):.3f}"


if __name__ == "__main__":
    values = np.array(parallel_map(null_p_value, range(2000), None))
    print(
        f"null p-values below 0.05: {share(values < 0.05)}; uniform by KS, p = "
        f"{stats.kstest(values, 'uniform').pvalue:.2f}"
    )
    for amplitude in (3e-16, 3e-15, 3e-14):
        upper, central = np.transpose(parallel_map(partial(limits_cover, amplitude), range(600), None))
        print(f"A = {amplitude:g}: 95% upper limits cover {share(upper)}, intervals {share(central)}", flush=True)
    ranks = np.abs(np.array(parallel_map(posterior_ranks, range(600), None)) - 0.5)
    for name, own in (("common log10 A", ranks[:, 0]), ("red log10 A", ranks[:, 1::2]), ("red gamma", ranks[:, 2::2])):
        print(f"{name}: 68% posterior intervals cover {share(own < 0.34)}, 90% ones {share(own < 0.45)}")
