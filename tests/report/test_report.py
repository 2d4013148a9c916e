import csv
import json
import os
import re
import shutil
import subprocess
from dataclasses import replace

import pytest
from helpers import ROOT, close, ideal_array

import pint_optstat as po
from pint_optstat.noise.bases import FourierBasis
from pint_optstat.noise.model import NoiseModel, PulsarNoise
from pint_optstat.noise.process import Process
from pint_optstat.report.note_lines import grouped_notes
from pint_optstat.support.errors import Note

HOSTILE = ["<script>document.title='hacked'</script>", "=1+1", "$\\broken{$"]
EVERYTHING = {
    "spectrum": True,
    "residuals": True,
    "pair_covariance": True,
    "npmv": True,
    "limits": 0.9,
    "false_alarm": 0.01,
}
EVERYTHING |= {
    "sky_scrambles": 5,
    "max_match": 0.6,
    "phase_shifts": 50,
    "growth": 3,
    "predictive": True,
    "costly_draws": 4,
}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    pulsars = ideal_array(6, amplitude=1e-14)
    pulsars[:3] = [
        replace(p, name=name, flags={"f": ["<img src=x>"] * len(p.times)})
        for p, name in zip(pulsars, HOSTILE, strict=False)
    ]
    noise = {f"{HOSTILE[0]}_log10_t2equad": -8, f"{HOSTILE[1]}_log10_ecorr": -8, f"{HOSTILE[0]}_<b>_efac": 1}
    result, folder = (
        po.Analysis(pulsars, noise, red_modes=5, draws=20).result(**EVERYTHING),
        tmp_path_factory.mktemp("report"),
    )
    result.save(folder)
    return result, folder


def test_json_loads_back_into_the_result(saved):
    result, folder = saved
    loaded = po.Result.load(folder)
    assert loaded == result
    assert repr(loaded) == repr(result)
    assert loaded.plot("sky").axes[0].name == "mollweide"
    close(loaded.draws["predictive_p_value"], sum(loaded.draws["p_values"]) / 4, 1e-12)


def test_every_figure_is_there_and_in_the_page(saved):
    names = {
        "correlations",
        "null",
        "components",
        "spectrum",
        "draws",
        "contours",
        "leave_one_out",
        "growth",
        "noise_spectra",
        "sky",
        "residuals",
    }
    for suffix, magic in (("png", b"\x89PNG"), ("pdf", b"%PDF")):
        assert {path.stem for path in saved[1].glob(f"*.{suffix}") if path.read_bytes().startswith(magic)} == names
    page = (saved[1] / "report.html").read_text()
    assert [source[:10] for source in re.findall(r'(?:src|href)="([^#][^"]*)"', page)] == ["data:image"] * len(names)


def test_users_text_stays_text(saved):
    page = (saved[1] / "report.html").read_text()
    assert "&lt;script&gt;" in page
    assert "&lt;img src=x&gt;" in page
    assert not re.search("<script|<b>|<img src=x", page)
    with (saved[1] / "pairs.csv").open(newline="") as stream:
        rows = list(csv.DictReader(stream))
    assert {row[side] for row in rows for side in "ab"} >= {HOSTILE[0], "'=1+1"}
    assert [float(row["rho"]) for row in rows] == [pair["rho"] for pair in saved[0].pairs]


