"""Noise files and folders: enterprise JSON, the nested MDC2 JSON, and PAL2 text."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...data.identity import canonical_name
from ...data.pulsar import Pulsar
from ...support.errors import InputError, Note, require
from ..text_files.lines import TextFile, before_comment, is_number, parse_number, read_text, visible
from .dictionary import TERMS_KEY
from .keys import OURS, PULSAR_NAME, KeySplitter, Value, common_key, is_noise_entry, spread_lists

MAX_NOISE_BYTES = 64 * 2**20

ENTERPRISE_NAME, _WHOLE_NAME = "enterprise_noise.json", "noise.json"
_NOISE_FILE = re.compile(r".*(\.json|noise.*\.txt)(\.gz)?", re.IGNORECASE)
_NESTED_KEYS = {"equad": "log10_tnequad", "rn_log10_A": "red_noise_log10_A", "rn_spec_ind": "red_noise_gamma"}
# The EPTA keeps each process's number of modes in a file of its own, by pulsar. These are its keys for them.
_EPTA_COUNTS = {
    "red_dict.json": "red_components",
    "dm_dict.json": "dm_gp_components",
    "chrom_dict.json": "chrom_components",
}
_PAL2_WHITE = {"efac": "efac", "equad": "log10_tnequad", "jitter_q": "log10_ecorr"}
_PAL2_RED = {
    "rn-amplitude": "red_noise_log10_A",
    "rn-spectral-index": "red_noise_gamma",
    "dm-amplitude": "dm_gp_log10_A",
    "dm-spectral-index": "dm_gp_gamma",
}
_ENDINGS = re.compile(
    r"(?:red_noise_|dm_gp_|chrom_gp_|^gw_)?(?:log10_a|gamma)$|(?:(?:dm)?efac|log10_(?:t2|tn|dm)?equad|log10_ecorr)$",
    re.IGNORECASE,
)


def read_noise_entries(path: Path, pulsars: Sequence[Pulsar]) -> tuple[dict[str, Value], dict[str, str], list[Note]]:
    """The entries of a file or of a folder's files under enterprise's keys, the files' hashes, and notes."""
    require(path.exists(), f"{path}: no such noise file or folder; give `noise` par, none, fit or a path")
    paths = [path]
    if path.is_dir():
        paths = [file for file in sorted(path.iterdir()) if _NOISE_FILE.fullmatch(file.name) and file.name[0] != "."]
    entries: dict[str, Value] = {}
    hashes, notes = {}, []
    if path / ENTERPRISE_NAME in paths and path / _WHOLE_NAME in paths:
        paths.remove(path / ENTERPRISE_NAME)
        notes.append(
            Note("ignored", "", f"{path / ENTERPRISE_NAME}, which restates part of {_WHOLE_NAME} for enterprise")
        )
    for each in paths:
        file = read_text(each, MAX_NOISE_BYTES)
        text = visible(file.text).strip()
        require(text, f"{each} is empty; give a file of noise parameters")
        is_json = text[0] in "{[" or ".json" in each.name.lower()
        written = (_json_pairs if is_json else _text_pairs)(file, pulsars)
        if count_key := _EPTA_COUNTS.get(each.name.lower().removesuffix(".gz")):
            written = ((f"{key}_{count_key}" if PULSAR_NAME.fullmatch(key) else key, value) for key, value in written)
        pairs = _with_owner(list(spread_lists((_usual_case(key), value) for key, value in written)), pulsars)
        holds_noise = count_key or any(
            is_noise_entry(key) or PULSAR_NAME.match(key) and isinstance(value, float) for key, value in pairs
        )
        if not holds_noise or any(key.endswith("format_version") and not key.startswith(OURS) for key, _ in pairs):
            notes.append(Note("ignored", "", f"{each} holds no noise parameters"))
            continue
        hashes[str(each)] = file.sha256
        for key, value in pairs:
            earlier = entries.setdefault(key, Value(value, key, str(each)))
            if key == "nmodel" or earlier.value == value or earlier.value is value:
                continue
            raise InputError(f"{each}: {key} is {value} here but {earlier.value} in {earlier.source}; give one value")
    require(entries, f"{path} holds no noise parameters; give enterprise JSON, MDC2 JSON or PAL2 text")
    return entries, hashes, notes


