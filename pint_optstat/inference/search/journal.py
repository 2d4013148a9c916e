"""Each pulsar's progress in a search, kept so that a killed run resumes to the same numbers."""

import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...data.pulsar import Pulsar
from ...noise.description import describe, from_description
from ...noise.model import PulsarNoise
from ...support.errors import InputError
from ...support.storage import json_text, read_json, stamp, write_text
from ..identity import identity_of
from .events import Event

Progress = tuple[PulsarNoise, dict[str, Event]]
_REVISION = 3  # of the search; another one's progress is not taken up


def remembered(folder: Path | None, pulsar: Pulsar, settings: object, step: Callable[[], Progress]) -> Progress:
    """What `step` gives, from `folder` if it is there. `settings` must be all else that it depends on."""
    path = folder and folder / f"search-{identity_of([pulsar], _REVISION, settings)}.json"
    if path and path.exists():
        with suppress(InputError, KeyError, TypeError, ValueError):  # a damaged file costs time, not the run
            return _progress(read_json(path, "search"))
    noise, events = step()
    terms = [{"term": describe(term), "values": term.values} for term in noise.terms]
    text = json_text({**stamp("search"), "terms": terms, "events": events})
    if path:
        with suppress(OSError):
            write_text(path, text)
    return _progress(json.loads(text))  # so that a run rounds alike, whether or not it was interrupted


def _progress(stored: dict[str, Any]) -> Progress:
    terms = (from_description(each["term"]).at(each["values"]) for each in stored["terms"])
    return PulsarNoise(tuple(terms), complete=True), {name: Event(**each) for name, each in stored["events"].items()}
