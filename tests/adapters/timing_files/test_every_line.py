"""No line of a par file may have no effect and no note, in any dialect."""

import re

import numpy as np
import pytest
from helpers import write_pair

import pint_optstat as po
from pint_optstat.adapters.options import LoadOptions
from pint_optstat.adapters.pint.readings import Reading
from pint_optstat.adapters.pint.session import pint_session
from pint_optstat.adapters.pint.timer import Timer
from pint_optstat.adapters.timing_files.pair import read_pair
from pint_optstat.adapters.timing_files.par import read_par

STAR = "PSR J1111+2222;RAJ 11:11:12;DECJ 22:22:33;PMRA 20;PX 3;F0 200.1 1;PEPOCH 55500;DM 15;EPHEM DE421;CLK TT(TAI)"
DIALECTS = {"pint": "UNITS TDB", "tempo": "T2CMETHOD TEMPO;SOLARN0 0", "tempo2": "EPHVER 5"}
ECCENTRIC, CIRCULAR = "PB 8.6;A1 9.3;T0 55500.3;OM 76;ECC 0.17", "PB 1.5;A1 1.9;TASC 55500.3;EPS1 2e-5;EPS2 1e-5"
ORBITS = {
    "none": "",
    **{model: f"BINARY {model};{ECCENTRIC}" for model in ("BT", "DD", "T2")},
    "DD with masses": f"BINARY DD;{ECCENTRIC};M2 0.3;SINI 0.9",
    "BTX": f"BINARY BTX;{ECCENTRIC.replace('PB 8.6', 'FB0 1.3e-6')}",
    "DDS": f"BINARY DDS;{ECCENTRIC};M2 0.3;SHAPMAX 3",
    "DDH": f"BINARY DDH;{ECCENTRIC};H3 8e-7;STIG 0.8",
    "DDFWHE": f"BINARY DDFWHE;{ECCENTRIC};H3 8e-7;VARSIGMA 0.8",
    "DDK": f"BINARY DDK;{ECCENTRIC};M2 0.3;KIN 70;KOM 30",
    "DDGR": f"BINARY DDGR;{ECCENTRIC};M2 0.6;MTOT 2",
    "ELL1": f"BINARY ELL1;{CIRCULAR}",
    "ELL1 by frequency": f"BINARY ELL1;{CIRCULAR.replace('PB 1.5', 'FB0 7e-6;FB1 1e-20')}",
    "ELL1k": f"BINARY ELL1k;{CIRCULAR};OMDOT 0.5",
    "ELL1H": f"BINARY ELL1H;{CIRCULAR};H3 8e-7",
    "ELL1H with H4": f"BINARY ELL1H;{CIRCULAR};H3 8e-7;H4 6e-7",
    "ELL1H with STIGMA": f"BINARY ELL1H;{CIRCULAR};H3 8e-7;VARSIGMA 0.8",
    "T2 circular": f"BINARY T2;{CIRCULAR}",
}
ORBIT_LINES = (
    "PB 3.3;PBDOT 5;PB2DOT 1e-15;XPBDOT 5;FB0 3e-6;FB1 1e-19;FB2 1e-27;A1 2;XDOT 5;A1DOT2 1e-20;T0 55501.1;"
    "TASC 55501.1;E 0.001;EDOT 5;OM 20;OMDOT 2;XOMDOT 2;EPS1 1e-4;EPS2 1e-4;EPS1DOT 5;EPS2DOT 5;LNEDOT 0.01;GAMMA 1e-3;"
    "M2 0.4;MTOT 2.1;"
    "SINI 0.8;SHAPMAX 2;KIN 60;KOM 40;K96 N;H3 7e-7;H4 5e-7;STIG 0.7;VARSIGMA 0.7;NHARMS 12;DR 0.5;DTH 0.5;DTHETA 0.5;"
    "A0 0.5;B0 0.5;ORBWAVE_OM 1e-8;ORBWAVE_EPOCH 55000;PB_2 100;T0X_0001 55500.4;PAASCNODE 20;AFAC 1"
)
OTHER_LINES = (
    "F1 -1e-15;F2 1e-25;F3 1e-33;PMDEC 5;PMELONG 5;PMRV 5;POSEPOCH 54000;ECL IERS1992;VLBIAX 1;DM1 0.01;DM2 0.01;"
    "DMEPOCH 54000;DM_SERIES POLY;DMX 6.5;DMX_0001 0.01;DMXR1_0001 55000;DMXEP_0001 55000;DMXF1_0001 800;"
    "DMX 7|DMX_0001 0.01|DMXR1_0001 40000|DMXR2_0001 40001;DMOFF 55000 0.1;DMMODEL DM;CONSTRAIN DMMODEL;_CM 55000 1e-6;"
    "DMMODEL DM|_CM 55000 1e-6;NE_SW 7;NE_SW1 1;SWM 1;SWP 3;SWEPOCH 54000;FD1 1e-4;FD2 1e-4;FDJUMPLOG N;"
    "FDJUMP_SCALE LINEAR;FDJUMP1 -f none 1e-4;FDJUMP1 -f A 1e-4;FDJUMPDM -f none 0.1;JUMP -f none 1e-4;JUMP -f A 1e-4;"
    "JUMP_3 1e-4;DMJUMP -f A 0.1;DMJUMP -f none 0.1;CM 1;CM1 1;CMEPOCH 54000;GLEP_1 55600;GLF0_1 1e-7;"
    "GLEP_1 55600|GLTD_1 50;GLEP_1 55600|GLF0D_1 1e-7;GLEP_1 60000|GLF0_1 1e-7;WAVE_OM 0.01;WAVEEPOCH 54000;"
    "WAVE1 1e-4 1e-4;SIFUNC 2;IFUNC1 55000 1e-5 0;EXPEP_1 55600|EXPTAU_1 50;EXPPH_1 1e-5;EXPDIPEPS 0.1;WXEPOCH 54000;"
    "WXFREQ_0001 0.01;DMWXEPOCH 54000;PWF0_1 1e-8;CMX_0001 1|CMXR1_0001 40000|CMXR2_0001 40001;PLANET_SHAPIRO Y;"
    "CORRECT_TROPOSPHERE Y;DILATEFREQ Y;TIMEEPH IF99;TRACK -2;PHOFF 0.1;TZRMJD 55000;TZRFRQ 1400;TZRSITE gbt;"
    "START 54000;FINISH 58000;"
    "NTOA 9;TRES 1;CHI2 9;MODE 0;NITS 1;INFO -f;NDDM 1;DMDATA 1;RM 12;S1400 3;TNSubtractRed 1;WOBBLE 1"
)
TIM = "FORMAT 1\n" + "".join(
    f"o{k} {(430, 820, 1400)[k % 3]} {54700 + 53.37 * k:.15f} 1.0 axis -f {'AB'[k % 2]}\n" for k in range(24)
)


