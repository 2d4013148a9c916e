import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from helpers import copy_demo, within

import pint_optstat as po
from pint_optstat.adapters.timing_files.tim import read_tim
from pint_optstat.data.units import DAY, YEAR

STEP_MJD, CHANGED = 57000, "J1744-1134"


def named(comparison):
    rows = [(row.pulsar, row.kind, row.name) for row in comparison.causes]
    assert len(rows) == len(set(rows))
    return {row[1:] for row in rows}


def substitute(paths, pattern, new):
    for path in paths:
        path.write_text(re.sub(pattern, new, path.read_text(), flags=re.MULTILINE))


def edit_toas(folder, name, edit):
    tim = read_tim(next(folder.glob(f"{name}/*_all.tim")))
    lines = {key: list(file.lines) for key, file in tim.files.items()}
    for index, entry in enumerate(tim.entries):
        words = edit(index, lines[entry.file][entry.line - 1].split())
        lines[entry.file][entry.line - 1] = " " + " ".join(words) + "\n"
    for key, own in lines.items():
        (tim.folder / key).write_text("".join(own))


def clock_step(folder, shared):
    lines = (shared / "data/clock/T2runtime/clock/effix2gps.clk").read_text().splitlines()
    for index, words in enumerate(map(str.split, lines)):
        if words and words[0][0].isdigit() and float(words[0]) >= STEP_MJD:
            lines[index] = f"{words[0]} {float(words[1]) + 1e-6!r}"
    (folder / "clock/effix2gps.clk").write_text("\n".join(lines) + "\n")


CHANGES = {
    ("ephemeris", "EPHEM"): lambda folder, _: substitute(folder.rglob("*.par"), r"^EPHEM.*", "EPHEM DE436"),
    ("time_standard", "CLK"): lambda folder, _: substitute(folder.rglob("*.par"), r"^CLK.*", "CLK TT(TAI)"),
    ("clock_file", "effix2gps.clk"): clock_step,
    ("parameter", "PX"): lambda folder, _: substitute(folder.rglob(f"{CHANGED}.par"), r"^PX +\S+", "PX 3.5"),
    ("errors", "error"): lambda folder, _: edit_toas(
        folder, "J1918-0642", lambda _, words: [*words[:3], repr(2 * float(words[3])), *words[4:]]
    ),
    ("toas", "only in A"): lambda folder, _: edit_toas(
        folder, "J1600-3053", lambda index, words: words * (not 1000 <= index < 1572)
    ),
}


@pytest.fixture
def epta_side(shared, tempo2, tmp_path):
    """The EPTA's files, after these changes. Their ephemerides are those that come with tempo2."""

    def make(name, *changes):
        source, folder = shared / "data/epta_dr2_partim", tmp_path / name
        shutil.copytree(source / "DR2new", folder, copy_function=shutil.copyfile)
        (folder / "clock").mkdir()
        for change in changes:
            change(folder, shared)
        return po.load(folder, clock_dir=[folder / "clock", source / "clockfiles", shared / "data/clock"], offline=True)

    return make


def as_residuals(pulsars, with_earth=False):
    """As another package would store them: with no word of clocks or the ephemeris."""
    return [
        replace(each, corrections=None, sun=each.sun if with_earth else None, origin=type(each.origin)())
        for each in pulsars
    ]


def compared(a, b):
    return po.compare(a, b, noise_a="none", noise_b="none", modes=4, amplitude=2e-15)


@pytest.mark.slow
@pytest.mark.parametrize("changes", [*([each] for each in CHANGES), list(CHANGES)], ids=lambda each: str(each[-1][0]))
def test_each_change_is_named_once_and_nothing_else(epta_side, changes):
    a, b = epta_side("a"), epta_side("b", *map(CHANGES.get, changes))
    # Six pulsars cannot tell a dipole from a monopole beside it, unless the files say where the Earth was.
    stated, inferred = compared(a, b), compared(*(as_residuals(each, len(changes) > 1) for each in (a, b)))
    assert named(stated) == set(changes)
    assert {kind for kind, _ in named(inferred)} == {kind for kind, _ in changes}
    for comparison in (stated, inferred):
        steps = [row for row in comparison.causes if row.kind == "clock_file"]
        for row in steps:
            seen = next(each.observations for each in a if each.name == row.pulsar)
            mjds = seen.times[np.isin(seen.sites, ["effelsberg_asterix", "leap"])] / DAY
            within(row.mjd[0], mjds[mjds > STEP_MJD].min(), 1)
            within(row.size, 1e-6, 5e-8)
        assert [row.pulsar for row in comparison.causes if row.kind == "parameter"] in ([], [CHANGED])
        assert [row.size for row in comparison.causes if row.kind == "toas"] in ([], [-572])
    assert ("effix2gps.clk (2)" in stated.provenance.resources) == bool(steps)


