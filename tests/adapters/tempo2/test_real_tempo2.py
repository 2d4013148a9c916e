"""Against a real tempo2: our plugin, its files in PINT's route, and our reading of par files."""

import json
import os
import shutil
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import par_generator
import pytest
from helpers import (
    CASES,
    ROOT,
    TEMPO2_PAR,
    close,
    copy_demo,
    load_one,
    note_texts,
    reference,
    rms_after_fit,
    tim_text,
    toa_lines,
    within,
)

import pint_optstat as po
from pint_optstat.adapters.tempo2.plugin import find_tempo2
from pint_optstat.noise.white import WhiteNoise

pytestmark = pytest.mark.usefixtures("tempo2")


def through_the_plugin(plugins, *words):
    command = [find_tempo2().program, "-gr", "optstat", *words]
    return subprocess.run(command, capture_output=True, text=True, env=os.environ | {"TEMPO2_PLUG_PATH": str(plugins)})


@pytest.mark.slow
def test_the_plugin_gives_what_run_gives(tmp_path, cli):
    assert "TEMPO2_PLUG_PATH" in cli("tempo2-plugin", "--out", tmp_path / "plug ins")[1]
    data = copy_demo(tmp_path / "data", 4)
    pairs = []
    for index, par in enumerate(sorted(data.glob("*.par"))):  # the pairs are as given, whatever their names
        pairs += ["-f", par, shutil.copy(par.with_suffix(".tim"), tmp_path / f"{9 - index}.toas")]
    done = through_the_plugin(tmp_path / "plug ins", *pairs, "--json", "--modes", "5", "--out", tmp_path / "report")
    assert done.returncode == 0, done.stderr
    ours = json.loads(cli("run", data, "--timing", "tempo2", "--modes", "5", "--json")[1])
    assert json.loads(done.stdout)["snr"] == ours["snr"] and (tmp_path / "report/report.html").is_file()
    fewer = through_the_plugin(tmp_path / "plug ins", data, "-last", "2000", "--json", "--modes", "5")
    assert "TOAs that tempo2 leaves out of its fit" in fewer.stdout
    refused = through_the_plugin(tmp_path / "plug ins", *pairs, "--modes", "none")
    assert refused.returncode == 2 and refused.stderr.count("\n") == 1 and "--modes" in refused.stderr


@pytest.mark.slow
def test_a_pulsar_is_as_complete_as_through_pint(tmp_path):
    source = ROOT / "testdata/tempo2/t2-eccentric/J1111+2222.par"
    noise = "T2EFAC -f A 2\nTNGlobalEQ -6.5\nTNRedAmp -13\nTNRedGam 3\nTNRedC 5\nDMJUMP -f A 0.01 1\n"
    (tmp_path / source.name).write_text(source.read_text() + noise)
    tim = source.with_suffix(".tim").read_text().replace(" -f", " -pp_dm 115.002 -pp_dme 0.001 -f")
    (tmp_path / "J1111+2222.tim").write_text(tim + "GLOBAL_EFAC 3\n")
    (ours,), (theirs,) = (po.load(tmp_path, timing=each, offline=True) for each in ("pint", "tempo2"))
    assert np.std(ours.residuals - theirs.residuals) < 5e-9 and set(ours.parameters) == set(theirs.parameters)
    within(theirs.times, ours.times, 1e-5), within(theirs.sun.sun, ours.sun.sun, 1e-5)
    close(theirs.frequencies, ours.frequencies, 1e-7), within(theirs.dm.residuals, ours.dm.residuals, 1e-5)
    close(*(WhiteNoise(each, po.load_noise("par", [each])[each.name].white).variances for each in (ours, theirs)), 1e-9)
    within(
        po.check([theirs]).pulsars[0]["chi2"], po.check([ours]).pulsars[0]["chi2"], 0.2
    )  # what 1% of each DM's error can do
    for field in ("distance", "clock", "ephemeris", "files", "noise_lines"):
        assert getattr(theirs.origin, field) == getattr(ours.origin, field)
    assert dict(theirs.flags).keys() == dict(ours.flags).keys()