def silent_lines(folder, base, lines):
    """Those of the lines, or groups of lines joined by |, that change no residual and are named in no message."""
    path, options = write_pair(folder, base.replace(";", "\n"), TIM), LoadOptions(offline=True)
    _, tim = read_pair(path, path.with_suffix(".tim"), options)
    timers = {}

    def timed(text):
        path.write_text(text.replace(";", "\n").replace("|", "\n"))
        par, kind = read_par(path), ("PLANET" in text, "DILATE" in text)
        timers[kind] = timers.get(kind) or Timer(par, tim, options)
        return timers[kind].pulsar(par, Reading())

    with pint_session(offline=True):
        try:
            plain = timed(base)
        except po.InputError:  # the dialect lacks this model
            return ""
        silent, stated = [], {line.split()[0] for line in base.split(";") if line}
        for line in (each for each in lines.split(";") if each.split()[0] not in stated):
            try:
                pulsar = timed(f"{base};{line}")
            except po.InputError:
                continue
            key = (re.findall(r"\w+X_0001", line) or line.split("|")[-1].split())[0]
            texts = " ".join(note.text for note in pulsar.origin.notes if note not in plain.origin.notes)
            key = re.sub(r"(DMX(EP|F1))_0001", r"\1_n", key)
            if np.array_equal(pulsar.residuals, plain.residuals) and not re.search(rf"\b{key}\b", texts):
                silent.append(line)
    return " ; ".join(silent)


@pytest.mark.slow
@pytest.mark.parametrize("dialect", DIALECTS)
@pytest.mark.parametrize("orbit", ORBITS)
def test_each_key_of_an_orbit_acts_or_is_named(dialect, orbit, tmp_path):
    assert silent_lines(tmp_path, f"{STAR};{DIALECTS[dialect]};{ORBITS[orbit]}", ORBIT_LINES) == ""


@pytest.mark.slow
@pytest.mark.parametrize("dialect", DIALECTS)
def test_each_other_key_acts_or_is_named(dialect, tmp_path):
    # tempo2 has these switches on by default.
    lines = OTHER_LINES.replace(" Y;", " N;") if dialect == "tempo2" else OTHER_LINES
    assert silent_lines(tmp_path, f"{STAR};{DIALECTS[dialect]}", lines) == ""
