"""Text files as people save them, decoded in one place and reversibly."""

from __future__ import annotations

import codecs
import gzip
import hashlib
import io
import math
import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...support.errors import InputError, one_line, require

MAX_FILE_BYTES = 256 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]{1,3})?")
# A script that appends a flag to a CRLF line strands the CR before it. tempo2 reads on, and so do we.
_STRANDED_RETURN = re.compile(r"\r[ \t]+-[A-Za-z]")
_LINE_BREAK = re.compile(r"(?<=\n)|(?<=\r)(?!\n|[ \t]+-[A-Za-z])")
# Blanked out rather than removed, so that columns still index the source text.
_INVISIBLE = {ord(character): " " for character in "\ufeff\u200b\x1a"}


@dataclass(frozen=True)
class TextFile:
    """`lines` keep their endings, so that `encode(lines)` gives the file back byte for byte."""

    path: Path
    lines: tuple[str, ...]
    encoding: str = "utf-8"
    mark: bytes = b""
    compressed: bool = False
    sha256: str = ""
    size: int = 0

    @property
    def text(self) -> str:
        return "".join(self.lines)

    def encode(self, lines: Sequence[str]) -> bytes:
        content = self.mark + "".join(lines).encode(self.encoding)
        return gzip.compress(content, mtime=0) if self.compressed else content


def split_lines(text: str) -> tuple[str, ...]:
    """Split at LF, CRLF and CR only: `str.splitlines` also splits at characters that code pages use for text."""
    if "\r" in text and _STRANDED_RETURN.search(text):
        return tuple(filter(None, _LINE_BREAK.split(text)))
    return tuple(io.StringIO(text, newline=""))


def visible(line: str) -> str:
    return line if line.isascii() and "\x1a" not in line else line.translate(_INVISIBLE)


def file_hash(path: str | Path) -> str:
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def check_file(path: Path, limit: float = math.inf) -> None:
    require(path.exists(), f"{path}: no such file; check the path")
    require(path.is_file(), f"{path} is not a regular file; give a file")
    require(path.stat().st_size <= limit, _too_large(path, limit))


def _too_large(path: Path, limit: float) -> str:
    return f"{path} is larger than the limit of {limit / 2**20:g} MiB for such a file; check that it is the right one"


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> TextFile:
    check_file(path, limit)
    try:
        stored = content = path.read_bytes()
        compressed = stored.startswith(b"\x1f\x8b")
        if compressed:
            content = _decompressed(stored, limit)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path} cannot be read ({one_line(error)}); restore the file") from None
    require(len(content) <= limit, _too_large(path, limit))
    mark, encoding = next((entry for entry in _MARKS if content.startswith(entry[0])), (b"", _guess(content)))
    try:
        text = content[len(mark) :].decode(encoding)
    except UnicodeDecodeError:
        require(encoding == "utf-8", f"{path} starts as {encoding} but is damaged; save it again as UTF-8")
        encoding = "latin-1"  # maps every byte, so nothing is lost whatever the code page was
        text = content[len(mark) :].decode(encoding)
    require("\0" not in text, f"{path} holds binary data, not text; check that it is the right file")
    digest = hashlib.sha256(stored).hexdigest()
    return TextFile(path, split_lines(text), encoding, mark, compressed, digest, len(content))


def _decompressed(stored: bytes, limit: int) -> bytes:
    """In pieces, since a read up to the limit would set aside that much memory at once."""
    stream, content = gzip.GzipFile(fileobj=io.BytesIO(stored)), io.BytesIO()
    while content.tell() <= limit and (piece := stream.read(2**22)):
        content.write(piece)
    return content.getvalue()


def _guess(content: bytes) -> str:
    """UTF-16 without a mark shows in its zero bytes."""
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def before_comment(line: str) -> str:
    """A spreadsheet's error cell, such as #REF! or #N/A, is a bad value and not the start of a comment."""
    return re.split(r"#(?![A-Z/0]+[!?]|N/A)", visible(line), maxsplit=1)[0]


def is_number(word: str) -> bool:
    return NUMBER.fullmatch(word) is not None


def with_e_exponent(word: str) -> str:
    return word.replace("D", "e").replace("d", "e")


def parse_number(word: str, what: str) -> float:
    """`what` names the file, line and field."""
    value = float(with_e_exponent(word)) if is_number(word) else math.nan
    if not math.isfinite(value):
        raise InputError(f"{what} is {word[:40]!r}, which is not a finite number; write one like 1.5 or 1.5e-3")
    return value


def is_zero(word: str) -> bool:
    return is_number(word) and not float(with_e_exponent(word))
