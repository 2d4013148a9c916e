"""Forecasts as results."""

from ...adapters.noise_files.sources import NoiseSource
from ...data.provenance import provenance
from ...data.quantities import in_unit
from ...data.units import DEFAULT_GAMMA
from ...report.results import Forecast
from ...simulation.arrays import Schedule
from ...simulation.forecast import ideal_forecast, real_forecast
from ...support.errors import check_count, require
from ...support.types import PathLike
from ..analysis.analysis import Data, as_pulsars
from ..noise_choice.choice import load_noise
from ..notes import cut_entries, gathered_notes

MOST_STEPS = 1000


def forecast(
    pulsars: int | Data,
    amplitude: float,
    *,
    years: float = 20.0,
    gamma: float = DEFAULT_GAMMA,
    target: float = 5.0,
    steps: int = 10,
    noise: NoiseSource = "par",
    cadence: float = 20.0,
    error: float = 1e-7,
    seed: int = 0,
    jobs: int | None = None,
    noise_model: PathLike | None = None,
) -> Forecast:
    """The expected S/N against time, and when it reaches `target`.

    For a number of pulsars this is the paper's ideal array, of `cadence` TOAs a year and `error` seconds, over
    `years`. Real pulsars go on under `noise` for `years` more, observed as in their last year.

    Returns:
        The expected S/N in `time_domain` against `years`, and `years_to_target`.
    """
    require(amplitude > 0, "a forecast needs an amplitude above zero")
    check_count("steps", steps, MOST_STEPS)
    years, cadence, error = (
        in_unit(years, "yr", "years"),
        in_unit(cadence, "1/yr", "cadence"),
        in_unit(error, "s", "error"),
    )
    if isinstance(pulsars, int):
        schedule = Schedule(years=years, cadence=cadence, error=error)
        found = ideal_forecast(pulsars, schedule, amplitude, gamma, target=target, steps=steps, seed=seed)
        found |= {
            "pulsar_count": pulsars,
            "cadence": cadence,
            "error": error,
            "provenance": provenance([], {"seed": seed}),
        }
    else:
        pulsars = as_pulsars(pulsars)
        model = load_noise(noise, pulsars, noise_model=noise_model, jobs=jobs)
        found = real_forecast(pulsars, model, amplitude, gamma, years=years, target=target, steps=steps, jobs=jobs)
        found["notes"] = gathered_notes(pulsars, model.notes, found["notes"])
        found |= {
            "pulsar_count": len(pulsars),
            "noise": model.describe(),
            **cut_entries(pulsars),
            "provenance": provenance(pulsars, {}, model.files),
        }
    return Forecast.create(amplitude=amplitude, gamma=gamma, **found)
