"""100 data sets of four NANOGrav 9-year pulsars, with noise and a background, as tim files; beside pta_replicator.

Both sides load the par and tim files once, with no cache. The peer is timed on a few data sets, and that is scaled.
"""

import argparse
import copy
import json
import tempfile
from pathlib import Path

from harness import in_fresh_process, report, shared_folder, timed, use_one_core

import pint_optstat as po
from pint_optstat.adapters.pint.downloads import find_kernel
from pint_optstat.adapters.pint.session import pint_session, using_kernel

PULSARS = ("B1855+09", "J0030+0451", "J0613-0200", "J1744-1134")
AMPLITUDE = 2e-15


def ours(data, count):
    pars = [data / f"ng9/{name}_NANOGrav_9yv1.gls.par" for name in PULSARS]
    options = {"clock_dir": data / "clock", "offline": True, "cache": False, "jobs": 1, "seed": 1}
    with tempfile.TemporaryDirectory() as scratch:
        options |= {"replace_noise": data / "ng9/noise.json", "realisations": count, "out": Path(scratch, "out")}
        return timed(lambda: po.inject(pars, po.Background.power_law(AMPLITUDE), **options))[0]


def peer(data, count):
    """The seconds to load, and those for one data set."""
    import numpy as np
    from astropy.utils import iers
    from pint.observatory import global_clock_corrections as clocks
    from pta_replicator import red_noise, simulate, white_noise

    clocks.global_clock_correction_url_base = (data / "clock").resolve().as_uri() + "/"
    clocks.global_clock_correction_url_mirrors = [clocks.global_clock_correction_url_base]
    iers.conf.auto_download = False
    noise = json.loads((data / "ng9/noise.json").read_text())

    def load(name):
        stem = data / f"ng9/{name}_NANOGrav_9yv1"
        pulsar = simulate.load_pulsar(f"{stem}.gls.par", f"{stem}.tim", ephem="DE421")
        simulate.make_ideal(pulsar)
        return pulsar

    def value(*keys):
        return next(noise[key] for key in keys if key in noise)

    def data_set(ideal, seed, folder):
        pulsars = copy.deepcopy(ideal)
        for name, pulsar in zip(PULSARS, pulsars, strict=True):
            backends = sorted({flags["f"] for flags in pulsar.toas.table["flags"]})
            efac, equad, ecorr = (
                np.array([value(*(f"{name}_{backend}_{key}" for key in keys)) for backend in backends])
                for keys in (["efac"], ["log10_tnequad", "log10_t2equad", "log10_equad"], ["log10_ecorr"])
            )
            white_noise.add_measurement_noise(pulsar, efac=efac, log10_equad=equad, flags=backends, seed=seed)
            white_noise.add_jitter(pulsar, log10_ecorr=ecorr, flags=backends, coarsegrain=1 / 86400, seed=seed)
            red = (value(f"{name}_red_noise_{key}", f"{name}_{key}") for key in ("log10_A", "gamma"))
            red_noise.add_red_noise(pulsar, *red, components=30, seed=seed)
        red_noise.add_gwb(pulsars, np.log10(AMPLITUDE), 13 / 3, seed=seed)
        for name, pulsar in zip(PULSARS, pulsars, strict=True):
            pulsar.write_partim(f"{folder}/{name}.par", f"{folder}/{name}.tim")

    with pint_session(offline=False), using_kernel("DE421", find_kernel("DE421")), tempfile.TemporaryDirectory() as out:
        loading, ideal = timed(lambda: list(map(load, PULSARS)))
        return loading, timed(lambda: [data_set(ideal, seed, out) for seed in range(count)])[0] / count


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-sets", type=int, default=2, help="data sets that the peer makes (default: 2)")
    arguments, data = parser.parse_args(), shared_folder() / "data"
    use_one_core()
    (_, few), (seconds, many) = (in_fresh_process(ours, data, count) for count in (10, 100))
    (loading, each), _ = in_fresh_process(peer, data, arguments.peer_sets)
    report(f"100 data sets (peer scaled from {arguments.peer_sets})", seconds, loading + 100 * each)
    print(f"our peak memory: {few:.3f} GB for 10 data sets, {many:.3f} GB for 100")
