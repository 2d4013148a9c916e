"""Whatever noise model we write into feather or par files reads back the same, or the difference is named."""

import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from helpers import CASES, close, copy_demo, demo_pars, note_texts, pint_pair, within
from hypothesis import given, settings
from hypothesis import strategies as st

import pint_optstat as po

BACKENDS = ("one", "two", "three")


def with_backends(folder, tempo2, backends=BACKENDS):
    """Two demo pulsars, each epoch of which has two channels. The backends take turns."""
    for par in copy_demo(folder, 2).glob("*.par"):
        par.write_text(
            par.read_text() + ("EPHVER 5\nNE_SW 0\nPLANET_SHAPIRO N\nCORRECT_TROPOSPHERE N\n" if tempo2 else "")
        )
        lines = [line for line in par.with_suffix(".tim").read_text().splitlines() if "-f sim" in line]
        lines = [line.replace("-f sim", f"-f {backends[index % len(backends)]}") for index, line in enumerate(lines)]
        twins = [f"twin{line}".replace("1400.000", "1400.001") for line in lines]
        par.with_suffix(".tim").write_text("\n".join(["FORMAT 1", *lines, *twins, ""]))
    return po.load(folder, offline=True, jobs=1)


@pytest.fixture(scope="module")
def array(tmp_path_factory):
    return cache(lambda tempo2: with_backends(tmp_path_factory.mktemp("array"), tempo2))


@st.composite
def dictionaries(draw):
    """Keys less the pulsar's name, and those of the common process."""
    own, equad = {}, draw(st.sampled_from(["log10_t2equad", "log10_tnequad"]))
    for backend in BACKENDS:
        values = {"efac": st.floats(0.5, 3), equad: st.floats(-8, -6), "log10_ecorr": st.floats(-8, -6)}
        own |= {f"{backend}_{key}": draw(values[key]) for key in sorted(draw(st.sets(st.sampled_from(list(values)))))}
    for process in sorted(draw(st.sets(st.sampled_from(["red_noise", "dm_gp", "chrom_gp", "gp_sw"])))):
        own |= {
            f"{process}_log10_A": draw(st.floats(-15, -13)) + 7 * (process == "gp_sw"),
            f"{process}_gamma": draw(st.floats(1, 4)),
        }
        own[f"{process}_components"] = draw(st.integers(3, 12))
    common = {"gw_log10_A": draw(st.floats(-15, -13.5)), "gw_gamma": draw(st.floats(2, 5))}
    return own | {"one_efac": 1.1}, draw(st.sampled_from([{}, common, {"gw_log10_rho": [-6.5, -7.0, -7.2]}]))


def noise_for(pulsars, own, common):
    return po.load_noise(
        {f"{each.name}_{key}": value for each in pulsars for key, value in own.items()} | common, pulsars
    )


def assert_same_statistic(first, second, tolerance):
    ours, theirs = (po.Analysis(*each, modes=3, jobs=1) for each in (first, second))
    within(theirs.estimate.amplitude_squared, ours.estimate.amplitude_squared, tolerance * ours.estimate.sigma)
    close(
        [theirs.estimate.sigma, theirs.model.amplitude + 1e-30],
        [ours.estimate.sigma, ours.model.amplitude + 1e-30],
        tolerance,
    )


@given(dictionaries())
def test_feather_files_keep_the_whole_model(array, keys):
    pulsars = array(False)
    noise = noise_for(pulsars, *keys)
    with tempfile.TemporaryDirectory() as folder:
        for each in pulsars:
            po.write_feather(each, Path(folder, f"{each.name}.feather"), noise)
        assert_same_statistic((pulsars, noise), (po.load(folder), "par"), 1e-6)


