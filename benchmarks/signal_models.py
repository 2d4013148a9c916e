"""Models of the signal, parts of the data and single binaries: the published figures, and simulations that resume.

python benchmarks/signal_models.py published | spline | limits | speed FOLDER NOISE...
python benchmarks/signal_models.py STUDY COUNT JOURNAL.jsonl    with STUDY among those of `STUDIES`
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import in_fresh_process, shared_folder, timed
from scipy.stats import kstest

import pint_optstat as po
from pint_optstat.data.flags import FlagColumn, Flags
from pint_optstat.inference.source.prior import SourcePrior
from pint_optstat.inference.source.waveform import Geometry
from pint_optstat.noise.patterns.base import pattern_named

sys.path[:0] = [str(Path(__file__).parent.parent / each) for each in ("tests", "tests/inference")]
from helpers import ideal_array, realise  # noqa: E402
from test_source import injected  # noqa: E402

SMALL = {"modes": 4, "red_modes": 4, "jobs": 1}


def on_the_stand_ins(function, **options):
    folder = shared_folder() / "data/ng15_67"
    seconds, found = timed(lambda: function(folder / "feather", folder / "noise.json", modes=14, jobs=1, **options))
    print(f"{found!r}\n{seconds:.0f} s of CPU", flush=True)
    return found


def published():
    on_the_stand_ins(
        po.compare_models, models=["none", "hd", "monopole", "hd+dipole", "hd+monopole"], draws=400, free_gamma=True
    )


def spline():
    on_the_stand_ins(po.compare_models, models=["spline"], draws=200, free_gamma=True)


def limits():
    known = json.loads((shared_folder() / "reference/source_limits.json").read_text())
    found = on_the_stand_ins(po.search_source, draws=100, sky_map=4, frequencies=known["frequency"])
    ours, theirs = np.log(found.limits.strain[0]), np.log(known["published"]["strain_limit"])
    print(f"median ratio {np.exp(np.median(ours - theirs)):.2f}, correlation {np.corrcoef(ours, theirs)[0, 1]:.2f}")


def speed(folder, *noise):
    seconds, found = timed(lambda: po.search_source(folder, list(noise), modes=14, draws=300, jobs=1))
    print(f"{found!r}\n{found.effective_sample_size}\n{seconds:.0f} s of CPU")


def with_added(pulsars, series):
    return [replace(each, residuals=each.residuals + series[each.name]) for each in pulsars]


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


def population(seed, amplitude=0.0):
    rng, pulsars = np.random.default_rng(seed), ideal_array(16, seed)
    noise = {
        f"{each.name}_red_noise_{key}": rng.normal(*spread)
        for each in pulsars
        for key, spread in (("log10_A", (-13.7, 0.15)), ("gamma", (2.5, 0.3)))
    }
    background = po.Background.power_law(amplitude, gamma=6.0, pattern="uncorrelated")
    pulsars, found = realise(pulsars, po.load_noise(noise, pulsars, red_modes=10), background, seed), {}
    for name in ("population", "uniform"):
        options = {"modes": 10, "red_modes": 10, "jobs": 1, "free_gamma": True, "population": name == "population"}
        found[f"log10 B, {name}"] = (
            -po.compare_models(pulsars, "none", models="none", draws=100, **options).models[1].log10_bayes_factor
        )
    return found


def coverage(seed, model):
    rng, pulsars = np.random.default_rng(seed), ideal_array(6, seed)
    truth, signal = {"log10_A": rng.uniform(-14.5, -13.8)}, {}
    if model == "spline":
        angles = np.arccos(np.clip(np.inner(*[[each.position for each in pulsars]] * 2), -1, 1))
        while not signal or np.linalg.eigvalsh(np.where(np.eye(6), 1, signal["pattern"](angles)))[0] < 0:
            knots = {f"knot_{index}": rng.uniform(-0.9, 0.9) for index in range(7)}
            signal = {"pattern": pattern_named("spline", values=knots)}
        background, truth = po.Background.power_law(10 ** truth["log10_A"], **signal), truth | knots
    else:
        truth |= {"log10_fb": rng.uniform(-9, -7)}
        background = po.Background.from_spectrum("broken", truth | {"gamma": 13 / 3, "delta": 0, "kappa": 0.1})
    pulsars = with_added(pulsars, po.background_series(pulsars, background, seed=seed))
    priors = ["gw_log10_A=-14.5,-13.8", "*red_noise_log10_A=-20,-19"]
    posterior = (
        po.compare_models(pulsars, "none", models=model, draws=100, prior=priors, **SMALL | {"modes": 20})
        .models[1]
        .posterior
    )
    return {f"rank of {name}": np.mean(np.less(posterior[f"gw_{name}"], value)) for name, value in truth.items()}


def binary(seed):
    rng, pulsars, ranges = np.random.default_rng(seed), ideal_array(8, seed, 2e-15), {"log10_h": (-14.3, -13.8)}
    geometry = Geometry(pulsars, 3e-8)
    prior = SourcePrior.of(ranges, (5e-9, 2e-8), (), geometry.span)
    source = prior.source(next(point for point in rng.random((100, 8)) if prior.allows(point)))
    distances = {each.name: rng.normal(1, 0.2) for each in pulsars}
    pulsars = with_added(pulsars, injected(source, pulsars, geometry.middle, distances))
    options = {"amplitude": 2e-15, "modes": 14, "band": (5e-9, 2e-8), "prior": {"source_log10_h": ranges["log10_h"]}}
    posterior = po.search_source(pulsars, "none", sky_map=1, jobs=1, **options).posterior
    return {
        f"rank of {name}": np.mean(np.less(posterior[name], getattr(source, name)))
        for name in ("frequency", "ra", "dec", "log10_h")
    }


def no_binary(seed):
    found = po.search_source(
        ideal_array(8, seed, 5e-15),
        "none",
        draws=60,
        correlated=True,
        band=(2e-9, 2e-8),
        sky_map=1,
        **SMALL | {"modes": 14},
    )
    return {"log10 B": found.bayes_factor.log10}


STUDIES = {
    "split": split,
    "split-clock": lambda seed: split(seed, 3.0),
    "population": population,
    "population-common": lambda seed: population(seed, 1e-14),
    "coverage-spline": lambda seed: coverage(seed, "spline"),
    "coverage-broken": lambda seed: coverage(seed, "hd:broken"),
    "binary": binary,
    "no-binary": no_binary,
}


def study(name, count, journal):
    rows = [json.loads(line) for line in Path(journal).read_text().splitlines()] if Path(journal).exists() else []
    rows = [row["values"] for row in rows if row["study"] == name]
    for seed in range(len(rows), int(count)):
        rows.append(STUDIES[name](seed))
        with open(journal, "a") as stream:
            print(json.dumps({"study": name, "values": rows[-1]}), file=stream)
    for key in rows[0]:
        values = np.array([row[key] for row in rows])
        line = (
            f"{np.sum(values < 0.01)} under 0.01, {np.sum(abs(values - 0.5) < 0.45)} in the central 90%, "
            f"Kolmogorov-Smirnov p {kstest(values, 'uniform').pvalue:.2g}"
        )
        print(
            f"{name}, {len(rows)} arrays, {key}: {f'{np.sum(values > 1)} over 1' if key.startswith('log10') else line}",
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1] in STUDIES:
        study(*sys.argv[1:])
    else:
        function = {"published": published, "spline": spline, "limits": limits, "speed": speed}[sys.argv[1]]
        print(f"{in_fresh_process(function, *sys.argv[2:])[1]:.2f} GB")
