"""An injection's record beside what the analysis recovered."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...support.errors import Note, damaged_if_failing, require
from ...support.lazy import np
from ...support.phrases import signal_text, some_of
from ...support.records import Record
from ...support.storage import INJECTION_RECORD, read_arrays, read_json
from ..part import FIXED_NOISE, NO_NOISE, OVER_DRAWS, Findings, Option, Request, Row, Rows, Statistic, register

if TYPE_CHECKING:
    from ...data.pulsar import Pulsar
    from ...support.types import Array
    from ..inputs.analysed_array import AnalysedArray

_SAME_TOA_SECONDS = 1.0
_SKIES = 4000


class TruthPart(Record):
    """What was injected, beside what was recovered."""

    record: str
    """The injection's record."""
    seed: int
    """Its seed."""
    realisation: int
    """Which of that seed's data sets this is."""
    signals: list[dict[str, Any]]
    """Each signal in the data, with its name, kind and drawn values."""
    injected_amplitude_squared: float
    """A² of the backgrounds and populations with Hellings-Downs correlations, at the result's γ.

    One of another spectrum counts as the power law that it meets at two cycles in the span."""
    injected_amplitude: float
    """Its root."""
    recovered_amplitude_squared: float
    """Â²: the median over the draws, or without draws that at fixed noise."""
    sigma: float
    """The scatter of this analysis's Â² over simulated skies of the injected amplitude, and their noise."""
    deviation: float
    """Recovered less injected, over `sigma`."""
    quantile: float
    """The share of skies of the injected amplitude that give a lower Â². A loud one's Â² is far from Gaussian."""
    noise_free_amplitude_squared: float
    """Â² of the injected series alone: what this realisation holds, and any bias from the other signals."""
    frequency: list[float]
    """Multiples of 1/T, in Hz."""
    characteristic_strain: list[float]
    """The injected h_c there."""


def _read(place: Any) -> tuple[Path, dict[str, Any]]:
    path = Path(place).expanduser()
    path = path / INJECTION_RECORD if os.path.isdir(path) else path
    record = read_json(path, "injection")
    require(
        "realisations" not in record,
        f"{path} is of many realisations; give `truth` the folder of this one, such as {path.parent}/realisation-0001",
    )
    return path, record


