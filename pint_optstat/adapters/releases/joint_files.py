"""One par and one tim file from those of several releases. Only the pulse numbers pass from one solution to another."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np

from ...data.pulsar import RELEASE_FLAG, Pulsar
from ...data.units import DAY, TCB_PER_TDB
from ...support.errors import InputError, Note, require
from ...support.phrases import some_of
from ...support.types import Array
from ..pint.linear_terms import LinearTerm, linear_terms, selected
from ..pint.sites import site_name
from ..pint.timer import Timer
from ..text_files.lines import is_number
from ..timing_files import par_editing
from ..timing_files.par import ParFile, is_noise_key
from ..timing_files.par_dialect import Dialect
from ..timing_files.par_traits import ParTraits
from .merging import backend_in

# What each release states for its own TOAs, and what describes one release's fit.
_OF_ONE_RELEASE = re.compile(
    r"(DM)?JUMP.*|FD.*|DMX.*|DMMODEL|DMOFF|_DM|_CM|CONSTRAIN|START|FINISH|TZR.*|PHOFF|TRACK|T2CMETHOD|NDDM|EPH_FILE"
)
_OF_ONE_SOLUTION = re.compile(r"GL\w+_\d+|EXP\w+_\d+|WAVE\d+|IFUNC\d+|CM\d?|F[2-9]")
_RESTATED_FLAGS = ("pn", "pnadd", "to", "addsat", "padd", "radd", "phase", "dm", "backend_flags", RELEASE_FLAG)
# A release of a year or so holds these fixed, and the joint span can measure them again.
_ASTROMETRY = ("RAJ", "DECJ", "ELONG", "ELAT", "PMRA", "PMDEC", "PMELONG", "PMELAT", "PX")
_USUAL_WIND, _NEARLY_EDGE_ON = "4", "0.9999"
_ONE_BAND = 1.02


@dataclass
class Share:
    """One release's TOAs of a pulsar, and what each will be given in the joint tim file."""

    release: str
    par: ParFile
    timer: Timer
    rows: Array
    has_jump: bool
    pulsar: Pulsar = field(init=False)

    def __post_init__(self) -> None:
        tim = self.timer.tim
        self.pulsar, self.dialect = self.timer.connected_pulsar(self.par), Dialect(self.par, self.timer.options.waive)
        self.terms = linear_terms(self.dialect, tim, self.timer.site_data.seen)
        self.numbers = self.timer.pulse_numbers.astype(np.int64)
        self.seconds = tim.column("time_offset") + tim.flag_sum("to", "addsat")
        self.marks: dict[str, Array] = {}  # each new flag's values, empty where a TOA lacks it

    @property
    def mjds(self) -> Array:
        return self.timer.site_data.seen.times / DAY

    def marked(self, mask: Array, flag: str = "", value: str = "1") -> str:
        """A selection of just these TOAs, whatever flags the other releases have."""
        flag = flag or f"{re.sub(r'[^A-Za-z0-9]', '', self.release)[:20]}_set{len(self.marks) + 1}"
        self.marks[flag] = np.where(mask, value, self.marks.get(flag, ""))
        return f"-{flag} {value}"


def tells_dm(shares: Sequence[Share]) -> bool:
    """At one radio frequency a DM is an offset like any other."""
    frequencies = np.concatenate([each.pulsar.frequencies[each.rows] for each in shares])
    return any(each.pulsar.dm for each in shares) or frequencies.max() > _ONE_BAND * frequencies.min()


def release_word(release: str) -> str:
    require(
        " " not in release, f"release {release!r} has a blank in its name, which a tim file's flag cannot; rename it"
    )
    return f"-{RELEASE_FLAG} {release}"


