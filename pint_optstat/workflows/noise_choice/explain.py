"""A noise model laid out for its reader: a page for each pulsar, the events as a table, and a file for enterprise."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...adapters.noise_files.readers import ENTERPRISE_NAME
from ...adapters.noise_files.writing import for_enterprise
from ...data.pulsar import Pulsar, sorted_by_name
from ...inference.chain import Chain
from ...noise.model import NoiseModel, common_power_law
from ...report import noise_pages
from ...report.folders import OutputFolder
from ...report.tables import csv_text
from ...statistics.noise_checks.portrait import Value, portrait
from ...support.errors import Note
from ...support.parallel import parallel_map
from ...support.phrases import some_of
from ...support.storage import json_text, stamp
from ...support.types import PathLike
from .usual_terms import default_basis

VALUES_NAME, _EVENTS_NAME = "noise_values.json", "events.csv"
_EVENT_KEYS = ("pulsar", "term", "mjd", "probability", "seconds", "days", "chromatic_index", "mhz")


def pages_folder(path: PathLike, pulsars: Sequence[Pulsar] = ()) -> OutputFolder:
    """Refused now if a file of the user's is in the way."""
    folder = OutputFolder(Path(path), "noise_values", lambda folder: ())
    pages = (noise_pages.page_name(pulsar.name) for pulsar in pulsars)
    folder.check([VALUES_NAME, _EVENTS_NAME, ENTERPRISE_NAME, noise_pages.INDEX_NAME, *pages])
    return folder


def write_pages(
    pulsars: Sequence[Pulsar], model: NoiseModel, out: PathLike, chain: Chain | None, seed: int, jobs: int | None
) -> list[Note]:
    """Returns a warning if the file for enterprise lacks a term."""
    pulsars, folder = model.without_outliers(sorted_by_name(pulsars)), pages_folder(out, pulsars)
    basis = default_basis(pulsars, model.common_modes, model.span)
    common = model.common(basis) or common_power_law(basis, 1e-30, 13 / 3)

    def page(index: int) -> tuple[str, list[Value]]:
        pulsar = pulsars[index]
        noise = model[pulsar.name].in_enterprise_units()
        drawn = portrait(pulsar, noise, common, chain.columns if chain else {}, seed)
        rows = [row for row in model.choice if row["pulsar"] == pulsar.name]
        return noise_pages.pulsar_page(drawn, rows, from_chain=chain is not None), drawn.values

    names = [pulsar.name for pulsar in pulsars]
    pages = dict(zip(names, parallel_map(page, range(len(pulsars)), jobs, "Pages"), strict=True))
    exported, left_out = for_enterprise(model, pulsars)
    values: dict[str, Any] = {name: own for name, (_, own) in pages.items()}
    texts = {noise_pages.page_name(name): text for name, (text, _) in pages.items()} | {
        noise_pages.INDEX_NAME: noise_pages.index_page(names, model.choice, left_out),
        _EVENTS_NAME: csv_text((row for row in model.choice if "mjd" in row), _EVENT_KEYS),
        ENTERPRISE_NAME: json_text(exported),
        VALUES_NAME: json_text({**stamp("noise_values"), "values": values, "noise_choice": model.choice}),
    }
    folder.write({name: text.encode("utf-8", "backslashreplace") for name, text in texts.items()})
    lacks = [f"{name} ({', '.join(terms)})" for name, terms in left_out.items()]
    text = f"enterprise has no keys for some terms, so {ENTERPRISE_NAME} lacks them: {some_of(lacks, len(lacks))}"
    return [Note("warning", "", text, "noise", "not exported", left_out)] if left_out else []
