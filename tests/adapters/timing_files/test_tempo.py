"""Files of the original tempo mean what tempo means. tempo itself put the TOAs of `testdata/tempo` on the pulse."""

import shutil
from functools import cache

import numpy as np
import pytest
from helpers import CASES, ROOT, close, load_one, note_texts, rms_after_fit, tim_text, toa_lines, within

import pint_optstat as po
from pint_optstat.adapters.timing_files.par import read_par
from pint_optstat.adapters.timing_files.par_traits import ParTraits
from pint_optstat.noise.white import WhiteNoise

MADE = ROOT / "testdata/tempo"
TEMPO_PAR = "PSR 1200+10\nRA 12:00:00\nDEC 10:00:00\nF0 100 1\nPEPOCH 55000\nEPHEM DE421\nSOLARN0 0\nT2CMETHOD TEMPO\n"


@cache
def made(name, **options):
    return po.load(MADE / name, offline=True, **options)[0]


@pytest.mark.parametrize("name", sorted(each.name for each in MADE.iterdir()))
def test_toas_that_tempo_puts_on_the_pulse_are_on_it(name):
    """All share 2.6 ns, which is there without any term. tempo's DDS iterates the time of emission."""
    assert made(name).residuals.std() < 3.5e-9 and "original tempo" in note_texts(made(name))
    assert np.std(made(name).residuals - made("dmx-off").residuals) < (2e-9 if name == "dds" else 3e-10)


@pytest.mark.parametrize("name", ["ddk-angles", "ell1-omdot", "ell1h-h4", "large-jump"])
def test_at_a_telescope_only_the_polar_motion_that_tempo_lacks_is_left(name, offline):
    assert po.load(CASES / f"tempo-{name}", **offline)[0].residuals.std() < 25e-9


def test_pints_meaning_can_be_asked_for():
    pulsar = made("ddk-k96", dialect="pint")
    assert pulsar.residuals.std() > 1e-6 and "original tempo" not in note_texts(pulsar)


@pytest.mark.parametrize(
    "change, program",
    [
        (("", ""), "tempo"),
        (("SOLARN0 0\n", ""), "tempo"),
        (("SOLARN0", "NE_SW"), "pint"),
        (("T2CMETHOD TEMPO", "T2CMETHOD IAU2000B"), "pint"),
        (("PSR", "# PINT_version: 0.8\nPSR"), "pint"),
        (("PSR", "EPHVER 5\nPSR"), "tempo2"),
        (("PSR", "BINARY T2\nPSR"), "tempo2"),
    ],
)
def test_a_file_is_tempos_by_its_marks(change, program, tmp_path):
    (tmp_path / "a.par").write_text(TEMPO_PAR.replace(*change))
    assert ParTraits(read_par(tmp_path / "a.par")).program == program


def test_toa_errors_are_tempos_under_the_tim_files_commands_and_the_par_files_noise():
    pulsar = made("commands")
    variances = WhiteNoise(pulsar, po.load_noise("par", [pulsar])[pulsar.name].white).variances
    close(1e6 * np.sqrt(variances), np.loadtxt(MADE / "commands/errors.txt"), 1e-9)


@pytest.mark.parametrize(
    "lines, fitted",
    [
        ("F1 0 3", "F1 F2 F3"),
        ("F1 0 3 1e-20\nF2 0 0", "F1 F3"),
        ("F2 0 1", "F1 F2"),
        ("F1 0 0\nF2 0 1", "F2"),
        ("DM 0 2", "DM DM1"),
        ("DM 0\nDM2 0 1", "DM DM1 DM2"),
    ],
)
def test_a_fit_flag_may_count_terms(lines, fitted, tmp_path):
    assert set(load_one(tmp_path, TEMPO_PAR + lines).parameters) == {"Offset", "F0", *fitted.split()}


def test_toas_in_no_bin_get_new_ones_of_the_files_width():
    pulsar = made("dmx")
    bins = pulsar.design_matrix[:, [name.startswith("DMX") for name in pulsar.parameters]] != 0
    assert bins.shape[1] == 6 and np.all(bins.sum(axis=1) == 1) and "4 new ones are fitted" in note_texts(pulsar)
    assert max(np.ptp(pulsar.observations.times[rows]) for rows in bins.T[2:]) <= 600 * 86400


def test_without_an_ephemeris_tempo_takes_de200(tmp_path):
    with pytest.raises(po.InputError, match="DE200"):
        load_one(tmp_path, TEMPO_PAR.replace("EPHEM DE421\n", ""))


@pytest.mark.parametrize(
    "par, commands, message",
    [
        ("JUMP -f rx 0 1\nJUMP_1 0.001 1\n", [], "first block is JUMP_2"),
        ("BINARY MSS\n", [], "line 9: BINARY MSS is not a model of tempo's that we compute"),
        ("", ["PHA1 0.2"], "line 2: we cannot follow tempo's command PHA1"),
    ],
)
def test_what_we_cannot_follow_is_refused_by_line(par, commands, message, tmp_path):
    with pytest.raises(po.InputError, match=message):
        load_one(tmp_path, TEMPO_PAR + par, tim_text([*commands, *toa_lines()]))


@pytest.mark.parametrize("name, key, wrong", [("ddk-k96", "KOM", "23.0"), ("ell1-rates", "OMDOT", "2.1")])
def test_a_refit_writes_values_in_the_files_own_conventions(name, key, wrong, tmp_path):
    folder = shutil.copytree(MADE / name, tmp_path / "in")
    lines = (folder / "a.par").read_text().splitlines()
    right = {words[0]: words[1] for words in map(str.split, lines)}
    changed = {key: wrong} | ({"PBDOT": "0.0"} if "PBDOT" in right else {})
    text = "".join(
        f"{k} {changed[k]} 1\n" if k in changed else f"{line}\n" for k, line in zip(right, lines, strict=True)
    )
    (folder / "a.par").write_text(text)
    po.inject(folder, po.Background.power_law(0.0), seed=1, out=tmp_path / "out", refit=True, offline=True)
    written = dict(line.split()[:2] for line in (tmp_path / "out/a.par").read_text().splitlines())
    close([float(written[each]) for each in changed], [float(right[each]) for each in changed], 0.02)


@pytest.mark.slow
def test_the_wideband_release_has_its_published_residuals(shared, offline, tempo2):
    from scipy.spatial import cKDTree

    folder = shared / "data/ng12_wideband"
    pulsars = po.load(folder, **offline)
    assert len(pulsars) == 47 and sum(note_texts(each).count("it is a variant of") for each in pulsars) == 3
    for pulsar in pulsars:
        mjds, megahertz, published = np.loadtxt(next(folder.glob(f"resid/*/{pulsar.name}_*")), usecols=(0, 1, 2)).T
        rows = cKDTree(np.c_[mjds * 8640, megahertz]).query(np.c_[pulsar.times / 10, pulsar.frequencies])[1]
        within(rms_after_fit(pulsar, 1e-6 * published[rows] - pulsar.residuals), 0, 4e-9)
