import re

import numpy as np
import pytest
from helpers import (
    OFFSETS,
    PAR,
    TEMPO2_PAR,
    close,
    from_first,
    load_one,
    note_texts,
    tim_text,
    toa_lines,
    within,
    write_pair,
)
from hypothesis import given
from hypothesis import strategies as st

import pint_optstat as po
from pint_optstat.adapters.options import LoadOptions
from pint_optstat.adapters.pint.session import pint_session
from pint_optstat.adapters.pint.timer import Timer
from pint_optstat.adapters.timing_files.pair import read_pair
from pint_optstat.adapters.timing_files.par import Handle, read_par
from pint_optstat.data.units import YEAR

# At the geocentre the solar system's delays count. The TOAs are not on the pulses, which these tests never need.
GEOCENTRIC = tim_text(
    [
        line.replace("bat", "coe").replace("1400.0", str(700 + 50 * index))
        for index, line in enumerate(toa_lines(np.arange(12) * 3e4))
    ]
)
ORBIT = "PB 1.5 1\nA1 2 1\nTASC 55000\nEPS1 1e-6\nEPS2 2e-6\n"
# T2 has the parallax of the orbit itself and DDK has not. For one this small it is under half a nanosecond.
ECCENTRIC = "PB 60\nA1 10\nT0 55000\nECC 1e-4\nOM 170\nM2 0.3\nPX 1\nPMRA 5\nPMDEC -4\n"
TEMPO2_SWITCHES = "PLANET_SHAPIRO Y\nCORRECT_TROPOSPHERE Y\n"


def phases(folder, par):
    options = LoadOptions(offline=True)
    par, tim = read_pair(write_pair(folder, par, GEOCENTRIC), folder / "J1200+1000.tim", options)
    with pint_session(offline=True):
        return from_first(Timer(par, tim, options).pulsar(par))


def apart(first, second):
    return np.abs((first - second + 5e-3) % 1e-2 - 5e-3).max()


@pytest.mark.parametrize(
    ("written", "meant", "mistaken"),
    [
        (PAR.replace("UNITS TDB", "EPHVER 5"), PAR.replace("TDB", "SI") + "NE_SW 4\n" + TEMPO2_SWITCHES, PAR),
        (PAR + "EPHVER 5\n", PAR + "NE_SW 4\n" + TEMPO2_SWITCHES, PAR),
        (TEMPO2_PAR + "NE_SW 4\nPLANET_SHAPIRO -1\n", PAR + "NE_SW 4\n", PAR + "NE_SW 4\nPLANET_SHAPIRO Y\n"),
        (PAR + "DM1 0\nDM2 1e-3\nDMEPOCH 55000\nDM_SERIES POLY\n", PAR + "DM1 0\nDM2 2e-3\nDMEPOCH 55000\n", PAR),
        (
            PAR + f"BINARY ELL1\n{ORBIT}FB1 1e-19\n",
            PAR + f"BINARY ELL1\n{ORBIT.replace('PB 1.5', f'FB0 {1 / 129600!r}')}FB1 1e-19\n",
            PAR + f"BINARY ELL1\n{ORBIT}",
        ),
        (
            TEMPO2_PAR + f"BINARY T2\n{ORBIT}EPS1DOT 1e-14\n",
            PAR + f"{TEMPO2_SWITCHES}BINARY ELL1\n{ORBIT}EPS1DOT 1e-2\n",
            TEMPO2_PAR + f"BINARY T2\n{ORBIT}",
        ),
        (
            TEMPO2_PAR + f"BINARY T2\n{ECCENTRIC}SINI KIN\nKIN 70\nKOM 20\n",
            TEMPO2_PAR + f"BINARY DDK\n{ECCENTRIC}KIN 110\nKOM 70\n",
            TEMPO2_PAR + f"BINARY DDK\n{ECCENTRIC}KIN 70\nKOM 20\n",
        ),
        (
            PAR + "DMMODEL DM 1\nDMOFF 54000 0.1 0\nDMOFF 57000 0.1 0\nCONSTRAIN DMMODEL\n",
            PAR.replace("DM 0", "DM 0.1"),
            PAR,
        ),
        (PAR + "DMX_0001 0.1 1\nDMXR1_0001 54000\nDMXR2_0001 57000\n", PAR.replace("DM 0", "DM 0.1"), PAR),
    ],
    ids=["no units", "defaults", "repeat and -1", "dm series", "fb1", "eps1dot", "kopeikin", "dmmodel", "dmx"],
)
def test_each_dialect_reads_as_what_it_means(tmp_path, written, meant, mistaken):
    found = phases(tmp_path, written)
    assert apart(found, phases(tmp_path, meant)) < 1e-9 < apart(found, phases(tmp_path, mistaken)) / 3


def test_a_negative_h3_is_the_mirror_of_a_positive_one(tmp_path):
    up, none, down = (
        phases(tmp_path, TEMPO2_PAR + f"BINARY T2\n{ORBIT}H3 {h3}\nSTIG 0.7\n") for h3 in (1e-6, 0, -1e-6)
    )
    assert apart(up + down, 2 * none) < 1e-9 < apart(up, none) / 100