@pytest.mark.parametrize("width", [375, 1280])
def test_the_page_fits_its_window_in_a_browser(saved, tmp_path, width):
    browser = shutil.which("chromium") or pytest.skip("needs chromium on PATH")
    message = "[document.documentElement.scrollWidth, document.title].join()"
    probe = f"<script>onload = () => parent.postMessage({message}, '*')</script>"
    (tmp_path / "inner.html").write_text((saved[1] / "report.html").read_text() + probe)
    (tmp_path / "outer.html").write_text(
        f"<script>onmessage = e => document.title = e.data</script><iframe width={width} height=800 "
        "src=inner.html></iframe>"
    )
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --virtual-time-budget=5000 --dump-dom"
    flags += " --no-sandbox" * (os.geteuid() == 0)
    command = [
        browser,
        *flags.split(),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    dom = subprocess.run(
        [*command, (tmp_path / "outer.html").as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    scrolled, title = re.search(r"<title>(\d+),(.*?)</title>", dom).groups()
    assert int(scrolled) <= width
    assert title.startswith("Optimal statistic")


def test_a_smaller_result_leaves_no_stale_figure(saved, tmp_path):
    folder = shutil.copytree(saved[1], tmp_path / "again")
    po.optimal_statistic(ideal_array(2), "none").save(folder)
    assert {path.stem for path in folder.glob("*.png")} == {"correlations", "null", "sky"}


def test_files_of_format_version_1_open():
    folder = ROOT / "testdata/formats/1"
    pulsars = po.load(folder / "pulsars")
    result = po.Result.load(folder)
    again = po.optimal_statistic(pulsars, folder / "noise.json", chain=folder / "chain.npz", modes=4)
    close([again.snr, *again.draws["snr"]], [result.snr, *result.draws["snr"]], 1e-7)
    stored = po.CampaignResult.load(folder)
    resumed = po.campaign(
        pulsars, stored.amplitudes, seed=stored.seed, realisations=100, checkpoint=folder / "checkpoint.npz"
    )
    assert (resumed.signal_estimates, resumed.resumed_realisations) == (stored.signal_estimates, 100)
    for kind in (po.Result, po.CampaignResult, po.Comparison, po.Forecast, po.CheckResult):
        assert len(repr(kind.load(folder))) > 100


@pytest.mark.parametrize(("data", "noise"), [("array.toml", "par"), ("pulsars", "noise.json")])
def test_files_of_format_version_2_open(monkeypatch, data, noise):
    monkeypatch.chdir(ROOT / "testdata/formats/2")
    stored, again = po.Result.load("."), po.optimal_statistic(data, noise, chain="chain.npz", modes=4)
    close([again.snr, *again.draws.snr], [stored.snr, *stored.draws.snr], 1e-7)


@pytest.mark.parametrize("version", [3, 4])
def test_files_of_later_format_versions_open(monkeypatch, version):
    monkeypatch.chdir(ROOT / f"testdata/formats/{version}")
    pulsars = po.load(["../../cases/solar-wind-gp-swm1", "../../demo/J0018-7002.par"], offline=True)
    stored, again = po.Result.load("."), po.optimal_statistic(pulsars, "noise.json", chain="chain.npz", modes=4)
    close([again.snr, *again.draws.snr], [stored.snr, *stored.draws.snr], 1e-6)


def test_a_later_format_or_another_kind_is_refused(saved, tmp_path):
    (tmp_path / "result.json").write_text(json.dumps(saved[0].to_dict() | {"format_version": 99}))
    with pytest.raises(po.InputError, match="upgrade"):
        po.Result.load(tmp_path)
    with pytest.raises(po.InputError, match="not a pint_optstat forecast"):
        po.Forecast.load(saved[1] / "result.json")


@pytest.mark.parametrize(("gamma", "lines"), [(13 / 3, 1), (3.0, 0)])
def test_fixed_noise_amplitude_is_marked_only_among_draws_of_its_gamma(saved, gamma, lines):
    document = saved[0].to_dict()
    document["draws"]["template_gamma"][0] = gamma
    snr, amplitude = po.Result(document).plot("draws").axes
    assert (len(snr.lines), len(amplitude.lines)) == (1, lines)


def test_notes_on_whole_arrays_keep_their_words():
    notes = [Note("info", "", f"in {side}, the model lacks a dip", code="lacks") for side in "AB"]
    assert grouped_notes(notes, "info") == [note.text for note in notes]


def test_a_noise_file_of_version_5_opens_with_its_outlier():
    result = po.optimal_statistic(
        ROOT / "testdata/formats/4/outliers", ROOT / "testdata/formats/5/noise.json", modes=4, offline=True
    )
    assert (
        sum(result.toas)
        == sum(len(each.times) for each in po.load(ROOT / "testdata/formats/4/outliers", offline=True)) - 1
    )


def test_the_line_of_noise_terms_stays_short():
    basis = FourierBasis(1e8, 2)
    terms = tuple(Process.power_law(f"a_long_name_of_term_{number}", basis, 1e-15, 3) for number in range(40))
    line = NoiseModel({"J1": PulsarNoise(terms)}).describe()
    assert len(line) < 250 and "34 rarer terms" in line
