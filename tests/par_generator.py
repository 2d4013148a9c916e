"""Par files over tempo2's models and keys, with TOAs that tempo2 itself puts on the pulses."""

import re
import tempfile
from pathlib import Path

import numpy as np

import pint_optstat as po
from pint_optstat.adapters.tempo2.export import read_export
from pint_optstat.adapters.tempo2.log import Log
from pint_optstat.adapters.tempo2.plugin import find_tempo2, plugin_for
from pint_optstat.adapters.tempo2.process import finished_jobs, lay_out_job
from pint_optstat.adapters.timing_files.pair import TimShifter
from pint_optstat.adapters.timing_files.tim import read_tim
from pint_optstat.engine.design import post_fit

BAR = 5e-9
MODELS = ["", "BT", "BTX", "DD", "DDH", "DDK", "DDS", "DDGR", "ELL1", "ELL1H", "ELL1k", *["T2"] * 9]
# Each with its longitude.
SITES = {"coe": 0, "@": 0, "pks": 148, "7": 148, "ao": -67, "gbt": -80, "ncy": 2, "ncyobs": 2, "eff": 7, "g": 7}
SITES |= {"effix": 7, "leap": 7, "jb": -2, "jbdfb": -2, "jbroach": -2, "wsrt": 7, "lofar": 7, "srt": 9, "meerkat": 21}
SITES |= {"gmrt": 74}
CLOCKS_COVER = {"meerkat": (58500, 59200), "wsrt": (56500, 57200)}


class Draw:
    def __init__(self, seed):
        self.rng, self.lines = np.random.default_rng([25, seed]), []

    def chance(self, share):
        return self.rng.random() < share

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def add(self, key, low, high=None, share=1.0, fit=True):
        """A value between the two, or of either sign up to the one."""
        value = self.rng.uniform(*((-low, low) if high is None else (low, high)))
        if self.chance(share):
            self.lines.append(f"{key} {value:.12g}" + (" 1" if fit and self.chance(0.7) else ""))
        return value


def star(draw):
    """Returns about its right ascension in hours. Every site sees it well above the horizon."""
    draw.lines += ["PSRJ J1111+2222", "EPHVER 5", "PEPOCH 57500"]
    hours = draw.rng.integers(24)
    if draw.chance(0.3):
        latitude = draw.rng.uniform(-5, 20) - 23 * np.sin(hours * np.pi / 12)
        draw.lines += [f"ELONG {15 * hours + draw.rng.random():.9f} 1", f"ELAT {latitude:.9f} 1"]
        motions = "PMELONG", "PMELAT"
    else:
        draw.lines += [f"RAJ {hours:02}:11:12.345 1", f"DECJ {draw.rng.integers(-15, 35):+03}:22:33.44 1"]
        motions = "PMRA", "PMDEC"
    for key in motions if draw.chance(0.8) else ():
        draw.add(key, 25)
    draw.lines += [f"F0 {draw.rng.uniform(100, 500):.13f} 1", f"F1 {-draw.rng.uniform(1e-16, 5e-15):.6e} 1"]
    draw.add("F2", 1e-26, share=0.1), draw.add("PX", 0.2, 3, 0.7), draw.add("DM", 3, 120)
    draw.add("NE_SW", 0, 10, 0.6, fit=False)
    if draw.chance(0.4):
        draw.add("DM1", 1e-3), draw.add("DM2", 1e-4, share=0.6)
        draw.lines += draw.pick([], ["DM_SERIES TAYLOR"], ["DM_SERIES POLY"])
    draw.add("POSEPOCH", 56500, 58500, 0.7, fit=False), draw.add("DMEPOCH", 56500, 58500, 0.7, fit=False)
    draw.lines += draw.pick([], ["UNITS TDB"], ["UNITS TCB"], ["UNITS SI"])
    draw.lines += [f"EPHEM {draw.pick('DE421', 'DE421', 'DE440', 'DE436', 'DE405')}"]
    draw.lines += draw.pick([], ["CLK TT(TAI)"], ["CLK TT(BIPM2021)"])
    for key in ("PLANET_SHAPIRO", "CORRECT_TROPOSPHERE", "DILATEFREQ"):
        draw.lines += draw.pick([], [f"{key} Y"], [f"{key} N"])
    draw.lines += draw.pick([], [], ["TIMEEPH IF99"], ["TIMEEPH FB90"])
    return hours