def _with_owner(pairs: list[tuple[str, Any]], pulsars: Sequence[Pulsar]) -> list[tuple[str, Any]]:
    """In the file of one pulsar, a key without a name, such as n_earth, is that pulsar's."""
    split = KeySplitter(pulsars)
    owners = [split(key)[0] or (match[0] if (match := PULSAR_NAME.match(key)) else None) for key, _ in pairs]
    if len(named := set(owners) - {None}) != 1:
        return pairs
    return [
        (key if owner or common_key(key) or not is_noise_entry(key) else f"{min(filter(None, named))}_{key}", value)
        for owner, (key, value) in zip(owners, pairs, strict=True)
    ]


def _usual_case(key: str) -> str:
    key = re.sub(r"^[bj](?=\d{4})", lambda letter: letter[0].upper(), key.strip())
    return _ENDINGS.sub(lambda ending: ending[0].lower().replace("log10_a", "log10_A"), key)


def _owner(file: TextFile, pulsars: Sequence[Pulsar]) -> str:
    """The pulsar that a file of bare keys is named after, loaded or not."""
    stem = canonical_name(file.path.name).lower()
    for pulsar in sorted(pulsars, key=lambda pulsar: -len(pulsar.name)):
        if re.search(rf"(?<![\d]){re.escape(canonical_name(pulsar.name).lower())}(?![a-z\d])", stem):
            return pulsar.name
    return re.split(r"[_.]", file.path.name)[0]


class _Pairs(list[tuple[str, Any]]):
    """A JSON object that keeps a repeated key, which a dict would drop."""


def _json_pairs(file: TextFile, pulsars: Sequence[Pulsar]) -> Iterator[tuple[str, Any]]:
    try:
        document = json.loads(visible(file.text).replace("\xa0", " "), object_pairs_hook=_Pairs)
    except json.JSONDecodeError as error:
        raise InputError(f"{file.path} line {error.lineno}: not valid JSON ({error.msg}); correct it") from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{file.path} is nested too deeply or holds a number too long; give plain noise JSON"
        ) from None
    for key, value in document if isinstance(document, _Pairs) else ():
        if key.endswith(TERMS_KEY) or not isinstance(value, _Pairs):
            yield key, _as_dictionaries(value) if key.endswith(TERMS_KEY) else _as_number(value)
            continue
        for inner, number in value:
            name = _NESTED_KEYS.get(inner.lower().replace("log10_a", "log10_A"), inner)
            yield name if name.startswith(key) else f"{key}_{name}", _as_number(number)


def _as_dictionaries(value: Any) -> Any:
    if isinstance(value, _Pairs):
        return {key: _as_dictionaries(each) for key, each in value}
    return list(map(_as_dictionaries, value)) if isinstance(value, list) else value


def _as_number(value: Any) -> Any:
    return (
        parse_number(value.strip(), "a noise value") if isinstance(value, str) and is_number(value.strip()) else value
    )


def _text_pairs(file: TextFile, pulsars: Sequence[Pulsar]) -> Iterator[tuple[str, Any]]:
    owner = _owner(file, pulsars)
    for number, line in enumerate(file.lines, 1):
        words = before_comment(line).split()
        if not words:
            continue
        where = f"{file.path} line {number}"
        require(len(words) == 2, f"{where}: a noise line is a name and one value; correct it or start it with #")
        value = parse_number(words[1], f"{where}: {words[0]}")
        term, _, backend = words[0].partition("-")
        if words[0].lower() in _PAL2_RED:
            yield f"{owner}_{_PAL2_RED[words[0].lower()]}", value
        elif term.lower() in _PAL2_WHITE:
            yield "_".join(filter(None, (owner, backend, _PAL2_WHITE[term.lower()]))), value
        else:
            yield words[0] if is_noise_entry(_usual_case(words[0])) else f"{owner}_{words[0]}", value
