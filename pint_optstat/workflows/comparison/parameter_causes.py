"""Differences of the timing model: from the par files, or else from the design matrix and the residuals' shape."""

import re
from collections import Counter
from decimal import Decimal
from pathlib import Path

import numpy as np

from ...adapters.text_files.lines import is_number, with_e_exponent
from ...adapters.timing_files.par import SEXAGESIMAL, ParFile, Statement, is_noise_key, read_par
from ...data.pulsar import Origin, Pulsar
from ...engine.design import least_squares, post_fit, split_space
from ...support.errors import InputError
from ...support.types import Array
from .matched import MatchedPulsar

# These describe a fit, or have a kind of cause of their own.
_NO_PARAMETER = re.compile(
    r"PSR[JB]?|NTOA|TRES|DMRES|CHI2R?|NITS|MODE|INFO|START|FINISH|EPHEM|CLK|TZR(MJD|FRQ|SITE)|DMX(EP|F1|F2)_\d+|DMX"
)
# How many fields say which of a repeated key's lines this is.
_SELECTED = re.compile(r"(DM|FD\d?)?JUMP(DM|\d)?")
_INDEXED = ("DMOFF", "_DM", "_CM")
_OUTSIDE_THE_SPAN = 1e-4
_MOST_NAMED_COLUMNS = 6
_SLACK_BESIDE_SHAPES = 5  # an inferred shape is known less well where the timing fit absorbs it

Stated = dict[str, tuple[tuple[object, ...], bool, str]]
"""By a parameter's name: its value, whether it is fitted, and the value as it is written."""


def _value(word: str) -> object:
    if ":" in word and SEXAGESIMAL.fullmatch(word):
        return word.startswith("-"), *map(Decimal, word.lstrip("+-").split(":"))
    return Decimal(with_e_exponent(word)) if is_number(word) else word.upper()


def _entry(statement: Statement) -> tuple[str, tuple[str, ...], bool]:
    fields, selecting = statement.fields, 1 if statement.key in _INDEXED else 0
    if _SELECTED.fullmatch(statement.key) and fields and not is_number(fields[0]):
        selecting = 3 if statement.word in ("MJD", "FREQ") else 2
    name, rest = " ".join([statement.key, *fields[:selecting]]), statement._replace(fields=fields[selecting:])
    if re.fullmatch(r"(WAVE|IFUNC)\d+|CONSTRAIN|DMMODEL", statement.key):
        return name, rest.fields[:2], False
    return name, rest.fields[:1], rest.fitted


def loaded_par(origin: Origin) -> ParFile | None:
    """None unless there is a par file, and it is still what was loaded."""
    if origin.timing not in ("pint", "tempo2") or not origin.files:
        return None
    path, digest = next(iter(origin.files.items()))
    try:
        par = read_par(Path(path))
    except InputError:
        return None
    return par if par.file.sha256 == digest else None


def _read(origin: Origin, prefix: str) -> Stated | None:
    if (par := loaded_par(origin)) is None:
        return None
    stated: Stated = {}
    seen = Counter[str]()
    for statement in par.statements:
        if not (is_noise_key(statement.key) or _NO_PARAMETER.fullmatch(statement.key)):
            name, words, fitted = _entry(statement)
            seen[name] += 1
            key = prefix + name + (f" ({seen[name]})" if seen[name] > 1 else "")
            stated[key] = tuple(map(_value, words)), fitted, " ".join(words)
    return stated


def _stated(pulsar: Pulsar) -> Stated | None:
    parts = pulsar.origin.parts
    if len(parts) < 2:
        return _read(pulsar.origin, "")
    found = [_read(part.origin, f"{part.release.name}_") for part in parts]
    return None if None in found else {name: entry for own in found for name, entry in (own or {}).items()}


def add_stated_parameters(pair: MatchedPulsar) -> bool:
    """Whether both sides have par files to compare."""
    a, b = _stated(pair.whole_a), _stated(pair.whole_b)
    if a is None or b is None:
        return False
    changed = [name for name in dict.fromkeys([*a, *b]) if a.get(name, ())[:2] != b.get(name, ())[:2]]
    moved = [name for name in changed if a.get(name, ())[:1] != b.get(name, ())[:1]]
    columns = {name: column for name in changed if (column := _column(pair, name)) is not None}
    effects = _effects(
        pair, {name: columns[name] for name in moved if name in columns}, complete=set(moved) <= columns.keys()
    )
    for name in changed:
        text = ", ".join(
            f"{side[name][2]} ({'fitted' if side[name][1] else 'fixed'}) in {label}"
            if name in side
            else f"none in {label}"
            for side, label in ((a, "A"), (b, "B"))
        )
        touched = columns[name] != 0 if name in columns and columns[name].any() else None
        sizes = pair.sizes(effects[name]) if name in effects else {} if name in moved else _freed_sizes(pair, name)
        if name in effects and (name in pair.a.parameters) != (name in pair.b.parameters):
            sizes["post_fit_rms"] = _freed_sizes(pair, name)["post_fit_rms"]  # only one side's fit absorbs the change
        pair.add("parameter", name, text, touched, **sizes)
    pair.remainder = pair.remainder - sum(effects.values())
    return True


