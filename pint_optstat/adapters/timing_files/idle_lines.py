"""Lines of a par file that move no residual. Each is named in a note, since its author may have counted on it."""

import re
from collections.abc import Collection

from ...support.errors import Note
from ...support.types import Array
from ..text_files.lines import is_zero
from .par import Statement
from .par_dialect import WITHOUT_EFFECT, Dialect

# Keys, and the others of which they need at least one. A number at the end of the first stands for # in the second.
_NEEDS = {
    r"VLBIA[XYZ]": "",
    r"SWP": "SWM",
    r"CM\d": "TNCHROMIDX",
    r"GLEP_\d+": r"GL(PH|F\d|F0D)_#",
    r"GLTD_\d+": "GLF0D_#",
    r"EXP(EP|TAU|INDEX)_\d+": "EXPPH_#",
    r"WAVE_OM": r"WAVE\d+",
    r"SIFUNC": r"IFUNC\d+",
    r"(DM|CM)?WXFREQ_\d+": r"(DM|CM)?WX(SIN|COS)_#",
    r"ORBWAVE_(OM|EPOCH)": r"ORBWAVE[CS]\d+",
}
# The same for settings, which programs write whether or not there is anything to set.
_SETTINGS = {
    r"POSEPOCH": r"PM\w+",
    r"DMEPOCH": r"DM\d+|CM\d",
    r"SWEPOCH": r"NE_SW\d+",
    r"CMEPOCH": r"CM\d+",
    r"WAVEEPOCH": r"WAVE\d+",
    r"(DM|CM)?WXEPOCH": r"(DM|CM)?WX(SIN|COS)_\d+",
    r"SWM": r"SWP",
    r"FDJUMPLOG|FDJUMP_SCALE": r"FD\d+JUMP|FDJUMP\d+",
    r"DM_SERIES": r"DM[2-9]|CM[2-9]",
    r"ECL": r"ELONG",
}
# What each of PINT's models reads from a par file and then works out for itself, or passes over.
_UNUSED_IN_PINT = {
    "DDS": "SINI",
    "DDK": "SINI",
    "DDH": "M2 SINI",
    "DDGR": "PBDOT OMDOT GAMMA SINI DR DTH DTHETA",
    "ELL1": "ECC OM EDOT OMDOT",
    "ELL1H": "ECC OM EDOT OMDOT",
    "ELL1K": "ECC OM",
}


def note_idle_lines(dialect: Dialect, mjds: Array) -> None:
    """All but those of orbits that we compute, JUMPs and DMX bins, which are noted where they are read."""
    statements = [each for each in dialect.par.statements if not dialect.is_waived(each)]
    keys = {each.key for each in statements} | ({"TNCHROMIDX"} if not dialect.tempo2 else set())
    keys -= {"SWM"} if "SWM" in dialect.last and is_zero(dialect.last["SWM"].word) else set()
    terms = [each for each in statements if each.fitted or not is_zero(each.word)]
    dialect.note_idle(
        [each for each in terms if _lacks_its_partner(each, _NEEDS, keys)], "need another, which is missing"
    )
    late = {each.key[4:] for each in terms if each.key.startswith("GLEP_") and dialect.par.number(each) > mjds.max()}
    glitches = [each for each in terms if each.key.startswith("GL") and each.key.endswith(tuple(late))]
    dialect.note_idle(glitches, "are of a glitch after the last TOA")
    if "BINARY" in dialect.model and not dialect.own_orbit:
        dialect.note_unused_in_orbit(_unused_in_pints_orbit(dialect))
    records = [each for each in statements if _is_a_record(each, dialect) or _lacks_its_partner(each, _SETTINGS, keys)]
    if records:
        names = dict.fromkeys(re.sub(r"_\d+$", "_n", each.written_key) for each in records)
        text = f"par-file lines that keep records, and move no residual: {', '.join(names)}"
        dialect.notes.append(Note("ignored", dialect.name, text, "records", "par-file lines that keep records"))


def _lacks_its_partner(statement: Statement, table: dict[str, str], keys: Collection[str]) -> bool:
    needed = next((needs for key, needs in table.items() if re.fullmatch(key, statement.key)), None)
    if needed is None:
        return False
    pattern = re.compile(needed.replace("#", statement.key.rpartition("_")[2]))
    return not any(map(pattern.fullmatch, keys))


def _is_a_record(statement: Statement, dialect: Dialect) -> bool:
    if statement.key in ("START", "FINISH"):
        return not statement.fitted
    acts = statement.key == "EPHVER" or (dialect.tempo and statement.key == "DMX")
    return bool(WITHOUT_EFFECT.fullmatch(statement.key)) and not acts


def _unused_in_pints_orbit(dialect: Dialect) -> set[str]:
    model, stated = dialect.model["BINARY"].word, dialect.model.keys()
    unused = set(_UNUSED_IN_PINT.get(model, "").split())
    rules = [
        ("FB0" in stated, "PBDOT"),
        ("M2" not in stated, "SINI SHAPMAX"),
        (model.startswith("ELL1") and "SINI" not in stated, "M2"),
        ("H4" not in stated, "NHARMS"),
        ("STIGMA" in stated and "H4" in stated, "NHARMS"),
        ("NHARMS" in stated and dialect.par.number(dialect.model["NHARMS"]) < 7, "NHARMS"),  # PINT's fewest
    ]
    return unused.union(*(keys.split() for applies, keys in rules if applies))
