"""Changes to a par file's text that leave its order, its comments and all its other characters as they were."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from ..text_files.lines import visible
from .par import Handle, ParFile, Statement

_WITHOUT_A_FIT_FLAG = ("DMOFF", "_DM")


def _with_lines(par: ParFile, lines: Iterable[str]) -> ParFile:
    return replace(par, file=replace(par.file, lines=tuple(lines)))


def appended(par: ParFile, new: Iterable[str]) -> ParFile:
    lines = list(par.file.lines)
    ending = lines[0][len(lines[0].rstrip("\r\n")) :] or "\n"
    lines[-1] += "" if lines[-1].endswith(("\n", "\r")) else ending
    return _with_lines(par, [*lines, *(line + ending for line in new)])


def commented_out(par: ParFile, statements: Collection[Statement]) -> ParFile:
    numbers = {each.line for each in statements}
    return _with_lines(par, (f"# {line}" if at in numbers else line for at, line in enumerate(par.file.lines, 1)))


def removed(par: ParFile, statements: Collection[Statement]) -> ParFile:
    numbers = {each.line for each in statements}
    return _with_lines(par, (line for at, line in enumerate(par.file.lines, 1) if at not in numbers))


def with_fields(par: ParFile, changes: Mapping[int, Mapping[int, str]]) -> ParFile:
    """By line number, the text of each field that changes. Fields past a line's last are added, before any comment."""
    lines = list(par.file.lines)
    for number, fields in changes.items():
        for field, text in sorted(fields.items()):
            line = lines[number - 1]
            words = list(re.finditer(r"\S+", re.split(r"(?:^|\s)#", visible(line), maxsplit=1)[0]))[1:]
            start, end = words[field].span() if field < len(words) else (len(line.split(" #")[0].rstrip()),) * 2
            lines[number - 1] = line[:start] + " " * (start == end) + text + line[end:]
    return _with_lines(par, lines)


def with_value(par: ParFile, key: str, text: str, *, add: bool = True) -> ParFile:
    if lines := [each.line for each in par.statements if each.key == key.upper()]:
        return with_fields(par, {line: {0: text} for line in lines})
    return appended(par, [f"{key} {text}"]) if add else par


def statement_at(par: ParFile, handle: Handle) -> Statement:
    return next(each for each in par.statements if each.line == handle.line)


def error_in_the_file(statement: Statement, handle: Handle, error: float) -> float:
    """From the units of the design column. An angle with colons has its error in seconds."""
    return abs(handle.slope) * error * (3600 if ":" in statement.fields[handle.field] else 1)


def with_errors(par: ParFile, errors: Mapping[Handle, float], held: Collection[Handle]) -> ParFile:
    """With each fitted parameter's error after its fit flag, and the flag of each `held` one cleared."""
    statements, changes = {each.line: each for each in par.statements}, dict[int, dict[int, str]]()
    for handle, error in errors.items():
        statement = statements[handle.line]
        text = f"{error_in_the_file(statement, handle, error):.6g}"
        if statement.key in _WITHOUT_A_FIT_FLAG:
            changes[handle.line] = {handle.field + 1: text}
        else:
            is_flagged = statement._replace(fields=statement.fields[handle.field :]).fitted
            changes[handle.line] = {handle.field + 2: text} | ({} if is_flagged else _flag(statement, handle))
    for handle in (each for each in held if statements[each.line].key not in _WITHOUT_A_FIT_FLAG):
        changes[handle.line] = {handle.field + 1: "0"}
    return with_fields(par, changes)


def _flag(statement: Statement, handle: Handle) -> dict[int, str]:
    """tempo may count several terms in one flag, which then stays."""
    present = statement.fields[handle.field + 1 : handle.field + 2]
    return {} if present and re.fullmatch("[3-9A-C]", present[0]) else {handle.field + 1: "1"}
