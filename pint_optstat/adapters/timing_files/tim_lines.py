"""One line of a tim file: tempo2's free format, and the Princeton, Parkes and ITOA columns."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from ...data.flags import LineFlags
from ...support.errors import InputError
from ..text_files.lines import is_number, parse_number, with_e_exponent

_FREE = re.compile(r"\s*(\S+)\s+(\S+)\s+(\S+)\s+(\S+)\s+(\S+)")
_NOT_A_NAME = r"[0-9.\s]|$|(?i:inf|nan)(?!\S)"
_FLAG = re.compile(rf"(?<!\S)-(?!{_NOT_A_NAME})(\S+)(?:\s+(?!-(?!{_NOT_A_NAME}))(\S+))?")
_NAME_AMONG_VALUES = re.compile(rf" -(?!{_NOT_A_NAME})")
_MJD_LIKE = re.compile(r"(?<![\w.])[0-9]{5}[.,][0-9]+(?![\w.])")
_PRINCETON_DAY_ZERO = 39126  # tempo counts days from here when the number is too small for an MJD


class ToaLine(NamedTuple):
    """`start` and `end` bound the MJD in the line. Fixed columns leave it no room to grow."""

    name: str
    frequency: float
    day: int
    fraction: float
    error: float
    site: str
    flags: LineFlags
    start: int
    end: int
    fixed: bool


def looks_like_toa(line: str) -> bool:
    """Whether a line that did not parse was meant as a TOA, so that passing over it would lose data."""
    fields = line.split()
    return bool(_MJD_LIKE.search(line) and len(fields) < 3) or sum(map(_numeric_start, fields[1:4])) >= 2


def _numeric_start(word: str) -> bool:
    return word[:1].isdigit() and not word[-1].isalpha() and ":" not in word and "-" not in word


def is_free_toa(line: str) -> bool:
    match = _FREE.match(line)
    return match is not None and all(map(is_number, match.group(2, 3, 4)))


def parse_free(line: str, where: str) -> ToaLine:
    match = _FREE.match(line)
    if match is None or match[5].startswith("-"):
        raise InputError(f"{where}: a TOA needs a name, frequency, MJD, error and site; complete or remove the line")
    name, frequency, mjd, error, site = match.groups()
    return _toa(where, name, frequency, mjd, error, site, _flags(line[match.end() :]), match.span(3), fixed=False)


def _flags(text: str) -> LineFlags:
    """Nearly every line has names and values in turn, under the same names as the last."""
    words = tuple(text.split())
    names, values = _flag_names(words[::2]), words[1::2]
    if len(names) == len(values) == len(words) / 2 and not _NAME_AMONG_VALUES.search(" " + " ".join(values)):
        return LineFlags(names, values)
    return LineFlags(*zip(*_FLAG.findall(text), strict=True))


@lru_cache(maxsize=256)
def _flag_names(words: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(word[1:] for word in words if _FLAG.fullmatch(word))


def parse_fixed(line: str, where: str) -> ToaLine | None:
    """The TOA in one of tempo's column formats, or None if the line is in none of them."""
    line = line.rstrip("\r\n")
    if line[:1] == " " and line[41:42] == "." and line[79:80].strip():
        layout, site, extra = ((1, 25), (25, 34), (34, 55), (63, 71)), line[79], ("padd", line[55:63])
    elif line[1:2] == " " and line[:1].strip() and "." in line[24:32]:
        layout, site, extra = ((2, 15), (15, 24), (24, 44), (44, 53)), line[0], ("dmo", line[68:78])
    elif line[14:15] == "." and line[57:59].strip():
        layout, site, extra = ((0, 9), (34, 45), (9, 28), (28, 34)), line[57:59].strip(), ("dmo", line[45:55])
    else:
        return None
    name, frequency, mjd, error = (line[start:end].strip() for start, end in layout)
    if not all(map(is_number, (frequency, mjd, error))):
        return None
    value = extra[1].strip()
    flags = LineFlags((extra[0],), (value,)) if is_number(value) and parse_number(value, where) else LineFlags()
    start = line.index(mjd, layout[2][0])
    return _toa(where, name, frequency, mjd, error, site, flags, (start, layout[2][1]), fixed=True)


def _toa(
    where: str,
    name: str,
    frequency: str,
    mjd: str,
    error: str,
    site: str,
    flags: LineFlags,
    span: tuple[int, int],
    *,
    fixed: bool,
) -> ToaLine:
    day, _, digits = mjd.partition(".")
    if mjd.isascii() and day.isdigit() and digits.isdigit() and len(day) < 9:
        whole, fraction = int(day), float("0." + digits)
    else:
        parse_number(mjd, f"{where}: the MJD")
        exact = Decimal(with_e_exponent(mjd))
        whole = int(exact)
        fraction = float(exact - whole)
    if fixed and whole < 39000:
        whole += _PRINCETON_DAY_ZERO
    if not 30000 <= whole < 100000:
        raise InputError(f"{where}: the MJD is {mjd[:30]}, outside 30000 to 100000; check the order of the columns")
    megahertz = float("inf") if frequency.lower() == "inf" else parse_number(frequency, f"{where}: the frequency")
    if megahertz < 0:
        raise InputError(f"{where}: the frequency is negative; give MHz, or 0 for infinite frequency")
    microseconds = parse_number(error, f"{where}: the TOA error")
    return ToaLine(name, megahertz, whole, fraction, microseconds, site, flags, *span, fixed)


def shift_mjd(line: str, toa: ToaLine, seconds: float) -> tuple[str, float]:
    """The line with only its MJD moved, and the shift in seconds that its digits hold."""
    field = line[toa.start : toa.end]
    old = Decimal(with_e_exponent(field.strip()))
    if toa.fixed:
        places = toa.end - toa.start - field.index(".") - 1
    else:
        places = min(max(-int(old.as_tuple().exponent), 16), 22)  # 16 places resolve 0.01 ns
    new = round(old + Decimal(seconds) / 86400, places)
    if new == old:
        return line, 0.0
    return f"{line[: toa.start]}{new:f}{line[toa.end :]}", float((new - old) * 86400)


def add_to_flag(line: str, name: str, step: Decimal) -> str:
    """The free-format line with a numeric flag's last value higher by `step`. One that it lacks is added."""
    found = list(re.finditer(rf"(?<=\s)-{name}\s+(\S+)", line))
    if not found:
        text = line.rstrip("\r\n")
        return f"{text} -{name} {step:f}{line[len(text) :]}"
    start, end = found[-1].span(1)
    return f"{line[:start]}{Decimal(with_e_exponent(line[start:end])) + step:f}{line[end:]}"
