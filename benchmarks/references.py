"""The figures on whole public data sets that docs/accuracy.md quotes. The tests run the quicker part."""

import json
from itertools import combinations

import numpy as np
from harness import load_release, shared_folder

import pint_optstat as po
from pint_optstat.engine.design import post_fit, weighted_rms
from pint_optstat.inference.posterior.likelihood import PulsarLikelihood
from pint_optstat.statistics.distributions.cross_form import CrossForm

SHARED = shared_folder()


def reference(name):
    return json.loads((SHARED / "reference" / f"{name}.json").read_text())


def against_tempo2():
    for name in ("mdc1", "mdc2", "ng5", "ppta_dr3", "ipta_dr2", "inpta_dr2"):
        stored = {key.lstrip("BJ"): value for key, value in np.load(SHARED / f"reference/tempo2/{name}.npz").items()}
        rms = {
            p.name: 1e9
            * weighted_rms(post_fit(p.design_matrix, p.residuals - stored[p.name.lstrip("BJ")], p.errors), p.errors)
            for p in load_release(name, ephem="DE421")
        }
        beyond = {pulsar: round(value) for pulsar, value in rms.items() if value > 10}
        print(
            f"{name}: {len(rms) - len(beyond)} of {len(rms)} within 10 ns, median "
            f"{np.median([*rms.values()]):.1f}; {beyond}"
        )


def against_dense():
    for name, amplitude in (("mdc1", 5e-14), ("ng5", 5e-15)):
        pulsars = load_release(name, ephem="DE421")
        for modes in (10, None):
            fast = po.Analysis(pulsars, "none", amplitude=amplitude, modes=modes).estimate
            dense = po.DenseArray(pulsars, amplitude=amplitude, modes=modes)
            print(
                f"{name}, {modes} modes, against dense: sigma {fast.sigma / dense.sigma - 1:.0e}, S/N "
                f"{fast.snr - dense.snr:.0e}"
            )


def nine_year():
    pulsars, expected, noise = load_release("ng9", dialect="pint"), reference("ng9"), SHARED / "data/ng9/noise.json"
    analysis = po.Analysis(pulsars, noise, modes=14)
    estimate, pairs = analysis.estimate, np.abs(analysis.pairs.rho - expected["pair_rho"]) / analysis.pairs.sigma
    print(f"ng9: A^2 off by {(estimate[0] - expected['amplitude_squared']) / estimate.sigma:.0e} sigma,", end=" ")
    print(
        f"sigma by {estimate.sigma / expected['sigma'] - 1:.0e}; {np.sum(pairs > 1e-3)} pairs beyond 0.001 sigma, "
        f"worst {pairs.max():.4f}"
    )
    worst, span = int(pairs.argmax()), expected["span_seconds"]
    two = list(combinations(pulsars, 2))[worst]
    dense = po.DenseArray(two, analysis.noise, amplitude=analysis.model.amplitude, modes=14, span=span)
    (rho,), (sigma,) = dense.pair_correlations()
    print(f"  {two[0].name} with {two[1].name}, against dense: {(analysis.pairs.rho[worst] - rho) / sigma:.0e} sigma")
    for row in po.campaign(pulsars, [2e-15, 1e-14], noise=noise, seed=1, realisations=10_000).summaries:
        truth = row["amplitude"] ** 2
        print(
            f"  injected {row['amplitude']:g}: mean A^2 / truth {row['mean'] / truth:.3f} +/- "
            f"{row['bias_error'] / truth:.3f}"
        )
    published, fit, gains = po.load_noise(noise, pulsars), po.fit_noise(pulsars, joint=False), []
    for pulsar in pulsars:
        likelihood = PulsarLikelihood(pulsar, published[pulsar.name])
        gains.append(fit.log_likelihoods[pulsar.name] - likelihood(likelihood.parameters_of(published[pulsar.name]))[0])
    print(
        f"  ln L over the published noise: least {min(gains):.2f}, median {np.median(gains):.1f}, most {max(gains):.0f}"
    )


def challenges():
    for name in ("mdc1", "mdc2"):
        analysis = po.Analysis(load_release(name, ephem="DE421"), "fit", draws=2000)
        low, high = 10 ** np.quantile(analysis.chain["gw_log10_A"], [0.005, 0.995])
        print(
            f"{name}: fitted A {analysis.model.amplitude:.3g}, 99% in {low:.3g} to {high:.3g}, S/N "
            f"{analysis.estimate.snr:.2f}"
        )


def five_year_limit():
    pulsars = load_release("ng5", ephem="DE421")
    analysis = po.Analysis(pulsars, "fit", draws=2000)
    (value, sigma), amplitudes = analysis.estimate, np.sort(10 ** analysis.chain["gw_log10_A"])
    limit = analysis.limits().upper
    print(f"ng5: A^2 {value:.2g} +/- {sigma:.2g} at a fitted A of {analysis.model.amplitude:.2g}; limit {limit:.3g}")
    print(f"  Gaussian limit from the same numbers {np.sqrt(max(value, 0) + 1.645 * sigma):.3g}")
    for amplitude in (7e-15, limit):
        trial = CrossForm(analysis.model.modes.filtered(amplitude))
        print(
            f"  a background of {amplitude:.3g} has an expected S/N of {trial.expected_snr:.2f}, and gives less than "
            f"our {trial.snr:.2f} in {trial.under_signal().cumulative(trial.snr):.0%}"
        )
    # Weighting by A turns the log-uniform prior into the uniform one that auto-correlation limits use.
    print(f"  from auto-correlations {np.interp(0.95, amplitudes.cumsum() / amplitudes.sum(), amplitudes):.3g}")


if __name__ == "__main__":
    for part in (against_tempo2, against_dense, nine_year, challenges, five_year_limit):
        part()
