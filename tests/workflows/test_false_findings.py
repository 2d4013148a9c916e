"""Results that would look like findings, and are none."""

import json
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from helpers import ROOT, close, copy_demo, ideal_array, note_texts, within

import pint_optstat as po
from pint_optstat.statistics.noise_checks.truncation import TRUNCATED


def simulated(cli, folder, options):
    assert cli("simulate", *options.split(), "--offline", "--out", folder)[0] == 0
    return po.load(folder, offline=True)


@pytest.mark.slow
@pytest.mark.long
def test_a_fit_without_dm_noise_has_no_verdict_on_the_epta_nor_has_its_noise_file(epta, tmp_path):
    analysis = po.Analysis(epta, "fit", modes=9)
    result = analysis.result()
    (note,) = (each for each in result.to_dict()["notes"] if each.get("code") == "noise model lacks terms")
    assert not result.verdict.trusted
    close(note["values"]["common_amplitude"], 2.0e-15, 0.15)  # which a fit with DM noise gives
    po.save_noise(analysis.noise, epta, tmp_path / "noise.json")
    assert not po.optimal_statistic(epta, tmp_path / "noise.json", modes=9).verdict.trusted


@pytest.mark.slow
def test_the_background_past_the_last_mode_is_no_single_source(cli, tmp_path):
    pulsars = simulated(cli, tmp_path, "--pulsars 8 --years 10 --cadence 20 --error 50 --amplitude 2.5e-14 --seed 5")
    result = po.optimal_statistic(pulsars, modes=14, single_source=True)
    assert result.single_source.p_value > 0.01 and "past its last mode" in note_texts(result)


@pytest.mark.slow
@pytest.mark.long
def test_an_amplitude_that_too_few_modes_spoil_has_no_verdict(cli, tmp_path):
    pulsars = simulated(cli, tmp_path, "--pulsars 8 --years 10 --cadence 10 --error 50 --amplitude 1e-13 --seed 3")
    few, enough = (po.optimal_statistic(pulsars, "none", modes=each, draws=200, correlated=True) for each in (14, 30))
    (note,) = (each for each in few.to_dict()["notes"] if each.get("code") == TRUNCATED)
    assert not few.verdict.trusted and note["values"]["modes"] > 14 and enough.verdict.trusted


@pytest.mark.slow
def test_white_noise_is_not_reported_as_red():
    found = po.fit_noise(ideal_array(20, seed=3, years=10, cadence=6), noise="auto", modes=14).model
    assert max(row["probability"] for row in found.choice if row["term"] == "red") < 0.9
    assert min(own.white[0].value for own in found.pulsars.values()) > 0.5


@pytest.mark.slow
def test_the_search_gives_white_noise_that_a_telescope_could_have(release):
    (noise,) = po.fit_noise(release("ipta_dr2", "J0621+1002"), noise="auto").model.pulsars.values()
    assert min(each.value for each in noise.white if each.is_factor) >= 0.1
    assert max(each.value for each in noise.white if not each.is_factor) < 1e-4


@pytest.fixture(scope="module")
def with_an_outlier(tmp_path_factory):
    """A folder of two pulsars, and the one that the search of their noise wrote."""
    from pint_optstat.cli import main

    folder = tmp_path_factory.mktemp("outlier")
    tim = min(copy_demo(folder / "in", 2).glob("*.tim"))
    lines = [line.split() for line in tim.read_text().splitlines()]
    lines[40][2] = str(Decimal(lines[40][2]) + Decimal("2e-10"))
    tim.write_text("".join(" ".join(words) + "\n" for words in lines))
    words = ["noise", folder / "in", "--noise", "auto", "--modes", "4", "--offline", "--out", folder / "found"]
    assert main([*map(str, words), "--write-par", str(folder / "pars"), "--jobs", "1"]) == 0
    return folder


def test_an_outlier_is_a_cut_toa_that_the_noise_file_lists(with_an_outlier):
    pulsars, options = po.load(with_an_outlier / "in", offline=True), {"modes": 4, "jobs": 1}
    stored = json.loads((with_an_outlier / "found/noise.json").read_text())
    (outlier,) = stored[f"{pulsars[0].name}_pint_optstat_terms"]["outliers"]
    assert max(value for key, value in stored.items() if "equad" in key) < -6
    row = int(np.argmin(np.abs(pulsars[0].times / 86400 - outlier["mjd"])))
    assert row == np.argmax(np.abs(np.diff(pulsars[0].residuals, 2))) + 1
    found = po.optimal_statistic(pulsars, "auto", **options)
    for source in ("found/noise.json", "found"):
        again = po.optimal_statistic(pulsars, with_an_outlier / source, **options)
        close(again.snr, found.snr, 1e-6)
        assert again.verdict.trusted and sum(again.toas) == sum(len(each.times) for each in pulsars) - 1


def test_written_par_files_come_with_the_outlier_commented_out(with_an_outlier):
    written, given = (po.load(with_an_outlier / each, offline=True)[0] for each in ("pars", "in"))
    assert len(written.times) == len(given.times) - 1
    assert all(each.value < 1e-6 for each in po.load_noise("par", [written])[written.name].white if not each.is_factor)


@pytest.mark.parametrize("noise", ["{found}/noise.json", str(ROOT / "testdata/formats/4/outliers/noise.json")])
def test_replaced_noise_draws_no_outlier(with_an_outlier, tmp_path, noise):
    folder = with_an_outlier / "in" if noise.startswith("{") else ROOT / "testdata/formats/4/outliers"
    noise = noise.format(found=with_an_outlier / "found")
    po.inject(folder, po.Background.power_law(1e-15), replace_noise=noise, seed=1, out=tmp_path / "out", offline=True)
    assert np.ptp(po.load(tmp_path / "out", offline=True)[0].residuals) < 1e-5


def test_a_noise_file_that_marks_its_outlier_with_an_equad_reads_as_it_did():
    folder = ROOT / "testdata/formats/4/outliers"
    close(po.optimal_statistic(folder, folder / "noise.json", modes=4, offline=True).snr, 0.8083774913817434, 1e-8)


def test_an_snr_of_few_pairs_comes_with_its_exact_p_value():
    pulsars = sorted(ideal_array(3, seed=2, amplitude=3e-14), key=lambda each: each.name)
    result = po.optimal_statistic(pulsars, "none", amplitude=3e-14, modes=8, growth=2)
    close(result.growth.p_value[-1], result.p_value, 1e-3)
    del pulsars[int(np.argmin(result.leave_one_out.snr))]
    pair = po.optimal_statistic(pulsars, "none", amplitude=3e-14, modes=8, span=result.span)
    close(result.leave_one_out.p_value_of_lowest, pair.p_value, 1e-3)


def test_a_withheld_verdict_asserts_nothing_else_and_the_json_keeps_its_numbers():
    pulsars = [replace(each, errors=each.errors / 5) for each in ideal_array(8)]
    result = po.optimal_statistic(pulsars, "none", amplitude=1e-15, modes=4, limits=0.95, single_source=True)
    text = str(result)
    assert not result.verdict.trusted and "p = " not in text and "limits  " not in text and "stands out" not in text
    assert result.limits.upper > 0
    within(result.p_value, 0.5, 0.5)


def test_two_lists_of_a_result_warn_where_they_do_not_act_as_arrays():
    result = po.optimal_statistic(ideal_array(3), "none", amplitude=1e-15, modes=2)
    first, second = result.reduced_chi2, result.toas
    with pytest.warns(UserWarning, match="as wholes|no mask"):
        first[first > second]
    with pytest.warns(UserWarning, match="joins two lists"):
        first += second
