"""Expected S/N against time, for the paper's ideal array or for a real one carried on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..data.patterns import cross_pattern
from ..data.pulsar import Pulsar, time_range
from ..data.units import DAY, YEAR
from ..engine.array import resolve_array
from ..engine.plan import ArrayPlan, KernelSizer, plan_array, prepare
from ..engine.resolution import red_spectrum, white_level
from ..noise.model import NoiseModel, Term, common_power_law
from ..noise.process import Process
from ..noise.spectra.power_law import check_amplitude, power_law
from ..noise.time_bases.base import TimeBasis
from ..statistics.pairs.correlations import Pairs
from ..statistics.rivals.growth import growth_at
from ..support.errors import Note, require
from ..support.memory import check_memory
from ..support.parallel import worker_count
from ..support.phrases import some_of
from ..support.progress import with_progress
from ..support.types import Array
from .arrays import Schedule, simulate_array
from .future import extended, is_carried_on, newcomer, recent_cadence
from .plans import USUAL_MINUTES, Change, Observing, Plan
from .scaling import ScalingLaws, kappa, kappa_prime
from .telescope_time import telescope_time

_COPIES_OF_COLUMNS = 3
LAWS = ("frequency_integral", "closed_form", "weak", "intermediate", "late_time")


def _crossing(years: Array, snr: Array, target: float) -> float | None:
    """When the S/N first reaches the target: the first date if it already has, None if it never does."""
    require(target > 0, f"the target S/N is {target:g}; give a positive one")
    reached = np.flatnonzero(snr >= target)
    if not len(reached) or reached[0] == 0:
        return float(years[0]) if len(reached) else None
    around = slice(reached[0] - 1, reached[0] + 1)
    return float(np.exp(np.interp(np.log(target), np.log(snr[around]), np.log(years[around]))))


def _check_size(pulsars: Sequence[Pulsar], amplitude: float, gamma: float) -> None:
    """The longest span comes last, so refuse now if its TOAs on the kernel's eigenfunctions would not fit."""
    toas = len(pulsars[0].times)
    size = KernelSizer(plan_array(pulsars, NoiseModel(), gamma=gamma)).on_eigenfunctions(amplitude).basis.size
    check_memory(
        f"a pulsar of {toas:,} TOAs",
        _COPIES_OF_COLUMNS * 8.0 * toas * size * min(worker_count(None), len(pulsars)),
        "give a lower `cadence` or fewer `years`",
    )


def ideal_forecast(
    count: int, schedule: Schedule, amplitude: float, gamma: float, *, target: float, steps: int, seed: int
) -> dict[str, Any]:
    """Identical, evenly sampled pulsars on a random sky, with a quadratic fitted out of each."""
    require(schedule.most_error is None, "the scaling laws hold for one TOA error; give a single `error`")
    check_amplitude(amplitude)
    epochs = np.unique(np.round(np.linspace(0, schedule.years, steps + 1)[1:] * schedule.cadence).clip(5))
    years, snr, notes = epochs / schedule.cadence, [], list[Note]()
    _check_size(simulate_array(count, schedule, seed=seed), amplitude, gamma)
    for span in with_progress(years, "Forecast", len(years)):
        pulsars = simulate_array(count, replace(schedule, years=span), seed=seed)
        model = resolve_array(plan_array(pulsars, NoiseModel(), gamma=gamma), amplitude)
        snr.append(amplitude**2 / Pairs.of(model.filtered()).estimate().sigma)
        notes += model.notes
    chi_squared = float(np.sum(cross_pattern("hd", model.positions) ** 2) / 2)
    laws = ScalingLaws(
        amplitude=amplitude, gamma=gamma, error=schedule.error, cadence=schedule.cadence / YEAR, chi_squared=chi_squared
    )
    return {
        "array": "ideal",
        "years": years,
        "time_domain": np.array(snr),
        "snr": snr[-1],
        **{name: np.array([getattr(laws, name)(span * YEAR) for span in years]) for name in LAWS},
        "rms_threshold": np.array([laws.rms_threshold(span * YEAR) for span in years]),
        "regime": [laws.regime(span * YEAR) for span in years],
        "kappa": kappa(gamma),
        "kappa_prime": kappa_prime(gamma),
        "chi_squared": chi_squared,
        "target_snr": target,
        "years_to_target": _crossing(years, np.array(snr), target),
        "notes": list(dict.fromkeys(notes)),
    }


