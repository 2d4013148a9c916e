"""What an injection writes is in phase, and a wideband TOA's DM goes with it."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from helpers import CASES, ROOT, close, pint_pair, within

import pint_optstat as po

WIDEBAND = CASES / "wideband-dm-noise-injected"
DM_DELAY = 1 / 2.41e-4  # seconds at 1 MHz, for 1 pc/cm³


def stated(path, key):
    return re.search(rf"(?m)^{key}\s+(\S+)", path.read_text())[1]


def dms_of_the_toas(pulsar):
    """Each epoch has two bands."""
    delays = DM_DELAY / pulsar.frequencies**2
    return (pulsar.residuals[::2] - pulsar.residuals[1::2]) / (delays[::2] - delays[1::2])


def test_the_turn_that_a_cut_toa_adds_goes_to_the_next(tmp_path):
    po.inject(CASES / "pnadd-on-dropped-toa/a.par", po.Background.power_law(1e-15), drop=["q=bad"], **writing(tmp_path))
    assert po.load(tmp_path / "out", offline=True)[0].residuals.std() < 2e-6


def writing(tmp_path):
    return {"seed": 1, "out": tmp_path / "out", "offline": True}


def test_a_refit_moves_phoff_as_pints_fitter_does(tmp_path):
    case = CASES / "refit-leaves-phoff"
    po.inject(case / "a.par", signals=case / "signals.toml", refit=True, **writing(tmp_path))
    within(float(stated(tmp_path / "out/a.par", "PHOFF")), 0.097770, 3.5e-5)


def test_a_refit_across_zero_hours_keeps_the_right_ascension_in_range(tmp_path):
    po.inject(CASES / "refit-negative-ra/a.par", po.Background.power_law(1e-17), refit=True, **writing(tmp_path))
    assert stated(tmp_path / "out/a.par", "RAJ").startswith("23:59:59.99")


@pytest.mark.parametrize("feather", [False, True])
def test_injected_dm_noise_is_in_the_dm_measurements_too(tmp_path, feather):
    source = WIDEBAND / "a.par"
    (before,) = po.load(source, offline=True)
    if feather:
        pytest.importorskip("pyarrow")
        po.write_feather(before, source := tmp_path / "a.feather")
    po.inject(source, signals=WIDEBAND / "signals.toml", **writing(tmp_path))
    (after,) = po.load(tmp_path / "out", offline=True)
    in_toas = dms_of_the_toas(replace(after, residuals=after.residuals - before.residuals))
    assert np.std(in_toas - (after.dm.residuals - before.dm.residuals)[::2]) < 0.01 * np.std(in_toas)


def test_and_in_those_of_toas_in_memory():
    model, toas = pint_pair(WIDEBAND / "a.par", WIDEBAND / "a.tim")
    (shifted,), _ = po.inject_toas([(model, toas)], signals=WIDEBAND / "signals.toml", seed=1)
    before, after = (po.from_pint(model, each) for each in (toas, shifted))
    in_toas = dms_of_the_toas(replace(after, residuals=after.residuals - before.residuals))
    assert np.std(in_toas - (after.dm.residuals - before.dm.residuals)[::2]) < 0.01 * np.std(in_toas)


def test_replaced_noise_replaces_that_of_the_dm_measurements(tmp_path):
    noise = WIDEBAND / "noise.json"
    po.inject(WIDEBAND / "a.par", po.Background.power_law(1e-16), replace_noise=noise, **writing(tmp_path))
    before, after = (po.load(each, offline=True)[0] for each in (WIDEBAND / "a.par", tmp_path / "out"))
    (row,) = po.check([after], noise=noise).pulsars
    within(row.dm_chi2 / row.dm_degrees_of_freedom, 1, 4 * np.sqrt(2 / row.dm_degrees_of_freedom))
    assert abs(np.corrcoef(np.diff(before.dm.residuals)[::2], np.diff(after.dm.residuals)[::2])[0, 1]) < 0.4


def test_the_dm_measurements_have_a_chi2_of_their_own():
    (pulsar,) = po.load(WIDEBAND / "a.par", offline=True)
    wrong = replace(pulsar, dm=pulsar.dm._replace(errors=pulsar.dm.errors / 3))
    right, checked = po.check([pulsar], noise="none"), po.check([wrong], noise="none")
    close(checked.pulsars[0].dm_chi2, 9 * right.pulsars[0].dm_chi2, 0.02)
    close(right.pulsars[0].dm_degrees_of_freedom, len(pulsar.dm.rows), 0.02)
    assert "DM measurements have a reduced chi2" in str(checked) and "DM measurements have" not in str(right)


def test_noise_is_written_into_tempos_par_file_in_tempos_keys(tmp_path, cli):
    shutil.copytree(ROOT / "testdata/tempo/jumps", tmp_path / "in")
    (pulsar,) = po.load(tmp_path / "in", offline=True)
    words = ("noise", tmp_path / "in", "--offline", "--out", tmp_path / "noise.json", "--write-par", tmp_path / "out")
    status, _, errors = cli(*words)
    assert status == 0, errors
    (again,) = po.load(tmp_path / "out", offline=True)
    text = next((tmp_path / "out").glob("*.par")).read_text()
    assert again.origin.tempo_dialect and "RNAMP" in text and "TNRED" not in text.upper()
    fitted, read = (po.load_noise(each, [again])[pulsar.name] for each in (tmp_path / "noise.json", "par"))
    close(read.intrinsic.values, fitted.intrinsic.values, 1e-9)
