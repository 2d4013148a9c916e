"""Sensitivity curves as a result."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...adapters.loading import load
from ...adapters.noise_files.sources import NoiseSource
from ...data.provenance import provenance
from ...data.pulsar import time_range
from ...data.quantities import in_unit
from ...engine.array import Reducer
from ...engine.plan import check_pulsar_count
from ...noise.stated_priors import StatedPriors
from ...report.sensitivity import Sensitivity
from ...simulation.sensitivity import ArraySensitivity, inverse_density, usual_frequencies
from ...support.errors import require
from ...support.parallel import single_threaded, threaded_map
from ...support.progress import one_job
from ...support.types import Array
from ..analysis.analysis import Analysis
from ..analysis.steps import choose_noise, fixed_model
from ..data import Data, as_pulsars
from ..keywords import passing_on
from ..noise_choice.common_process import choose_common
from ..notes import cut_entries, gathered_notes
from ..options import NAMES, NOISE_OPTIONS
from ..settings import Settings

_SHARED = (*NOISE_OPTIONS, "waive", "jobs", "checkpoint")
_MOST_FREQUENCIES, _ENOUGH_TO_INTEGRATE = 10_000, 30
_NSIDE, _THRESHOLD_SNR = 16, 3.0


def checked_frequencies(given: Any) -> Array:
    """In Hz, and in the order given."""
    frequencies = np.ravel(np.array(in_unit(given, "Hz", "frequencies"), dtype=float))
    require(
        0 < len(frequencies) <= _MOST_FREQUENCIES and np.all((frequencies >= 1e-12) & (frequencies <= 1e-3)),
        f"`frequencies` takes up to {_MOST_FREQUENCIES:,} values in Hz, from 1e-12 to 1e-3, such as 6.1e-9",
    )
    return frequencies


@passing_on(Analysis, load, but=set(NAMES) - set(_SHARED))
def sensitivity(pulsars: Data, noise: NoiseSource = "par", *, frequencies: Any = None, **options: Any) -> Sensitivity:
    """The strain of the array's noise, by frequency and direction (Hazboun, Romano and Smith 2019).

    Args:
        pulsars: as `load` gives them, or paths for it.
        noise: a fit, or anything that `load_noise` takes. Its common process counts as noise.
        frequencies: in Hz or as a quantity. By default from a fifth of 1/T to the cadence, evenly in the logarithm.
        **options: those of `load`, and those of `Analysis` that choose the noise, such as `amplitude` and `modes`.

    Returns:
        Characteristic strains at each `frequency`: `by_pulsar`, `background`, `single_source` and
        `power_law_integrated`; and a map, `sky`.
    """
    settings = Settings(noise=noise, **{name: options.pop(name) for name in _SHARED if name in options})
    given = None if frequencies is None else checked_frequencies(frequencies)
    pulsars = as_pulsars(pulsars, waive=settings.waive, jobs=settings.jobs, **options)
    check_pulsar_count(pulsars)
    settings.check_size(len(pulsars))
    with single_threaded(), one_job():
        chosen = choose_noise(pulsars, settings, StatedPriors.of(settings.prior))
        common = choose_common(chosen, settings)
        model = fixed_model(pulsars, chosen, common, settings, Reducer())
        pulsars, shown = model.pulsars, usual_frequencies(pulsars) if given is None else given
        cycles = shown * time_range(pulsars)[1]
        # The power-law-integrated curve and the shares are integrals, which a few frequencies cannot give.
        covers = cycles.min() <= 1 and np.sum((cycles > 0.5) & (cycles < 10)) >= _ENOUGH_TO_INTEGRATE
        grid = np.unique(shown) if covers else np.union1d(shown, usual_frequencies(pulsars))
        inverse = threaded_map(
            lambda each: inverse_density(each, chosen[each.name], [*model.processes(each), model.common], grid),
            pulsars,
            settings.jobs,
            "Sensitivity",
        )
    found, places = ArraySensitivity(pulsars, grid, np.array(inverse)), np.searchsorted(grid, shown)
    best = places[np.argmin(found.single_source[places])]
    return Sensitivity.create(
        frequency=shown,
        pulsars=[pulsar.name for pulsar in pulsars],
        positions=model.positions,
        by_pulsar=found.by_pulsar[:, places],
        background=found.background[places],
        single_source=found.single_source[places],
        power_law_integrated=found.power_law_integrated(_THRESHOLD_SNR)[places],
        threshold_snr=_THRESHOLD_SNR,
        shares=found.shares(model.gamma),
        sky={"frequency": grid[best], "nside": _NSIDE, "strain": found.sky(best, _NSIDE)},
        common_amplitude=model.amplitude,
        common_amplitude_source=common.source,
        gamma=model.gamma,
        modes=model.fourier_modes,
        noise=chosen.describe(),
        **({"noise_choice": chosen.choice} if chosen.choice else {}),
        **cut_entries(pulsars),
        notes=gathered_notes(pulsars, chosen, common.notes, model.notes),
        provenance=provenance(
            pulsars, {name: getattr(settings, name) for name in ("amplitude", "gamma", "modes")}, chosen.files
        ),
    )
