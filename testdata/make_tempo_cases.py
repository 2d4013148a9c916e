"""Write testdata/tempo: par and tim files whose TOAs the original tempo puts on the pulse.

Needs `tempo` on the PATH, and TEMPO set to its folder. Each case's errors.txt has the TOA errors that tempo used.
"""

import re
import subprocess
import tempfile
from decimal import Decimal
from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent / "tempo"
PAR = """PSR J1111+2222
LAMBDA 160.1234567 1
BETA 6.7654321 1
PMLAMBDA 12.0 1
PMBETA -9.0 1
PX 1.5 1
F0 250.1234567 1
F1 -6.0D-16 1
PEPOCH 55500
DM 12.0
SOLARN0 0.00
EPHEM DE421
CLK UNCORR
T2CMETHOD TEMPO
MODE 1
"""
ECCENTRIC = (
    "A1 12.0 1\nE 0.2 1\nT0 55510.2 1\nPB 6.5 1\nOM 150.0 1\nOMDOT 0.01 1\nXDOT 0.02 1\nEDOT 0.003 1\nGAMMA 0.0002\n"
)
DD = ECCENTRIC + "PBDOT 2.0 1\nXPBDOT 1.0\nDR 3.0\nDTHETA 5.0\nA0 2.0\nB0 -1.0\n"
DDK = "BINARY DDK\nA1 30.0 1\nE 0.1 1\nT0 55510.2 1\nPB 60.5 1\nOM 150.0 1\nM2 0.3 1\nKOM 20.0 1\nKIN 65.0 1\n"
CIRCULAR = "A1 4.0 1\nPB 2.3 1\nTASC 55501.3 1\nEPS1 0.00001 1\nEPS2 -0.00002 1\n"
ELL1 = "BINARY ELL1\n" + CIRCULAR
BINS = "DMX_0001 0.002 1\nDMXR1_0001 54000\nDMXR2_0001 54300\nDMX_0002 -0.001 1\nDMXR1_0002 54200\nDMXR2_0002 54700\n"
# For each case: lines for the par file, keys to take out of it, and tim commands by the TOA that they come before.
CASES = {
    "bt": ("BINARY BT\n" + ECCENTRIC + "PBDOT 2.0 1\nXPBDOT 1.0\n", "", {}),
    "btx": ("BINARY BTX\n" + ECCENTRIC.replace("PB 6.5 1", "FB0 1.8D-6 1\nFB1 -2D-20 1\nFB2 1D-28 1"), "", {}),
    "dd": ("BINARY DD\n" + DD + "M2 0.4 1\nSINI 0.95 1\n", "", {}),
    "dds": ("BINARY DDS\n" + DD + "M2 0.4 1\nSHAPMAX 4.0 1\n", "", {}),
    "ddfwhe": ("BINARY DDFWHE\n" + DD + "H3 0.0000008 1\nVARSIGMA 0.8 1\n", "", {}),
    "ddgr": ("BINARY DDGR\nA1 2.3 1\nE 0.3 1\nT0 55510.2 1\nPB 0.9 1\nOM 150.0 1\nMTOT 2.7 1\nM2 0.8 1\n", "", {}),
    "ddk": (DDK, "", {}),
    "ddk-k96": (DDK + "K96 1\n", "", {}),
    "ddk-distance": (DDK + "K96 0\nDIST 0.1\n", "", {}),
    "ell1-rates": (ELL1 + "OMDOT 2.0 1\nEDOT 0.02 1\nPBDOT 1.5 1\nXDOT 0.01 1\nM2 0.3 1\nSINI 0.9 1\n", "", {}),
    "ell1-laplace-rates": (ELL1 + "EPS1DOT 0.02 1\nEPS2DOT -0.01 1\nOMDOT 2.0\nE 0.001\nOM 20.0\n", "", {}),
    "ell1-periastron": ("BINARY ELL1\nA1 4.0 1\nPB 2.3 1\nT0 55501.3 1\nE 0.00002 1\nOM 70.0 1\nOMDOT 0.5\n", "", {}),
    "ell1-frequency": (ELL1.replace("PB 2.3 1", "FB0 5D-6 1\nFB1 -2D-20 1\nFB2 1D-28 1"), "", {}),
    "ell1h": ("BINARY ELL1H\n" + CIRCULAR + "H3 0.0000006 1\nH4 0.0000005 1\nNHARMS 3\n", "", {}),
    "ell1h-varsigma": ("BINARY ELL1H\n" + CIRCULAR + "H3 0.0000006 1\nVARSIGMA 0.8\n", "", {}),
    "jumps": (ELL1 + "FD1 0.002 1\nJUMP -fe low 0.0021 1\nJUMP_0002 -0.0013 1\n", "", {10: "JUMP", 25: "JUMP"}),
    "dmx": ("DMX 600\n" + BINS, "", {}),
    "dmx-off": (BINS, "", {}),
    "defaults": ("PLANET_SHAPIRO Y\nCORRECT_TROPOSPHERE Y\nDM1 0.001\n", "SOLARN0 CLK", {}),
    "commands": (
        "T2EFAC -fe low 1.5\nT2EQUAD -fe high 0.7\n",
        "",
        {5: "EFAC 2.0", 10: "EQUAD 0.4", 15: "EMIN 2.2", 20: "TIME 0.001", 25: "INCLUDE", 35: "TIME 0.0005"},
    ),
}
TOAS = 40


