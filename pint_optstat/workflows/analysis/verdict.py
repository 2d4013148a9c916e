"""What a result says in its first sentence, and whether it may say anything."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...data.patterns import Pattern, pattern_name
from ...engine.reduction import ReducedPulsar
from ...inference.chain import median_index
from ...inference.timing_errors import LACKS_PARAMETERS
from ...noise.process import Process
from ...report.parts import Verdict
from ...report.wording import EVIDENCE_SIGMAS, finding_of
from ...statistics.distributions.cross_form import CrossForm
from ...statistics.inputs.analysed_array import AnalysedArray
from ...statistics.noise_checks.health import dm_fits
from ...statistics.noise_checks.misfit import Misfit, misfit
from ...statistics.noise_checks.truncation import TRUNCATED
from ...statistics.pairs.rivals import joint_patterns, leading_rival
from ...statistics.rivals.single_source import SIGNIFICANT_P_VALUE, candidate_text
from ...support.errors import Note
from ...support.phrases import pattern_title
from ...support.types import Array
from ..noise_choice.lacking import LACKS_TERMS
from .expectations import disagreements

_CAUSES = {"monopole": "a clock error", "dipole": "an ephemeris error"}
_TOO_FEW_MODES = "the common process needs more Fourier modes than `modes` gives it"
_KERNEL_CUT = "the exact kernel cannot hold so loud and flat a spectrum"


def reduced_chi2(reduced: Sequence[ReducedPulsar], common: Process) -> Array:
    return np.array(
        [each.narrowed(common.resolved_basis).absorb([common]).chi2 / each.degrees_of_freedom for each in reduced]
    )


def fixed_misfit(analysed: AnalysedArray, chi2: Array) -> Misfit:
    model = analysed.model
    freedom = np.array([each.degrees_of_freedom for each in model.reduced])
    return misfit(
        model.pulsars,
        analysed.filtered,
        chi2,
        freedom,
        analysed.dm_fits,
        analysed.pattern,
        searched=bool(analysed.model.noise.choice),
    )


def _draws_misfit(analysed: AnalysedArray, row: int) -> Misfit:
    assert analysed.draws is not None
    engine = analysed.draws.engine
    array, common = engine.whitened(row), engine.draws.common.at(row)
    freedom = np.array([each.degrees_of_freedom for each in array.pulsars])
    chi2 = np.array([each.chi2 for each in array.pulsars]) / freedom
    return misfit(
        engine.model.pulsars,
        array.filtered,
        chi2,
        freedom,
        dm_fits(engine.model, list(analysed.draws.noise_at(row).values()), common),
        analysed.pattern,
        searched=bool(analysed.model.noise.choice),
    )


def _misfit(analysed: AnalysedArray, chi2: Array) -> Misfit:
    """How the noise model fits. With draws that is judged at the likeliest, and the fixed noise only adds warnings."""
    fixed = fixed_misfit(analysed, chi2)
    warnings = fixed.notes or [Note("warning", "", f"the noise model fails: {each}", "misfit") for each in fixed.faults]
    if analysed.draws is None:
        return fixed._replace(notes=warnings)
    found = _draws_misfit(analysed, int(np.argmax(analysed.draws.draws().log_likelihood)))
    at_fixed_noise = [replace(note, text=f"at fixed noise {note.text}") for note in warnings if note not in found.notes]
    # Draws mend what red noise lacks, but not the white noise of a pulsar that the model has passed over.
    noises = [analysed.draws.engine.model.noise[each.name] for each in analysed.model.pulsars]
    passed_over = sum(not own.white for own in noises) if any(own.white for own in noises) else 0
    faults = [
        f"{each} at fixed noise, where {passed_over} pulsars have no white noise stated" for each in fixed.faults[:1]
    ]
    return found._replace(faults=found.faults or (faults if passed_over else []), notes=found.notes + at_fixed_noise)


def _joint_snr(analysed: AnalysedArray) -> dict[str, float]:
    """The S/N of the pattern and its rivals when fitted together; with draws, the median of each."""
    patterns = joint_patterns(analysed.pairs, analysed.pattern)
    if not patterns:
        return {}
    if analysed.draws:
        fits = analysed.draws.draws(patterns).components
        return {name: float(np.median(fit["amplitude_squared"] / fit["sigma"])) for name, fit in fits.items()}
    fit = analysed.pairs.components(patterns)
    return dict(zip(fit.patterns, (fit.amplitude_squared / fit.sigma).tolist(), strict=True))


def _is_significant_alone(analysed: AnalysedArray, rival: str) -> bool:
    """A monopole's S/N has a heavy tail, and passes 3 in about one array of a hundred that hold only noise."""
    filtered = analysed.filtered
    if analysed.draws:
        filtered = analysed.draws.engine.filtered(median_index(analysed.draws.draws().snr))
    form = CrossForm(filtered, rival, negligible_share=1e-4)
    return form.null().gaussian_sigma(form.snr) >= EVIDENCE_SIGMAS