def near_transit(draw, site, hours):
    """An MJD within two hours of it. tempo2's troposphere has no meaning below the horizon."""
    mjd = draw.rng.uniform(*CLOCKS_COVER.get(site, (56700, 58800)))
    sidereal = 18.697 + 24.0657098244 * (mjd - 51544.5) + SITES[site] / 15
    return mjd + ((hours - sidereal) % 24 + draw.rng.uniform(-2, 2)) / 24


def orbit(draw, model):
    days = 10 ** draw.rng.uniform(-0.5, 2)
    axis = 1.3 * days ** (2 / 3) * draw.rng.uniform(0.5, 1.3)
    draw.lines += [f"BINARY {model}", f"A1 {axis:.9f} 1"]
    by_frequency = model == "BTX" or (model == "ELL1" and draw.chance(0.3))
    draw.lines += [f"FB0 {1 / (86400 * days):.14e} 1" if by_frequency else f"PB {days:.12f} 1"]
    if by_frequency or (model == "ELL1" and draw.chance(0.15)):
        draw.add("FB1", 1e-20, share=0.8), draw.add("FB2", 1e-28, share=0.5)
    circular = model.startswith("ELL1") or (model == "T2" and draw.chance(0.5))
    swapped = model == "T2" and draw.chance(0.15)
    draw.add("TASC" if circular != swapped else "T0", 57400, 57600)
    if circular:
        size = 10 ** draw.rng.uniform(-7, -3.5)
        draw.add("EPS1", size), draw.add("EPS2", size)
        draw.add("EPS1DOT", draw.pick(1e-14, 1e-2), share=0.25), draw.add("EPS2DOT", 1e-14, share=0.25)
    else:
        draw.add(draw.pick("ECC", "E"), 1e-4, draw.pick(1e-3, 0.1, 0.7)), draw.add("OM", 0, 360)
        draw.add(draw.pick("EDOT", "ECCDOT"), 1e-14, share=0.25), draw.add("GAMMA", 0, 1e-3, 0.3)
        draw.add("DR", 1e-5, share=0.1, fit=False), draw.add("DTH", 1e-5, share=0.1, fit=False)
    draw.add("OMDOT", 0, 0.05, 0.9 if model == "ELL1k" else 0.1 if circular else 0.4)
    draw.add("PBDOT", draw.pick(1e-12, 1), share=0.4), draw.add("XPBDOT", 1e-12, share=0.1, fit=False)
    draw.add(draw.pick("XDOT", "A1DOT"), draw.pick(1e-14, 1e-2), share=0.4)
    draw.add("A0", 1e-6, share=0.05, fit=False), draw.add("B0", 1e-6, share=0.05, fit=False)
    draw.add("PB2DOT", 1e-17, share=0.05, fit=False)
    shapiro(draw, model)