class Future(NamedTuple):
    """An array under a plan, and each pulsar's epochs a year and minutes an epoch."""

    pulsars: list[Pulsar]
    noise: NoiseModel
    cadences: dict[str, float]
    minutes: dict[str, float]
    notes: list[Note]


def check_plan(plan: Plan, pulsars: Sequence[Pulsar]) -> None:
    require(0 <= plan.years <= 100, f"{plan.years:g} more years; give from 0 to 100")
    names = [pulsar.name for pulsar in pulsars]
    for pattern in (each for change in plan.changes for each in change.patterns):
        require(
            any(map(Change((pattern,), Observing()).applies_to, names)),
            f"{plan.source}: {pattern} matches no pulsar; those are {some_of(names, 8)}",
        )
    for new in plan.added:
        require(new.name not in names, f"{plan.source}: {new.name} is in the array already; add it under another name")
        names.append(new.name)


def planned_future(pulsars: Sequence[Pulsar], noise: NoiseModel, plan: Plan) -> Future:
    """The whole span, past and future, in whole years."""
    check_plan(plan, pulsars)
    start, span = time_range(pulsars)
    end, years, names = start + span, int(np.ceil(plan.years)), [pulsar.name for pulsar in pulsars]
    futures, cadences, minutes, notes = [], {}, {}, []
    for pulsar in pulsars:
        observing = plan.observing(pulsar.name)
        futures.append(extended(pulsar, end, years, observing))
        carried_on = is_carried_on(pulsar, end, observing)
        cadences[pulsar.name] = (observing.cadence or recent_cadence(pulsar, end)) * carried_on
        minutes[pulsar.name] = observing.minutes or USUAL_MINUTES
        if not carried_on and observing.carried_on is None:
            text = "not observed in the array's last year, so not carried into the future; `keep` carries it on"
            notes.append(Note("warning", pulsar.name, text))
    if years and any(noise[name].processes for name in names):
        noise = _over_longer_span(noise, time_range(futures)[1] / span)
        notes.append(Note("info", "", "red noise is carried on as a power law, on Fourier modes of the extended span"))
    for new in plan.added:
        pulsar, own = newcomer(new, end, years)
        futures, noise = [*futures, pulsar], noise.with_pulsars({new.name: own})
        cadences[new.name], minutes[new.name] = new.cadence, new.minutes
    return Future(futures, noise, cadences, minutes, notes)


def real_forecast(
    pulsars: Sequence[Pulsar],
    noise: NoiseModel,
    amplitude: float,
    gamma: float,
    observing: Plan,
    *,
    target: float,
    steps: int,
    hours: float | None,
    jobs: int | None,
) -> dict[str, Any]:
    """The result's `years` count from the array's first TOA."""
    check_amplitude(amplitude)
    pulsars = prepare(pulsars, exact=True)
    (start, span), future = time_range(pulsars), planned_future(pulsars, noise, observing)
    ends = np.unique(start + span + 1 + np.linspace(0, observing.years, steps + 1) * YEAR)
    plan = KernelSizer(plan_array(future.pulsars, future.noise, gamma=gamma, jobs=jobs)).on_eigenfunctions(amplitude)
    common = common_power_law(plan.basis, amplitude, gamma)
    snr = amplitude**2 / growth_at(plan, common, ends).sigma
    spectral = [
        _spectral_estimate(plan, amplitude, end) for end in with_progress(ends, "Frequency integral", len(ends))
    ]
    reached = _crossing((ends - start) / YEAR, snr, target)
    present = [each for each in plan.pulsars if each.times.min() < ends[-1]]
    cadences, minutes = (np.array([own[each.name] for each in present]) for own in (future.cadences, future.minutes))
    split = {}
    if observing.years and cadences.any():
        seen = [each.take(np.flatnonzero(each.times <= ends[-1])) if observing.years % 1 else each for each in present]
        split["telescope_time"] = telescope_time(replace(plan, pulsars=seen), common, cadences, minutes, hours)
    return {
        "pulsars": [pulsar.name for pulsar in plan.pulsars],
        "years": (ends - start) / YEAR,
        "end_mjd": ends / DAY,
        "time_domain": snr,
        "snr": snr[-1],
        "hours_a_year": cadences @ minutes / 60,
        **split,
        "frequency_integral": np.array([value for value, _ in spectral]),
        "signal_dominated_pulsars": [count for _, count in spectral],
        "regime": ["intermediate" if count > 1 else "weak" for _, count in spectral],
        "years_to_target": reached,
        "more_years_to_target": reached and max(reached - (ends[0] - start) / YEAR, 0.0),
        "notes": [*future.notes, *plan.notes],
    }


