"""Where the pulsars are, and how much each counts."""

from __future__ import annotations

from typing import Any

from ...data.units import YEAR
from ...support.phrases import number
from ..drawing import BLUE, floats, sky_axes, sky_places
from ..part import NO_NOISE, Figure, Request, Statistic, Table, register


def pulsar_shares(result: Any) -> dict[str, float]:
    """Each pulsar's share of the weight of all pairs."""
    weights = dict.fromkeys(result.pulsars, 0.0)
    for pair in result.pairs:
        for name in (pair["a"], pair["b"]):
            weights[name] += (result.sigma / pair["sigma"]) ** 2 if pair["sigma"] else 0.0
    total = sum(weights.values())
    return {name: weight / total for name, weight in weights.items()}


def _draw(figure: Any, result: Any) -> None:
    figure.set_figheight(3.9)
    shares = floats(list(pulsar_shares(result).values()))
    sky_axes(figure).scatter(
        *sky_places(result.positions), 12 + 170 * shares / shares.max(), color=BLUE, alpha=0.7, linewidth=0
    )


@register
class Pulsars(Statistic):
    title = "Pulsars"
    section = "inputs"
    figures = (
        Figure(
            "sky",
            "positions",
            title,
            _draw,
            "Equatorial coordinates. A marker's area grows with the weight of that pulsar's pairs.",
            noise=NO_NOISE,
        ),
    )

    def wanted(self, request: Request) -> bool:
        return False

    def is_in(self, result: Any) -> bool:
        return True

    def tables(self, result: Any) -> list[Table]:
        shares, without = pulsar_shares(result), result.leave_one_out.snr
        spans = result.spans if "spans" in result else [None] * len(shares)
        rows = [
            [name, f"{toas:,}", number(span, ".1f", 1 / YEAR), f"{chi2:.2f}", f"{shares[name]:.1%}", number(snr, ".2f")]
            for name, toas, span, chi2, snr in zip(
                result.pulsars, result.toas, spans, result.reduced_chi2, without, strict=True
            )
        ]
        return [Table(["Pulsar", "TOAs", "Years", "χ²/dof", "Weight", "S/N without it"], rows)]
