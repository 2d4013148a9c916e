"""TOML files that people write by hand. A mistake gets its file, key and cause."""

import difflib
import re
import tomllib
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from ...support.errors import InputError, require
from .lines import read_text, visible

Check = tuple[Callable[[Any], bool], str]
"""A test of a value, and what passes it in words."""

_MAX_BYTES = 2**20
# The memory that tomllib takes grows as the square of a key's parts.
_MOST_KEY_PARTS = 32
_DEEP_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{_MOST_KEY_PARTS}}}""")


def read_toml(path: Path) -> tuple[dict[str, Any], str]:
    """The document, and the file's SHA-256."""
    file = read_text(path, _MAX_BYTES)
    try:
        text = "\n".join(visible(line).replace("\xa0", " ").rstrip("\r\n") for line in file.lines)
        if deep := _DEEP_KEY.search(text):
            line = text.count("\n", 0, deep.start()) + 1
            raise InputError(f"{path} line {line}: a key has more than {_MOST_KEY_PARTS} dotted parts; shorten it")
        return tomllib.loads(text), file.sha256
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}; correct it") from None


def is_text(value: Any) -> bool:
    return isinstance(value, str)


def texts(value: Any) -> bool:
    return is_text(value) or (isinstance(value, list) and all(map(is_text, value)))


def is_number(value: Any) -> bool:
    return type(value) in (int, float) and value == value


TEXT: Check = (is_text, "text")
TEXTS: Check = (texts, "text, or a list of texts")
TABLES: Check = (lambda value: isinstance(value, list) and all(isinstance(each, dict) for each in value), "[[tables]]")


def as_list(value: str | list[str]) -> list[str]:
    return [value] if isinstance(value, str) else value


def one_of(*choices: str) -> Check:
    return lambda value: is_text(value) and value in choices, f"one of {', '.join(choices)}"


def check_table(table: Mapping[str, Any], checks: Mapping[str, Check], needed: Collection[str], where: str) -> None:
    for key, value in table.items():
        if key not in checks:
            near = difflib.get_close_matches(key, checks, 1)
            remedy = f"did you mean {near[0]}?" if near else f"choose from {', '.join(checks)}"
            raise InputError(f"{where}: unknown key {key!r}; {remedy}")
        require(checks[key][0](value), f"{where}: {key} is {str(value)[:40]!r}; give {checks[key][1]}")
    for key in needed:
        require(key in table, f"{where}: {key} is missing; add it")