def _over_longer_span(noise: NoiseModel, ratio: float) -> NoiseModel:
    """Left on its own basis, red noise would repeat itself after one span, and so be known in advance."""

    def stretched(term: Term) -> Term:
        if not isinstance(term, Process) or term.basis is None:
            return term
        if isinstance(term.basis, TimeBasis):
            if term.basis.size == 1:
                return term
            first, last = term.basis.dates[0], term.basis.dates[-1]
            dates = np.arange(first, first + (last - first) * ratio + 2 * term.basis.spacing, term.basis.spacing)
            return replace(term, basis=term.basis.covering(dates, term.basis.spacing))
        basis = term.fourier
        require(
            not term.spectrum.is_free,
            "a free spectrum cannot be carried into the future; give power laws",
        )
        if basis.cycles:  # keep the highest frequency, and reach down to the new span
            return replace(
                term,
                basis=replace(
                    basis,
                    span=basis.span * ratio,
                    cycles=tuple(np.array(basis.cycles) * np.geomspace(1, ratio, basis.modes)),
                ),
            )
        return replace(term, basis=replace(basis, span=basis.span * ratio, modes=round(basis.modes * ratio)))

    return noise.with_pulsars(
        {name: replace(own, terms=tuple(map(stretched, own.terms))) for name, own in noise.pulsars.items()}
    )


def _spectral_estimate(model: ArrayPlan, amplitude: float, end: float) -> tuple[float, int]:
    """The paper's frequency integral over each pair's shared span, and how many pulsars the signal outweighs at 1/T."""
    # The integral knows no timing fit, and the design matrices would be costly to copy.
    bare = (replace(pulsar, design_matrix=pulsar.design_matrix[:, :0], dm=None) for pulsar in model.pulsars)
    pulsars = [pulsar.take(np.flatnonzero(pulsar.times <= end)) for pulsar in bare if pulsar.times.min() <= end]
    firsts, lasts = (np.array([edge(pulsar.times) for pulsar in pulsars]) for edge in (np.min, np.max))
    shared = (np.minimum.outer(lasts, lasts) - np.maximum.outer(firsts, firsts)).clip(DAY)
    logarithms = np.linspace(-np.log(shared.max()), -np.log(2 * DAY), 1500)
    frequencies = np.exp(logarithms)
    signal = power_law(frequencies, amplitude, model.gamma)
    shares = np.zeros((len(pulsars), len(frequencies)))
    for share, pulsar in zip(shares, pulsars, strict=True):
        own = model.noise[pulsar.name]
        nyquist = len(np.unique(pulsar.times // DAY)) / (2 * max(pulsar.span, DAY))
        share[:] = (
            signal / (signal + white_level(pulsar, own) + red_spectrum(frequencies, own)) * (frequencies < nyquist)
        )
    integrals = np.array(
        [
            np.trapezoid(share * shares * frequencies * (frequencies * spans[:, None] >= 1), logarithms)
            for share, spans in zip(shares, shared, strict=True)
        ]
    )
    lowest = np.searchsorted(frequencies, 1 / shared.diagonal()).clip(max=len(frequencies) - 1)
    dominated = int(np.sum(shares[np.arange(len(pulsars)), lowest] > 0.5))
    positions = np.array([pulsar.position for pulsar in pulsars])
    return float(np.sqrt(np.sum(shared * cross_pattern("hd", positions) ** 2 * integrals))), dominated
