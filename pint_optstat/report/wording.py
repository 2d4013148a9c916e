"""Phrases that the text summary and the page share."""

from typing import Any

import numpy as np

from ..data.units import YEAR
from ..statistics import registry
from ..statistics.drawing import floats
from ..statistics.part import (
    FIXED_NOISE,
    NO_NOISE,
    OVER_DRAWS,
    SECTIONS,
    Row,
    Section,
    draws_gamma,
    draws_share_gamma,
    fixed_noise_name,
)
from ..support.phrases import p_value_line, p_value_text, pattern_title, sampler_text, sigmas_text
from .parts import Verdict

# How the first release, which stored no verdict, worded the two faults that void one.
_OLD_FAULTS = {"louder than the noise model": "it does not describe the data", "is not modelled": "keys were left out"}


EVIDENCE_SIGMAS, _STRONG_SIGMAS, _HINT_SIGMAS = 3.0, 5.0, 2.0


def finding_of(sigmas: float) -> str:
    if sigmas >= _STRONG_SIGMAS:
        return "strong evidence"
    return "evidence" if sigmas >= EVIDENCE_SIGMAS else "not significant"


def verdict_of(result: Any) -> Verdict:
    if "verdict" in result:
        return result.verdict
    reasons = [reason for mark, reason in _OLD_FAULTS.items() if any(mark in note.text for note in result.notes)]
    sigma = np.sign(result.snr) * np.inf if result.gaussian_sigma is None else result.gaussian_sigma
    numbers = {key: result[key] for key in ("snr", "p_value", "log10_p_value", "gaussian_sigma")}
    return Verdict(
        trusted=not reasons, reasons=reasons, finding=finding_of(sigma), marginalised=False, power_ratio=None, **numbers
    )


def noise_faults(verdict: Verdict) -> list[str]:
    """Earlier releases withheld a verdict for faults of the noise model alone, and did not list those apart."""
    return verdict.get("noise_faults", verdict.reasons)


def first_sentence(result: Any) -> str:
    """The result in one sentence, with whatever a reader must know before quoting it."""
    verdict = verdict_of(result)
    sentence = _finding_sentence(result, verdict) if verdict.trusted else _withheld_sentence(result, verdict)
    return sentence + "".join(f"; but {caveat}" for caveat in verdict.get("caveats", ())) + "."


def _withheld_sentence(result: Any, verdict: Verdict) -> str:
    count, faults = len(result.pulsars), noise_faults(verdict)
    others = [reason for reason in verdict.reasons if reason not in faults]
    if verdict.get("rival") and len(verdict.reasons) == 1:
        return f"No background is claimed from these {count} pulsars: {others[0]}"
    clauses = [f"the noise model fails, as {' and '.join(faults)}", *others] if faults else others
    causes = ", and ".join(clauses)
    return (
        f"{causes[0].upper()}{causes[1:]}, so these {count} pulsars cannot tell whether there are "
        f"{pattern_title(result.pattern)} correlations: do not quote the numbers below"
    )


def _finding_sentence(result: Any, verdict: Verdict) -> str:
    correlations = f"{pattern_title(result.pattern)} correlations"
    if verdict.finding != "not significant":
        finding = f"{verdict.finding} of {correlations}"
    elif (verdict.gaussian_sigma or 0) >= _HINT_SIGMAS:
        finding = f"a hint of {correlations}, at {sigmas_text(verdict.gaussian_sigma)} where a claim takes 3"
    else:
        finding = f"no significant {correlations}"
    p_value = p_value_text(verdict.p_value, verdict.log10_p_value)
    if verdict.marginalised:
        numbers = (
            f"median S/N {verdict.snr:.2f} over {len(result.draws.snr):,} noise draws, p = {p_value} at that median"
        )
    else:
        numbers = f"S/N {verdict.snr:.2f}, p = {p_value} under the noise model"
    if "bayes_factor" in result and (factor := result.bayes_factor).quotable and factor.value:
        numbers += f"; the Bayes factor for them is {factor.value:.3g}"
    return f"{len(result.pulsars)} pulsars show {finding}: {numbers}"


def _statistic_rows(result: Any) -> list[Row]:
    amplitude = "" if result.amplitude is None else f", so A = {result.amplitude:.3g}"
    return [
        Row("S/N", f"{result.snr:.2f} (expected {result.expected_snr:.2f} at the common amplitude)", is_estimate=True),
        Row("p-value", p_value_line(result)),
        Row(
            "A^2",
            f"{result.amplitude_squared:.3g} +/- {result.sigma:.3g}{amplitude}",
            has_amplitude=True,
            is_estimate=True,
        ),
    ]


def _chi2_row(label: str, values: Any, names: list[str]) -> Row:
    chi2 = floats(values)
    worst = int(np.nanargmax(np.abs(np.log(chi2.clip(1e-300)))))
    return Row(label, f"median {np.nanmedian(chi2):.2f}; farthest from 1 is {chi2[worst]:.2f}, in {names[worst]}")


