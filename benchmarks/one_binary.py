"""`source`: its likelihood and its speed beside enterprise, its limits beside NANOGrav's, and its calibration.

python benchmarks/one_binary.py likelihood | limits | loud | epta | speed FOLDER NOISE.json
python benchmarks/one_binary.py binary | no-binary COUNT JOURNAL.jsonl
"""

import json
import sys
from functools import partial
from pathlib import Path
from unittest import mock

import enterprise_peer as peer
import numpy as np
from harness import shared_folder, timed
from studies import ideal_array, on_the_stand_ins, run_named, with_added

import pint_optstat as po
from pint_optstat.data import sky
from pint_optstat.inference.source.geometry import Geometry
from pint_optstat.inference.source.noise import SourceNoise, reduced_on_nodes
from pint_optstat.inference.source.prior import Source, SourcePrior
from pint_optstat.inference.source.waveform import harmonics, overlaps
from pint_optstat.noise.stated_priors import StatedPriors
from pint_optstat.workflows.models import source as workflow
from pint_optstat.workflows.settings import Settings

sys.path.insert(0, str(Path(__file__).parent.parent / "tests/inference"))
from test_source import SOURCE, injected


def _in_enterprise(source, names, sigmas, phases):
    values = {
        "cos_gwtheta": np.sin(source.dec),
        "gwphi": source.ra,
        "cos_inc": source.cos_inclination,
        "log10_mc": source.log10_mc,
        "log10_fgw": np.log10(source.frequency),
        "log10_h": source.log10_h,
        "phase0": source.phase,
        "psi": source.polarisation,
    }
    for name, sigma, phase in zip(names, sigmas, phases, strict=True):
        values |= {f"{name}_cw_p_dist": sigma, f"{name}_cw_p_phase": phase}
    return values


def _beside_a_binary(folder, noise, middle):
    pulsars = peer.read_pulsars(folder)
    for pulsar in pulsars:
        pulsar._pdist = pulsar.pdist = (1.0, 0.2)
    return peer.nanograv_model(pulsars, noise, beside=peer.binary(middle))


def likelihood(count=12):
    """For given distances and phases of the pulsar terms."""
    folder = shared_folder() / "data/ng15"
    noise, pulsars = json.loads((folder / "noise.json").read_text()), po.load(folder / "feather")
    settings = Settings(noise=noise, modes=14, jobs=1)
    ((posterior, (state,)),) = workflow._backgrounds(pulsars, settings, StatedPriors(), correlated=False)[1]
    geometry, rng = Geometry(posterior.pulsars, 1.3e-7), np.random.default_rng(0)
    beside = SourceNoise(posterior, reduced_on_nodes(posterior, geometry), state[None])
    whitening = beside.whitening(state, beside.no_waveforms, rng)
    prior = SourcePrior.of({"log10_h": (-15, -13.8), "log10_mc": (8, 9.7)}, (1e-9, 1e-7), (), geometry.span)
    array, names = (
        _beside_a_binary(folder / "feather", noise, geometry.middle),
        [each.name for each in posterior.pulsars],
    )
    ours, theirs, points = [], [], rng.random((10 * count, 8))
    for source in map(prior.source, points[prior.allows(points)][:count]):
        sigmas, phases = rng.standard_normal(len(names)), rng.uniform(0, np.pi, len(names))
        alone = Source(*(each[None] for each in source))
        chirps = geometry.chirps(alone, 1 + 0.2 * sigmas[:, None])
        c = geometry.amplitudes(alone, geometry.responses(alone))
        constant, first, second = (each[..., 0] for each in harmonics(c, overlaps(whitening, chirps)))
        u = c / np.abs(c) * np.exp(2j * phases)  # enterprise's phase is the orbit's
        ours.append(np.sum(constant + (first * u + second * u**2).real))
        theirs.append(array.get_lnlikelihood(noise | _in_enterprise(source, names, sigmas, phases)))
    print(f"ln L ranges over {np.ptp(ours):.1f}, and differs by {np.ptp(np.subtract(ours, theirs)):.1e} at most")


def limits():
    known = json.loads((shared_folder() / "reference/source_limits.json").read_text())
    options = {"draws": 100, "sky_map": 4, "frequencies": known["frequency"], "free_gamma": True}
    found = on_the_stand_ins(po.search_source, **options)
    ours, theirs = np.log(found.limits.strain[0]), np.log(known["published"]["strain_limit"])
    print(f"median ratio {np.exp(np.median(ours - theirs)):.2f}, correlation {np.corrcoef(ours, theirs)[0, 1]:.2f}")


