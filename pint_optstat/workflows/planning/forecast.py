"""Forecasts as results."""

from collections.abc import Sequence
from typing import Any

from ...adapters.loading import load
from ...adapters.noise_files.sources import NoiseSource
from ...data.provenance import provenance
from ...data.quantities import in_unit
from ...data.units import DEFAULT_GAMMA
from ...noise.model import NoiseModel
from ...report.results import Forecast
from ...simulation.arrays import Schedule
from ...simulation.forecast import check_plan, ideal_forecast, real_forecast
from ...simulation.plans import Change, Observing, Plan
from ...simulation.scaling import kappa, kappa_prime
from ...support.errors import InputError, Note, check_count, require
from ...support.progress import one_job
from ...support.types import PathLike
from ..data import Data, as_pulsars
from ..keywords import passing_on
from ..noise_choice.choice import load_noise
from ..notes import cut_entries, gathered_notes
from .plan_files import PlanSource, read_plans

MOST_STEPS = 1000


class _Unstated(float):
    """A default that is for an ideal array alone, and so must be told from the same number when that is given."""


_USUAL_CADENCE, _USUAL_ERROR = _Unstated(20.0), _Unstated(1e-7)


@passing_on(load)
def forecast(
    pulsars: int | Data,
    amplitude: float,
    *,
    years: float = 20.0,
    gamma: float = DEFAULT_GAMMA,
    target: float = 5.0,
    steps: int = 10,
    noise: NoiseSource = "par",
    cadence: float = _USUAL_CADENCE,
    error: float = _USUAL_ERROR,
    seed: int = 0,
    jobs: int | None = None,
    noise_model: PathLike | None = None,
    plan: PlanSource | None = None,
    keep: str | Sequence[str] = (),
    hours: float | None = None,
    **loading: Any,
) -> Forecast:
    """The expected S/N against time, when it reaches `target`, and for real pulsars where telescope time should go.

    Args:
        pulsars: as `load` gives them, or paths for it; or a number of them, for the paper's ideal array.
        amplitude: the background's strain at one cycle a year.
        years: the span of an ideal array, or the further years of a real one.
        gamma: the background's spectral index.
        target: the S/N that is waited for.
        steps: the dates at which the S/N is worked out.
        noise: of real pulsars: a fit, or anything that `load_noise` takes.
        cadence: epochs a year. By default 20 in an ideal array, and for a real pulsar as in its last year.
        error: of a TOA, in seconds or as a quantity. By default 100 ns, or as in its last year.
        seed: of an ideal array's sky.
        jobs: worker processes.
        noise_model: what a dictionary's keys mean.
        plan: other plans to compare: a TOML file of [[plan]] tables, or the same tables as dictionaries.
        keep: names of pulsars to carry on though they were not observed in the last year, with * for any text.
        hours: of telescope time a year, to split between the pulsars. By default as many as are planned.
        **loading: keywords of `load`, for paths.

    Returns:
        The expected S/N at the end in `snr`, and against `years` in `time_domain`; `telescope_time`; and `plans`.
    """
    require(amplitude > 0, "a forecast needs an amplitude above zero")
    check_count("steps", steps, MOST_STEPS)
    years, cadence = in_unit(years, "yr", "years"), in_unit(cadence, "1/yr", "cadence")
    error = in_unit(error, "s", "error")
    require(hours is None or 0 < hours < 1e6, "`hours` is the telescope time of a year; give a positive number")
    if isinstance(pulsars, int):
        for name in (
            *loading,
            *(name for name, value in {"plan": plan, "keep": keep, "hours": hours}.items() if value),
        ):
            raise InputError(f"`{name}` is for real pulsars, not for an ideal array; give paths")
        schedule = Schedule(years=years, cadence=cadence, error=error)
        found = ideal_forecast(pulsars, schedule, amplitude, gamma, target=target, steps=steps, seed=seed)
        found |= {
            "pulsar_count": pulsars,
            "cadence": cadence,
            "error": error,
            "provenance": provenance([], {"seed": seed}),
        }
    else:
        usual = _usual_plan(years, cadence, error, (keep,) if isinstance(keep, str) else tuple(keep))
        others, files = read_plans(plan, usual) if plan is not None else ([], {})
        pulsars = as_pulsars(pulsars, jobs=jobs, **loading)
        model = load_noise(noise, pulsars, noise_model=noise_model, jobs=jobs, waive=loading.get("waive", ()))
        pulsars = model.without_outliers(pulsars)
        for each in others:  # a mistake in the last plan shows before the first is worked out
            check_plan(each, pulsars)
        with one_job():
            outcomes = {
                each.name: real_forecast(
                    pulsars, model, amplitude, gamma, each, target=target, steps=steps, hours=hours, jobs=jobs
                )
                for each in (usual, *others)
            }
        notes = [note for each in outcomes.values() for note in each.pop("notes")] + _absorbed_notes(model)
        found = outcomes[usual.name] | {
            "array": "real",
            **({"plans": [{"name": name, **each} for name, each in outcomes.items()]} if others else {}),
            "kappa": kappa(gamma),
            "kappa_prime": kappa_prime(gamma),
            "target_snr": target,
            "pulsar_count": len(pulsars),
            "noise": model.describe(),
            **cut_entries(pulsars),
            "notes": gathered_notes(pulsars, model, notes),
            "provenance": provenance(pulsars, {}, model.files, files),
        }
    return Forecast.create(amplitude=amplitude, gamma=gamma, **found)


def _usual_plan(years: float, cadence: float, error: float, keep: tuple[str, ...]) -> Plan:
    observing = Observing(None if cadence is _USUAL_CADENCE else cadence, None if error is _USUAL_ERROR else error)
    require(1 <= cadence <= 366, f"`cadence` is {cadence:g}; give from 1 to 366 epochs a year for real pulsars")
    require(1e-12 <= error < 1, f"`error` comes to {error:g} s; give from a picosecond to below a second")
    changes = Change(("*",), observing), Change(keep, Observing(carried_on=True))
    return Plan("as now" if observing == Observing() else "as given", years, changes, source="`keep`")


def _absorbed_notes(model: NoiseModel) -> list[Note]:
    if model.common_amplitude or model.common_shape or not any(own.intrinsic for own in model.pulsars.values()):
        return []
    text = (
        "the noise model has no common process, so its red noise may hold the background already. That then counts "
        "twice, and the S/N comes out low; forecast from a joint fit, such as `noise='auto'`"
    )
    return [Note("warning", "", text, "noise")]
