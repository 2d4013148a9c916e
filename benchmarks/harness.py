"""What the benchmarks share: one core, timing, memory, the data folder and a simulated array of real size."""

import argparse
import json
import multiprocessing
import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import pint_optstat as po
from pint_optstat.data.units import DAY, YEAR
from pint_optstat.simulation.arrays import random_sky

BACKENDS = ("low_old", "high_old", "low_new", "high_new")


def use_one_core():
    """Child processes inherit both settings."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    from pint_optstat.support.parallel import single_threaded

    single_threaded().__enter__()


def cpu_seconds():
    """This process's, and those of the children that it has waited for."""
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def timed(function, repeats=1):
    """The least CPU time of several runs, and the last result."""
    best = np.inf
    for _ in range(repeats):
        start = cpu_seconds()
        result = function()
        best = min(best, cpu_seconds() - start)
    return best, result


def _with_peak(function, arguments):
    result = function(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # unlike ru_maxrss, this does not start from the parent's peak
        return result, next(int(line.split()[1]) for line in status.read_text().splitlines() if "VmHWM" in line) / 1e6
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def in_fresh_process(function, *arguments):
    """The function's result, and the peak memory of its process in GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()


def shared_folder():
    if "PINT_OPTSTAT_DATA" not in os.environ:
        sys.exit("set PINT_OPTSTAT_DATA to the folder that holds data/ and reference/")
    return Path(os.environ["PINT_OPTSTAT_DATA"])


def load_release(name, **options):
    data = shared_folder() / "data"
    return po.load(data / name, clock_dir=data / "clock", offline=True, **options)


def large_pulsar(name, position, toas, rng):
    """Like the 15-year set: 3 to 16 years, two receivers, two backends, a DM for each month, and its noise."""
    years = rng.uniform(3, 16)
    months = np.arange(round(12 * years))
    channels = max(toas // (2 * len(months)), 2)
    month, receiver, channel = (axis.ravel() for axis in np.meshgrid(months, (0, 1), range(channels), indexing="ij"))
    times = 59000 * DAY - (month + 0.03 * receiver + 0.3 * rng.random(len(months))[month]) * YEAR / 12 + 1e-3 * channel
    frequencies = (750 + 500 * receiver) * (1 + 0.3 * channel / channels)
    t, inverse = (times - times.mean()) / YEAR, frequencies**-2.0
    waves = [wave(2 * np.pi * rate * t) for rate in (1, 2, 37.3, 74.6) for wave in (np.sin, np.cos)]
    smooth = [
        t**0,
        t,
        t**2,
        *waves,
        t * waves[0],
        t * waves[1],
        receiver,
        np.log(frequencies),
        np.log(frequencies) ** 2,
    ]
    errors = rng.uniform(0.5e-6, 3e-6) * rng.uniform(0.5, 2, len(times))
    backends = np.array(BACKENDS)[receiver + 2 * (month < 0.6 * len(months))]
    noise = {f"{name}_red_noise_log10_A": rng.uniform(-17, -13.5), f"{name}_red_noise_gamma": rng.uniform(1, 5)}
    for backend in BACKENDS:
        terms = {
            "efac": rng.uniform(0.9, 1.2),
            "log10_t2equad": rng.uniform(-8, -6.5),
            "log10_ecorr": rng.uniform(-8, -6.5),
        }
        noise |= {f"{name}_{backend}_{key}": value for key, value in terms.items()}
    pulsar = po.Pulsar(
        name=name,
        position=position,
        times=times,
        residuals=errors * rng.standard_normal(len(times)),
        errors=errors,
        frequencies=frequencies,
        design_matrix=np.column_stack([*smooth, (month[:, None] == months) * inverse[:, None]]),
        flags={"f": backends},
    )
    return pulsar, noise


def large_array(total_toas, count=67):
    rng, pulsars, noise = np.random.default_rng(15), [], {"gw_log10_A": -14.6}
    for name, position in random_sky(count, 15).items():
        # Whole epochs hold a little less than is asked for.
        pulsar, own = large_pulsar(name, position, round(total_toas / count) + 115, rng)
        pulsars.append(pulsar)
        noise |= own
    return pulsars, noise


def report(what, ours, theirs, unit="s"):
    print(f"{what:44} ours {ours:9.4g} {unit}   peer {theirs:9.4g} {unit}   ratio {theirs / ours:7.1f}", flush=True)


def real_array(description):
    """The command line of a benchmark on a large array that the user has: its pulsars and noise files."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("pulsars", type=Path, help="a folder of NANOGrav's 15-year pulsars, as HDF5 or feather")
    parser.add_argument("noise", type=Path, nargs="+", help="their noise dictionaries")
    return parser


def as_feather(pulsars, noise_files, folder):
    """The pulsars in a form that the peer reads too, and their noise as one dictionary."""
    folder.mkdir()
    for pulsar in po.load(pulsars):
        po.write_feather(pulsar, folder / f"{pulsar.name}.feather")
    return {key: value for path in noise_files for key, value in json.loads(path.read_text()).items()}
