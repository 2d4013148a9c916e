"""Releases joined in phase: data sets cut apart and joined again, and the pulsars that public releases share.

python benchmarks/joining.py [ng9] [ipta] [shared] [scaling]
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import in_fresh_process, shared_folder, timed

import pint_optstat as po
from pint_optstat.engine.design import post_fit, weighted_rms
from pint_optstat.workflows.timing.gain import expected_snr

DATA = shared_folder() / "data"
OFFLINE = {"clock_dir": DATA / "clock", "offline": True, "ephem": "DE421"}
ALIASES = {"J1939+2134": "B1937+21"}


def array_file(folder, releases, **settings):
    lines = [f"{key} = {json.dumps(value)}" for key, value in settings.items()]
    for name, keys in releases.items():
        lines += [
            "[[release]]",
            *(f"{key} = {json.dumps(value, default=str)}" for key, value in {"name": name, **keys}.items()),
        ]
    (folder / "array.toml").write_text("\n".join(lines))
    return folder / "array.toml"


def fitted_parts(folder, source, cuts):
    for name, cut in cuts.items():
        fit = po.fit_timing(source, out=folder / name, quick=True, **cut, **OFFLINE)
        print(f"{name}: {len(fit.solutions)} pulsars", *(each.cause for each in fit.failures), sep="\n  ", flush=True)
    return {name: {"paths": [folder / name]} for name in cuts}


def ng9(folder):
    halves = fitted_parts(folder, DATA / "ng9", {"old": {"drop": "be=*UPPI"}, "new": {"only": "be=*UPPI"}})
    joined = po.combine(array_file(folder, halves, dm="separate", prefer=["new"]), out=folder / "out", **OFFLINE)
    print(repr(joined).split("\n\nNoise")[0])
    whole = po.load(DATA / "ng9", **OFFLINE)
    print(f"the whole set: {expected_snr(whole, po.load_noise('par', whole), 2e-15, 14, None):.2f}")


def ipta(folder):
    whole = {each.name: each for each in po.load(DATA / "ipta_dr2", **OFFLINE)}
    names = {name for each in whole.values() for name in each.flags["pta"].tolist()}
    parts = fitted_parts(folder, DATA / "ipta_dr2", {name: {"only": f"pta={name}"} for name in sorted(names - {""})})
    for noise, dm in (("par", "shared"), ("par", "separate"), ("fit", "shared")):
        out = folder / f"{noise}-{dm}"
        joined = po.combine(array_file(folder, parts, prefer=list(parts), dm=dm), noise, out=out, **OFFLINE)
        print(f"noise {noise}, dm {dm}: {repr(joined).splitlines()[0]}")
        for ours in po.load(out, **OFFLINE):
            theirs = whole[ours.name]
            places = {key: row for row, key in enumerate(_keys(theirs))}
            difference = ours.residuals - theirs.residuals[[places[key] for key in _keys(ours)]]
            left = weighted_rms(post_fit(ours.design_matrix, difference, ours.errors), ours.errors)
            print(f"  {ours.name}: {1e9 * left:.1f} ns")


def _keys(pulsar):
    return zip(
        np.round(pulsar.observations.times, 2),
        np.round(pulsar.observations.frequencies, 1),
        pulsar.errors.round(10),
        strict=True,
    )


def _shared_one(folder, name, releases):
    path, out = array_file(folder, releases, prefer=list(releases)), folder / f"{name}-{len(releases)}"
    seconds, joined = timed(lambda: po.combine(path, out=out, jobs=1, cache=False, **OFFLINE))
    print(*(each.cause for each in joined.failures), *(repr(joined).splitlines()[3:4]), f"{seconds:.0f} s", flush=True)
    if not joined.failures and (ours := po.load(out, **OFFLINE)[0]).origin.tempo2_dialect and not ours.dm:
        difference = ours.residuals - po.load(out, timing="tempo2", **OFFLINE)[0].residuals
        print(
            "  tempo2 differs by "
            f"{1e9 * weighted_rms(difference - np.average(difference, weights=ours.errors**-2), ours.errors):.1f} ns"
        )


def shared(folder):
    found = {}
    for release in ("epta_dr2_partim", "ppta_dr3", "inpta_dr2", "ng12_wideband"):
        for par in (each for each in sorted((DATA / release).rglob("*.par")) if "alternate" not in each.parts):
            name = par.name.split("_")[0].split(".")[0]
            noise = {"epta_dr2_partim": [DATA / release / "noisefiles/DR2new"], "ppta_dr3": [DATA / release]}.get(
                release, ["par"]
            )
            found.setdefault(ALIASES.get(name, name), {})[release.split("_")[0]] = {"paths": [par], "noise": noise}
    for name, releases in found.items():
        narrowband = {key: each for key, each in releases.items() if key != "ng12"}
        for chosen in (each for each in (releases, *[narrowband] * (narrowband != releases)) if len(each) > 1):
            print(f"  {in_fresh_process(_shared_one, folder, name, chosen)[1]:.2f} GB")


def _joined_halves(folder, count):
    names = sorted(each.name for each in (folder / "old").glob("*.par"))[:count]
    path = array_file(folder, {half: {"paths": [folder / half / name for name in names]} for half in ("old", "new")})
    return timed(lambda: po.combine(path, out=folder / f"joined-{count}", jobs=1, cache=False, **OFFLINE))[0]


def scaling(folder):
    """The demo's pulsars are all of one size."""
    demo = Path(__file__).parent.parent / "testdata/demo"
    fitted_parts(folder, demo, {"old": {"only": "mjd=0,55000"}, "new": {"only": "mjd=55000,60000"}})
    for count in (9, 18, 36):
        seconds, memory = in_fresh_process(_joined_halves, folder, count)
        print(f"{count} pulsars: {seconds:.1f} s, {memory:.2f} GB", flush=True)


if __name__ == "__main__":
    for chosen in sys.argv[1:] or ("ng9", "ipta", "shared", "scaling"):
        with tempfile.TemporaryDirectory() as scratch:
            {"ng9": ng9, "ipta": ipta, "shared": shared, "scaling": scaling}[chosen](Path(scratch))