def _column(pair: MatchedPulsar, name: str) -> Array | None:
    sides = (each for each in (pair.a, pair.b) if name in each.parameters)
    return next((each.design_matrix[:, each.parameters.index(name)] for each in sides), None)


def _effects(pair: MatchedPulsar, columns: dict[str, Array], *, complete: bool) -> dict[str, Array]:
    """Each changed value's share of the difference, if all of them have a column."""
    if not (columns and complete):
        return {}
    design, errors = np.column_stack([*columns.values(), np.ones(len(pair.rows_a))]), pair.a.errors
    steps = least_squares(design / errors[:, None], pair.remainder / errors)
    return {name: step * column for (name, column), step in zip(columns.items(), steps, strict=False)}


def _freed_sizes(pair: MatchedPulsar, name: str) -> dict[str, object]:
    """What fitting a parameter takes out of the residuals of the side that holds it fixed."""
    column, fixed = _column(pair, name), pair.b if name in pair.a.parameters else pair.a
    if column is None:
        return {"size": 0.0, "unit": "s", "post_fit_rms": 0.0}
    before, own = post_fit(fixed.design_matrix, np.column_stack([fixed.residuals, column]), fixed.errors).T
    gained = before - post_fit(own[:, None], before, fixed.errors)
    return pair.sizes(gained) | {"post_fit_rms": float(np.sqrt(np.average(gained**2, weights=fixed.errors**-2)))}


def add_fitted_columns(pair: MatchedPulsar) -> None:
    """Packages name their columns differently, so one counts only if the other side's cannot make it up."""
    for own, other, side in ((pair.a, pair.b, "A"), (pair.b, pair.a, "B")):
        names = own.parameters or [f"column {index + 1}" for index in range(own.design_matrix.shape[1])]
        doubtful = [index for index, name in enumerate(names) if name not in other.parameters]
        space = split_space(other.design_matrix, complete=False)[0] if doubtful else np.empty((0, 0))
        if (
            not doubtful
            or split_space(own.design_matrix, complete=False)[0].shape[1] <= space.shape[1]
            and len(doubtful) > 1
        ):
            continue
        for index in doubtful:
            column = own.design_matrix[:, index]
            if np.linalg.norm(column - space @ (space.T @ column)) > _OUTSIDE_THE_SPAN * np.linalg.norm(column):
                pair.add("parameter", names[index], f"fitted only in {side}", column != 0)


def add_inferred_parameters(pair: MatchedPulsar, free: Array) -> None:
    """Name the few design columns that make up the part of the difference that the fit absorbs.

    `free` are the shapes, such as the offset, that other causes may have left there.
    """
    a, named = pair.a, {cause["name"] for cause in pair.causes if cause["kind"] == "parameter"}
    absorbed, errors = pair.remainder - pair.post_fit(pair.remainder), pair.a.errors
    names = a.parameters or [f"column {index + 1}" for index in range(a.design_matrix.shape[1])]
    columns = dict(zip(names, a.design_matrix.T, strict=True))
    columns |= {
        name: each for name, each in zip(pair.b.parameters, pair.b.design_matrix.T, strict=False) if name in named
    }
    matrix, chosen = np.column_stack([absorbed, *columns.values()]), list[int]()
    lengths = np.linalg.norm(matrix[:, 1:] / errors[:, None], axis=0)
    slack = _SLACK_BESIDE_SHAPES if any(cause["inferred"] for cause in pair.causes) else 1
    while pair.is_notable((rest := post_fit(np.hstack([free, matrix[:, chosen]]), matrix, errors))[:, 0] / slack):
        if len(chosen) == _MOST_NAMED_COLUMNS:
            text = "the difference is one that the timing fit absorbs, as after a refit"
            pair.add("parameter", "several", text, **pair.sizes(post_fit(free, absorbed, errors)), inferred=True)
            return
        whitened = rest / errors[:, None]
        left = np.linalg.norm(whitened[:, 1:], axis=0)
        scores = np.abs(whitened[:, 0] @ whitened[:, 1:]) / np.where(left > 1e-6 * lengths, left, np.inf)
        chosen.append(1 + int(np.argmax(scores)))
    for index in list(chosen):  # an early choice may have stood in for two later ones
        others = [each for each in chosen if each != index]
        if not pair.is_notable(post_fit(np.hstack([free, matrix[:, others]]), absorbed, errors) / slack):
            chosen = others
    steps = least_squares(np.hstack([matrix[:, chosen], free]) / errors[:, None], absorbed / errors)
    for index, step in zip(chosen, steps, strict=False):
        if (name := list(columns)[index - 1]) not in named:
            text = "the residuals differ by the shape of this design column"
            pair.add(
                "parameter", name, text, matrix[:, index] != 0, **pair.sizes(step * matrix[:, index]), inferred=True
            )
