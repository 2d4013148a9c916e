"""How the package tells users about their input: errors that stop a run, and notes that do not.

A message names an option as Python has it, in backticks: `modes`, `noise='fit'`, `offline=True`. The command line
restates those as flags.
"""

import importlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from numbers import Real
from types import ModuleType
from typing import Any, Literal

# What a warning is about, the gravest first.
Topic = Literal[
    "misfit",
    "left out",
    "approximation",
    "clock",
    "noise",
    "chain",
    "burn-in",
    "timing",
    "convergence",
    "position",
    "refit",
    "result",
    "file",
    "option",
    "records",
    "",
]


class InputError(ValueError):
    """Bad input. The message is one line that names the place, the cause and the remedy."""


@dataclass(frozen=True)
class Note:
    """Something that was changed (`mend`), passed over (`ignored`), doubtful (`warning`) or chosen (`info`).

    Notes of one `code` say the same of different pulsars, and have in `values` what differs. When they share a line,
    each `name` is listed, and the one of most `seconds` is quoted. A note without a code stands for itself.
    """

    kind: Literal["mend", "ignored", "warning", "info"]
    subject: str
    text: str
    topic: Topic = ""
    code: str = ""
    values: Mapping[str, Any] = field(default_factory=dict, compare=False)
    withholds_verdict: bool = False

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Note":
        """Earlier releases stored no `withholds_verdict`, and went by two of the topics."""
        return cls(**{"withholds_verdict": stored.get("topic") in ("left out", "approximation"), **stored})

    def __str__(self) -> str:
        return f"{self.subject}: {self.text}" if self.subject else self.text


def left_out(subject: str, text: str, code: str, name: str) -> Note:
    """That a part of the model is not used. Each such note withholds the verdict."""
    return Note("warning", subject, text, "left out", code, {"name": name}, withholds_verdict=True)


def waived_note(subject: str, key: str, model: str = "model") -> Note:
    return left_out(subject, f"{key} is waived and left out of the {model}", "waived", key)


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)


def check_count(name: str, value: Any, most: int, least: int = 1) -> None:
    """Refuse at once a count that could only end in a full memory or a run without end."""
    require(
        value is None or (isinstance(value, Real) and least <= float(value) <= most and float(value).is_integer()),
        f"`{name}` is {value}; give a whole number from {least} to {most:,}",
    )


def one_line(error: BaseException) -> str:
    return " ".join(str(error).split()) or type(error).__name__


@contextmanager
def damaged_if_failing(path: object, remedy: str) -> Iterator[None]:
    """For taking apart a stored file, where a missing or mistyped entry means that it is damaged."""
    try:
        yield
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({type(error).__name__}: {one_line(error)[:100]}); {remedy}") from None


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs {module.split('.')[0]}: install the extra with pip install '.[{extra}]'"
        ) from None
