"""The timing fit: published solutions found again, the parameter tests on simulations, and the speed beside PINT.

python benchmarks/timing_fit.py [published] [tests] [speed]
"""

import json
import os
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import in_fresh_process, report, shared_folder, timed, use_one_core

import pint_optstat as po
from pint_optstat.adapters.pairing import find_sources
from pint_optstat.adapters.timing_files.par import read_par
from pint_optstat.adapters.timing_files.par_editing import with_fields
from pint_optstat.inference.parameter_tests import parameter_tests
from pint_optstat.inference.timing_fit import Weighting

DATA = shared_folder() / "data"
OFFLINE = {"clock_dir": DATA / "clock", "offline": True}


def spoiled(source, folder):
    """Write the pair with the parallax 5 sigma off and no errors. Gives each fitted parameter's published fields."""
    par, published, changes = read_par(source.path), {}, {}
    for each in par.statements:
        at = 2 * each.key.endswith("JUMP")
        if len(each.fields) == at + 3 and each.fields[at + 1] == "1":
            published[" ".join([each.written_key, *each.fields[:at]])] = each.fields[at], each.fields[at + 2]
            changes[each.line] = {at + 2: ""}
            if each.key == "PX":
                changes[each.line][0] = repr(par.number(each) + 5 * par.number(each, 2))
    (folder / f"{source.tim.stem}.par").write_text("".join(with_fields(par, changes).file.lines))
    (folder / source.tim.name).symlink_to(source.tim)
    return published


def published():
    from pint_optstat.adapters.timing_files.par import exact_value

    rows = []
    for source in find_sources([DATA / "ng12_wideband", DATA / "ng15/partim"]):
        with tempfile.TemporaryDirectory() as folder:
            stated = spoiled(source, Path(folder))
            fit = po.fit_timing(folder, quick=True, jobs=1, cache=False, **OFFLINE)
        print(*(each.cause for each in fit.failures), end="")
        for each in (each for each in fit.solutions[0].parameters if each.name in stated):
            value, error = (float(exact_value(stated[each.name][0]) - exact_value(each.text)), stated[each.name][1])
            digits, error = len(exact_value(error).as_tuple().digits), float(exact_value(error))
            if each.name not in ("F0", "F1") and error:
                rows.append(
                    (fit.solutions[0].pulsar, each.name, abs(value) / error, each.error / error if digits > 1 else 1)
                )
    is_near, is_alike = (
        np.array([test(row) for row in rows]) for test in (lambda r: r[2] < 0.3, lambda r: abs(r[3] - 1) < 0.05)
    )
    not_dmx = np.array([not row[1].startswith("DMX") for row in rows])
    print(f"{len(rows)} parameters: {is_near.mean():.1%} within 0.3 sigma, {is_alike.mean():.1%} of errors within 5%")
    print(f"both, of those that are not DMX: {(is_near & is_alike)[not_dmx].mean():.1%}")
    exceptions = {}
    for pulsar, name, shift, ratio in (rows[at] for at in np.flatnonzero(~(is_near & is_alike) & not_dmx)):
        exceptions.setdefault(pulsar, []).append(f"{name} ({shift:.1f}, {ratio:.2f})")
    for pulsar, names in exceptions.items():
        print(f"  {pulsar}: {', '.join(names)}")


def tests(count=200):
    """Each pulsar's residuals are red and white noise alone."""
    demo, advised, pulls = po.load(Path(__file__).parent.parent / "testdata/demo", offline=True), [], []
    for seed in range(count):
        pulsar, rng = demo[seed % len(demo)], np.random.default_rng(seed)
        red = {"log10_A": rng.uniform(-14.5, -13), "gamma": rng.uniform(2, 5)}
        model = po.load_noise({f"{pulsar.name}_red_noise_{key}": value for key, value in red.items()}, [pulsar])
        noise = model[pulsar.name]
        factors = [each.factor(each.resolved_basis.columns(pulsar)) for each in noise.processes]
        drawn = pulsar.errors * rng.standard_normal(len(pulsar.times))
        pulsar = replace(pulsar, residuals=drawn + sum(each @ rng.standard_normal(each.shape[1]) for each in factors))
        advised += [each.advice == "add" for each in parameter_tests(pulsar, noise, {})]
        fit = Weighting(pulsar, noise).problem(pulsar).solved()
        pulls += [fit.offsets[name] / error for name, error in fit.errors.items()]
    print(f"{sum(advised)} of {len(advised)} tests advise a parameter that is not there")
    print(json.dumps({"pulls": len(pulls), "rms": np.std(pulls), "within 1 sigma": np.mean(np.abs(pulls) < 1)}))


def ours(quick):
    with tempfile.TemporaryDirectory() as folder:
        options = {"out": Path(folder, "out"), "quick": quick, "jobs": 1, "cache": False, **OFFLINE}
        seconds, fit = timed(lambda: po.fit_timing(DATA / "ng9", **options))
    print(f"quick={quick}: {len(fit.solutions)} pulsars, {len(fit.failures)} failures, {seconds:.0f} s", flush=True)
    return seconds


def pints(sources):
    os.environ["PINT_CLOCK_OVERRIDE"] = str(DATA / "clock")
    sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
    from helpers import in_pint, pint_pair
    from pint.fitter import GLSFitter
    from pint.observatory import global_clock_corrections as clocks

    clocks.global_clock_correction_url_base = address = (DATA / "clock").as_uri() + "/"
    clocks.global_clock_correction_url_mirrors = [address]
    for source in sources:
        model, toas = pint_pair(source.path, source.tim)
        with in_pint():
            GLSFitter(toas, model).fit_toas()


def speed():
    """Ours goes before and after PINT, since the machine's speed drifts. Imports count on both sides."""
    use_one_core()
    before, memory = in_fresh_process(ours, True)
    theirs = timed(lambda: pints(find_sources([DATA / "ng9"])))[0]
    report("ng9, with quick=True", (before + in_fresh_process(ours, True)[0]) / 2, theirs)
    print(f"  {memory:.2f} GB; with the tests and the pages {in_fresh_process(ours, False)[1]:.2f} GB")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("published", "tests", "speed"):
        {"published": published, "tests": tests, "speed": speed}[name]()
