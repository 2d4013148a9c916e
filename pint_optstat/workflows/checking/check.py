"""What was read, changed or ignored, and whether the timing and noise models describe the data."""

from collections.abc import Collection, Sequence
from functools import partial
from typing import Any, NamedTuple

from ...adapters.loading import load
from ...adapters.noise_files.sources import NoiseSource
from ...adapters.par_fit import stated_noises
from ...data.provenance import provenance
from ...data.pulsar import Pulsar, time_range
from ...data.units import YEAR
from ...engine.plan import prepare, whitener_of
from ...inference.timing_errors import lacking_parameters_note, mended_whitener
from ...noise.bases import fourier_basis
from ...noise.model import NoiseModel
from ...report.results import CheckResult
from ...statistics.noise_checks.convergence import Convergence, convergence
from ...statistics.noise_checks.health import DmFit, Epoch, Health, dm_fit, health, notable_epochs
from ...statistics.noise_checks.misfit import dm_notes
from ...support.errors import Note
from ...support.parallel import parallel_map
from ...support.types import Array, PathLike
from ..data import Data, as_pulsars
from ..keywords import passing_on
from ..noise_choice.choice import load_noise
from ..noise_choice.conventions import reading_gains, votes_by_release
from ..notes import cut_entries, gathered_notes
from .outliers import OUTLYING_SIGMAS, clock_notes, outlier_notes, shared_epochs
from .par_copies import write_par_copies


class _Checked(NamedTuple):
    health: Health
    convergence: Convergence
    dm_fit: DmFit | None
    notable: list[Epoch]
    gains: Array | None
    lacking: list[str]  # timing parameters


@passing_on(load)
def check(
    pulsars: Data,
    noise: NoiseSource = "par",
    *,
    waive: Collection[str] = (),
    jobs: int | None = None,
    noise_model: PathLike | None = None,
    write_par: PathLike | None = None,
    **loading: Any,
) -> CheckResult:
    """A row for each pulsar, its outlying epochs, and a warning if the data prefer another reading of the noise.

    Args:
        pulsars: as `load` gives them, or paths for it.
        noise: as for `load_noise`. χ² is under it, with a dictionary's common process if it has one.
        waive: par-file terms that may be left out.
        jobs: worker processes.
        noise_model: what a dictionary's keys mean.
        write_par: a new folder, for a copy of the data set whose par files state this noise.
        **loading: keywords of `load`, for paths.

    Returns:
        A row for each pulsar in `pulsars`, and every note in `notes`.
    """
    given = as_pulsars(pulsars, waive=waive, jobs=jobs, **loading)
    pulsars = prepare(given, exact=False, fewest=1)
    model = load_noise(noise, pulsars, waive=waive, noise_model=noise_model, jobs=jobs)
    written = write_par_copies(pulsars, model, write_par) if write_par else []
    pulsars = model.without_outliers(pulsars)
    job = partial(_check_one, pulsars, model, _with_common(model, pulsars))
    checked = dict(
        zip((each.name for each in pulsars), parallel_map(job, range(len(pulsars)), jobs, "Checking"), strict=True)
    )
    outliers = {
        name: [each for each in own.notable if abs(each.sigmas) >= OUTLYING_SIGMAS] for name, own in checked.items()
    }
    shared = shared_epochs({name: own.notable for name, own in checked.items()})
    gains = {name: own.gains for name, own in checked.items() if own.gains is not None}
    found = [*votes_by_release(pulsars, model, gains), *clock_notes(shared), *written]
    for pulsar in pulsars:
        found += [note for note in pulsar.origin.notes if note.topic == "records"]
        found += [lacking_parameters_note(pulsar.name, names)] if (names := checked[pulsar.name].lacking) else []
        found += dm_notes(pulsar.name, checked[pulsar.name].dm_fit)
        found += outlier_notes(pulsar.name, outliers[pulsar.name])
    notes = gathered_notes(pulsars, model, found)
    rows = [_row(each, checked[each.name], model, notes) | {"outlying_epochs": outliers[each.name]} for each in pulsars]
    return CheckResult.create(
        pulsars=rows,
        noise=model.describe(),
        noise_assumed=model.assumptions,
        shared_epochs=shared,
        **({"noise_choice": model.choice} if model.choice else {}),
        **cut_entries(pulsars),
        notes=notes,
        provenance=provenance(pulsars, {}, model.files),
    )


def _row(pulsar: Pulsar, found: _Checked, model: NoiseModel, notes: Sequence[Note]) -> dict[str, Any]:
    own = [note for note in notes if note.subject == pulsar.name]
    return {
        "name": pulsar.name,
        "toas": len(pulsar.times),
        "dm_measurements": len(pulsar.dm.rows) if pulsar.dm else 0,
        "span_years": pulsar.span / YEAR,
        "parameters": pulsar.design_matrix.shape[1],
        **found.health._asdict(),
        **found.convergence._asdict(),
        **(found.dm_fit._asdict() if found.dm_fit else {}),
        "ephemeris": pulsar.origin.ephemeris,
        "clock": pulsar.origin.clock,
        "toas_beyond_clocks": pulsar.origin.toas_beyond_clocks if pulsar.origin.resources else None,
        "mends": [note.text for note in own if note.kind == "mend"],
        "ignored": [note.text for note in own if note.kind == "ignored"],
        "ignored_lines": pulsar.origin.ignored_lines,
        "noise_warnings": [note.text for note in own if note in model.notes and note.kind == "warning"],
    }


def _with_common(model: NoiseModel, pulsars: Sequence[Pulsar]) -> NoiseModel:
    """A par file's own is left out, so that χ² is what a timing package finds."""
    in_par_files = model.source == "par" and not any(pulsar.origin.noise_dictionary for pulsar in pulsars)
    if in_par_files or not (model.common_amplitude or model.common_shape):
        return model
    common = model.common(fourier_basis(model.common_modes or 30, model.span or time_range(pulsars)[1]))
    return model.with_pulsars(
        {pulsar.name: model[pulsar.name].with_terms(*filter(None, [common])) for pulsar in pulsars}
    )


def _check_one(pulsars: Sequence[Pulsar], model: NoiseModel, with_common: NoiseModel, index: int) -> _Checked:
    pulsar, noise = pulsars[index], with_common[pulsars[index].name]
    whitener = whitener_of(pulsar, noise)
    found, stated = health(whitener, noise), not model.made_by and len(pulsar.origin.parts) < 2
    mended, lacking = mended_whitener(whitener, noise)
    height = mended.log_likelihood(noise.corrected(pulsar)) if lacking else found.log_likelihood
    return _Checked(
        found,
        convergence(pulsar, [model[pulsar.name], *stated_noises(pulsar)]),
        dm_fit(whitener, noise) if pulsar.dm else None,
        notable_epochs(mended, noise),
        reading_gains(mended.pulsar, noise, height) if stated else None,
        lacking,
    )