def loud():
    """5e9 solar masses at 20 nHz. Fe has the Earth term alone."""
    source, quiet = SOURCE._replace(log10_mc=np.log10(5e9), log10_h=-13.6), ideal_array(10, amplitude=2e-15)
    pulsars = with_added(quiet, injected(source, quiet, Geometry(quiet, 3e-8).middle))
    options = {"amplitude": 2e-15, "modes": 14, "jobs": 1}
    found = po.search_source(pulsars, "none", band=(1e-8, 3e-8), sky_map=1, **options)
    frequencies, places = np.linspace(1e-8, 3e-8, 201), sky.pixel_centres(32)
    fe = po.Analysis(pulsars, "none", **options).single_source(frequencies, ra=places[0], dec=places[1]).fe
    row, pixel = np.unravel_index(np.argmax(fe), np.shape(fe))
    print(repr(found).splitlines()[0], f"90% lies in {found.sky_area:.0f} square degrees")
    for name, by_fe in (
        ("frequency", frequencies[row]),
        ("ra", places[0][pixel]),
        ("dec", places[1][pixel]),
        ("log10_mc", np.nan),
    ):
        draws = found.posterior[name]
        print(
            f"{name}: {getattr(source, name):.4g}; found {np.median(draws):.4g} +- {np.std(draws):.2g}; Fe {by_fe:.4g}"
        )


def epta():
    options = {"draws": 200, "band": (3.2e-9, 6e-9), "modes": 9, "correlated": True, "sky_map": 1, "jobs": 1}
    seconds, found = timed(lambda: po.search_source(shared_folder() / "data/epta_dr2", free_gamma=True, **options))
    print(f"{found!r}\n{found.rivals}\n{seconds:.0f} s of CPU")


def _peers_call(folder, noise):
    noise, rng = json.loads(Path(noise).read_text()), np.random.default_rng(0)
    array = _beside_a_binary(Path(folder), noise, 56000 * 86400)
    source = Source(*np.array([2e-8, 1.0, 0.3, 8.5, -14.5, 0.4, 0.5, 1.2]))

    def call():
        values = {name: each.sample() for name, each in zip(array.param_names, array.params, strict=True)}
        own = _in_enterprise(source._replace(phase=rng.random()), array.pulsars, *rng.random((2, len(array.pulsars))))
        return array.get_lnlikelihood(values | own)

    call()
    return timed(lambda: [call() for _ in range(5)])[0] / 5


def speed(folder, noise):
    """Feather files and one dictionary. The peer goes first, in a process of its own."""
    from harness import in_fresh_process

    a_call = in_fresh_process(_peers_call, folder, noise)[0]
    seconds, found = timed(lambda: po.search_source(folder, noise, modes=14, draws=300, jobs=1))
    print(f"{found!r}\n{found.effective_sample_size}")
    print(f"{seconds:.0f} s of CPU, which is {seconds / a_call:.0f} of enterprise's calls, at {a_call:.2f} s each")


def scaling():
    """Simulated arrays with a background and no binary, with the noise sampled."""
    for count in (10, 20, 40):
        search = partial(po.search_source, ideal_array(count, 1, 2e-15), "none", modes=14, draws=100, jobs=1)
        print(f"{count} pulsars: {timed(search)[0]:.0f} s of CPU")


def binary(seed):
    """The binary and the pulsars' distances are drawn from the priors of the analysis."""
    rng, quiet, strains = np.random.default_rng([seed, 1]), ideal_array(8, seed, 2e-15), (-14.0, -13.5)
    geometry, band = Geometry(quiet, 3e-8), (5e-9, 2e-8)
    prior = SourcePrior.of({"log10_h": strains}, band, (), geometry.span)
    source = prior.source(next(point for point in rng.random((100, 8)) if prior.allows(point)))
    distances = {each.name: rng.normal(1, 0.2) for each in quiet}
    pulsars = with_added(quiet, injected(source, quiet, geometry.middle, distances))
    options = {"amplitude": 2e-15, "modes": 14, "band": band, "prior": {"source_log10_h": strains}}
    with mock.patch.object(workflow, "_USUAL_DRAWS", 80):  # a rank needs no more
        found = po.search_source(pulsars, "none", sky_map=1, jobs=1, **options)
    ranks = {name: np.mean(np.less(found.posterior[name], getattr(source, name))) for name in Source._fields[:5]}
    return {"log10 B": found.bayes_factor.log10} | {f"rank of {name}": each for name, each in ranks.items()}


def no_binary(seed):
    """The noise and the common process are sampled."""
    options = {"draws": 60, "correlated": True, "band": (2e-9, 2e-8), "sky_map": 1, "modes": 14, "red_modes": 14}
    found = po.search_source(ideal_array(8, seed, 5e-15), "none", jobs=1, **options)
    return {"log10 B": found.bayes_factor.log10, "log10 B without correlations": found.rivals["binary"].log10}


if __name__ == "__main__":
    runs = {each.__name__: each for each in (likelihood, limits, loud, epta, speed, scaling)}
    run_named(runs, {"binary": binary, "no-binary": no_binary})
