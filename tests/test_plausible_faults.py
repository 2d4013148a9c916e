"""Properties that a plausible slip would break, though the results that rest on them would still look right."""

import os
import threading
from dataclasses import replace

import numpy as np
import pytest
from helpers import DEMO, close, ideal_array, survey_pulsars, within
from noisy_arrays import noisy_array

import pint_optstat as po
from pint_optstat.adapters.chains.exports import log_density
from pint_optstat.engine.reduction import reduce_pulsar
from pint_optstat.inference.evidence.links import bridged
from pint_optstat.inference.posterior.grid import Grid
from pint_optstat.inference.posterior.likelihood import PulsarLikelihood
from pint_optstat.inference.search import array_search, outliers
from pint_optstat.noise.bases import FourierBasis
from pint_optstat.noise.model import PulsarNoise, spin_noise
from pint_optstat.noise.white import WhiteTerm
from pint_optstat.simulation.binaries import Binaries
from pint_optstat.simulation.population import POPULATION_COLUMNS, realise_population
from pint_optstat.workflows.comparison.noise_causes import _white_levels


def test_two_cuts_of_toas_both_hold():
    (pulsar,) = po.load(DEMO / "J0018-7002.par", offline=True, drop=["mjd=0,54000", "mjd=56000,60000"])
    within(pulsar.times / 86400, 55000, 1000.01)


def test_a_flat_posterior_has_a_flat_density_up_to_the_priors_ends():
    density = log_density(np.linspace(-9, -4, 2000), np.linspace(-9, -4, 200))
    within(density, np.median(density), 0.1)


def test_the_two_equad_conventions_differ_by_the_efac():
    (pulsar,) = survey_pulsars(1, epochs=5)
    for kind, added in (("t2equad", 2e-6), ("tnequad", 1e-6)):
        close(
            _white_levels(pulsar, PulsarNoise((WhiteTerm("efac", 2.0), WhiteTerm(kind, 1e-6))))["equad"], added, 1e-12
        )


def test_junk_is_the_more_likely_from_about_five_sigma():
    pulsar, noise = ideal_array(2)[0], PulsarNoise()
    for sigmas, is_junk in ((4.8, False), (5.8, True)):
        one = replace(pulsar, residuals=sigmas * pulsar.errors * (np.arange(len(pulsar.times)) == 40))
        assert outliers.next_marks(one, noise, PulsarLikelihood(one, noise).precision(noise)).any() == is_junk


def test_terms_are_looked_for_beside_the_common_process(monkeypatch):
    given, search = [], array_search.PulsarSearch
    monkeypatch.setattr(array_search, "PulsarSearch", lambda *each: given.append(each[2]) or search(*each))
    po.fit_noise(ideal_array(3, amplitude=1e-14, cadence=5), noise="auto", modes=5, jobs=1)
    assert all(given)
    within([each.values[0] for each in given], -14, 0.5)


def test_a_steeper_background_gives_a_larger_share_to_the_longer_span():
    long, short = (
        po.simulate_array(3, po.Schedule(years=15, cadence=10), seed=0),
        po.simulate_array(6, po.Schedule(years=4, cadence=40), seed=1)[3:],
    )
    shares = [po.sensitivity([*long, *short], "none", gamma=gamma, amplitude=0.0) for gamma in (2.0, 6.0)]
    of_the_long = [
        sum(share for name, share in zip(each.pulsars, each.shares, strict=True) if name in {one.name for one in long})
        for each in shares
    ]
    assert of_the_long[1] > of_the_long[0]


def test_a_populations_binaries_are_spread_evenly_over_the_sphere():
    rows = Binaries(
        {name: np.full(3000, value) for name, value in zip(POPULATION_COLUMNS, (1e-8, 1e8, 100.0, 1.0), strict=True)},
        lines=range(3000),
    )
    declinations = realise_population(rows, ideal_array(2), 3000, 0).loudest.columns["dec"]
    within(np.mean(np.abs(declinations) < 30), 0.5, 0.04)


@pytest.mark.slow
def test_the_search_on_a_cluster_that_loses_a_worker_finds_the_same_model(tmp_path):
    distributed = pytest.importorskip("distributed")
    pulsars, killed, finished = noisy_array(0, ("dm",), count=4, epochs=40)[0], [], threading.Event()
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options, local_directory=tmp_path, silence_logs=50) as cluster:

        def kill_when_under_way():
            while not (killed or finished.wait(0.01)):
                if any(task.state == "processing" for task in list(cluster.scheduler.tasks.values())):
                    killed.append(os.kill(next(iter(cluster.workers.values())).pid, 9))

        (killer := threading.Thread(target=kill_when_under_way)).start()
        try:
            found = po.Analysis(pulsars, "auto", modes=5, scheduler=cluster.scheduler_address).noise
        finally:
            finished.set()
            killer.join()
    assert killed and found.pulsars == po.Analysis(pulsars, "auto", modes=5, jobs=1).noise.pulsars


@pytest.mark.parametrize("counts", [(4000, 4000), (8000, 500), (500, 8000)])
def test_a_bridge_between_chains_of_any_lengths_gives_the_ratio_of_their_evidences(counts):
    rng, scatter, truth = np.random.default_rng(0), 1.5, 3.0
    below, above = (
        rng.normal(truth + side * scatter**2 / 2, scatter, size) for side, size in zip((-1, 1), counts, strict=True)
    )
    found = bridged(below, above)
    assert found.error < 0.04
    within(found.log_factor, truth, 3 * found.error)


def test_no_cell_of_a_grid_gains_by_rounding():
    """The prior reaches far beyond what a Gram matrix can hold, as the solar wind's does."""
    pulsar = ideal_array(2, amplitude=3e-14)[0]
    priors = (("log10_A", (-16.0, 0.0)), ("gamma", (-4.0, 4.0)))
    process = replace(spin_noise(FourierBasis(4 * pulsar.span, 60)), priors=priors)
    reduced = reduce_pulsar(pulsar, PulsarNoise(), [process.basis])
    gains = (grid := Grid(process)).log_likelihoods(reduced) - reduced.log_likelihood
    best = process.at(grid.peaks(gains, 1, -np.inf)[0])
    within(gains.max(), reduced.absorb([best]).log_likelihood - reduced.log_likelihood, 1e-3)