def shapiro(draw, model):
    usual = {"DDH": "stig", "DDK": "kin", "DDS": "shapmax", "DDGR": "mtot", "ELL1H": draw.pick("h3", "h4", "stig")}
    any_kind = ["none", "sini", "sini", "kin", "kin", "linked", "linked", "stig", "h4", "h3", "shapmax", "mtot"]
    kinds = {usual.get(model) or (draw.pick(*any_kind) if model == "T2" else draw.pick("none", "sini"))}
    kinds |= {draw.pick(*any_kind[:-1])} if draw.chance(0.3) else set()
    if "mtot" in kinds:
        draw.add("MTOT", 1.6, 2), draw.add("M2", 0.35, 0.5), draw.add("XOMDOT", 1e-4, share=0.3, fit=False)
    elif kinds & {"sini", "kin", "linked", "shapmax"}:
        draw.add("M2", 0.1, 0.5)
    if "linked" in kinds:
        draw.lines.append("SINI KIN")
    elif "sini" in kinds:
        draw.add("SINI", 0.5, 0.999)
    if kinds & {"kin", "linked"}:
        draw.add("KIN", 30, 150), draw.add("KOM", 0, 360, 0.9)
    if kinds & {"h3", "h4", "stig"}:
        third = draw.add("H3", 1e-7, 1e-6)
        draw.add("STIG", 0.3, 0.95, "stig" in kinds)
        draw.add("H4", 0.3 * third, 0.9 * third, "h4" in kinds)
        draw.lines += [f"NHARM {draw.rng.integers(4, 9)}"] if "h4" in kinds and draw.chance(0.6) else []
    draw.add("SHAPMAX", 1, 6, "shapmax" in kinds)


def extras(draw):
    if draw.chance(0.15):
        draw.add("TNChromIdx", 3, 5, 0.9, fit=False)
        draw.add("CM", 1e-5, share=0.6), draw.add("CM1", 1e-6), draw.add("CM2", 1e-6, share=0.5)
        draw.add("CM3", 1e-7, share=0.3), draw.add("CMEPOCH", 57000, 58000, 0.3, fit=False)
    for number in range(1, draw.pick(0, 0, 0, 0, 0, 1, 1, 2) + 1):
        draw.add(f"GLEP_{number}", 57000, 58000, fit=False), draw.add(f"GLF0_{number}", 0, 1e-7)
        draw.add(f"GLPH_{number}", 0.3, share=0.5), draw.add(f"GLF1_{number}", 1e-16, share=0.5)
        draw.add(f"GLF2_{number}", 1e-25, share=0.2)
        if draw.chance(0.4):
            draw.add(f"GLF0D_{number}", 0, 1e-8), draw.add(f"GLTD_{number}", 20, 300, fit=False)
    if draw.chance(0.12):
        draw.lines += [f"WAVE_OM {draw.rng.uniform(1e-3, 5e-3):.9f} {draw.pick(0, 0, 1)}"]
        draw.add("WAVEEPOCH", 57000, 58000, 0.7, fit=False)
        draw.lines += [f"WAVE{k} {draw.rng.normal(0, 1e-4):.6e} {draw.rng.normal(0, 1e-4):.6e}" for k in (1, 2, 3)]
    if draw.chance(0.1):
        draw.add("EXPEP_1", 57000, 58000, fit=False), draw.add("EXPPH_1", 1e-5), draw.add("EXPTAU_1", 30, 300)
        draw.add("EXPINDEX_1", -4, -1, 0.6, fit=False)
    if draw.chance(0.06):
        draw.lines += [f"SIFUNC 2 {draw.pick(0, 1)}"]
        draw.lines += [f"IFUNC{k} {56400 + 500 * k} {draw.rng.normal(0, 1e-5):.6e} 0" for k in (1, 2, 3, 4)]
    if draw.chance(0.15):
        draw.add("FD1", 5e-5), draw.add("FD2", 2e-5, share=0.6)
    if draw.chance(0.1):
        draw.lines += [f"FDJUMP{draw.pick('1', '2', 'DM')} -f B {draw.rng.normal(0, 1e-5):.6e} 1"]
        draw.lines += draw.pick([], ["FDJUMP_SCALE LOG"], ["FDJUMP_SCALE LINEAR"])
    if draw.chance(0.1):
        draw.lines += [f"DMX_0001 {draw.rng.normal(0, 1e-3):.6e} 1", "DMXR1_0001 57200", "DMXR2_0001 57700"]
    draw.lines += [f"JUMP -f B {draw.rng.normal(0, 1e-4):.6e} {draw.pick(0, 1)}"] if draw.chance(0.2) else []