def tim_files(mjds, commands):
    """An INCLUDE takes all the TOAs from there on but the last two."""
    files, name = {"a.tim": ["FORMAT 1"]}, "a.tim"
    for index, mjd in enumerate(mjds):
        if commands.get(index) == "INCLUDE":
            files[name].append("INCLUDE part.txt")
            files[name := "part.txt"] = ["FORMAT 1"]
        elif index in commands:
            files[name].append(commands[index])
        name = "a.tim" if index == len(mjds) - 2 else name
        band, megahertz = [("low", 820), ("high", 1400), ("top", 2100)][index % 3]
        files[name].append(f"o{index} {megahertz} {mjd:.16f} 1.0 0 -fe {band}")
    return files


def timed(folder, par):
    """Residuals in seconds and errors in microseconds, with nothing fitted but the offset."""
    frozen = re.sub(r"(?m)^(?!MODE|K96)(\S+ .*) 1$", r"\1 0", par)
    with tempfile.TemporaryDirectory() as scratch:
        for path in folder.iterdir():
            Path(scratch, path.name).write_bytes(path.read_bytes())
        Path(scratch, "a.par").write_text(frozen)
        subprocess.run(["tempo", "-f", "a.par", "a.tim"], cwd=scratch, check=True, capture_output=True)
        rows = np.fromfile(Path(scratch, "resid2.tmp"), [("head", "i4"), ("values", "f8", 9), ("tail", "i4")])["values"]
    return (rows[:, 7] - rows[:, 7].mean()) / 250.1234567, rows[:, 6]


def main():
    for name, (more, without, commands) in CASES.items():
        folder = FOLDER / name
        folder.mkdir(parents=True, exist_ok=True)
        par = "".join(line for line in PAR.splitlines(keepends=True) if line.split()[0] not in without.split()) + more
        (folder / "a.par").write_text(par)
        mjds = [Decimal(f"{each:.10f}") for each in np.sort(np.random.default_rng(1).uniform(54000, 57000, TOAS))]
        for _ in range(6):
            for file, lines in tim_files(mjds, commands).items():
                (folder / file).write_text("\n".join(lines) + "\n")
            residuals, errors = timed(folder, par)
            mjds = [mjd - Decimal(each) / 86400 for mjd, each in zip(mjds, residuals.tolist(), strict=True)]
        assert np.abs(residuals).max() < 1e-9, name
        if name == "commands":
            np.savetxt(folder / "errors.txt", errors, "%.12g")


if __name__ == "__main__":
    main()