@pytest.mark.slow
def test_clock_dir_and_ephem_are_honoured_and_gaps_are_told(tmp_path, tempo2):
    (plain,) = po.load(CASES / "srt-clock-ignored", timing="tempo2")
    (tmp_path / "srt2gps.clk").write_text("# UTC(GPS) UTC(SRT)\n50000 2e-6\n56500 2e-6\n")
    (other,) = po.load(
        CASES / "srt-clock-ignored", timing="tempo2", clock_dir=tmp_path, ephem=tempo2 / "ephemeris/DE436.1950.2050"
    )
    (in_pint,) = po.load(
        CASES / "srt-clock-ignored", clock_dir=[tmp_path, tempo2 / "clock"], ephem="DE436", offline=True
    )
    covered = (other.observations.sites != "srt") | (other.observations.times < 56500 * 86400)
    assert np.std(other.residuals - in_pint.residuals) < 5e-9 < np.std(other.residuals - plain.residuals) / 50
    assert other.origin.toas_beyond_clocks == in_pint.origin.toas_beyond_clocks == np.sum(~covered) > 0
    assert "no clock correction for site srt" in note_texts(other) and "tempo2 warns: no clock corr" in note_texts(
        other
    )
    assert other.origin.resources["srt2gps.clk"] == in_pint.origin.resources["srt2gps.clk"]


def test_an_unknown_ephemeris_is_the_stated_cause():
    with pytest.raises(po.InputError, match="tempo2 has no ephemeris DE999 in .*DE436"):
        po.load(CASES / "eccdot-refused", timing="tempo2", ephem="DE999")


def test_tempo2s_ephemeris_file_is_the_kernel_of_that_name(tempo2):
    first, second = (
        po.load(CASES / "eccdot-refused", ephem=each, offline=True)[0].residuals
        for each in ("DE421", tempo2 / "ephemeris/DE421.1950.2050")
    )
    within(first, second, 1e-10)


def tempo2_processes(mark):
    def is_ours(path):
        try:
            return mark.encode() in path.read_bytes()
        except OSError:
            return False

    return list(filter(is_ours, Path("/proc").glob("[0-9]*/cmdline")))


@pytest.mark.slow
def test_a_bad_pulsar_is_named_and_tempo2_is_never_left_running(tmp_path):
    data, scratch = copy_demo(tmp_path / "data", 4), tmp_path / "scratch"
    scratch.mkdir()
    command = [sys.executable, "-m", "pint_optstat", "check", data, "--timing", "tempo2"]
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(scratch)}) as killed:
        while not tempo2_processes(f"-optstat-export\0{scratch}") and killed.poll() is None:
            time.sleep(0.02)
        time.sleep(0.2)
        killed.kill()
    assert killed.returncode < 0
    bad = sorted(data.glob("*.par"))[2]
    bad.write_text(bad.read_text() + "BINARY DDH\nPB 1\nA1 1\nT0 55000\nECC 0.1\n")
    done = subprocess.run(command, env=os.environ | {"TMPDIR": str(scratch)}, capture_output=True, text=True)
    assert done.returncode == 2 and f"{bad}: tempo2 stopped (ERROR! For the DDH model" in done.stderr
    assert not tempo2_processes(f"-optstat-export\0{scratch}")


def test_what_to_install_is_said(tmp_path, monkeypatch):
    monkeypatch.setenv("PINT_OPTSTAT_TEMPO2", str(find_tempo2().program))
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CXX", raising=False)
    with pytest.raises(po.InputError, match=r"needs a C\+\+ compiler.*install g\+\+"):
        po.tempo2_plugin(tmp_path)
    monkeypatch.delenv("PINT_OPTSTAT_TEMPO2"), monkeypatch.delenv("TEMPO2")
    with pytest.raises(po.InputError, match="tempo2 is not on the PATH; install it.*conda-forge"):
        po.tempo2_plugin(tmp_path)


@pytest.mark.long
@pytest.mark.slow
def test_generated_par_files_agree_or_are_refused_by_line(tmp_path):
    folders = [par_generator.write_case(tmp_path / str(seed), seed) for seed in range(40, 80)]
    timed = {folder: each for folder, each in par_generator.put_on_pulses(folders).items() if not isinstance(each, str)}
    verdicts = Counter(par_generator.verdict(folder, each)[0] for folder, each in timed.items())
    assert verdicts.keys() <= {"agrees", "ell1", "refused"} and verdicts["agrees"] >= 30 and verdicts["refused"] <= 2


@pytest.mark.slow
def test_tempo2_reads_an_injection_back(tmp_path):
    data = copy_demo(tmp_path / "data", 3)
    injection = po.inject(data, po.Background.power_law(1e-13), seed=3, out=tmp_path / "out", offline=True)
    for before, after in zip(*(po.load(each, timing="tempo2") for each in (data, tmp_path / "out")), strict=True):
        shift = injection.shift[before.name]
        assert np.std(after.residuals - before.residuals - shift) < 3e-9 < shift.std() / 100