def joint_par(shares: Sequence[Share], name: str, *, shares_dm: bool) -> tuple[ParFile, list[Note]]:
    """The first share is the reference. Its spin, astrometry and orbit are the start of the joint fit."""
    reference = shares[0]
    par, tempo2 = reference.par, reference.dialect.tempo2
    left_out = (each for each in par.statements if is_noise_key(each.key) or _OF_ONE_RELEASE.fullmatch(each.key))
    par = par_editing.removed(
        par, [each for each in left_out if each.key not in reference.dialect.model or not is_noise_key(each.key)]
    )
    par = replace(_in_pints_conventions(par) if reference.dialect.tempo else par, dialect=None)
    par = par_editing.with_value(par_editing.with_value(par, "PSR", name, add=False), "PSRJ", name, add=False)
    lines = [line for share in shares for line in _own_lines(share, reference)]
    if any(re.match(r"FD\d|FDJUMP\d", line) for line in lines):
        lines.append("FDJUMP_SCALE LOG" if tempo2 else "FDJUMPLOG Y")
    lines += [f"JUMP {release_word(each.release)} 0 1" for each in shares[1:] if each.has_jump]
    lines += [
        f"FDJUMPDM {release_word(each.release)} 0 1" for each in shares[1:] if not each.has_jump or tells_dm([each])
    ]
    lines += [] if shares_dm else _dm_bins(shares)
    fitted = ["DM", "DM1", "DM2", "NE_SW"] if shares_dm else _fitted_by_any(shares, ("DM", "DM1", "DM2"))
    fitted += [key for key in _fitted_by_any(shares, _ASTROMETRY) if key in ParTraits(par).last]
    par = _with_fitted(par_editing.appended(par, [*lines, "TRACK -2"]), fitted)
    notes = []
    for share in shares[1:]:
        if lost := [
            key for key in share.dialect.model if _OF_ONE_SOLUTION.fullmatch(key) and key not in reference.dialect.model
        ]:
            text = f"{some_of(lost)} of {share.release} left out, as {reference.release} lacks it; see `reference`"
            notes.append(Note("warning", name, text, "timing"))
    return par, notes


def _fitted_by_any(shares: Sequence[Share], keys: Sequence[str]) -> list[str]:
    return [key for key in keys if any(key in each.pulsar.parameters for each in shares)]


def _with_fitted(par: ParFile, keys: Sequence[str]) -> ParFile:
    last = ParTraits(par).last
    par = par_editing.with_fields(par, {last[key].line: {1: "1"} for key in keys if key in last})
    lines = [f"{key} {_USUAL_WIND if key == 'NE_SW' else 0} 1" for key in keys if key not in last]
    lines += [f"DMEPOCH {last['PEPOCH'].fields[0]}"] if "DM1" in keys and "DMEPOCH" not in last else []
    return par_editing.appended(par, lines)


def _in_pints_conventions(par: ParFile) -> ParFile:
    """tempo counts the orbit's angles as Damour and Taylor do, which PINT's DDK also does, and has fewer defaults."""
    last = ParTraits(par).last
    if (
        "SINI" in last and is_number(last["SINI"].fields[0]) and par.number(last["SINI"]) >= 1
    ):  # tempo takes it as 1, and PINT refuses it
        par = par_editing.with_value(par, "SINI", _NEARLY_EDGE_ON)
    if "KOM" in last:
        for key, whole in (("KIN", 180), ("KOM", 90)):
            par = par_editing.with_value(par, key, repr(whole - par.number(last[key])))
        par = par_editing.with_value(par, "K96", "Y" if "K96" in last else "N")
    return par_editing.with_value(par, "UNITS", "TDB")


def _own_lines(share: Share, reference: Share) -> Iterator[str]:
    """A release's JUMPs and FD terms, on its own TOAs."""
    scale = TCB_PER_TDB ** (reference.dialect.tcb - share.dialect.tcb)
    for term in (each for each in share.terms if each.kind != "dm" and each.shape[share.rows].any()):
        value = term.value * scale
        if term.kind == "time" and share.dialect.tempo:  # which moves the TOA at the site
            share.seconds, value = share.seconds + term.value * term.shape, 0.0
        if term.kind == "time" and term.shape[share.rows].all() and term.fitted:
            term = term._replace(fitted=False)
        yield f"{'JUMP' if term.kind == 'time' else 'DMJUMP'} {share.marked(term.shape)} {value!r} {int(term.fitted)}"
    profile = [
        (each, release_word(share.release)) for key, each in share.dialect.model.items() if re.fullmatch(r"FD\d", key)
    ]
    for statement in share.dialect.masked:
        mask, used = selected(share.dialect, statement, share.timer.site_data.seen, share.timer.tim)
        profile += [(statement._replace(fields=statement.fields[used:]), share.marked(mask))] * bool(
            mask[share.rows].any()
        )
    for statement, selection in profile:
        order = re.sub(r"\D", "", statement.key)
        key = f"FDJUMP{order or 'DM'}" if reference.dialect.tempo2 or not order else f"FD{order}JUMP"
        yield f"{key} {selection} {statement.fields[0]} {int(statement.fitted)}"


