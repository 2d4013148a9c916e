"""tempo2's own terms, against TOAs that tempo2 made. No test here needs tempo2 itself."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import CASES, PAR, ROOT, TEMPO2_PAR, load_one, note_texts, tim_text, toa_lines, within

import pint_optstat as po
from pint_optstat.adapters.options import LoadOptions
from pint_optstat.adapters.pint.readings import Reading, choose_reading
from pint_optstat.adapters.pint.session import pint_session
from pint_optstat.adapters.pint.timer import Timer
from pint_optstat.adapters.timing_files.pair import read_pair

MADE_BY_TEMPO2 = ROOT / "testdata/tempo2"
ELL1 = "BINARY ELL1\nPB 12.3\nA1 30\nTASC 55000.3\n"


@pytest.mark.parametrize("folder", sorted(MADE_BY_TEMPO2.iterdir()), ids=lambda folder: folder.name)
def test_residuals_vanish(folder):
    (pulsar,) = po.load(folder, offline=True)
    assert pulsar.residuals.std() < 5e-9


@pytest.mark.parametrize("name", ["t2-eccentric", "t2-circular", "chromatic", "events"])
def test_each_column_is_what_a_step_in_the_par_file_does(tmp_path, name):
    source = MADE_BY_TEMPO2 / name / "J1111+2222.par"
    fitted = (
        "OMDOT",
        "GAMMA",
        "PBDOT",
        "XDOT",
        "M2",
        "KIN",
        "KOM",
        "EDOT",
        "H3",
        "STIG",
        "EPS2DOT",
        "CM",
        "FD1",
        "EXP",
    )
    lines = [line + " 1" * line.startswith(fitted) for line in source.read_text().splitlines()]
    (path := tmp_path / source.name).write_text("\n".join(lines) + "\n")
    options = LoadOptions(offline=True)
    par, tim = read_pair(path, source.with_suffix(".tim"), options)
    with pint_session(offline=True):
        timer = Timer(par, tim, options)
        pulsar, handles = timer.pulsar(par), dict(timer.handles)
        ours = [key for key in pulsar.parameters if key not in ("Offset", "RAJ", "DECJ", "F0", "F1", "DM")]
        for key in ours:
            column = pulsar.design_matrix[:, pulsar.parameters.index(key)]
            step = min(1e-7 / column.std(), {"KIN": 0.1, "KOM": 0.1, "STIGMA": 1e-3}.get(key, np.inf))
            change = pulsar.residuals - timer.pulsar(par.stepped({handles[key]: step})).residuals
            assert np.std(change - step * column) < 0.02 * np.std(step * column), key
    assert len(ours) >= 3


def test_the_higher_powers_of_ell1_are_pints(tmp_path):
    orbit, options = ELL1 + "EPS1 2e-3\nEPS2 -3e-3\n", LoadOptions(offline=True)
    residuals = []
    for text in (TEMPO2_PAR, PAR):
        (path := tmp_path / "a.par").write_text(text + orbit)
        (tmp_path / "a.tim").write_text(tim_text())
        par, tim = read_pair(path, tmp_path / "a.tim", options)
        with pint_session(offline=True):
            residuals.append(Timer(par, tim, options).pulsar(par, Reading()).residuals)
    within(*residuals, 1e-10)


@pytest.mark.parametrize(("gain", "kept"), [(9.0, True), (11.0, False)])
def test_higher_powers_go_only_if_chi2_prefers_that_by_ten(tmp_path, gain, kept):
    pulsar = load_one(tmp_path)
    change = (
        np.linalg.svd(pulsar.design_matrix / np.abs(pulsar.design_matrix).max(axis=0))[0][:, -1]
        * np.sqrt(gain)
        * 1.5e-6
    )
    reading, (note,) = choose_reading(replace(pulsar, residuals=-change), {"ell1_higher_powers": change})
    assert reading.ell1_higher_powers == kept == ("are kept" in note.text)


def test_a_real_orbit_keeps_its_higher_powers(release):
    (pulsar,) = release("ng5", "J1643-1224")
    assert "they are kept" in note_texts(pulsar)
    within(po.check([pulsar]).pulsars[0]["chi2"], 2873, 1)


def test_sini_is_fitted_beside_kin():
    (pulsar,) = po.load(CASES / "t2-kin-numeric-sini", offline=True)
    assert "SINI" in pulsar.parameters and "KIN" not in pulsar.parameters


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("BINARY MSS\nPB 1\n", "line 13: BINARY MSS is not a model"),
        ("BINARY DD\nPB 1\nA1 1\nTASC 55000\n", "line 13: BINARY DD needs T0, ECC"),
        (ELL1 + "X2DOT 1e-20\n", "line 17: X2DOT is not a term"),
        ("SIFUNC 1\nIFUNC1 55000 1e-6 0\n", "line 13: we interpolate IFUNC only linearly"),
        ("WAVE_OM 0\nWAVE1 1e-6 0\n", "line 13: the waves need a positive WAVE_OM"),
        ("FDJUMP1 -f rx 1e-6\n", "line 13: for barycentric TOAs"),
        ("GLF0_1 1e-9\n", "line 13: PINT cannot build GLF0_1"),
    ],
)
def test_what_we_cannot_compute_is_refused_by_line_with_tempo2_as_the_remedy(tmp_path, lines, cause):
    with pytest.raises(po.InputError, match=f"{cause}.*`timing='tempo2'`"):
        load_one(tmp_path, TEMPO2_PAR + lines)


def test_a_site_code_that_the_two_packages_dispute_is_refused(tmp_path):
    with pytest.raises(po.InputError, match="tim line 2: site '6' is vla to PINT and another place to tempo2"):
        load_one(tmp_path, tim=tim_text([line.replace("bat", "6") for line in toa_lines()]))


@pytest.mark.parametrize(
    ("case", "units"), [("tempo/ddk", "TDB"), ("tempo2/t2-eccentric", "TDB"), ("cases/refit-leaves-phoff", "TCB")]
)
def test_a_fits_timer_gives_the_same_residuals_and_columns(tmp_path, case, units):
    """The pulsars move along the ecliptic's axes, along the equator's, and not at all."""
    options, (source,) = LoadOptions(offline=True), (ROOT / "testdata" / case).glob("*.par")
    (path := tmp_path / source.name).write_text(source.read_text().replace("UNITS TDB", f"UNITS {units}"))
    par, tim = read_pair(path, source.with_suffix(".tim"), options)
    with pint_session(offline=True):
        plain, quick = (Timer(par, tim, options, for_a_fit=each).pulsar(par) for each in (False, True))
    within(quick.residuals, plain.residuals, 1e-10)  # a few steps of a long double
    within(quick.design_matrix, plain.design_matrix, 1e-9 * np.abs(plain.design_matrix).max(axis=0))
