"""Each kind of result as text for a terminal."""

from collections import Counter
from typing import Any

import numpy as np

from ..data.units import YEAR
from ..statistics.noise_checks.noise_choice import found_lines
from ..statistics.part import SECTIONS
from ..support.phrases import number, pattern_title, sampler_text, signal_text
from .note_lines import notes_text
from .tables import text_table
from .wording import first_sentence, key_figures


def result_summary(result: Any) -> str:
    sections = {section: rows for section, rows in key_figures(result).items() if rows}
    width = max(len(row.label) for rows in sections.values() for row in rows)
    lines = [first_sentence(result)]
    for section, rows in sections.items():
        lines += ["", SECTIONS[section]]
        lines += [f"  {row.label:{width}}  {row.value}" + (f"  [{row.noise}]" if row.noise else "") for row in rows]
    return "\n".join(lines) + notes_text(result.notes)


def found_sentences(rows: Any) -> list[str]:
    return [f"{label[0].upper()}{label[1:]}: {where}." for label, where in found_lines(rows)]


def _chi2_cells(row: Any, *, wideband: bool) -> list[str]:
    """Over their degrees of freedom: the TOAs' χ², and in an array that has any, the wideband DMs'."""
    dm_chi2, dm_freedom = row.get("dm_chi2", 0.0), row.get("dm_degrees_of_freedom", 0.0)
    of_toas = f"{(row['chi2'] - dm_chi2) / max(row['degrees_of_freedom'] - dm_freedom, 1e-9):.2f}"
    return [of_toas, f"{dm_chi2 / dm_freedom:.2f}" if dm_freedom >= 1 else "-"] if wideband else [of_toas]


def check_summary(result: Any) -> str:
    wideband = any("dm_chi2" in row for row in result.pulsars)
    header = [
        "pulsar",
        "TOAs",
        "years",
        "params",
        "rank",
        "rms/us",
        "post-fit",
        *(["TOA chi2/dof", "DM chi2/dof"] if wideband else ["chi2/dof"]),
        "converged",
        "mends",
        "ignored",
        "clocks",
        "noise keys",
    ]
    rows = [
        [
            row["name"],
            row["toas"],
            f"{row['span_years']:.1f}",
            row["parameters"],
            row["rank"],
            number(row["rms"], ".3f", 1e6),
            number(row["post_fit_rms"], ".3f", 1e6),
            *_chi2_cells(row, wideband=wideband),
            "yes" if row["converged"] else "NO",
            len(row["mends"]),
            row["ignored_lines"],
            {None: "-", 0: "ok"}.get(row["toas_beyond_clocks"], f"{row['toas_beyond_clocks']} out"),
            f"{len(row['noise_warnings'])} faults" if row["noise_warnings"] else "ok",
        ]
        for row in result.pulsars
    ]
    assumed = "".join(f"\nNoise model: {line}" for line in (result.noise_assumed if "noise_assumed" in result else ()))
    if "noise_choice" in result:
        assumed += "".join(f"\n{line}" for line in found_sentences(result.noise_choice))
    return f"{text_table(header, rows)}\n\nNoise: {result.noise}{assumed}{notes_text(result.notes, each=('ignored',))}"


def campaign_summary(result: Any) -> str:
    header = [
        "amplitude",
        "mean A^2",
        "bias",
        "+/-",
        "spread",
        "sigma0",
        "null spread",
        "threshold",
        "false alarm",
        "exact",
        "detection",
    ]
    keys = ["amplitude", "mean", "bias", "bias_error", "spread", "sigma", "null_spread", "threshold"]
    keys += ["false_alarm_probability", "exact_false_alarm_probability", "detection_probability"]
    resumed = f" ({result.resumed_realisations:,} from the checkpoint)" if result.resumed_realisations else ""
    noise = "the real residuals" if result.real_noise else f"noise drawn from {result.noise}"
    signals = result.signals if "signals" in result else ()
    listed = "".join(f"\n  {each['name']}: {signal_text(each)}" for each in signals)
    return (
        f"{result.realisations:,} realisations{resumed} on {len(result.pulsars)} pulsars, with {noise}{listed}\n\n"
        + text_table(header, [[number(row[key]) for key in keys] for row in result.summaries])
        + notes_text(result.notes)
    )


def noise_summary(fit: Any, chain: Any, notes: Any) -> str:
    model, rows = fit.model, []
    names = Counter(term.name for noise in model.pulsars.values() for term in noise.varying)
    shown = [name for name, _ in names.most_common(3)]
    for name, noise in model.pulsars.items():
        efacs = [term.value for term in noise.white if term.kind == "efac"] or [1.0]
        largest = [
            max(
                (term.value for term in noise.white if term.kind.endswith(kind) and term.selection.kind != "toas"),
                default=None,
            )
            for kind in (("t2equad", "tnequad"), "ecorr")
        ]
        laws = [
            " / ".join(f"{value:.2f}" for value in term.values[:3]) if (term := noise.find(each)) else "-"
            for each in shown
        ]
        white = [
            f"{min(efacs):.2f}" + (f" to {max(efacs):.2f}" if len(efacs) > 1 else ""),
            *(number(value, ".0f", 1e9) for value in largest),
        ]
        rows.append([name, len(efacs), *white, *laws, f"{fit.log_likelihoods[name]:.2f}"])
    header = [
        "pulsar",
        "backends",
        "EFAC",
        "max EQUAD/ns",
        "max ECORR/ns",
        *(f"{name} log10 A / gamma" for name in shown),
        "ln L",
    ]
    lines = [
        text_table(header, rows),
        "",
        *(f"Noise model: {line}." for line in model.assumptions),
    ]
    if model.choice:
        lines += found_sentences(model.choice)
    elif not model.assumptions:
        lines.append(
            f"Red noise is on {noise.processes[0].basis.modes} Fourier modes of T = {model.span / YEAR:.3f} yr."
        )
    if model.common_amplitude is not None:
        lines.append(
            f"Common process: A = {model.common_amplitude:.3g}, gamma = {model.common_gamma:.4g}, on "
            f"{model.common_modes} modes."
        )
    if chain and chain.sampler.pattern != "uncorrelated":
        lines.append(f"The chain is of the model with {pattern_title(chain.sampler.pattern)} correlations.")
    if chain and "gw_log10_A" in chain.columns:
        low, middle, high = 10 ** np.quantile(chain["gw_log10_A"], [0.05, 0.5, 0.95])
        lines.append(f"Posterior of A over {len(chain):,} draws: median {middle:.3g}, 90% in {low:.3g} to {high:.3g}.")
    if chain:
        lines.append(f"Sampler: {sampler_text(chain.details)}.")
    return "\n".join(lines) + notes_text(notes, each=("info",))