def _fit_rows(result: Any) -> list[Row]:
    verdict, kinds = verdict_of(result), {"reduced chi2": "reduced_chi2"}
    if "reduced_dm_chi2" in result and any(result.reduced_dm_chi2):
        kinds = {"reduced chi2, TOAs": "reduced_toa_chi2", "reduced chi2, DMs": "reduced_dm_chi2"}
    rows = [_chi2_row(label, result[key], result.pulsars) for label, key in kinds.items()]
    if verdict.power_ratio is not None:
        ratio = f"{verdict.power_ratio:.2f} times what the model expects"
        rows.insert(0, Row("low-frequency power", ratio, "likeliest draw" if verdict.marginalised else FIXED_NOISE))
    if "draws" in result and "r_hat" in result.draws.sampler:
        label = "sampler, uncorrelated" if "posterior" in result and "uncorrelated" in result.posterior else "sampler"
        rows.append(Row(label, sampler_text(result.draws.sampler), OVER_DRAWS))
    return rows


def _input_rows(result: Any) -> list[Row]:
    kernel = f"{result.modes} Fourier modes" if result.modes else "exact kernel"
    common = (
        f"A = {result.common_amplitude:.3g} ({result.common_amplitude_source}), gamma = {result.gamma:.4g}, {kernel}"
    )
    rows = [
        ("data", f"{len(result.pulsars)} pulsars, {sum(result.toas):,} TOAs, T = {result.span / YEAR:.2f} yr"),
        ("noise", result.noise.summary),
        *(("noise model", line) for line in result.noise.get("assumed", ())),
        ("fixed common process" if "draws" in result else "common process", common),
    ]
    return [Row(label, value, NO_NOISE) for label, value in rows]


def key_figures(result: Any) -> dict[Section, list[Row]]:
    """The rows of each section of a report. Beside draws, those at fixed noise have a section of their own."""
    sections: dict[Section, list[Row]] = {section: [] for section in SECTIONS}
    sections.update({"result": _statistic_rows(result), "noise": _fit_rows(result), "inputs": _input_rows(result)})
    for statistic in registry.statistics():
        if statistic.is_in(result):
            sections[statistic.section] += [Row(*row) for row in statistic.summary(result)]
    if not verdict_of(result).trusted:
        sections = _without_findings(sections, verdict_of(result))
    if "draws" in result:
        apart = [row for rows in sections.values() for row in rows if row.noise == FIXED_NOISE]
        sections = {section: [row for row in rows if row.noise != FIXED_NOISE] for section, rows in sections.items()}
        if verdict_of(result).trusted:
            below = "are below, among the checks at a fixed noise model"
            sections["pattern"].append(Row("binned correlations", below, NO_NOISE))
        sections["fixed"] = [*_which_fixed_noise(result), *apart]
    else:
        del sections["fixed"]
    return {
        section: [named_noise(_with_gamma(row, result), result) for row in rows] for section, rows in sections.items()
    }


def _without_findings(sections: dict[Section, list[Row]], verdict: Verdict) -> dict[Section, list[Row]]:
    """Where there is no verdict, only the rows that show why: the S/N, the fit of the noise, and any rival."""
    is_sound = verdict.get("rival") and len(verdict.reasons) == 1
    whole = ("noise", "inputs", "rivals") if is_sound else ("noise", "inputs")
    kept = {section: [row for row in rows if section in whole or row.is_estimate] for section, rows in sections.items()}
    kept["result"].append(Row("not shown", "p-values, limits and other findings; the JSON has their numbers", NO_NOISE))
    return kept


def _which_fixed_noise(result: Any) -> list[Row]:
    source = (
        "one typical draw"
        if fixed_noise_name(result) != FIXED_NOISE
        else f"the stated or fitted values ({result.common_amplitude_source})"
    )
    which = f"{source}, with a common A = {result.common_amplitude:.3g} at gamma = {result.gamma:.4g}"
    why = "the figures above average over all the noise that the data allow, and these take one choice of it"
    if not draws_share_gamma(result):
        why += " and one gamma, on which any A depends"
    return [Row("which noise", which, NO_NOISE), Row("why they differ", f"{why}; quote those above", NO_NOISE)]


def _with_gamma(row: Row, result: Any) -> Row:
    if not row.has_amplitude:
        return row
    gamma = draws_gamma(result) if row.noise == OVER_DRAWS else result.gamma
    where = "each draw at its own gamma" if gamma is None else f"at gamma = {gamma:.4g}"
    return row._replace(value=f"{row.value}, {where}")


def named_noise(row: Row, result: Any) -> Row:
    return row._replace(noise=fixed_noise_name(result)) if row.noise == FIXED_NOISE else row
