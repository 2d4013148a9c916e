"""One more fit of the files that `fit` writes, by the package of their dialect. It needs tempo2, with TEMPO2 set.

python benchmarks/written_solutions.py [NAME...]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import shared_folder

import pint_optstat as po
from pint_optstat.adapters.loading import options_of
from pint_optstat.adapters.pairing import find_sources
from pint_optstat.adapters.tempo2.plugin import find_tempo2
from pint_optstat.adapters.tempo2.process import QUICK_MALLOC
from pint_optstat.adapters.tempo2.runtime import overlay
from pint_optstat.adapters.timing_files.par import exact_value, read_par

DATA = shared_folder() / "data"
OFFLINE = {"clock_dir": DATA / "clock", "offline": True}
EPTA_NOISE = DATA / "epta_dr2_partim/noisefiles/DR2new"
# Each release, and in it each orbit model.
CASES = {
    "ng5": ("B1953+29", "B1855+09", "J0613-0200", "J1713+0747"),
    "ng9": ("B1855+09", "J0023+0923"),
    "ng12_wideband": ("B1953+29", "B1855+09", "J1713+0747", "J1853+1303"),
    "ng15/partim": ("B1855+09",),
    "ppta_dr3": ("J1741+1351", "J1902-5105", "J0614-3329"),
    "epta_dr2_partim": ("J1918-0642", "J1600-3053"),
    "ipta_dr2": ("J1022+1001", "J1741+1351", "J0034-0534"),
    "inpta_dr2": ("J1600-3053",),
    "mdc1": ("J0621+1002", "J0437-4715", "J0218+4232"),
    "mdc2": ("J1614-2230",),
}


def fitted_values(path):
    """Each fitted line's value and error, by key and selection."""
    values = {}
    for each in read_par(path).statements:
        at = 2 * ("JUMP" in each.key)
        if len(each.fields) == at + 3 and each.fields[at + 1] == "1":
            values[each.key, *each.fields[:at]] = exact_value(each.fields[at]), exact_value(each.fields[at + 2])
    return values


def in_tempo2(source, folder):
    tempo2 = find_tempo2()
    overlay(tempo2.runtime, options_of(OFFLINE), folder / "runtime")
    command = [tempo2.program, "-f", source.path, source.tim, "-outpar", "again.par", "-nobs", "20000", "-npsr", "1"]
    variables = os.environ | {"TEMPO2": str(folder / "runtime"), **QUICK_MALLOC}
    subprocess.run(command, cwd=folder, env=variables, check=True, capture_output=True)
    before, after = fitted_values(source.path), fitted_values(folder / "again.par")
    return {
        " ".join(key): float((after[key][0] - value) / error) for key, (value, error) in before.items() if key in after
    }


def in_pint(source, ephemeris):
    sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
    import helpers
    from pint.fitter import GLSFitter
    from pint.observatory import global_clock_corrections as clocks

    clocks.global_clock_correction_url_base = address = (DATA / "clock").as_uri() + "/"
    clocks.global_clock_correction_url_mirrors = [address]
    model, toas = helpers.pint_pair(source.path, source.tim, ephemeris)
    with helpers.in_pint(ephemeris):
        (fitter := GLSFitter(toas, model)).fit_toas()
    return {
        name: float((fitter.model[name].value - model[name].value) / model[name].uncertainty_value)
        for name in model.free_params
    }


def fitted_again(release, name, folder):
    given = next(each for each in find_sources([DATA / release]) if each.path.name.startswith(name))
    noise = EPTA_NOISE if release == "epta_dr2_partim" else "par"
    fit = po.fit_timing(given.path, noise, out=folder / "out", quick=True, jobs=1, **OFFLINE)
    if fit.failures:
        return fit.failures[0].cause
    (source,) = find_sources([folder / "out"])
    (pulsar,) = po.load(source.path, **OFFLINE)
    if pulsar.origin.tempo_dialect:
        return f"tempo's; our check finds it converged: {po.check(source.path, **OFFLINE).pulsars[0].converged}"
    package = "tempo2" if pulsar.origin.tempo2_dialect else "PINT"
    shifts = in_tempo2(source, folder) if package == "tempo2" else in_pint(source, pulsar.origin.ephemeris)
    worst = sorted(shifts, key=lambda key: -abs(shifts[key]))[:3]
    moved = ", ".join(f"{key} {shifts[key]:+.2f}" for key in worst)
    return f"{package} moves {np.sum(np.abs(list(shifts.values())) > 0.3)} of {len(shifts)} by 0.3 sigma: {moved}"


if __name__ == "__main__":
    for release, names in CASES.items():
        for name in (each for each in names if not sys.argv[1:] or {each, release} & set(sys.argv)):
            with tempfile.TemporaryDirectory() as scratch:
                try:
                    outcome = fitted_again(release, name, Path(scratch))
                except (po.InputError, subprocess.CalledProcessError) as error:
                    outcome = str(error)
                print(f"{release} {name}: {outcome}", flush=True)