def test_barycentric_toas_are_dedispersed_and_in_tcb_for_tempo2(tmp_path):
    lines = [line.replace("1400.0", str(700 + 50 * index)) for index, line in enumerate(toa_lines())]
    par = PAR.replace("UNITS TDB", "EPHVER 5\nFD1 1e-4").replace("DM 0", "DM 10")
    within(from_first(load_one(tmp_path, par, tim_text(lines))), OFFSETS, 2e-9)


def test_a_term_that_cannot_be_modelled_needs_a_waiver(tmp_path):
    par = TEMPO2_PAR + "Wobble 3 1\nTNBandDM 100 500 -13 3 10\n"
    with pytest.raises(po.InputError, match=r"par line 13: Wobble .* `waive='Wobble'`"):
        load_one(tmp_path, par)
    pulsar = load_one(tmp_path, par, waive="wobble")
    assert "Wobble is waived" in note_texts(pulsar)
    with pytest.raises(po.InputError, match="line 14: TNBANDDM"):
        po.load_noise("par", [pulsar])
    assert "TNBANDDM is waived" in note_texts(po.load_noise("par", [pulsar], waive=["TNBandDM"]))


def test_a_fitted_start_drops_earlier_toas_and_says_so(tmp_path):
    pulsar = load_one(tmp_path, TEMPO2_PAR + "START 55150 1\nFINISH 55500\n")
    assert len(pulsar.times) == 10
    assert "2 TOAs outside START" in note_texts(pulsar)


@pytest.mark.parametrize(
    ("par", "cause"),
    [
        ("", "is empty"),
        (PAR.replace("F0 100", "F0 100,5"), "line 4: F0 is '100,5'"),
        (PAR.replace("F0 100 1\n", ""), "has no F0"),
        (PAR.replace("F0 100 1", "F0 100 5 1"), "line 4: F0 has too many fields"),
        (PAR.replace("12:00:00", "12h"), "line 2: RAJ is not an angle"),
        (PAR + "F0 101\n", "line 11: F0 contradicts line 4"),
        (PAR.replace("DE421", "DE436"), "DE436 is not installed, and `offline=True`"),
        (PAR + "BINARY XYZ\nPB 1\n", "PINT cannot build"),
        (PAR + "DMX_0001 0.1\n", "has no range"),
        (PAR + "JUMP 1e-4\n", "line 11"),
    ],
)
def test_a_bad_par_file_is_named(tmp_path, par, cause):
    with pytest.raises(po.InputError, match=rf"1000\.par.*{re.escape(cause)}"):
        load_one(tmp_path, par)


def test_noise_statements(tmp_path):
    noise = (
        "T2EFAC -f rx 2\nT2EQUAD -f rx 3\nTNEQ -f rx -6\nECORR TEL @ 0.5\nRNAMP 0.1\nRNIDX -3\nTNDMAmp -11\nTNDMGam 2\n"
    )
    noise += "TNDMC 7\nTNBandNoise 1000 2000 -14 2.5 9\nTNGroupNoise -f other -14 2.5 9\nEFAC -f gone 1\n"
    pulsars = [load_one(tmp_path, par + noise) for par in (TEMPO2_PAR, PAR)]
    tempo2, tempo = (po.load_noise("par", [pulsar]) for pulsar in pulsars)
    own = tempo2["J1200+1000"]
    assert [(term.kind, round(term.value, 9)) for term in own.white[:4]] == [
        ("efac", 2),
        ("t2equad", 3e-6),
        ("tnequad", 1e-6),
        ("ecorr", 5e-7),
    ]
    assert own.white[3].selection.mask(pulsars[0]).all()
    close(own.find("red_noise").amplitude, 0.1 * 2 * np.pi * 3**0.5 / (YEAR * 1e6), 1e-12)
    within(np.log10([own.find("dm_gp").amplitude, tempo["J1200+1000"].find("dm_gp").amplitude]), [-12.6375, -11], 1e-4)
    assert [term.basis.modes for term in own.red] == [9, 9, 100, 7]
    assert tempo["J1200+1000"].find("red_noise").basis.modes == 30
    assert note_texts(tempo2).count("matches no TOA") == 2


def test_new_values_go_into_the_text_in_place(tmp_path):
    par = read_par(write_pair(tmp_path, "PSRJ a\r\nDECJ\t-00:00:01.5  1 # c\r\nF0 1.5D2 1\r\n"))
    moved = par.stepped({Handle(2): 1 / 1024, Handle(3, slope=-1): 0.25})
    assert moved.file.text == "PSRJ a\r\nDECJ\t00:00:02.015625000000  1 # c\r\nF0 149.75 1\r\n"


KEYS = [
    "F0",
    "F1",
    "RAJ",
    "PX",
    "JUMP",
    "DMX_1",
    "BINARY",
    "UNITS",
    "CLK",
    "TRACK",
    "START",
    "H3",
    "DMMODEL",
    "FD1JUMP",
    "EFAC",
    "WAVE1",
]
VALUES = ["", "1", "-1", "0", "nan", "1e400", "1e30", "-f", "rx", "MJD", "T2", "1:2", "é"]


@given(key=st.sampled_from(KEYS), values=st.lists(st.sampled_from(VALUES), max_size=4))
def test_a_stray_statement_loads_or_is_refused_by_name(tmp_path, key, values):
    try:
        pulsar = load_one(tmp_path, TEMPO2_PAR + " ".join([key, *values]))
        po.load_noise("par", [pulsar])
    except po.InputError as error:
        assert "J1200+1000" in str(error)
    else:
        assert len(pulsar.times) == 12
