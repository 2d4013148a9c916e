from dataclasses import replace

import numpy as np
import pytest
from helpers import (
    PAR,
    close,
    copy_demo,
    ideal_array,
    irregular_array,
    load_one,
    note_texts,
    tim_text,
    toa_lines,
    within,
)

import pint_optstat as po


def test_toas_match_in_any_order_and_names_by_position():
    pulsars, noise = irregular_array(3)
    rng = np.random.default_rng(0)
    shuffled = [pulsar.take(rng.permutation(len(pulsar.times))[2:]) for pulsar in pulsars[:3]]
    shuffled[0] = replace(shuffled[0], name="B0000+00")
    result = po.compare(pulsars, shuffled, noise_a=noise, noise_b="none", amplitude=5e-15)
    assert (result.pulsars[0]["b"], result.only_a, result.only_b) == ("B0000+00", [pulsars[3].name], [])
    assert [row["matched"] for row in result.pulsars] == [len(pulsar.times) for pulsar in shuffled]
    assert max(row["max_difference"] for row in result.pulsars) < 1e-15


@pytest.mark.parametrize("modes", [None, 8])
def test_the_changed_pulsar_accounts_for_the_gap(modes):
    pulsars = ideal_array(8, amplitude=1e-14)
    changed = [*pulsars[:5], replace(pulsars[5], residuals=-pulsars[5].residuals), *pulsars[6:]]
    result = po.compare(pulsars, changed, amplitude=1e-14, modes=modes)
    assert result.swaps[0]["pulsar"] == pulsars[5].name
    close(result.swaps[0]["snr_change"], result.statistics["b"]["snr"] - result.statistics["a"]["snr"], 1e-8)
    within([swap["snr_change"] for swap in result.swaps[1:]], 0, 1e-10)


def test_check_finds_an_unconverged_fit_and_refit_mends_it(tmp_path):
    par = sorted(copy_demo(tmp_path, 1).glob("*.par"))[0]
    noise = {"gw_log10_A": -14.0}
    assert po.check(po.load(par, offline=True), noise).pulsars[0]["converged"]
    lines = par.read_text().splitlines()
    lines[2] = f"{lines[2][:-6]}9999 1" if lines[2][-6] < "5" else f"{lines[2][:-6]}0000 1"
    lines[3] = f"F0 {float(lines[3].split()[1]) + 1e-11:.13f} 1"
    par.write_text("\n".join(lines))
    before, after = (po.check(po.load(par, offline=True, refit=refit), noise) for refit in (False, True))
    assert not before.pulsars[0]["converged"]
    assert "`refit=True`" in note_texts(before)
    assert after.pulsars[0]["converged"]
    close(after.pulsars[0]["rms"], before.pulsars[0]["post_fit_rms"], 1e-3)
    within(after.pulsars[0]["chi2"] / after.pulsars[0]["degrees_of_freedom"], 1, 0.4)


ORBIT = PAR + "BINARY ELL1\nPB 7.3\nTASC 55000\nEPS1 0\nEPS2 0\nA1 1e-5\n"


@pytest.mark.parametrize("rate", ["0.2", "2e-13"])
def test_refit_moves_a_rate_in_either_of_its_units(tmp_path, rate):
    par = ORBIT + f"XDOT {rate} 1\n"
    before, after = (po.check([load_one(tmp_path, par, refit=refit)], "none").pulsars[0] for refit in (False, True))
    assert before["rms"] > 2 * before["post_fit_rms"]
    close(after["rms"], before["post_fit_rms"], 1e-3)


def test_a_refit_that_ends_on_a_physical_bound_says_so(tmp_path):
    par = ORBIT + "M2 0.3\nSINI 0.9 1\n"
    start = load_one(tmp_path, par, tim_text(toa_lines(np.zeros(40))))
    late = 20 * start.design_matrix[:, start.parameters.index("SINI")] - start.residuals
    result = po.check([load_one(tmp_path, par, tim_text(toa_lines(late)), refit=True)], "none")
    assert not result.pulsars[0]["converged"]
    assert "stopped short" in note_texts(result) and "--refit" not in note_texts(result)


def test_check_lists_outlying_epochs_and_those_that_pulsars_share():
    pulsars = ideal_array(4, cadence=20)
    assert not any(row.outlying_epochs for row in po.check(pulsars, "none", jobs=1).pulsars)
    faulty = [
        replace(each, residuals=each.residuals + 2e-6 * (np.arange(len(each.times)) == 50)) for each in pulsars[:3]
    ]
    result = po.check([*faulty, pulsars[3]], "none", jobs=1)
    assert [len(row.outlying_epochs) for row in result.pulsars] == [1, 1, 1, 0]
    within(result.shared_epochs[0].mjd, pulsars[0].times[50] / 86400, 1)
    assert "3 pulsars share an outlying epoch" in str(result)
