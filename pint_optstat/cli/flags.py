"""Messages name options as Python has them. Here they become flags, and flags that do nothing get a warning."""

import argparse
import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

from ..support.errors import Note

_KEYWORD = re.compile(r"`([a-z_]+)(?:=([^`]*))?`")
_OTHER_NAMES = {"red_noise": "red_amplitude"}
_REPEATABLE = (
    "noise",
    "noise_a",
    "noise_b",
    "replace_noise",
    "clock_dir",
    "clock_dir_a",
    "clock_dir_b",
    "waive",
    "only",
    "drop",
    "prior",
    "keep",
    "require",
    "forbid",
    "model",
)


def as_flags(value: Any, known: Collection[str]) -> Any:
    """In any text of a JSON value, `modes` becomes --modes and `noise='fit'` becomes --noise fit."""

    def flag(match: re.Match[str]) -> str:
        name, given = _OTHER_NAMES.get(match[1], match[1]), match[2]
        if name not in known:
            return match[0]
        return f"--{name.replace('_', '-')}" + ("" if given in (None, "True") else " " + given.strip("'"))

    if isinstance(value, str):
        return _KEYWORD.sub(flag, value)
    if isinstance(value, dict):
        value.update({key: as_flags(each, known) for key, each in value.items()})
    elif isinstance(value, list) and value and not isinstance(value[0], int | float):
        value[:] = [as_flags(each, known) for each in value]
    return value


def given_options(parser: argparse.ArgumentParser, words: Sequence[str]) -> Counter[str]:
    """How often each option stands on the command line, by its keyword."""
    keywords = {flag: action.dest for action in parser._actions for flag in action.option_strings}
    flags = (word.split("=")[0] for word in (words[: words.index("--")] if "--" in words else words))
    return Counter(keywords[flag] for flag in flags if flag in keywords)


def repeat_notes(given: Counter[str]) -> list[Note]:
    twice = (name for name, count in given.items() if count > 1 and name not in _REPEATABLE)
    return [
        Note("warning", "", f"`{name}` is given more than once, and only the last holds", "option") for name in twice
    ]


def warn_if_idle(arguments: argparse.Namespace, names: str, *, unless: object, when: str) -> None:
    idle = [] if unless else [name for name in names.split() if arguments.given[name]]
    arguments.notes += [Note("warning", "", f"`{name}` has no effect {when}", "option") for name in idle]
