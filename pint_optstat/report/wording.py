"""Phrases that the text summary and the page share."""

from typing import Any

import numpy as np

from ..conventions import YEAR
from ..phrases import number, p_value_text, pattern_title
from ..statistics import registry
from ..statistics.part import Rows
from .parts import Verdict

# How the first release, which stored no verdict, worded the two faults that void one.
_OLD_FAULTS = {"louder than the noise model": "it does not describe the data", "is not modelled": "keys were left out"}


def finding_of(sigma: float) -> str:
    return "strong evidence" if sigma >= 5 else "evidence" if sigma >= 3 else "not significant"


def verdict_of(result: Any) -> Verdict:
    if "verdict" in result:
        return result.verdict
    reasons = [reason for mark, reason in _OLD_FAULTS.items() if any(mark in note.text for note in result.notes)]
    sigma = np.sign(result.snr) * np.inf if result.gaussian_sigma is None else result.gaussian_sigma
    numbers = {key: result[key] for key in ("snr", "p_value", "log10_p_value", "gaussian_sigma")}
    return Verdict(
        trusted=not reasons, reasons=reasons, finding=finding_of(sigma), marginalised=False, power_ratio=None, **numbers
    )


def first_sentence(result: Any) -> str:
    verdict, count, pattern = verdict_of(result), len(result.pulsars), pattern_title(result.pattern)
    if not verdict.trusted:
        return (
            f"The noise model fails, as {' and '.join(verdict.reasons)}, so these {count} pulsars cannot tell whether "
            f"there are {pattern} correlations: do not quote the numbers below."
        )
    strength = "no significant" if verdict.finding == "not significant" else f"{verdict.finding} of"
    p_value = p_value_text(verdict.p_value, verdict.log10_p_value)
    if verdict.marginalised:
        numbers = (
            f"median S/N {verdict.snr:.2f} over {len(result.draws.snr):,} noise draws, p = {p_value} at that median"
        )
    else:
        numbers = f"S/N {verdict.snr:.2f}, p = {p_value} under the noise model"
    if verdict.finding == "not significant" and (sigma := verdict.gaussian_sigma or 0) >= 2:
        numbers += f" ({np.floor(10 * sigma) / 10:.1f} sigma, short of 3)"
    if "bayes_factor" in result and (factor := result.bayes_factor).quotable and factor.value:
        numbers += f"; the Bayes factor for them is {factor.value:.3g}"
    return f"{count} pulsars show {strength} {pattern} correlations: {numbers}."


def key_figures(result: Any) -> Rows:
    """Labels and values, in the order that a reader wants them: what is marginalised over noise comes first."""
    present = [each for each in registry.statistics() if each.is_in(result)]
    leading = [each for each in present if each.over_draws and "draws" in result]
    fixed = ", fixed noise" if "draws" in result else ""
    kernel = f"{result.modes} Fourier modes" if result.modes else "exact kernel"
    sigmas = number(result.gaussian_sigma, ".2f")
    return [
        *(row for each in leading for row in each.summary(result)),
        (f"A^2{fixed}", f"{result.amplitude_squared:.4g} +/- {result.sigma:.3g}"),
        (f"amplitude{fixed}", number(result.amplitude) if result.amplitude is not None else "none (A^2 is negative)"),
        (f"S/N{fixed}", f"{result.snr:.3f} (expected {result.expected_snr:.3g} at the common amplitude)"),
        (
            f"p-value{fixed}",
            f"{p_value_text(result.p_value, result.log10_p_value)}, from the exact null distribution ({sigmas} sigma)",
        ),
        *(row for each in present if each not in leading for row in each.summary(result)),
        ("data", f"{len(result.pulsars)} pulsars, {sum(result.toas):,} TOAs, T = {result.span / YEAR:.2f} yr"),
        ("noise", result.noise.summary),
        *(("noise model", line) for line in result.noise.get("assumed", ())),
        (
            "common process",
            f"A = {result.common_amplitude:.3g} ({result.common_amplitude_source}), gamma = "
            f"{result.gamma:.4g}, {kernel}",
        ),
    ]
