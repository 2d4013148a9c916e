"""A result, from an analysis and the statistics that were asked for."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import partial
from itertools import combinations
from typing import Any, TypeVar

import numpy as np

from ...data.patterns import pattern_name
from ...data.provenance import provenance
from ...report.results import Result
from ...statistics import registry
from ...statistics.inputs.analysed_array import AnalysedArray
from ...statistics.noise_checks.misfit import chi2_of_toas
from ...support.errors import Note
from ...support.parallel import on_cluster, single_threaded
from ...support.progress import one_job, stage, with_progress
from ...support.types import Array
from ..noise_choice.lacking import lacking_notes
from ..notes import cut_entries, gathered_notes
from .steps import PreparedAnalysis
from .truncated import truncation_notes
from .verdict import approximation_faults, judge, reduced_chi2

Kept = TypeVar("Kept")


def result_of(prepared: PreparedAnalysis, extras: Mapping[str, Any]) -> Result:
    """The statistic at fixed noise, then each further statistic that `extras` ask for, and last the verdict on them."""
    analysed, model, settings = prepared.analysed, prepared.analysed.model, prepared.settings
    request, notes = registry.resolve(extras, marginalising=analysed.draws is not None)
    settings.check_request(request)
    wanted = [each for each in registry.statistics() if each.wanted(request)]
    registry.check_array(request, len(model.pulsars))
    draws, files = dict[str, Any](), [model.noise.files]
    with single_threaded(), one_job(), on_cluster(settings.scheduler):
        document = _at_fixed_noise(prepared)
        for statistic in with_progress(wanted, "Statistics", None):
            with stage(statistic):
                compute = partial(statistic.compute, analysed, request)
                findings = _kept(prepared, statistic, compute) if statistic.is_settled else compute()
            document, draws, notes = document | findings.entries, draws | findings.draws, notes + findings.notes
        if analysed.draws:
            document["draws"] = draws
            notes += analysed.draws.notes
            files.append(analysed.draws.chain.files)
        notes += analysed.absorption_notes
        notes += _kept(prepared, "checks", lambda: _model_check_notes(prepared))
        known = _kept(
            prepared, "loading", lambda: gathered_notes(model.pulsars, model.noise, prepared.notes, model.notes)
        )
        notes = list(dict.fromkeys([*known, *notes]))
        verdict, misfits = judge(analysed, document, notes)
    if "bayes_factor" in document and (verdict.noise_faults or approximation_faults(notes)):
        document["bayes_factor"]["quotable"] = False
    options = {name: getattr(settings, name) for name in ("amplitude", "gamma", "modes", "red_modes", "span")}
    document |= {"priors": prepared.priors} if prepared.priors else {}
    return Result.create(
        verdict=verdict,
        **document,
        **cut_entries(model.pulsars),
        notes=misfits + notes,
        provenance=provenance(model.pulsars, options, *files),
    )


def _kept(prepared: PreparedAnalysis, key: object, compute: Callable[[], Kept]) -> Kept:
    """What no request changes is worked out for an analysis's first result alone."""
    if key not in prepared.kept:
        prepared.kept[key] = compute()
    return deepcopy(prepared.kept[key])


def _model_check_notes(prepared: PreparedAnalysis) -> list[Note]:
    analysed, amplitude_is_free = prepared.analysed, prepared.settings.amplitude is None
    notes = truncation_notes(analysed, is_a_fit=bool(analysed.model.noise.made_by) and amplitude_is_free)
    return notes + lacking_notes(analysed.model, analysed.pattern, analysed.tail, amplitude_is_free=amplitude_is_free)


def _wideband_chi2(analysed: AnalysedArray, chi2: Array) -> dict[str, Any]:
    fits, freedom = analysed.dm_fits, np.array([each.degrees_of_freedom for each in analysed.model.reduced])
    of_dms = [
        fit.dm_chi2 / fit.dm_degrees_of_freedom if fit and fit.dm_degrees_of_freedom >= 1 else None for fit in fits
    ]
    return {"reduced_toa_chi2": chi2_of_toas(chi2, freedom, fits)[0], "reduced_dm_chi2": of_dms} if any(fits) else {}


def _at_fixed_noise(prepared: PreparedAnalysis) -> dict[str, Any]:
    """The top-level keys of a result, all at fixed noise."""
    analysed = prepared.analysed
    model, estimate, pairs = analysed.model, analysed.estimate, analysed.pairs
    names, log_p = [pulsar.name for pulsar in model.pulsars], analysed.null.log_survival(estimate.snr)
    values = zip(combinations(names, 2), pairs.angles.tolist(), pairs.rho.tolist(), pairs.sigma.tolist(), strict=True)
    return {
        "amplitude_squared": estimate.amplitude_squared,
        "sigma": estimate.sigma,
        "snr": estimate.snr,
        "p_value": np.exp(log_p),
        "log10_p_value": log_p / np.log(10),
        "gaussian_sigma": analysed.null.gaussian_sigma(estimate.snr),
        "amplitude": estimate.amplitude_squared**0.5 if estimate.amplitude_squared >= 0 else None,
        "expected_snr": model.amplitude**2 / estimate.sigma,
        "log_likelihood": sum(
            each.narrowed(model.basis).absorb([model.common]).log_likelihood for each in model.reduced
        ),
        "pattern": pattern_name(analysed.pattern),
        "gamma": model.gamma,
        "common_amplitude": model.amplitude,
        "common_amplitude_source": prepared.amplitude_source,
        "modes": model.fourier_modes,
        "basis_size": analysed.filtered.X.shape[1],
        "span": model.span,
        "noise": {
            "source": model.noise.source,
            "terms": model.noise.term_counts(),
            "summary": model.noise.describe(),
            "assumed": model.noise.assumptions,
        },
        "pulsars": names,
        "toas": [len(pulsar.times) for pulsar in model.pulsars],
        "spans": [pulsar.span for pulsar in model.pulsars],
        "positions": model.positions,
        "reduced_chi2": (chi2 := reduced_chi2(model.reduced, model.common)),
        **_wideband_chi2(analysed, chi2),
        "pairs": [{"a": a, "b": b, "angle": angle, "rho": rho, "sigma": sigma} for (a, b), angle, rho, sigma in values],
    }