@settings(max_examples=10)
@given(dictionaries(), st.booleans())
@pytest.mark.slow
def test_par_files_keep_the_residuals_and_all_that_is_not_named(array, keys, tempo2):
    pulsars = array(tempo2)
    noise = noise_for(pulsars, *keys)
    with tempfile.TemporaryDirectory() as folder:
        warnings = note_texts(po.check(pulsars, noise, write_par=Path(folder, "out"), jobs=1))
        written = po.load(Path(folder, "out"), offline=True, cache=False, jobs=1)
        if not tempo2:
            par = sorted(Path(folder, "out").glob("*.par"))[0]
            model, toas = pint_pair(par, par.with_suffix(".tim"))
            assert np.isfinite(model.toa_covariance_matrix(toas)).all()
    for before, after in zip(pulsars, written, strict=True):
        # One more delay, even of zero, changes how a long double rounds years of time: to 1e-11 s.
        assert np.ptp(after.residuals - before.residuals) < 3e-11
    lost = [name for name in ("gp_sw",) if f"lacks {name}," in warnings]
    assert lost == (["gp_sw"] if tempo2 and "gp_sw_gamma" in keys[0] else [])
    assert ("lack the common process" in warnings) == (noise.common_shape is not None)
    kept = replace(
        noise.with_pulsars({name: own.without(*lost) for name, own in noise.pulsars.items()}), common_shape=None
    )
    assert_same_statistic((pulsars, kept), (written, "par"), 2e-3)


def test_a_chromatic_index_that_the_timing_model_uses_is_left_alone(tmp_path):
    (before,) = po.load(CASES / "write-par/cm-index", offline=True)
    assert any("CM terms are read in PINT's units" in note.text for note in before.origin.notes)
    result = po.check([before], CASES / "write-par/cm-index.json", write_par=tmp_path / "out")
    assert np.ptp(po.load(tmp_path / "out", offline=True)[0].residuals - before.residuals) < 1e-12
    assert "lacks chrom_gp, as the timing model's CM has the file's one chromatic index, 3" in note_texts(result)


def test_pint_loads_a_written_solar_wind(tmp_path):
    po.check(po.load(CASES / "write-par/wind-without-ne-sw", offline=True), write_par=tmp_path / "out")
    (par,) = (tmp_path / "out").glob("*.par")
    model, toas = pint_pair(par, par.with_suffix(".tim"))
    assert model.TNSWC.value == 10 and model.noise_model_designmatrix(toas).shape[1] == 20


def test_tempo2_never_gets_more_lines_than_it_holds(tmp_path):
    backends = [f"b{index}" for index in range(60)]
    pulsars = with_backends(tmp_path / "in", True, backends)
    own = {
        f"{name}_{key}": value
        for name in backends
        for key, value in (("efac", 1.5), ("log10_tnequad", -7), ("log10_ecorr", -7))
    }
    result = po.check(pulsars, noise_for(pulsars, own, {}), write_par=tmp_path / "out")
    keys = [line.split()[0] for line in (tmp_path / "out" / demo_pars(1)[0].name).read_text().splitlines()]
    assert [keys.count(key) for key in ("TNEF", "T2EFAC", "TNEQ", "T2EQUAD", "TNECORR")] == [50, 10, 50, 10, 50]
    assert note_texts(result).count("tempo2 holds no more TNECORR lines") == 20
    without_ecorr = {key: value for key, value in own.items() if "ecorr" not in key}
    po.check(pulsars, noise := noise_for(pulsars, without_ecorr, {}), write_par=tmp_path / "white")
    assert_same_statistic((pulsars, noise), (po.load(tmp_path / "white", offline=True), "par"), 1e-6)


def test_an_ecorr_that_tempo2_would_spread_over_another_backend_is_named(tmp_path):
    with_backends(tmp_path / "in", True, ["one"])
    for tim in (tmp_path / "in").glob("*.tim"):
        text = tim.read_text()
        tim.write_text(text + text.removeprefix("FORMAT 1\n").replace("-f one", "-f two"))
    pulsars = po.load(tmp_path / "in", offline=True)
    result = po.check(pulsars, noise_for(pulsars, {"one_log10_ecorr": -7}, {}), write_par=tmp_path / "out")
    assert "groups an epoch by time whatever the flag" in note_texts(result)


def test_the_common_process_survives_write_feather_on_the_command_line(cli, tmp_path):
    case = CASES / "noise-lost"
    assert (
        cli("check", case / "psr", "--offline", "--noise", case / "noise.json", "--write-feather", tmp_path / "f")[0]
        == 0
    )
    within(po.optimal_statistic(tmp_path / "f", modes=5).snr, 0.96, 0.005)