def _dm_bins(shares: Sequence[Share]) -> list[str]:
    """Each release's DMX. A par file's bins go by date alone, so one that would hold another's TOAs goes by a flag."""
    lines, count = list[str](), 0
    for share in shares:
        others = np.concatenate([[], *(each.mjds[each.rows] for each in shares if each is not share)])
        for number, term in enumerate(filter(lambda each: _is_a_used_bin(share, each), share.terms), 1):
            mjds = share.mjds[share.rows][term.shape[share.rows]]
            low, high = mjds.min() - 1e-4, mjds.max() + 1e-4
            if ((others >= low) & (others <= high)).any():
                selection = share.marked(term.shape, "dmx_bin", f"{shares.index(share)}_{number}")
                lines.append(f"FDJUMPDM {selection} {-term.value!r} {int(term.fitted)}")
            else:
                count += 1
                lines += [f"DMX_{count:04d} {term.value!r} {int(term.fitted)}"]
                lines += [f"DMXR1_{count:04d} {low:.5f}", f"DMXR2_{count:04d} {high:.5f}"]
    return lines


def _is_a_used_bin(share: Share, term: LinearTerm) -> bool:
    require(
        term.kind != "dm" or term.shape.dtype == bool,
        f'{share.par.file.path}: DMMODEL cannot be kept to one release; use dm = "shared"',
    )
    return term.kind == "dm" and bool(term.shape[share.rows].any())


def joint_tim(shares: Sequence[Share]) -> str:
    """In tempo2's free format, with every command's effect on the TOA's own line."""
    lines, first = ["FORMAT 1", "MODE 1"], shares[0].numbers[shares[0].rows[0]]
    for share in shares:
        tim, sites, backends = share.timer.tim, share.timer.site_data.seen.sites, share.pulsar.backends
        require(
            share.dialect.tcb == shares[0].dialect.tcb or "barycenter" not in sites,
            f"{share.par.file.path}: its barycentric TOAs are in other UNITS than the reference's; convert them",
        )
        codes = {
            (code, site): _site_code(code, site, shares[0].dialect.tempo2)
            for code, site in set(zip(tim.column("site").tolist(), sites.tolist(), strict=True))
        }
        for row in share.rows.tolist():
            toa, backend = tim.entries[row].toa, backends.values[backends.codes[row]]
            flags = [(flag, value) for flag, value in toa.flags.pairs if flag not in _RESTATED_FLAGS and value]
            flags += [(RELEASE_FLAG, share.release), ("pn", str(share.numbers[row] - first))]
            flags += [("backend_flags", backend_in(share.release, backend))] * (len(shares) > 1)
            flags += [(flag, values[row]) for flag, values in share.marks.items() if values[row]]
            added = {"to": share.seconds[row], "padd": share.timer.added_turns[row]}
            flags += [(flag, f"{value:.12f}") for flag, value in added.items() if abs(value) > 1e-12]
            name = toa.name if len(toa.name) > 1 and not toa.fixed else f"toa{row}"
            fields = [
                name,
                repr(toa.frequency),
                f"{toa.day + Decimal(toa.fraction):.17f}",
                repr(tim.entries[row].error),
            ]
            lines.append(
                " ".join(["", *fields, codes[toa.site, sites[row]], *(f"-{flag} {value}" for flag, value in flags)])
            )
    return "\n".join(lines) + "\n"


def _site_code(code: str, site: str, tempo2: bool) -> str:
    """The two packages take some codes for different telescopes."""
    try:
        return code if site_name(code, "", tempo2=tempo2) == site else site
    except InputError:
        return site
