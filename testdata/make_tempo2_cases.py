"""Make testdata/tempo2: one small par file for each of tempo2's models and kinds of term, with TOAs on its pulses.

It needs a real tempo2 (2025.02.1 made these). The tests that read them do not.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from par_generator import put_on_pulses  # noqa: E402

STAR = (
    "PSRJ J1111+2222;EPHVER 5;PEPOCH 57500;RAJ 11:11:12.345 1;DECJ +22:22:33.44 1;PMRA 20;PMDEC -25;PX 3;"
    "F0 200.123456 1;F1 -1e-15 1;DM 115 1;EPHEM DE421"
)
ECCENTRIC = "PB 8.6 1;A1 9.3 1;T0 57500.3 1;OM 76 1;ECC 0.17 1;OMDOT 0.02;GAMMA 4e-4;PBDOT 0.7;XDOT 2e-14"
CIRCULAR = "PB 1.5 1;A1 1.9 1;TASC 57500.3 1;EPS1 2e-6 1;EPS2 1e-6 1;PBDOT 4e-13;XDOT 0.01"
KOPEIKIN = "M2 0.3;KIN 70;KOM 30"
CASES = {
    "bt": f"BINARY BT;{ECCENTRIC};EDOT 1e-14",
    "btx": f"BINARY BTX;{ECCENTRIC.replace('PB 8.6', 'FB0 1.3e-6')};FB1 1e-20;FB2 1e-28",
    "dd": f"BINARY DD;{ECCENTRIC};ECCDOT 1e-14;M2 0.3;SINI 0.95;DR 1e-5",
    "ddh": f"BINARY DDH;{ECCENTRIC};H3 8e-7;STIG 0.8",
    "ddk": f"BINARY DDK;{ECCENTRIC};{KOPEIKIN}",
    "dds": f"BINARY DDS;{ECCENTRIC};M2 0.3;SHAPMAX 4",
    "ddgr": f"BINARY DDGR;{ECCENTRIC};M2 0.6;MTOT 2",
    "ell1": f"BINARY ELL1;{CIRCULAR};FB1 1e-20;EPS1DOT 1e-14;M2 0.2;SINI 0.99",
    "ell1h": f"BINARY ELL1H;{CIRCULAR};H3 8e-7;H4 6e-7;NHARM 7",
    "ell1k": f"BINARY ELL1k;{CIRCULAR};OMDOT 0.5",
    "t2-eccentric": f"BINARY T2;{ECCENTRIC};{KOPEIKIN};SINI KIN;EDOT 1e-14;DR 1e-5;DTH 1e-4;A0 1e-6;B0 2e-6",
    "t2-masses": f"BINARY T2;{ECCENTRIC};M2 0.6;MTOT 2;XOMDOT 1e-3;UNITS TDB",
    "t2-circular": f"BINARY T2;{CIRCULAR};{KOPEIKIN};H3 8e-7;STIG 0.8;EPS2DOT 0.01;PB2DOT 1e-17",
    "chromatic": f"BINARY T2;{CIRCULAR};TNChromIdx 4.4;CM 1e-5;CM1 1e-6;CM3 1e-7;DM_SERIES POLY;DM2 1e-4;FD1 1e-3",
    "events": "GLEP_1 57400;GLF0_1 1e-7;GLF0D_1 1e-8;GLTD_1 90;EXPEP_1 57700;EXPPH_1 1e-5;EXPTAU_1 200",
    "waves": "WAVE_OM 0.003;WAVE1 1e-4 2e-4;WAVE2 3e-5 0;SIFUNC 2;IFUNC1 57000 1e-5 0;IFUNC2 58000 -2e-5 0",
    "undilated": "DILATEFREQ N;FDJUMP1 -f B 1e-5 1",
}

if __name__ == "__main__":
    folders = [Path(__file__).with_name("tempo2") / name for name in CASES]
    toas = [f"o{k} {(430, 820, 1400)[k % 3]} {56700 + 53.37 * k:.17f} 1.0 coe -f {'AB'[k % 2]}" for k in range(32)]
    for folder, terms in zip(folders, CASES.values(), strict=True):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "J1111+2222.par").write_text(f"{STAR};{terms};".replace(";", "\n"))
        (folder / "J1111+2222.tim").write_text("\n".join(["FORMAT 1", *toas, ""]))
    for folder, timed in put_on_pulses(folders).items():
        assert timed.residuals.std() < 5e-10, folder