@pytest.mark.slow
def test_a_data_set_agrees_with_itself_and_its_feather_files(epta_side, shared, tmp_path):
    pytest.importorskip("pyarrow")
    pulsars, source = epta_side("a"), shared / "data/epta_dr2_partim/noisefiles/DR2new"
    noise = po.load_noise(source, pulsars)
    for pulsar in pulsars:
        po.write_feather(pulsar, tmp_path / "feather" / f"{pulsar.name}.feather", noise)
    assert po.compare(pulsars, pulsars, noise_a=source, noise_b=source, modes=4).causes == []
    assert po.compare(pulsars, tmp_path / "feather", noise_a=source, modes=4).causes == []


@pytest.mark.parametrize(
    ("suffix", "pattern", "new", "cause"),
    [
        ("par", r"^(F1 +\S+) 1", r"\1 0", ("parameter", "F1")),
        ("par", r"^DM +\S+", "DM 30.6046", ("parameter", "DM")),
        (
            "par",
            r"^UNITS.*",
            "UNITS TDB\nGLEP_1 55000\nGLF0_1 1e-11",
            {("parameter", "GLEP_1"), ("parameter", "GLF0_1")},
        ),
        ("par", r"^UNITS.*", "UNITS TDB\nTNRedAmp -14\nTNRedGam 2.2\nTNRedC 10", ("noise", "red_noise")),
        ("par", r"^UNITS.*", "UNITS TDB\nT2EFAC -f sim 1.3", ("noise", "efac")),
        ("tim", r"^(toa0002\d.*)-f sim", r"\1-f other", ("flags", "f")),
        ("tim", r"^(toa0003\d.*)$", r"\1 -padd 0.001", ("flags", "padd")),
        ("tim", r"^(toa00040.*)$", r"\1 -to 1e-6", ("times", "MJD")),
        ("tim", r"^(toa00050 )", r"TIME 2e-6\n\1", ("times", "MJD")),
        ("par", r"^(DM +\S+)", r"# a remark\n\g<1>00", set()),
    ],
)
def test_an_edit_of_one_pulsar_is_its_one_cause(tmp_path, suffix, pattern, new, cause):
    a, b = copy_demo(tmp_path / "a", 3), copy_demo(tmp_path / "b", 3)
    substitute([b / f"J0018-7002.{suffix}"], pattern, new)
    comparison = po.compare(a, b, modes=4)
    assert named(comparison) == (cause if isinstance(cause, set) else {cause})
    assert {row.pulsar for row in comparison.causes} <= {"J0018-7002"}


@pytest.mark.parametrize("kind", ["time_standard", "ephemeris", "unexplained"])
def test_a_shape_across_the_array_is_told_from_residuals(tmp_path, kind):
    a, rng = as_residuals(po.load(copy_demo(tmp_path, 8), offline=True)), np.random.default_rng(0)

    def moved(pulsar):
        factor = {"time_standard": 1, "ephemeris": pulsar.position @ [0.3, 1, -0.5], "unexplained": rng.normal()}[kind]
        return replace(pulsar, residuals=pulsar.residuals + 3e-7 * factor * np.sin(pulsar.times / YEAR * 1.5))

    assert {row.kind for row in compared(a, list(map(moved, a))).causes} == {kind}


def test_the_page_and_json_hold_every_toa_and_both_sides(cli, tmp_path):
    a, b = copy_demo(tmp_path / "ours", 3), copy_demo(tmp_path / "<theirs>", 3)
    substitute([b / "J0018-7002.tim"], r"^(toa00040.*)$", r"\1 -to 1e-6")
    text = cli("compare", a, b, "--modes", 4, "--offline", "--out", tmp_path / "out")[1]
    page, stored = (
        (tmp_path / "out/comparison.html").read_text(),
        json.loads((tmp_path / "out/comparison.json").read_text()),
    )
    assert "A and B differ in: times." in text.splitlines()[:2] and "<theirs>" in text
    assert "&lt;theirs&gt;" in page and "<theirs>" not in page and "PINT 1." in page and "data:image/png" in page
    row = stored["pulsars"][0]
    assert len(row["mjd"]) == row["matched"] and max(map(abs, row["difference"])) == row["max_difference"]


def test_a_value_that_one_side_changes_and_holds_fixed_is_not_absorbed(shared, tmp_path):
    for side in "ab":
        (tmp_path / side).mkdir()
        for path in (shared / "data/ng9").glob("J0030*.[pt][ai][rm]"):
            shutil.copyfile(path, tmp_path / side / path.name)
    substitute((tmp_path / "b").glob("*.par"), r"^PX .*", "PX 2.0")
    found = po.compare(*(po.load(tmp_path / side, offline=True, clock_dir=shared / "data/clock") for side in "ab"))
    (cause,) = found.causes
    assert cause.name == "PX" and cause.post_fit_rms > 1e-7
    within(cause.post_fit_rms, found.pulsars[0].rms_difference, 1e-9)
