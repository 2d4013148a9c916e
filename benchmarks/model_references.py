"""How far the arrays' own noise models, the full likelihood and the maps are from what other codes gave."""

import json

import numpy as np
from harness import shared_folder
from published_models import ppta

import pint_optstat as po


def reference(name):
    return json.loads((shared_folder() / f"reference/{name}.json").read_text())


def at_fixed_noise(name, pulsars, noise):
    expected = reference(name)
    found = po.Analysis(pulsars, noise, modes=expected["modes"], amplitude=expected["common_amplitude"]).estimate
    chi2 = [row.chi2 - expected["pulsars"][row.name]["chi2"] for row in po.check(pulsars, noise).pulsars]
    print(f"{name}: A^2 {(found.amplitude_squared - expected['amplitude_squared']) / found.sigma:.0e} sigma", end=", ")
    print(f"sigma {found.sigma / expected['sigma'] - 1:.0e}, chi2 {np.abs(chi2).max():.0e}")


def likelihoods(pulsars):
    for pulsar in pulsars:
        chain = reference("ppta_dr3_likelihood")[pulsar.name]
        rows = (dict(zip(chain["names"], row, strict=True)) for row in chain["rows"])
        ours = [po.check([pulsar], row).pulsars[0].log_likelihood for row in rows]
        print(
            f"{pulsar.name}: our ln L less the PPTA's scatters by "
            f"{np.std(np.subtract(ours, chain['log_likelihood'])):.2f}"
        )


def beyond(folder):
    expected, options = reference("ng15_beyond"), {"modes": 14, "bayes_factor": True, "lmax": 2, "costly_draws": 1}
    result = po.optimal_statistic(folder / "feather", folder / "noise.json", chain=folder / "chain", **options)
    ratios = np.subtract(result.draws.log_likelihood_ratio, expected["log_likelihood_ratio"])
    spectrum = np.divide(result.anisotropy.harmonics.C_l, expected["harmonics"]["C_l"]) - 1
    print(f"ng15: ln Lambda {np.abs(ratios).max():.0e}, C_l {np.abs(spectrum).max():.0e}")


if __name__ == "__main__":
    data = shared_folder() / "data"
    beyond(data / "ng15")
    at_fixed_noise("epta_dr2", po.load(data / "epta_dr2"), "par")
    at_fixed_noise("ppta_dr3_model", *ppta())
    likelihoods(ppta()[0])