@pytest.mark.slow
def test_the_ipta_release_needs_only_tempo2s_folders(shared):
    ours, theirs = (po.load(shared / "data/ipta_dr2", timing=each, offline=True) for each in ("pint", "tempo2"))
    assert all(rms_after_fit(a, a.residuals - b.residuals) < 1e-8 for a, b in zip(ours, theirs, strict=True))
    assert "DE436 is tempo2's" in note_texts(ours[0]) and "clock files are tempo2's" in note_texts(ours[0])


@pytest.mark.slow
def test_the_pptas_own_noise_model_runs_on_tempo2s_residuals(shared):
    folder, expected = shared / "data/ppta_dr3_model", reference(shared, "ppta_dr3_model")
    pulsars = po.load(folder / "partim", timing="tempo2", ephem="DE440", clock_dir=folder / "clockfiles")
    result = po.optimal_statistic(pulsars, folder / "noise", modes=27, amplitude=expected["common_amplitude"])
    within(result.amplitude_squared, expected["amplitude_squared"], 0.05 * expected["sigma"])


@pytest.mark.slow
def test_a_wheel_holds_the_plugins_source(tmp_path):
    for name in ("pint_optstat", "pyproject.toml", "README.md", "LICENSE"):
        (shutil.copytree if name == "pint_optstat" else shutil.copy)(ROOT / name, tmp_path / name)
    build = "import setuptools.build_meta as backend; backend.build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path, check=True, capture_output=True)
    shutil.unpack_archive(next(tmp_path.glob("dist/*.whl")), tmp_path / "site", "zip")
    script = "import pint_optstat as po; print(po.__file__, po.tempo2_plugin('../plugins'))"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path / "site", capture_output=True, text=True)
    assert str(tmp_path / "site") in done.stdout and len(list(tmp_path.glob("plugins/optstat_*"))) == 1, done.stderr


def test_a_long_flag_and_a_high_dmx_bin_reach_tempo2_whole(tmp_path):
    backend = "a_receiver_and_backend_of_a_very_long_name"
    lines = [
        line.replace("-f rx", f"-f {backend} -n {index}").replace("bat", "coe")
        for index, line in enumerate(toa_lines())
    ]
    dmx = "DMX_0600 0.01 1\nDMXR1_0600 55050\nDMXR2_0600 55450\n"
    ours, theirs = (
        load_one(tmp_path, TEMPO2_PAR.replace("F0 100", "F0 0.0001") + dmx, tim_text(lines), timing=each)
        for each in ("pint", "tempo2")
    )
    assert theirs.backends.values.tolist() == [backend] and "DMX_0600" in theirs.parameters
    assert np.std(ours.residuals - theirs.residuals) < 1e-7  # the bin's delay is 21 µs


def test_tempos_red_noise_keeps_its_modes_and_tempo2s_reading_is_noted(tmp_path, offline):
    shutil.copytree(CASES / "tempo-ddk-angles", tmp_path, dirs_exist_ok=True)
    (par,) = tmp_path.glob("*.par")
    par.write_text(par.read_text() + "RNAMP 0.01\nRNIDX -3\n")
    (pulsar,) = po.load(tmp_path, timing="tempo2", **offline)
    assert po.load_noise("par", [pulsar])[pulsar.name].intrinsic.fourier.modes == 30
    assert "the files are the original tempo's" in note_texts(pulsar)


def test_fdjumpdm_is_refused_for_wideband_data():
    with pytest.raises(po.InputError, match="FDJUMPDM"):
        po.load(CASES / "wideband-fdjumpdm-tempo2", timing="tempo2", offline=True)


@pytest.mark.slow
def test_simulated_files_mean_the_same_to_tempo2_and_compare_names_a_default_that_they_lack(tmp_path, cli):
    assert cli("simulate", "--pulsars", 2, "--frequencies", "800,1400", "--offline", "--out", tmp_path)[0] == 0

    def sides():
        return [po.load(tmp_path, timing=each, offline=True) for each in ("pint", "tempo2")]

    assert all(np.std(ours.residuals - theirs.residuals) < 5e-9 for ours, theirs in zip(*sides(), strict=True))
    for par in tmp_path.glob("*.par"):
        par.write_text(par.read_text().replace("NE_SW    0\n", ""))
    names = {row.name for row in po.compare(*sides()).causes}
    assert "NE_SW" in names and "unexplained" not in names
