import subprocess

import numpy as np
import pytest
from helpers import close, copy_demo, in_pint, note_texts, pint_pair, within

import pint_optstat as po
from pint_optstat.adapters.tempo2.plugin import find_tempo2

VALUES = {"efac": 1.3, "log10_tnequad": -7.2, "red_noise_log10_A": -13.6, "red_noise_gamma": 3.1}
VALUES |= {"dm_gp_log10_A": -13.7, "dm_gp_gamma": 2.2}


def flagged_demo(folder, dialect):
    copy_demo(folder, 3)
    for tim in folder.glob("*.tim"):
        lines = tim.read_text().splitlines()
        tim.write_text(
            "".join(line + " -group all" * (len(line.split()) > 4 and line[0] not in "C#") + "\n" for line in lines)
        )
    for par in folder.glob("*.par"):
        par.write_text(par.read_text() + dialect)
    return po.load(folder, offline=True)


def noise_of(pulsars, **more):
    return {
        f"{each.name}_{'all_' * ('efac' in key or 'equad' in key)}{key}": value
        for each in pulsars
        for key, value in (VALUES | more).items()
    }


@pytest.mark.parametrize("dialect", ["", "EPHVER 5\nNE_SW 0\nPLANET_SHAPIRO N\nCORRECT_TROPOSPHERE N\n"])
def test_the_copy_states_the_noise_and_is_otherwise_the_same_text(tmp_path, dialect):
    pulsars = flagged_demo(tmp_path / "in", dialect)
    noise = noise_of(pulsars) | {"gw_log10_A": -14.0}
    checked = po.check(pulsars, noise, write_par=tmp_path / "out", jobs=1)
    assert "par file lacks" not in note_texts(checked)
    for path in (tmp_path / "in").iterdir():
        assert (tmp_path / "out" / path.name).read_text().startswith(path.read_text())
    found, expected = po.optimal_statistic(tmp_path / "out", offline=True), po.optimal_statistic(pulsars, noise)
    within(found.amplitude_squared, expected.amplitude_squared, 1e-3 * expected.sigma)
    close(found.sigma, expected.sigma, 1e-4)
    with pytest.raises(po.InputError, match="out"):
        po.check(pulsars, noise, write_par=tmp_path / "out")


def test_pints_chi2_on_the_copy_is_ours(tmp_path):
    pulsars = flagged_demo(tmp_path / "in", "")
    (row,) = po.check(pulsars[:1], noise_of(pulsars[:1]), write_par=tmp_path / "out").pulsars
    model, toas = pint_pair(*sorted((tmp_path / "out").glob("J*")))
    with in_pint():
        from pint.fitter import GLSFitter

        close(GLSFitter(toas, model).fit_toas(maxiter=2), row.chi2, 1e-4)


def test_a_term_that_the_dialect_cannot_hold_is_named(tmp_path):
    pulsars = flagged_demo(tmp_path / "in", "")[:1]
    noise = noise_of(pulsars, dm1yr_log10_Amp=-7.0, dm1yr_phase=np.pi)
    assert "lacks dm1yr, as" in note_texts(po.check(pulsars, noise, write_par=tmp_path / "out"))


@pytest.mark.slow
def test_tempo2_reads_the_terms_of_a_tempo2_file(tmp_path, tempo2):
    pulsars = flagged_demo(tmp_path / "in", "EPHVER 5\nNE_SW 0\nPLANET_SHAPIRO N\nCORRECT_TROPOSPHERE N\n")[:1]
    po.check(pulsars, noise_of(pulsars), write_par=tmp_path / "out")
    par, tim = sorted((tmp_path / "out").glob("J*"))
    subprocess.run(
        [find_tempo2().program, "-f", par, tim, "-outpar", "again.par"], cwd=tmp_path, check=True, capture_output=True
    )
    ours, theirs = (
        {words[0]: words[-1] for words in map(str.split, path.read_text().splitlines()) if words}
        for path in (par, tmp_path / "again.par")
    )
    keys = ["TNEF", "TNEQ", "TNRedAmp", "TNRedGam", "TNRedC", "TNDMAmp", "TNDMGam", "TNDMC"]
    close([float(theirs[key]) for key in keys], [float(ours[key]) for key in keys], 1e-4)


def test_dm_noise_on_the_arrays_span_goes_back_to_tempo2_on_the_pulsars(tmp_path, cli):
    data = copy_demo(tmp_path / "data", 3)
    for index, par in enumerate(sorted(data.glob("*.par"))):
        par.write_text(par.read_text() + "EPHVER 5\nNE_SW 0\nPLANET_SHAPIRO N\n" + "START 54800 1\n" * (index == 0))
    assert cli("noise", data, "--offline", "--dm-noise", "--out", tmp_path / "noise.json")[0] == 0
    _, printed, _ = cli("check", data, "--offline", "--noise", tmp_path / "noise.json", "--write-par", tmp_path / "out")
    assert "lacks" not in printed and "to fit it there, give the copy to the noise command with --noise par" in printed
    pulsars = po.load(tmp_path / "out", offline=True)
    fitted, stated = po.load_noise(tmp_path / "noise.json", pulsars), po.load_noise("par", pulsars)
    for pulsar in pulsars:
        before, after = (
            next(each for each in noise[pulsar.name].processes if each.basis.chromatic_index == 2)
            for noise in (fitted, stated)
        )
        close([after.amplitude, after.gamma], [before.amplitude, before.gamma], 1e-9)
        close(after.basis.modes / after.basis.span, before.basis.modes / before.basis.span, 0.04)
