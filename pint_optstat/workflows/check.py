"""What was read, changed or ignored, and whether each fit has converged."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

from ..adapters.noise_files.sources import NoiseSource, load_noise
from ..conventions import DEFAULT_GAMMA, YEAR
from ..engine.array import fourier_basis, prepare
from ..errors import REFIT_STOPPED_SHORT, Note
from ..noise.model import NoiseModel, RedTerm
from ..parallel import parallel_map
from ..provenance import provenance
from ..pulsar import Pulsar, time_range
from ..report.results import CheckResult
from ..statistics.shared.health import Health, health
from .notes import gathered_notes


def check(
    pulsars: Sequence[Pulsar], noise: NoiseSource = "par", *, waive: Collection[str] = (), jobs: int | None = None
) -> CheckResult:
    """A row for each pulsar. χ² is under `noise`, with its common process if it has one."""
    pulsars = prepare(pulsars, exact=False, fewest=1)
    model = load_noise(noise, pulsars, waive=waive)
    healths = parallel_map(
        partial(_health, pulsars, _with_common(model, pulsars)), range(len(pulsars)), jobs, "Checking"
    )
    unconverged = [
        Note("warning", pulsar.name, "the timing fit has not converged; pass --refit")
        for pulsar, each in zip(pulsars, healths, strict=True)
        if not each.converged
        and pulsar.origin.timing not in ("feather", "enterprise")
        and not any(REFIT_STOPPED_SHORT in note.text for note in pulsar.origin.notes)
    ]
    notes = [
        note for note in gathered_notes(pulsars, model.notes, unconverged) if "far from converged" not in note.text
    ]
    rows = []
    for pulsar, each in zip(pulsars, healths, strict=True):
        own = [note for note in notes if note.subject == pulsar.name]
        rows.append(
            {
                "name": pulsar.name,
                "toas": len(pulsar.times),
                "dm_measurements": len(pulsar.dm.rows) if pulsar.dm else 0,
                "span_years": pulsar.span / YEAR,
                "parameters": pulsar.design_matrix.shape[1],
                **each._asdict(),
                "ephemeris": pulsar.origin.ephemeris,
                "clock": pulsar.origin.clock,
                "toas_beyond_clocks": pulsar.origin.toas_beyond_clocks if pulsar.origin.resources else None,
                "mends": [note.text for note in own if note.kind == "mend"],
                "ignored": [note.text for note in own if note.kind == "ignored"],
                "ignored_lines": pulsar.origin.ignored_lines,
                "noise_warnings": [note.text for note in own if note in model.notes and note.kind == "warning"],
            }
        )
    return CheckResult.create(
        pulsars=rows, noise=model.describe(), notes=notes, provenance=provenance(pulsars, {}, model.files)
    )


def _with_common(model: NoiseModel, pulsars: Sequence[Pulsar]) -> NoiseModel:
    if not model.common_amplitude:
        return model
    basis = fourier_basis(model.common_modes or 30, model.span or time_range(pulsars)[1])
    common = RedTerm(model.common_amplitude, model.common_gamma or DEFAULT_GAMMA, basis, "common")
    return replace(model, pulsars={pulsar.name: model[pulsar.name].with_red(common) for pulsar in pulsars})


def _health(pulsars: Sequence[Pulsar], model: NoiseModel, index: int) -> Health:
    return health(pulsars[index], model[pulsars[index].name])