def _signals_in_data(record: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Those of this injection, and of earlier ones back to where the noise was replaced."""
    found: list[dict[str, Any]] = []
    for number, each in enumerate([record, *reversed(record.get("earlier", ()))]):
        unlisted = [
            {"name": kind, "kind": kind, kind: each[kind]} for kind in ("background", "binaries") if kind in each
        ]
        own = [one for one in each.get("signals", unlisted) if one.get("background", {}).get("amplitude") != 0]
        found += [one | {"name": f"earlier {one['name']}"} if number else one for one in own]
        if "replaced_noise" in each:
            break
    return found


def _strain_squared(signal: Mapping[str, Any], frequencies: Array) -> Array:
    """h_c² of a signal that has Hellings-Downs correlations, and else zero."""
    from ...data.units import YEAR

    stated = signal.get("background", {})
    if stated.get("pattern", "hd") not in ("hd", "anisotropic"):
        return 0 * frequencies
    if "amplitude" in stated:
        return stated["amplitude"] ** 2 * (frequencies * YEAR) ** (3 - stated["gamma"])
    if "characteristic_strain" not in signal:
        return 0 * frequencies
    return np.interp(frequencies, signal["frequency"], signal["characteristic_strain"], right=0) ** 2


def _injected_series(pulsars: Sequence[Pulsar], arrays: Mapping[str, Array], path: Path) -> dict[str, Array]:
    """The record's series at these TOAs, which may be fewer or in another order."""
    series = {}
    for pulsar in pulsars:
        remedy = "give `truth` the record of these data"
        require(pulsar.name in arrays, f"{path} records no pulsar {pulsar.name}; {remedy}")
        order = np.argsort(times := arrays[f"times/{pulsar.name}"])
        times, seconds = times[order], arrays[pulsar.name][order]
        nearest = np.searchsorted((times[1:] + times[:-1]) / 2, pulsar.times)
        require(
            np.abs(times[nearest] - pulsar.times).max() < _SAME_TOA_SECONDS,
            f"{path} records other TOAs of {pulsar.name} than these; {remedy}",
        )
        series[pulsar.name] = seconds[nearest]
    return series


def _mismatch_notes(pulsars: Sequence[Pulsar], record: Mapping[str, Any], path: Path) -> list[Note]:
    """Every realisation has the same TOAs, so only the files' content tells one from another."""
    written = set(record.get("outputs", {}).values())
    with_files = [each for each in pulsars if each.origin.files]
    if not (written and with_files) or any(written & set(each.origin.files.values()) for each in with_files):
        return []
    names = some_of([each.name for each in with_files])
    text = f"the files of {names} are not those that {path} wrote; unless you changed them, it is the wrong record"
    return [Note("warning", "", text, "result")]


def _noise_free_estimate(analysed: AnalysedArray, series: Mapping[str, Array]) -> float:
    from ...engine.array import Reducer
    from ..pairs.correlations import Pairs

    model = analysed.model
    pulsars = [
        replace(each, residuals=series[each.name], dm=each.dm and each.dm._replace(residuals=0 * each.dm.residuals))
        for each in model.pulsars
    ]
    noise = model.noise.with_pulsars(
        {name: replace(own, terms=(*own.white, *own.processes)) for name, own in model.noise.pulsars.items()}
    )
    alone = replace(model, reduce=Reducer()).replanned(replace(model.plan, pulsars=pulsars, noise=noise))
    return Pairs.of(alone.filtered()).estimate(analysed.pattern).amplitude_squared


def _simulated_estimates(analysed: AnalysedArray, amplitude: float) -> Array:
    """Â² of this analysis on other skies of the injected amplitude, whatever amplitude it has inside P.

    X is the pulsar's own noise, of covariance Z − Z S Z with S the power that P assumes, plus Z times the signal.
    """
    from ...data.patterns import cross_pattern
    from ...support.seeds import stream

    filtered, rng = analysed.filtered, stream(analysed.seed, "truth")
    Z, (count, size) = filtered.Z, filtered.X.shape
    values, vectors = np.linalg.eigh(Z - (Z * filtered.signal_power) @ Z)
    own = vectors * np.sqrt(values.clip(0))[:, None]
    mixing = np.linalg.cholesky(cross_pattern("hd", filtered.positions) + np.eye(count))
    sought, estimates = cross_pattern(analysed.pattern, filtered.positions), []
    for _ in range(_SKIES // 100):
        noise, signal = rng.standard_normal((2, count, size, 100))
        X = own @ noise + amplitude * Z @ np.tensordot(mixing, signal, 1)
        estimates.append(np.einsum("iab,iab->b", X, np.tensordot(sought, X, 1)) / 2)
    return np.concatenate(estimates) * analysed.estimate.sigma**2


@register
class Truth(Statistic):
    title = "Injected and recovered"
    section = "result"
    results = {"truth": TruthPart}
    options = (Option("truth", "text", "score the result against this injection record, or its folder", metavar="DIR"),)
    definition = (
        "The injected A² is the mean over all realisations. One sky differs from it by cosmic variance, which the "
        "error here includes. The noise-free Â² is the statistic of the injected series alone, so it shows how much of "
        "a gap is this realisation's own, or comes from the other signals."
    )

    def check(self, request: Request, *, marginalising: bool) -> None:
        if request["truth"]:
            _read(request["truth"])

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        from ...noise.spectra.power_law import equivalent_power

        (path, record), model = _read(request["truth"]), analysed.model
        frequencies = np.arange(1, 101) / model.span
        with damaged_if_failing(path, "restore the record"):
            signals, seed = _signals_in_data(record), int(record["seed"])
            strain = np.sqrt(sum((_strain_squared(each, frequencies) for each in signals), 0 * frequencies))
            series = _injected_series(model.pulsars, read_arrays(path.with_name(record["series"]))[1], path)
            shown: list[dict[str, Any]] = [
                {key: each[key] for key in ("name", "kind", "values", "background", "binaries") if key in each}
                for each in signals
            ]
        injected = equivalent_power(frequencies, strain, model.span, model.gamma)
        recovered = analysed.estimate.amplitude_squared
        if analysed.draws:
            recovered = float(np.median(analysed.draws.draws().amplitude_squared))
        simulated = _simulated_estimates(analysed, injected**0.5)
        sigma = float(simulated.std())
        part = TruthPart(
            record=str(path),
            seed=seed,
            realisation=record.get("realisation", 1),
            signals=shown,
            injected_amplitude_squared=injected,
            injected_amplitude=injected**0.5,
            recovered_amplitude_squared=recovered,
            sigma=sigma,
            deviation=(recovered - injected) / sigma,
            quantile=float(np.mean(simulated < recovered)),
            noise_free_amplitude_squared=_noise_free_estimate(analysed, series),
            frequency=frequencies.tolist(),
            characteristic_strain=strain.tolist(),
        )
        return Findings({"truth": part}, notes=_mismatch_notes(model.pulsars, record, path))

    def summary(self, result: Any) -> Rows:
        truth: TruthPart = result.truth
        injected = f"A^2 = {truth.injected_amplitude_squared:.3g} (A = {truth.injected_amplitude:.3g})"
        recovered = (
            f"A^2 = {truth.recovered_amplitude_squared:.3g} +/- {truth.sigma:.3g} with cosmic variance, "
            f"{truth.deviation:+.1f} sigma from the truth; {truth.quantile:.0%} of such skies give less"
        )
        return [
            *(Row(f"injected {each['name']}", signal_text(each), NO_NOISE) for each in truth.signals),
            Row("injected Hellings-Downs", f"{injected} at gamma = {result.gamma:.3g}", NO_NOISE),
            Row("recovered", recovered, OVER_DRAWS if "draws" in result else FIXED_NOISE, has_amplitude=True),
            Row("the injected series alone", f"A^2 = {truth.noise_free_amplitude_squared:.3g}", has_amplitude=True),
        ]
