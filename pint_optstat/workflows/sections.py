"""The parts of a result, from an analysis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError, Note, require
from ..parallel import parallel_map, single_threaded
from ..patterns import Pattern, pattern_name, pattern_values
from ..provenance import provenance
from ..report.results import Result
from ..statistics.shared.health import whitened_residuals
from ..statistics.shared.quadratic_form import QuadraticForm
from .marginalisation import Marginalisation
from .notes import gathered_notes, misfit_notes, reduced_chi2

if TYPE_CHECKING:
    from .analysis import Analysis

_USUAL_COMPONENTS = ("hd", "monopole", "dipole")


@dataclass(frozen=True, kw_only=True)
class Extras:
    """The optional parts. `costly_draws` caps the draws on which p-values, spectra and pair covariances are redone."""

    components: Sequence[Pattern] | None = None
    bins: int | None = None
    false_alarm: float | None = None
    spectrum: bool = False
    residuals: bool = False
    pair_covariance: bool = False
    npmv: bool = False
    limits: float | None = None
    sky_scrambles: int = 0
    max_match: float = 0.2
    phase_shifts: int = 0
    growth: int = 0
    predictive: bool = False
    draw_pairs: bool = False
    costly_draws: int = 100

    def check(self, *, marginalising: bool) -> None:
        """Refuse now what would otherwise be refused only after the long parts."""
        require(
            marginalising or not (self.predictive or self.draw_pairs),
            "--predictive and --draw-pairs need --chain or --draws",
        )
        require(self.costly_draws >= 1, f"--costly-draws is {self.costly_draws}; give 1 or more")
        require(self.limits is None or 0.5 < self.limits < 1, "the level of --limits must lie between 0.5 and 1")
        require(self.false_alarm is None or 0 < self.false_alarm < 1, "--false-alarm must lie between 0 and 1")
        for pattern in self.components or ():
            pattern_values(pattern, np.array([1.0]))


def result_of(analysis: Analysis, extras: Extras) -> Result:
    extras.check(marginalising=analysis.marginalisation is not None)
    notes: list[Note] = []
    document = _headline(analysis) | _null(analysis, extras) | _correlations(analysis, extras)
    document |= _resampled(analysis, extras, notes) | _optional(analysis, extras, notes)
    files = [analysis.noise.files]
    if marginalisation := analysis.marginalisation:
        patterns = tuple(extras.components or _USUAL_COMPONENTS) if "components" in document else ()
        document["draws"] = _draws(analysis, marginalisation, extras, patterns)
        notes += marginalisation.notes
        files.append(marginalisation.chain.files)
    model = analysis.model
    return Result.create(
        **document,
        notes=gathered_notes(
            model.pulsars, analysis.noise.notes, analysis.notes, model.notes, misfit_notes(model), notes
        ),
        provenance=provenance(model.pulsars, analysis.options, *files),
    )


def _headline(analysis: Analysis) -> dict[str, Any]:
    model, estimate, pairs = analysis.model, analysis.estimate, analysis.pairs
    names = [pulsar.name for pulsar in model.pulsars]
    null = analysis.null_distribution()
    log_p = null.log_survival(estimate.snr)
    values = zip(combinations(names, 2), pairs.angles, pairs.rho, pairs.sigma, strict=True)
    return {
        "amplitude_squared": estimate.amplitude_squared,
        "sigma": estimate.sigma,
        "snr": estimate.snr,
        "p_value": np.exp(log_p),
        "log10_p_value": log_p / np.log(10),
        "gaussian_sigma": null.gaussian_sigma(estimate.snr),
        "amplitude": estimate.amplitude_squared**0.5 if estimate.amplitude_squared >= 0 else None,
        "expected_snr": model.amplitude**2 / estimate.sigma,
        "pattern": pattern_name(analysis.pattern),
        "gamma": analysis.gamma,
        "common_amplitude": model.amplitude,
        "common_amplitude_source": analysis.amplitude_source,
        "modes": model.fourier_modes,
        "basis_size": analysis.filtered.X.shape[1],
        "span": model.span,
        "noise": {
            "source": analysis.noise.source,
            "terms": analysis.noise.term_counts(),
            "summary": analysis.noise.describe(),
        },
        "pulsars": names,
        "toas": [len(pulsar.times) for pulsar in model.pulsars],
        "positions": model.positions,
        "reduced_chi2": reduced_chi2(model),
        "pairs": [{"a": a, "b": b, "angle": angle, "rho": rho, "sigma": sigma} for (a, b), angle, rho, sigma in values],
    }


def _tail_curve(distribution: QuadraticForm, observed: float) -> dict[str, Any]:
    grid = np.linspace(min(-2.5, observed - 0.5), max(5.0, 1.1 * observed), 25)
    return {"snr": grid, "log10_survival": [distribution.log_survival(value) / np.log(10) for value in grid]}


def _null(analysis: Analysis, extras: Extras) -> dict[str, Any]:
    null = analysis.null_distribution()
    section: dict[str, Any] = {"null": {"curve": _tail_curve(null, analysis.estimate.snr)}}
    if extras.false_alarm is not None:
        level = null.threshold(extras.false_alarm)
        section["null"] |= {
            "false_alarm": extras.false_alarm,
            "threshold_snr": level,
            "threshold_amplitude_squared": level * analysis.estimate.sigma,
        }
    if extras.npmv:
        value, distribution = analysis.npmv()
        section["npmv"] = {
            "statistic": value,
            "p_value": distribution.survival(value),
            "gaussian_sigma": distribution.gaussian_sigma(value),
        }
    return section


def _correlations(analysis: Analysis, extras: Extras) -> dict[str, Any]:
    angles = np.linspace(0, np.pi, 91)
    left_out = analysis.leave_one_out().values()
    with np.errstate(invalid="ignore"):
        section: dict[str, Any] = {
            "binned": analysis.binned(extras.bins, pair_covariant=extras.pair_covariance),
            "pattern_curve": {"angle": angles, "value": pattern_values(analysis.pattern, angles)},
            "leave_one_out": {
                key: [getattr(each, key) for each in left_out] for key in ("amplitude_squared", "sigma", "snr")
            },
        }
    patterns = extras.components or _USUAL_COMPONENTS
    try:
        joint = analysis.components(patterns)
    except InputError:
        if extras.components:
            raise
    else:
        alone = [analysis.pairs.estimate(pattern) for pattern in patterns]
        section["components"] = joint._asdict() | {
            "alone": {key: [getattr(each, key) for each in alone] for key in ("amplitude_squared", "sigma")}
        }
    if extras.pair_covariance:
        fit = analysis.components([analysis.pattern], pair_covariant=True)
        section["pair_covariant"] = {
            "amplitude_squared": fit.amplitude_squared[0],
            "sigma": fit.sigma[0],
            "chi2": fit.chi2,
            "degrees_of_freedom": fit.degrees_of_freedom,
        }
        if "components" in section:
            section["pair_covariant"]["components"] = analysis.components(patterns, pair_covariant=True)
    return section


def _resampled(analysis: Analysis, extras: Extras, notes: list[Note]) -> dict[str, Any]:
    section = {}
    if extras.sky_scrambles:
        scrambles = analysis.sky_scrambles(extras.sky_scrambles, max_match=extras.max_match)
        section["sky_scrambles"] = scrambles._asdict() | {"max_match": extras.max_match}
        if len(scrambles.snr) < scrambles.requested:
            text = f"only {len(scrambles.snr)} of {scrambles.requested} sky scrambles meet the limit of --max-match"
            notes.append(Note("warning", "", text))
    if extras.phase_shifts:
        section["phase_shifts"] = analysis.phase_shifts(extras.phase_shifts)._asdict()
    return section


def _optional(analysis: Analysis, extras: Extras, notes: list[Note]) -> dict[str, Any]:
    section: dict[str, Any] = {}
    if extras.spectrum:
        with single_threaded():
            section["per_frequency"] = analysis.spectrum()
            section["per_frequency_narrowband"] = analysis.spectrum(narrowband=True)
    if extras.limits is not None:
        section["limits"] = limits = analysis.limits(extras.limits)
        if limits.upper == 0:
            notes.append(
                Note(
                    "warning",
                    "",
                    "the statistic is so low that even no signal is rejected, so the upper limit is empty",
                )
            )
    if extras.growth:
        section["growth"] = analysis.growth(extras.growth)
    if extras.residuals:
        model = analysis.model

        def whiten(index: int) -> Any:
            pulsar = model.pulsars[index]
            days, values = whitened_residuals(pulsar, model.noise[pulsar.name], [*model.red(pulsar), model.common])
            return {"mjd": days, "value": values.round(4)}

        section["whitened_residuals"] = parallel_map(whiten, range(len(model.pulsars)), 1, "Whitening")
    return section


def _draws(
    analysis: Analysis, marginalisation: Marginalisation, extras: Extras, patterns: tuple[Pattern, ...]
) -> dict[str, Any]:
    draws = marginalisation.draws(patterns, extras.draw_pairs)
    section = {key: value for key, value in draws._asdict().items() if value is not None}
    section |= {
        "rows": marginalisation.rows,
        "source": marginalisation.chain.source,
        "sampler": marginalisation.chain.details,
    }
    section |= {
        "common_amplitude": marginalisation.engine.draws.amplitudes,
        "gamma": marginalisation.engine.draws.gammas,
    }
    most = extras.costly_draws
    if extras.predictive:
        values = marginalisation.p_values(most)
        section |= {
            "p_values": values,
            "predictive_p_value": values.mean(),
            "predictive_p_value_error": values.std() / len(values) ** 0.5,
        }
    if extras.pair_covariance:
        section["pair_covariant"] = dict(
            zip(("amplitude_squared", "sigma"), marginalisation.pair_covariant(most).T, strict=True)
        )
    if extras.spectrum:
        spectra = marginalisation.spectra(analysis.fourier_basis(None), most)
        section["per_frequency"] = {"power": spectra[:, 0], "sigma": spectra[:, 1]}
    return section
