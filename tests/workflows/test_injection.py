import gzip
import json
import os
import re

import numpy as np
import pytest
from helpers import (
    DEMO,
    close,
    copy_demo,
    demo_pars,
    in_pint,
    pint_pair,
    pint_residuals,
    tim_text,
    toa_lines,
    within,
    write_pair,
)

import pint_optstat as po
from pint_optstat.workflows.injection import record as injection_module
from pint_optstat.workflows.injection.repeat import repeat_injection

BACKGROUND = po.Background.power_law(5e-14)


def tree(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in sorted(folder.rglob("*")) if path.is_file()}


def without_mjds(content):
    return re.sub(rb"(?<=\s)[456]\d{4}\.\d+(?=\s)", b"MJD", content)


def assert_moved_by(before, after, series):
    difference = after - before - series
    within(difference, np.median(difference), 1e-9 + 3e-4 * np.abs(series).max())


def test_only_mjds_change_and_the_include_tree_stays(tmp_path):
    lines, source = toa_lines(), tmp_path / "in"
    write_pair(
        source / "psr",
        tim=tim_text(["C kept", *lines[:4], "INCLUDE ../parts/a b.tim", "INCLUDE z.tim.gz"]).replace("\n", "\r\n"),
    )
    (source / "parts").mkdir()
    (source / "parts/a b.tim").write_bytes(
        tim_text(["# é", "TIME 1e-4", *(f"{line} -j A -j B -x" for line in lines[4:8])]).encode("utf-16")
    )
    (source / "psr/z.tim.gz").write_bytes(gzip.compress(tim_text(lines[8:]).encode()))
    original = tree(source)
    injection = po.inject(source / "psr/J1200+1000.par", BACKGROUND, seed=1, out=tmp_path / "out", offline=True)
    written = tree(tmp_path / "out")
    assert tree(source) == original
    assert written.keys() == {*original, "injection.json", "injection.npz"}
    decoders = {"parts/a b.tim": lambda content: content.decode("utf-16").encode(), "psr/z.tim.gz": gzip.decompress}
    for name, content in original.items():
        decode = decoders.get(name, bytes)
        assert without_mjds(decode(written[name])) == without_mjds(decode(content))
    before, after = (po.load(folder, offline=True)[0] for folder in (source, tmp_path / "out"))
    series = np.load(tmp_path / "out/injection.npz")["J1200+1000"]
    assert series.std() > 1e-7
    assert np.array_equal(series, injection.signal["J1200+1000"])
    assert_moved_by(before.residuals, after.residuals, series)


@pytest.mark.parametrize(
    ("name", "pulsars"),
    [
        ("ng9", ["J1853+1303", "J1944+0907"]),
        ("ipta_dr2", ["J1022+1001", "J2033+1734"]),
        ("inpta_dr2", ["J1600-3053", "J1024-0719"]),
    ],
)
@pytest.mark.slow
def test_real_data(shared, release, offline, plain_pint, tmp_path, name, pulsars):
    pars = [next((shared / "data" / name).rglob(f"{pulsar}*.par")) for pulsar in pulsars]
    injection = po.inject(pars, BACKGROUND, seed=2, out=tmp_path / "out", ephem="DE421", **offline)
    for before, after in zip(release(name, *pulsars), po.load(tmp_path / "out", ephem="DE421", **offline), strict=True):
        assert_moved_by(before.residuals, after.residuals, injection.signal[before.name])
    for file in injection.record["files"]:
        assert without_mjds((tmp_path / "out" / file).read_bytes()) == without_mjds(
            (shared / "data" / name / file).read_bytes()
        )
    if name == "ng9":
        stems = [folder / f"{pulsars[0]}_NANOGrav_9yv1" for folder in (shared / "data/ng9", tmp_path / "out")]
        before, after = (pint_residuals(*plain_pint(f"{stem}.gls.par", f"{stem}.tim")) for stem in stems)
        assert_moved_by(before, after, injection.signal[pulsars[0]])


def test_the_record_repeats_the_run_until_an_input_changes(tmp_path):
    source, table = (
        copy_demo(tmp_path / "in", 2),
        po.Background.from_table([1e-9, 1e-7], [1e-13, 1e-15], kind="strain", pattern="dipole"),
    )
    po.inject(source, table, seed=5, out=tmp_path / "first", replace_noise="none", offline=True, jobs=1)
    repeat_injection(tmp_path / "first", out=tmp_path / "second", jobs=2)
    first, second = (
        {k: v for k, v in tree(tmp_path / name).items() if k.endswith(".tim")} for name in ("first", "second")
    )
    assert first == second != {k: v for k, v in tree(source).items() if k.endswith(".tim")}
    with next(source.glob("*.tim")).open("a") as stream:
        stream.write("C edited\n")
    with pytest.raises(po.InputError, match="has changed since"):
        repeat_injection(tmp_path / "first", out=tmp_path / "third")


