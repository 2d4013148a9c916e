"""A forecast as text for a terminal."""

from typing import Any

from ..support.phrases import number
from .note_lines import notes_text
from .tables import text_table

_LAWS = ("time_domain", "frequency_integral", "closed_form", "weak", "intermediate", "late_time")
_PULSARS_LISTED = 10


def forecast_summary(result: Any) -> str:
    parts = _real_array(result) if result.array == "real" else _ideal_array(result)
    return "\n\n".join(parts) + notes_text(result.notes)


def _background(result: Any) -> str:
    return f"A = {result.amplitude:.3g}, gamma = {result.gamma:.4g}"


def _ideal_array(result: Any) -> list[str]:
    header = ["years", *(key.replace("_", " ") for key in _LAWS), "regime", "rms threshold/ns"]
    rows = [
        [f"{years:.1f}", *(number(result[key][index]) for key in _LAWS), result.regime[index]]
        + [number(result.rms_threshold[index], ".0f", 1e9)]
        for index, years in enumerate(result.years)
    ]
    outlook = f"is not reached within {result.years[-1]:.1f} years"
    if result.years_to_target is not None:
        at_once = result.years_to_target == result.years[0]
        outlook = f"is reached {'within' if at_once else 'after'} {result.years_to_target:.1f} years"
    return [
        f"Expected S/N of {result.pulsar_count} pulsars for {_background(result)} "
        f"(kappa = {result.kappa:.6f}, kappa' = {result.kappa_prime:.6f})",
        text_table(header, rows),
        f"S/N {result.target_snr:g} {outlook}. Quote the time domain; the rest are approximations.",
    ]


def _outlook(plan: Any) -> str:
    if plan.years_to_target is None:
        return f"is not reached within {plan.years[-1]:.1f} years"
    more = plan.more_years_to_target
    return f"is reached in {more:.1f} more years" if more else "is expected already"


def _real_array(result: Any) -> list[str]:
    years, snr = result.years, result.time_domain
    rows = [[f"{span:.1f}", f"{span - years[0]:.1f}", number(own, ".2f")] for span, own in zip(years, snr, strict=True)]
    parts = [
        f"Expected S/N of {result.pulsar_count} pulsars for {_background(result)}: {number(snr[-1], '.2f')} in "
        f"{years[-1] - years[0]:.3g} more years, from {number(snr[0], '.2f')} today. "
        f"S/N {result.target_snr:g} {_outlook(result)}.",
        text_table(["years", "from now", "expected S/N"], rows),
    ]
    if "plans" in result:
        header = ["plan", "more years", "hours a year", "S/N", "years to target", "with its time split best"]
        rows = [
            [each.name, f"{each.years[-1] - each.years[0]:.3g}", f"{each.hours_a_year:.0f}", number(each.snr, ".2f")]
            + [
                number(each.more_years_to_target, ".1f"),
                number(each.get("telescope_time", {}).get("proposed_snr"), ".2f"),
            ]
            for each in result.plans
        ]
        parts.append(text_table(header, rows))
    return parts + (_telescope_time(result.telescope_time) if "telescope_time" in result else [])


def _telescope_time(time: Any) -> list[str]:
    header = ["pulsar", "hours a year", "S/N for one more", "proposed hours", "proposed epochs a year"]
    rows = [
        [
            row.pulsar,
            f"{row.hours:.1f}",
            f"{row.snr_for_an_hour:.2g}",
            f"{row.proposed_hours:.1f}",
            f"{row.proposed_cadence:.0f}",
        ]
        for row in time.ranking[:_PULSARS_LISTED]
    ]
    more = len(time.ranking) - len(rows)
    verdict = f"the proposed split gives {time.proposed_snr:.2f}"
    verdict += "" if time.beats_even else ". That is too little to show, so the even split cannot be beaten"
    return [
        text_table(header, rows) + (f"\n... and {more} more, in the JSON" if more else ""),
        f"An even split of {time.total_hours:.0f} hours a year gives an S/N of {time.even_snr:.2f}, and {verdict}.",
    ]
