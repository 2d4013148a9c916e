"""What a user who knows scipy and astropy will try first."""

import inspect
import json
import os
import pickle
import re
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import ROOT, close, copy_demo, ideal_array, load_one, note_texts, within

import pint_optstat as po
from pint_optstat.adapters.pint import internals, model
from pint_optstat.support import memory, progress
from pint_optstat.workflows.analysis.expectations import disagreements


@pytest.fixture(scope="module")
def fitted():
    pulsars = ideal_array(4, amplitude=1e-14)
    return pulsars, po.fit_noise(pulsars, modes=3, red_modes=3, jobs=1)


@pytest.fixture(scope="module")
def over_draws(fitted):
    gammas = np.random.default_rng(0).uniform(3, 5, 30)
    chain = {"gw_log10_A": -14 - 0.3 * (gammas - 13 / 3) + 0.05 * np.sin(99 * gammas), "gw_gamma": gammas}
    return po.optimal_statistic(*fitted, modes=3, chain=chain, limits=True, spectrum=True, pair_covariance=True)


def test_a_fit_goes_into_whatever_takes_noise(fitted, tmp_path):
    pulsars, fit = fitted
    snr = po.Analysis(pulsars, fit.model, modes=3).estimate.snr
    po.save_noise(fit, pulsars, tmp_path / "noise.json")
    po.write_feather(pulsars[0], tmp_path / "one.feather", fit)
    dense = po.DenseArray(pulsars, fit, amplitude=fit.model.common_amplitude, modes=3)
    close([po.Analysis(pulsars, each, modes=3).estimate.snr for each in (fit, tmp_path / "noise.json")], snr, 1e-9)
    close(dense.snr, snr, 1e-6)
    assert np.ptp(po.sample_noise(pulsars, fit, 8, modes=3, red_modes=3, free_gamma=True, jobs=1)["gw_gamma"])
    assert po.__version__ in (tmp_path / "noise.json").read_text()


def test_whatever_takes_paths_takes_the_loading_options(tmp_path):
    copy_demo(tmp_path, 3)
    dropped = po.load(tmp_path, offline=True)[0].name
    loading = {"offline": True, "drop": f"pulsar={dropped}", "jobs": 1}
    found = [
        po.Analysis(tmp_path, modes=2, **loading).pulsars,
        po.DenseArray(tmp_path, amplitude=1e-15, **loading).pulsars,
        po.check(tmp_path, **loading).pulsars,
        po.forecast(tmp_path, 1e-15, years=0, steps=1, **loading).pulsars,
        po.campaign(tmp_path, [1e-15], seed=1, realisations=2, **loading).pulsars,
        po.fit_noise(tmp_path, modes=2, red_modes=2, **loading).model.pulsars,
        po.sample_noise(tmp_path, "none", 8, modes=2, red_modes=2, **loading).sampler.terms,
        po.load_noise("par", tmp_path, **loading).pulsars,
    ]
    assert list(map(len, found)) == [2] * 8


def test_a_results_numbers_work_as_arrays_and_stay_lists(over_draws):
    snr, plain = over_draws.draws.snr, over_draws.to_dict()["draws"]["snr"]
    assert snr == plain == json.loads(json.dumps(snr)) == pickle.loads(pickle.dumps(snr)) and snr + [1] == [*plain, 1]
    assert snr.shape == (30,) and snr.mean() == np.mean(plain) and (snr * 2)[3] == (2 * snr)[3] == 2 * plain[3]
    assert len(snr[snr > np.median(snr)]) == 15 and over_draws.positions[:, 0].shape == (4,)
    close(over_draws.draws.amplitude_squared / over_draws.draws.sigma, snr, 1e-12)
    with pytest.warns(UserWarning, match="end to end"):
        assert len(snr + snr) == 60


def test_a_part_is_found_under_its_options_name(over_draws):
    assert (
        over_draws.spectrum is over_draws.per_frequency and over_draws["pair_covariance"] is over_draws.pair_covariant
    )
    assert over_draws.leave_one_out.to_table()["pulsars"].tolist() == over_draws.pulsars
    assert over_draws.version == po.__version__ in (ROOT / "CITATION.cff").read_text()


def test_beside_draws_the_fixed_noise_stands_apart_and_each_amplitude_has_its_gamma(over_draws, tmp_path):
    above, apart = str(over_draws).split("Checks at one fixed noise model")
    assert "[fixed noise]" not in above and "[over draws]" not in apart and "which noise" in apart
    amplitudes = [line for line in str(over_draws).splitlines() if re.search(r"^  .*(A\^2|limits|log10 A).*\]$", line)]
    assert len(amplitudes) == 6 and all("gamma" in line for line in amplitudes)
    over_draws.save(tmp_path)
    assert "Null distribution" in (tmp_path / "report.html").read_text().split('id="fixed"')[1]


