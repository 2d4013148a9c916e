"""Models of the signal, and parts of the data: the published figures, and simulations that resume.

python benchmarks/signal_models.py published | spline
python benchmarks/signal_models.py STUDY COUNT JOURNAL.jsonl    with STUDY among those of `STUDIES`
"""

import json
from dataclasses import replace

import numpy as np
from harness import shared_folder
from studies import ideal_array, on_the_stand_ins, realise, run_named, with_added

import pint_optstat as po
from pint_optstat.data.flags import FlagColumn, Flags
from pint_optstat.inference.evidence.comparison import ModelSet
from pint_optstat.inference.sampling.sampler import sample
from pint_optstat.noise.stated_priors import StatedPriors
from pint_optstat.workflows.models.comparing import noise_and_models
from pint_optstat.workflows.models.stating import read_model, shared_of
from pint_optstat.workflows.settings import Settings


def published():
    on_the_stand_ins(
        po.compare_models, models=["none", "hd", "monopole", "hd+dipole", "hd+monopole"], draws=400, free_gamma=True
    )


def spline():
    posterior = on_the_stand_ins(po.compare_models, models=["spline"], draws=200, free_gamma=True).models[1].posterior
    known = json.loads((shared_folder() / "reference/ng15_67.json").read_text())
    print("our medians:", np.round([np.median(posterior[f"gw_knot_{index}"]) for index in range(7)], 2))
    print("published:", known["spline"])


def split(seed, clock=0.0):
    """Two sites observe in turn."""
    pulsars = ideal_array(12, seed, 5e-15)
    error = po.background_series(pulsars, po.Background.power_law(5e-15, pattern="monopole"), seed=seed + 1000)
    sites = [np.arange(len(each.times)) % 2 for each in pulsars]
    pulsars = [
        replace(
            each,
            residuals=each.residuals + clock**0.5 * error[each.name] * own,
            flags=Flags([FlagColumn.encode("dish", own.astype(str))]),
        )
        for each, own in zip(pulsars, sites, strict=True)
    ]
    return {"p": po.optimal_statistic(pulsars, "none", modes=14, split="dish", jobs=1).splits.p_value}


def population(seed, amplitude=0.0, widths=(0.3, 0.5), priors=("population",)):
    """`widths` are those of log10 A and of γ."""
    rng, pulsars = np.random.default_rng(seed), ideal_array(16, seed)
    noise = {
        f"{each.name}_red_noise_{key}": rng.normal(*spread)
        for each in pulsars
        for key, spread in (("log10_A", (-13.7, widths[0])), ("gamma", (2.5, widths[1])))
    }
    background = po.Background.power_law(amplitude, gamma=6.0, pattern="uncorrelated")
    pulsars, found = realise(pulsars, po.load_noise(noise, pulsars, red_modes=10), background, seed), {}
    for name in priors:
        options = {"modes": 10, "red_modes": 10, "jobs": 1, "free_gamma": True, "population": name == "population"}
        found[f"log10 B, {name}"] = (
            -po.compare_models(pulsars, "none", models="none", draws=100, **options).models[1].log10_bayes_factor
        )
    return found


def coverage(seed, model):
    """The truth is drawn from the model's own priors, and the signal on its own modes."""
    rng, pulsars = np.random.default_rng([seed, 1]), ideal_array(6, seed)
    priors = StatedPriors.of(["gw_log10_A=-14.3,-13.6", "*red_noise_log10_A=-20,-19"])
    settings = Settings(noise="none", draws=100, fourier_only=True, modes=8, red_modes=8, jobs=1)

    def posterior_of(pulsars):
        every = ModelSet(noise_and_models(pulsars, settings, replace(priors, more_to_come=True))[1])
        return every.models.posterior.with_shared(shared_of(read_model(model), every.base[0], priors))

    posterior = posterior_of(pulsars)
    while not np.isfinite(posterior.log_prior(truth := rng.uniform(*posterior.bounds.T))):
        pass
    mixing = np.linalg.cholesky(posterior.patterns_at(truth)[0] + np.eye(len(pulsars)))
    common = posterior.common_at(truth)
    coefficients = mixing @ rng.standard_normal((len(pulsars), common.fourier.size))
    series = {
        each.name: common.factor(common.fourier.columns(each)) @ own
        for each, own in zip(posterior.pulsars, coefficients, strict=True)
    }
    chain = sample(posterior_of(with_added(pulsars, series)), 200, seed=seed, checkpoints=None, effective=100)
    return {
        f"rank of {posterior.columns[at]}": np.mean(chain[posterior.columns[at]] < truth[at])
        for at in posterior.signal_places
    }


STUDIES = {
    "split": split,
    "split-clock": lambda seed: split(seed, 3.0),
    "population": lambda seed: population(seed, priors=("population", "uniform")),
    "population-tight": lambda seed: population(seed, widths=(0.15, 0.3)),
    "population-common": lambda seed: population(seed, 1e-14),
    "coverage-spline": lambda seed: coverage(seed, "spline"),
    "coverage-broken": lambda seed: coverage(seed, "hd:broken"),
}


if __name__ == "__main__":
    run_named({"published": published, "spline": spline}, STUDIES)
