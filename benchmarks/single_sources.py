"""Fe against enterprise_extensions, a population's residuals against pta_replicator, and the search's calibration."""

import contextlib
import io
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import enterprise_peer
import numpy as np
from harness import as_feather, real_array, report, timed, use_one_core
from scipy import stats

import pint_optstat as po
from pint_optstat.data.sky import pixel_centres
from pint_optstat.data.units import DAY

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import skies

FREQUENCIES = np.geomspace(2e-9, 1e-7, 100)
PEER_FREQUENCIES = [10, 60]  # its cost is the same at each, so these stand for all
PEER_BINARIES = 1200  # likewise; over 1,000 it takes its route for populations


def compare_fe(folder, noise):
    from enterprise_extensions.frequentist.Fe_statistic import FeStat

    pulsars, peer_pulsars, (ra, dec) = po.load(folder), enterprise_peer.read_pulsars(folder), pixel_centres(8)
    ours, found = timed(lambda: po.Analysis(pulsars, noise, modes=14).single_source(FREQUENCIES, ra=ra, dec=dec))

    def peer_setup():
        peer = FeStat(peer_pulsars, noise, pta=enterprise_peer.nanograv_model(peer_pulsars, noise))
        peer.pta.get_TNT(noise)
        return peer

    setup, peer = timed(peer_setup)
    places = np.array([np.pi / 2 - dec, ra])
    search, expected = timed(lambda: [peer.compute_Fe(FREQUENCIES[each], places) for each in PEER_FREQUENCIES])
    report("Fe, 100 frequencies by 768 directions", ours, setup + search * len(FREQUENCIES) / len(PEER_FREQUENCIES))
    print(f"  largest relative difference {np.abs(found.fe[PEER_FREQUENCIES] / expected - 1).max():.1e}")


def peer_series(pulsar, columns, *, pulsar_term=True):
    """The peer's sum alone: a stand-in pulsar spares it PINT's update of the TOAs."""
    from pta_replicator.deterministic import add_catalog_of_cws

    added, (x, y, z) = [], pulsar.position
    stand_in = SimpleNamespace(
        name=pulsar.name,
        loc={"RAJ": np.arctan2(y, x) * 12 / np.pi, "DECJ": np.degrees(np.arcsin(z))},
        toas=SimpleNamespace(get_mjds=lambda: SimpleNamespace(value=pulsar.times / DAY), adjust_TOAs=lambda _: None),
        update_added_signals=lambda name, parameters, delay: added.append(delay.value),
        update_residuals=lambda: None,
    )
    ra, dec, phase, polarisation, inclination = (
        np.radians(columns[name]) for name in ("ra", "dec", "phase", "polarisation", "inclination")
    )
    masses, distances, frequencies = (columns[name] for name in ("chirp_mass", "distance", "frequency"))
    with contextlib.redirect_stdout(io.StringIO()):
        add_catalog_of_cws(
            stand_in,
            np.pi / 2 - dec,
            ra,
            masses,
            distances,
            frequencies,
            phase,
            polarisation,
            inclination,
            psrTerm=pulsar_term,
            tref=53000 * DAY,
        )
    return sum(added)


def compare_population(pulsars, count=100_000):
    rng = np.random.default_rng(0)
    values = {"frequency": 10 ** rng.uniform(-9, -7, count), "chirp_mass": 10 ** rng.uniform(8, 9.2, count)}
    columns = skies.random_binaries(count, 0, distance=rng.uniform(200, 5000, count), **values)
    ours, _ = timed(lambda: po.load_binaries(columns, pulsar_distance=1).series(pulsars, jobs=1))
    few = {name: column[:PEER_BINARIES] for name, column in columns.items()}
    peer_series(pulsars[0], few)  # compiles
    theirs, _ = timed(lambda: [peer_series(pulsar, few) for pulsar in pulsars])
    report(f"{count:,} binaries", ours, theirs * count / PEER_BINARIES)
    # Its solar mass differs from the IAU's by 7e-5, which thousands of years of chirp make radians of the pulsar term.
    found = po.load_binaries(few, pulsar_term=False).series(pulsars[:1], jobs=1)[pulsars[0].name]
    expected = peer_series(pulsars[0], few, pulsar_term=False)
    print(f"  the Earth terms differ by {np.abs(found - expected).max() / np.abs(expected).max():.1e} of the peak")


def calibrate(arrays=500):
    def p_value(seed):
        pulsars = skies.with_signal(skies.quiet_array("epta", seed), 5e-15, "hd", seed)
        options = {"amplitude": 5e-15, "modes": 10, "single_source": np.geomspace(2e-9, 3e-8, 12), "seed": seed}
        return po.optimal_statistic(pulsars, "none", **options).single_source.p_value

    values = np.array([p_value(seed) for seed in range(arrays)])
    shares = ", ".join(f"{np.mean(values < level):.1%} below {level}" for level in (0.01, 0.05, 0.5))
    uniformity = stats.kstest(values, "uniform").pvalue
    print(f"{arrays} arrays with a background: {shares}; Kolmogorov-Smirnov p = {uniformity:.2f}")


if __name__ == "__main__":
    arguments = real_array(__doc__).parse_args()
    use_one_core()
    with tempfile.TemporaryDirectory() as scratch:
        feather = Path(scratch, "feather")
        compare_fe(feather, as_feather(arguments.pulsars, arguments.noise, feather))
        compare_population(po.load(feather))
    calibrate()