def _rival_reason(rival: str, joint_snr: Mapping[str, float], pattern: Pattern) -> str:
    name = pattern_name(pattern)
    return (
        f"a {rival}, as from {_CAUSES[rival]}, explains the correlations better than a background does (S/N "
        f"{joint_snr[rival]:.2f} against {joint_snr[name]:.2f} for {pattern_title(name)} in the joint fit)"
    )


def _significant_source(parts: Mapping[str, Any]) -> tuple[str, float | None] | None:
    """If the single-source search found one: its description, and the p-value of the correlations without it."""
    if "single_source" not in parts:
        return None
    search = parts.get("draws", parts)["single_source"]
    if search.p_value > SIGNIFICANT_P_VALUE:
        return None
    return candidate_text(parts["single_source"].loudest, search.p_value), search.without_loudest.p_value


def _noise_faults(analysed: AnalysedArray, found: Misfit, notes: Sequence[Note]) -> list[str]:
    faults = []
    if found.faults:
        faults.append(f"it does not describe the data ({'; '.join(found.faults)})")
    if analysed.misread:
        faults.append("the data clearly prefer another reading of its keys")
    if any(note.withholds_verdict and note.code == LACKS_TERMS for note in notes):
        faults.append("the data show noise that it lacks and that moves the answer (`noise='auto'` finds it)")
    if any(note.withholds_verdict and note.code == LACKS_PARAMETERS for note in notes):
        faults.append("timing models lack parameters that move the answer (see the fit command)")
    if left_out := sum(note.withholds_verdict and note.topic == "left out" for note in notes):
        faults.append(f"{left_out} of its keys {'was' if left_out == 1 else 'were'} left out")
    return faults


def approximation_faults(notes: Sequence[Note]) -> list[str]:
    grave = (note for note in notes if note.withholds_verdict and note.topic == "approximation")
    return list(dict.fromkeys(_TOO_FEW_MODES if note.code == TRUNCATED else _KERNEL_CUT for note in grave))


def judge(analysed: AnalysedArray, parts: Mapping[str, Any], notes: Sequence[Note]) -> tuple[Verdict, list[Note]]:
    """The verdict, and the warnings that judging gave rise to.

    Args:
        analysed: the array. With draws the S/N is their median, against the null distribution of the draw
            that has it.
        parts: the entries of the result so far.
        notes: all of its notes. Some withhold the verdict.
    """
    found, joint_snr = _misfit(analysed, parts["reduced_chi2"]), _joint_snr(analysed)
    if analysed.draws:
        snr, null = float(np.median(analysed.draws.draws().snr)), analysed.draws.median_form.null()
    else:
        snr, null = analysed.estimate.snr, analysed.null
    log_p, sigmas = null.log_survival(snr), null.gaussian_sigma(snr)
    would_claim = sigmas >= EVIDENCE_SIGMAS

    noise_faults = _noise_faults(analysed, found, notes)
    reasons = noise_faults + approximation_faults(notes)
    rival = leading_rival(joint_snr, analysed.pattern, found.power_ratio if found.faults else 1.0)
    if rival and not would_claim and not _is_significant_alone(analysed, rival):
        rival = None
    if rival:
        reasons.append(_rival_reason(rival, joint_snr, analysed.pattern))

    caveats = []
    if not reasons and (source := _significant_source(parts)):  # a search is no better than its noise model
        text, p_without = source
        if would_claim and (p_without is None or p_without > SIGNIFICANT_P_VALUE):
            rival = "single source"
            reasons.append(f"a single source at {text} explains the correlations, which are not significant without it")
        else:
            caveats.append(f"a single source stands out at {text}")
    if analysed.draws and not analysed.draws.mixed:
        caveats.append("the chain has not mixed, so these draws are no posterior")
    if would_claim and not (reasons or joint_snr) and pattern_name(analysed.pattern) == "hd":
        caveats.append("so few pairs cannot tell a background from a clock or ephemeris error")
    if not reasons:
        expected = analysed.draws and analysed.draws.engine.amplitudes**2 / analysed.draws.draws().sigma
        caveats += disagreements(parts, expected)
    verdict = Verdict(
        trusted=not reasons,
        reasons=reasons,
        finding=None if reasons else finding_of(sigmas),
        marginalised=analysed.draws is not None,
        snr=snr,
        p_value=np.exp(log_p),
        log10_p_value=log_p / np.log(10),
        gaussian_sigma=sigmas,
        power_ratio=found.power_ratio,
        noise_faults=noise_faults,
        rival=rival,
        joint_snr=joint_snr,
        caveats=caveats,
    )
    return verdict, [*analysed.misread, *found.notes]