def test_replaced_noise_and_a_refit(tmp_path):
    pars = demo_pars(2)
    noise = {f"{par.stem}_efac": 3.0 for par in pars}
    po.inject(
        pars, po.Background.power_law(0.0), seed=1, out=tmp_path / "out", replace_noise=noise, refit=True, offline=True
    )
    for row in po.check(po.load(tmp_path / "out", offline=True), noise).pulsars:
        within(row["chi2"] / row["degrees_of_freedom"], 1, 0.4)
        assert row["refit_gain"] < 0.05


def test_nothing_is_overwritten_and_nothing_half_written(tmp_path, monkeypatch):
    source = copy_demo(tmp_path / "in", 2)
    with pytest.raises(po.InputError, match="not an empty folder"):
        po.inject(source, BACKGROUND, seed=1, out=source, offline=True)
    with pytest.raises(po.InputError, match="break phase connection"):
        po.inject(source, po.Background.power_law(1e-10), seed=1, out=tmp_path / "out", offline=True)
    write_pair(tmp_path / "absolute", tim=tim_text([f"INCLUDE {tmp_path / 'part.tim'}"]))
    (tmp_path / "part.tim").write_text(tim_text())
    with pytest.raises(po.InputError, match="absolute path"):
        po.inject(tmp_path / "absolute", BACKGROUND, seed=1, out=tmp_path / "out", offline=True)
    if (child := os.fork()) == 0:  # die, with no clean-up, between the tim files and the series
        monkeypatch.setattr(injection_module, "write_arrays", lambda *_: os._exit(9))
        try:
            po.inject(source, BACKGROUND, seed=1, out=tmp_path / "out", offline=True, jobs=1)
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
    assert not (tmp_path / "out").exists()


def test_pint_toas_objects():
    pairs = [pint_pair(par, par.with_suffix(".tim")) for par in demo_pars(2)]
    before = [pint_residuals(*pair) for pair in pairs]
    injected, series = po.inject_toas(pairs, BACKGROUND, seed=1)
    for (model, toas), new, old, shift in zip(pairs, injected, before, series, strict=True):
        assert np.array_equal(pint_residuals(model, toas), old)
        assert_moved_by(old, pint_residuals(model, new), shift)
        within((new.table["tdbld"] - toas.table["tdbld"]).astype(float) * 86400, shift, 1e-9)
        with in_pint():
            positions = np.array(new.table["ssb_obs_pos"])
            new.compute_posvels()
        assert np.array_equal(positions, new.table["ssb_obs_pos"])
    assert po.inject_toas(pairs, BACKGROUND, seed=1, in_place=True)[0][0] is pairs[0][1]
    assert_moved_by(before[0], pint_residuals(*pairs[0]), series[0])


def test_simulate_observes_given_par_files(tmp_path):
    par = demo_pars(1)[0].read_text() + "BINARY ELL1\nPB 1.5 1\nA1 2 1\nTASC 55000\nEPS1 0\nEPS2 0\nEFAC -f sim 2\n"
    (tmp_path / "mine.par").write_text(par)
    schedule = po.Schedule(years=6, cadence=25, gaps=0.2, jitter=1, frequencies=(800, 1400), error=2e-7)
    po.simulate(tmp_path / "mine.par", schedule, seed=1, out=tmp_path / "out", offline=True)
    (pulsar,) = po.load(tmp_path / "out", offline=True)
    assert len(pulsar.times) == 240
    close(pulsar.residuals.std(), 4e-7, 0.15)


def test_the_demo_data_are_what_their_script_makes(tmp_path):
    import runpy

    from pint_optstat.cli import main

    options = runpy.run_path(str(DEMO.parent / "make_demo.py"))["OPTIONS"].split()
    assert main(["simulate", *options, "--out", str(tmp_path)]) == 0
    made, kept = np.load(tmp_path / "injection.npz"), np.load(DEMO / "injection.npz")
    for par in demo_pars(36):
        assert (tmp_path / par.name).read_text() == par.read_text()
        within(made[par.stem], kept[par.stem], 1e-11)
    assert json.loads((tmp_path / "injection.json").read_text())["seed"] == 1


def test_a_record_repeats_after_both_folders_have_moved(tmp_path):
    source = copy_demo(tmp_path / "before/in", 2)
    po.inject(
        source, po.Background.power_law(1e-14).from_source(1.0, 0.2), seed=5, out=source.parent / "out", offline=True
    )
    moved = source.parent.rename(tmp_path / "after")
    repeat_injection(moved / "out", out=tmp_path / "again")
    for tim in (moved / "out").glob("*.tim"):
        assert (
            tim.read_bytes() == (tmp_path / "again" / tim.name).read_bytes() != (moved / "in" / tim.name).read_bytes()
        )
    (moved / "out/injection.json").write_text('{"format": "pint_optstat.injection", "format_version": 1}')
    with pytest.raises(po.InputError, match="injection.json is damaged"):
        repeat_injection(moved / "out", out=tmp_path / "third")