def test_a_check_that_falls_short_of_a_background_is_in_the_first_sentence():
    uncorrelated = po.optimal_statistic(ideal_array(20, amplitude=2e-14, pattern="uncorrelated"), "none", modes=14)
    assert "where a background would give" in str(uncorrelated).splitlines()[0]
    checks = {"clock": {"snr": [4.0], "expected_snr": [4.5]}, "ephemeris": {"snr": [1.06], "expected_snr": [4.86]}}
    assert disagreements({"draws": {"snr": [3.3], "systematics": checks}, "binned": None}, [3.5]) == [
        "with an ephemeris error allowed for the S/N is 1.06 where a background would give 4.86"
    ]


def test_what_would_not_fit_is_refused_before_the_work(monkeypatch, fitted):
    monkeypatch.setattr(memory, "_memory_available", lambda: 4e8)
    monkeypatch.setattr("pint_optstat.inference.evidence.models.sample", None)
    with pytest.raises(po.InputError, match="fewer `draws`"):
        po.optimal_statistic(*fitted, modes=3, draws=10**6, draw_pairs=True)
    monkeypatch.setattr("pint_optstat.simulation.forecast.resolve_array", None)
    with pytest.raises(po.InputError, match="lower `cadence`"):
        po.forecast(3, 1e-15, years=20, cadence=2000)


def test_a_message_names_what_the_user_wrote(tmp_path, fitted):
    with pytest.raises(po.InputError, match=r"gw_log10_rho has 2,001 values"):
        po.load_noise({"gw_log10_rho": [-7.0] * 2001}, fitted[0])
    copy_demo(tmp_path, 1)
    with next(tmp_path.glob("*.par")).open("a") as par:
        par.write("TNRedAmp -14\nTNRedGam 3\nTNRedC 3000\n")
    with pytest.raises(po.InputError, match=r"(?i)\.par line \d+: TNRedC 3000 is out of range; give from 1 to 2,000"):
        po.load_noise("par", tmp_path, offline=True)


@pytest.mark.slow
def test_a_closed_standard_error_and_an_ascii_locale_do_no_harm(tmp_path):
    copy_demo(tmp_path, 2)
    line = f"{sys.executable} -m pint_optstat run {tmp_path} --offline --no-cache 2>&-"
    done = subprocess.run(line, shell=True, capture_output=True, env=os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0"})
    assert done.returncode == 0 and b"2 pulsars show" in done.stdout


def test_one_long_step_still_shows_progress(monkeypatch, capsys):
    for name in ("_LINE_EVERY", "_BAR_AFTER"):
        monkeypatch.setattr(progress, name, 0.02)
    with progress.one_job(), progress.heartbeat():
        for _ in progress.with_progress([0], "Pondering", 1):
            time.sleep(0.2)
            assert "Pondering" in capsys.readouterr().err


def test_a_pint_that_differs_inside_is_used_plainly_to_the_same_numbers(tmp_path, monkeypatch):
    par = min((ROOT / "testdata/demo").glob("*.par"))
    orbit = "BINARY ELL1\nPB 5.7 1\nA1 1e-5 1\nTASC 54000 1\nEPS1 1e-5 1\nEPS2 0 1\n"
    given = par.read_text() + orbit, par.with_suffix(".tim").read_text()
    quick = load_one(tmp_path, *given, cache=False, jobs=1)
    monkeypatch.setattr(internals, "_DIGEST", "another")
    try:
        internals.shortcuts_hold.cache_clear(), model._builder_type.cache_clear()
        plain = load_one(tmp_path, *given, cache=False, jobs=1)
    finally:
        internals.shortcuts_hold.cache_clear(), model._builder_type.cache_clear()
    assert "without our shortcuts" in note_texts(plain.origin)
    within(plain.residuals, quick.residuals, 1e-10)
    within(plain.times, quick.times, 1e-6)
    within((plain.design_matrix - quick.design_matrix) / np.abs(quick.design_matrix).max(axis=0), 0, 1e-8)


def test_an_hdf5_pulsar_of_a_later_format_is_refused(tmp_path):
    with pytest.importorskip("h5py").File(tmp_path / "J1.hdf5", "w") as file:
        file.attrs.update(format_name="derivative_file", format_version="0.10.0")
    with pytest.raises(po.InputError, match="format_version is 0.10.0"):
        po.load(tmp_path / "J1.hdf5")


@pytest.mark.parametrize("name", [name for name in po.__all__ if inspect.isfunction(getattr(po, name))])
def test_each_public_function_describes_its_arguments(name):
    function = getattr(po, name)
    own = inspect.getargs(function.__code__).args
    described = re.findall(r"^ {4}\**(\w+): ", inspect.getdoc(function), re.MULTILINE)
    assert set(own) <= set(described)
