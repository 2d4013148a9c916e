"""Where a command's result goes: its folder, standard output, and the sampler's checkpoint on the way."""

import argparse
import hashlib
import os
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..support.errors import require
from ..support.progress import clear_progress, stage
from ..support.storage import plain
from . import flags

_OURS = ("execute", "keywords", "given", "notes", "repeated", "sources")


def recorded_options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {key: value for key, value in vars(arguments).items() if key not in _OURS}


def checked_folder(kind: Any, arguments: argparse.Namespace, *left_out: str) -> Any:
    """Find out before the work, not after it, that its result has nowhere to go."""
    if arguments.out is None:
        return None
    folder = kind._folder(arguments.out)
    folder.check(kind._usual_names(*left_out))
    return folder


def fit_files(pulsars: Any, noise: Any, chain: Any, names: Iterable[str]) -> dict[str, bytes]:
    """A fitted noise model and a sampled chain, either of which may be None, under these two names."""
    from ..adapters.chains.files import chain_bytes
    from ..adapters.noise_files.writing import dictionary_from_model
    from ..support.storage import json_text

    contents = noise and json_text(dictionary_from_model(noise, pulsars)).encode(), chain and chain_bytes(chain)
    return {name: content for name, content in zip(names, contents, strict=True) if content}


@contextmanager
def checkpoints(arguments: argparse.Namespace, folder: Any) -> Iterator[Path | None]:
    """Where the sampler keeps its draws until the command has ended well."""
    from ..adapters.resources import cache_folder

    if folder is None and arguments.no_cache:
        yield None
        return
    command = hashlib.sha256(
        repr([os.getcwd(), arguments.paths, *map(vars(arguments).get, ("draws", "seed"))]).encode()
    ).hexdigest()[:16]
    place = folder.path / ".sampling" if folder else cache_folder() / f"sampling-{command}"
    yield place
    shutil.rmtree(place, ignore_errors=True)


def moved_aside(place: Path | None) -> str:
    return f"; the earlier fit or chain is now in {place}" if place else ""


def deliver(
    result: Any,
    arguments: argparse.Namespace,
    folder: Any = None,
    more: Mapping[str, bytes] | None = None,
    *,
    ending: str = "",
) -> None:
    """Save the result if --out asks for it, and print it."""
    from ..report.note_lines import grouped_notes
    from ..workflows.analysis.durations import FIGURES

    result.provenance["options"] |= plain(recorded_options(arguments))
    result["notes"].extend(plain(arguments.notes))
    for key in ("notes", "pulsars", "verdict", "failures"):
        if key in result:
            flags.as_flags(result[key], arguments.keywords)
    page = "report.html" if result.kind == "result" else f"{result.kind}.html"
    page = page if page in result._usual_names() else ""
    if folder:
        with stage(FIGURES):
            aside = folder.write({**(more or {}), **result._files(getattr(arguments, "jobs", 1))})
        ending = f"Wrote {Path(arguments.out, page) if page else arguments.out}{moved_aside(aside)}"
    clear_progress()
    if arguments.json:
        if folder and aside:
            print(ending, file=sys.stderr)
        sys.stdout.write(result.to_json())
        for line in grouped_notes(result.notes, "warning"):
            print(f"warning: {line}", file=sys.stderr)
    else:
        print(f"{result!r}\n\n{ending}".rstrip("\n"))


def fail_for(failures: Sequence[Any], arguments: argparse.Namespace) -> None:
    """One line for each pulsar that could not be solved. The last is the command's own, which sets its exit status."""
    lines = [f"{row.pulsar} is not solved: {row.cause}" for row in failures]
    sys.stdout.flush()
    for line in lines[:-1]:
        print(f"pint-optstat: {line}", file=sys.stderr)
    require(not lines, "".join(lines[-1:]))


def deliver_sampled(job: Callable[..., Any], kind: Any, arguments: argparse.Namespace, own: Mapping[str, Any]) -> None:
    """Run a job that loads, samples and gives a document of this kind. A bad output folder is refused first."""
    from .options import loading

    folder = kind._folder(arguments.out) if arguments.out else None
    if folder:
        folder.check(kind._usual_names())
    given = {**own, **loading(arguments), "cache": not arguments.no_cache, "refit": arguments.refit}
    with checkpoints(arguments, folder) as checkpoint:
        deliver(job(arguments.paths, checkpoint=checkpoint, **given), arguments, folder)