def write_case(folder, seed, count=60):
    """A par file, and a tim file whose TOAs are not yet on its pulses."""
    draw = Draw(seed)
    hours = star(draw)
    if model := MODELS[seed % len(MODELS)]:
        orbit(draw, model)
    extras(draw)
    sites = [draw.pick(*SITES), draw.pick(*SITES)]
    sites = ["@", "@"] if sites[0] == "@" else [sites[0], sites[1].replace("@", "coe")]
    toas = [
        f"o{index} {draw.pick(430, 820, 1400, 3100)} {near_transit(draw, site, hours):.17f} "
        f"1.0 {site} -f {'AB'[index % 3 == 0]}"
        for index, site in enumerate(sites * (count // 2))
    ]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "J1111+2222.par").write_text("\n".join(draw.lines) + "\n")
    (folder / "J1111+2222.tim").write_text("\n".join(["FORMAT 1", *toas]) + "\n")
    return folder


def in_tempo2(folders, workers=2):
    """For each folder, what tempo2 makes of its par file as it is, or why it stopped."""
    tempo2, found = find_tempo2(), {}
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        for number, folder in enumerate(folders):
            lay_out_job(scratch / str(number), next(folder.glob("*.par")).read_text(), next(folder.glob("*.tim")))
        plugin = plugin_for(tempo2, scratch)
        for number, status in finished_jobs(tempo2, plugin, scratch, len(folders), most_toas=500, workers=workers):
            job = scratch / str(number)
            found[folders[number]] = Log(job / "log").cause(status) if status else read_export(job)
    return found


def put_on_pulses(folders):
    """Move the TOAs until tempo2's residuals vanish. Returns tempo2's last word on each folder."""
    for _ in range(4):
        for folder, timed in in_tempo2(folders).items():
            if not isinstance(timed, str):
                path = next(folder.glob("*.tim"))
                path.write_bytes(TimShifter(read_tim(path)).shifted(-timed.residuals)[0][path.name])
    return in_tempo2(folders)


def verdict(folder, timed):
    """How our reading through PINT stands to tempo2's: a word, the rms difference, and what was said."""
    try:
        (pulsar,) = po.load(folder, offline=True, cache=False, jobs=1)
    except po.InputError as error:
        by_line = re.search(r"(par|tim) line \d+", str(error)) and "timing='tempo2'" in str(error)
        return "refused" if by_line else "badly refused", np.nan, str(error)
    difference, notes = float(np.std(pulsar.residuals - timed.residuals)), [each.text for each in pulsar.origin.notes]
    if difference >= BAR:
        under_rule = any("ELL1's higher powers" in text and "kept" in text for text in notes)
        return "ell1" if under_rule else "differs", difference, " | ".join(notes)
    # tempo2 has columns for keys that its model passes over, and rough ones for ELL1k, H4's harmonics and T2's
    # EDOT and KIN.
    text = next(folder.glob("*.par")).read_text()
    rough = timed.columns.keys() & ({"OMDOT", "H4", "KIN"} if "EPS1" in text else {"EDOT"} if "T2" in text else set())
    comparable = not (rough or any("makes no use of" in text for text in notes))
    return (
        "other columns" if comparable and column_mismatch(pulsar, timed) > 0.02 else "agrees",
        difference,
        " | ".join(notes),
    )


def column_mismatch(pulsar, timed):
    """The largest share of one of tempo2's design columns that ours cannot make."""
    idle = ("RAJ", "DECJ", "ELONG", "ELAT", "PM", "PX", "DM", "CM", "FD") if "barycenter" in timed.seen.sites else ()
    columns = [column for name, column in timed.columns.items() if column.any() and not name.startswith(idle)]
    return max(
        np.linalg.norm(post_fit(pulsar.design_matrix, each, pulsar.errors)) / np.linalg.norm(each) for each in columns
    )
