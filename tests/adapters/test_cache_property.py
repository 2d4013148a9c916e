"""Whatever happens to the files between two loads, the cache gives what a fresh load gives."""

import os
import shutil
import tempfile
from pathlib import Path

import pytest
from helpers import CASES, demo_pars, in_pint
from hypothesis import example, given, settings
from hypothesis import strategies as st

import pint_optstat as po
from pint_optstat.adapters.resources import local_kernel

(PAR,) = demo_pars(1)
TOAS = [line for line in PAR.with_suffix(".tim").read_text().splitlines(keepends=True) if line.startswith("toa")]
CLOCK = "tai2tt_bipm2020.clk"
# Each group's places are searched in turn, so a file at one of them hides those after it.
PLACES = [
    *("view/parts/inner.tim", "view/inner.tim", "view/inner.tim.gz", "one/inner.tim", "two/inner.tim"),
    *("view/parts/outer.tim", "one/parts/outer.tim", "two/parts/outer.tim"),
    *(f"first/{CLOCK}", f"first/T2runtime/clock/{CLOCK}", f"second/{CLOCK}", f"override/{CLOCK}"),
    *(f"tempo2/clock/{CLOCK}", "view/top.tim"),
]
places, versions = st.sampled_from(PLACES), st.integers(1, 3)
steps = st.one_of(
    st.tuples(st.just("write"), places, versions),
    st.tuples(st.just("remove"), places),
    st.tuples(st.sampled_from(["link", "move"]), places, places),
    st.tuples(st.just("view"), st.sampled_from(["one", "two"])),
    st.tuples(st.just("clock_dir"), st.sampled_from([(), ("first",), ("first", "second"), ("second", "first")])),
    st.tuples(st.just("variable"), st.sampled_from(["PINT_CLOCK_OVERRIDE", "TEMPO2"]), st.booleans()),
)


def content(place, version):
    if place.endswith(".clk"):
        return f"# TAI TT(BIPM2020)\n50000 32.184\n60000 {32.184 + version * 1e-6:.9f}\n"
    if place.endswith("inner.tim") or place.endswith(".gz"):
        return "FORMAT 1\n" + "".join(TOAS[20 : 20 + 3 * version])
    return "FORMAT 1\n" + "".join(TOAS[: 8 + version] if "top" in place else TOAS[40 : 40 + version]) + include(place)


def include(place):
    return "INCLUDE parts/outer.tim\n" if "top" in place else "INCLUDE inner.tim\n"


class Files:
    def __init__(self, root, patch):
        self.root, self.patch, self.clock_dirs = root, patch, ("first", "second")
        for place in PLACES:
            (root / place).parent.mkdir(parents=True, exist_ok=True)
        (root / "view/top.par").write_text(PAR.read_text().replace("TT(TAI)", "TT(BIPM2020)"))
        for version, folder in enumerate(("one", "two"), 1):
            self.write(f"{folder}/top.tim", 1)
            self.write(f"{folder}/parts/outer.tim", 1)
            self.write(f"{folder}/parts/inner.tim", version)
        self.write(f"second/{CLOCK}", 1)
        self.view("one")

    def write(self, place, version):
        self.remove(place)
        (self.root / place).write_text(content(place, version))

    def remove(self, place):
        (self.root / place).unlink(missing_ok=True)

    def link(self, place, target):
        if place != target:
            self.remove(place)
            (self.root / place).symlink_to(self.root / target)

    def move(self, place, target):
        if os.path.lexists(self.root / place):
            os.replace(self.root / place, self.root / target)

    def view(self, folder):
        self.link("view/top.tim", f"{folder}/top.tim")

    def clock_dir(self, folders):
        self.clock_dirs = folders

    def variable(self, name, is_set):
        self.patch.delenv(name, raising=False)
        if is_set:
            self.patch.setenv(name, str(self.root / ("tempo2" if name == "TEMPO2" else "override")))

    def outcome(self, *, cache):
        paths, folders = [self.root / "view/top.par", self.root / "view/top.tim"], self.clock_dirs
        try:
            (pulsar,) = po.load(paths, clock_dir=[self.root / each for each in folders], offline=True, cache=cache)
        except po.InputError as error:
            return str(error)
        return pulsar.times.tolist(), pulsar.residuals.tolist(), pulsar.origin


@settings(max_examples=12)
@given(st.lists(steps, min_size=2, max_size=4))
@example([("view", "two"), ("write", "view/parts/outer.tim", 1), ("write", "view/inner.tim", 3)])
@example([("write", "view/parts/outer.tim", 1), ("write", "view/inner.tim", 1), ("write", "view/parts/inner.tim", 2)])
@example([("write", f"first/T2runtime/clock/{CLOCK}", 2), ("write", f"first/{CLOCK}", 3), ("clock_dir", ())])
@example(
    [("write", f"tempo2/clock/{CLOCK}", 2), ("clock_dir", ()), ("variable", "TEMPO2", True), ("clock_dir", ("first",))]
)
def test_the_cache_never_gives_what_a_fresh_load_would_not(history):
    with tempfile.TemporaryDirectory() as scratch, pytest.MonkeyPatch.context() as patch:
        patch.setenv("PINT_OPTSTAT_CACHE", f"{scratch}/cache")
        files = Files(Path(scratch), patch)
        assert not isinstance(files.outcome(cache=True), str)
        for action, *arguments in history:
            getattr(files, action)(*arguments)
            assert files.outcome(cache=True) == files.outcome(cache=False)


def test_two_versions_of_a_release_linked_into_folders_of_their_own(tmp_path):
    source, counts = CASES / "three-pulsars/J0018-7002.tim", []
    toas = [line for line in source.read_text().splitlines(keepends=True) if line.startswith("toa")]
    for name, kept in (("whole", toas), ("cut", toas[:20])):
        (stored := tmp_path / name).mkdir()
        (linked := tmp_path / f"{name}-linked").mkdir()
        (stored / "part.tim").write_text("FORMAT 1\n" + "".join(kept))
        (stored / source.name).write_text("FORMAT 1\nINCLUDE part.tim\n")
        shutil.copy(source.with_suffix(".par"), stored)
        for file in stored.glob("J*"):
            (linked / file.name).symlink_to(file)
        counts.append(len(po.load(linked, offline=True)[0].times))
    assert counts == [36, 20]


def test_an_ephemeris_that_is_gone_is_missed(tmp_path):
    (kernel := tmp_path / "mine.bsp").symlink_to(local_kernel("DE421"))
    po.load(PAR, ephem=kernel, offline=True)
    kernel.unlink()
    with pytest.raises(po.InputError, match="mine.bsp: no such file"):
        po.load(PAR, ephem=kernel, offline=True)


def test_a_site_that_the_user_moves_is_timed_anew(tmp_path, monkeypatch):
    shutil.copy(PAR, tmp_path)
    (tmp_path / PAR.with_suffix(".tim").name).write_text("FORMAT 1\n" + "".join(TOAS).replace(" coe ", " mine "))
    times = []
    with in_pint():
        from pint.observatory import Observatory
        from pint.observatory.topo_obs import TopoObs

    monkeypatch.setattr(Observatory, "_registry", dict(Observatory._registry))
    for height in (1000.0, 2000.0):
        TopoObs("mine", itrf_xyz=[1.0, 1.0, height], apply_gps2utc=False, overwrite=True)
        times.append(po.load(tmp_path, offline=True)[0].times)
    assert (times[0] != times[1]).any()
