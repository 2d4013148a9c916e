"""The statistic against the end date of the data, with the noise model and the bases held fixed."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from ...data.patterns import Pattern, pattern_values
from ...data.units import DAY
from ...support.errors import check_count
from ...support.lazy import np
from ...support.parallel import parallel_map
from ...support.phrases import number
from ...support.records import ABSENT, Record
from ...support.types import Array
from ..drawing import BLUE, GREEN, GREY, ORANGE, floats, legend_above
from ..part import Figure, Findings, Option, Request, Rows, Statistic, Table, register

if TYPE_CHECKING:
    from ...engine.array import ArrayModel
    from ...engine.plan import ArrayPlan
    from ...engine.reduction import ReducedPulsar
    from ...noise.process import Process
    from ..inputs.analysed_array import AnalysedArray


_MOST_STEPS = 1000


class Growth(NamedTuple):
    """`pulsars` counts those with more TOAs than parameters by each date. With fewer than two the rest is NaN."""

    end_mjd: Array
    pulsars: Array
    amplitude_squared: Array
    sigma: Array
    snr: Array
    p_value: Array
    gaussian_sigma: Array


class GrowthPart(Record):
    """The statistic of the data up to each of several dates."""

    _columns = {"end_mjd": "d", "pulsars": "", "amplitude_squared": "", "sigma": "", "snr": "", "p_value": ""}

    end_mjd: list[float]
    """The last date used."""
    pulsars: list[int]
    """How many have more TOAs than parameters by then."""
    amplitude_squared: list[float | None]
    """Â², the estimate of the squared strain amplitude."""
    sigma: list[float | None]
    """σ₀, the scatter of Â² if the pulsars were uncorrelated."""
    snr: list[float | None]
    """The S/N, Â² / σ₀."""
    p_value: list[float | None] = ABSENT
    """The chance of a higher S/N from uncorrelated noise, from the exact null distribution."""
    gaussian_sigma: list[float | None] = ABSENT
    """The one-sided Gaussian deviation that has this p-value."""


def _by_date(plan: ArrayPlan, common: Process, ends: Array, index: int) -> list[ReducedPulsar]:
    """With the common process absorbed too, and only the columns of its basis kept."""
    from ...engine.reduction import reduce_by_date

    pulsar = plan.pulsars[index]
    processes = [*plan.processes(pulsar), common]
    stages = reduce_by_date(
        pulsar, plan.noise[pulsar.name], [plan.basis, *(each.resolved_basis for each in processes)], ends
    )
    return [each.absorb(processes).narrowed(plan.basis) for each in stages]


def growth_at(plan: ArrayPlan, common: Process, ends: Array, pattern: Pattern = "hd") -> Growth:
    from ...engine.array import filter_template
    from ..distributions.cross_form import significance
    from ..pairs.correlations import Pairs

    stages = parallel_map(partial(_by_date, plan, common, ends), range(len(plan.pulsars)), plan.jobs, "End dates")
    counts, estimates = np.zeros(len(ends), dtype=int), np.full((4, len(ends)), np.nan)
    for index, everyone in enumerate(zip(*stages, strict=True)):
        present = [place for place, reduced in enumerate(everyone) if reduced.degrees_of_freedom > 0]
        counts[index] = len(present)
        if len(present) > 1:
            filtered = filter_template(plan.positions[present], [everyone[place] for place in present], plan.template)
            pairs = Pairs.of(filtered)
            if pattern_values(pattern, pairs.angles) ** 2 @ pairs.weights > 0:
                estimates[:, index] = *pairs.estimate(pattern), *significance(filtered, pattern)
    power, sigma, p_value, gaussian_sigma = estimates
    return Growth(ends / DAY, counts, power, sigma, power / sigma, p_value, gaussian_sigma)


def growth(model: ArrayModel, steps: int = 10, pattern: Pattern = "hd") -> Growth:
    from ...data.pulsar import time_range

    check_count("growth", steps, _MOST_STEPS)
    start, span = time_range(model.pulsars)
    return growth_at(model.plan, model.common, start + np.linspace(span + 1, span / 4, steps)[::-1], pattern)


def _draw(figure: Any, result: Any) -> None:
    axes, values = figure.subplots(), result.growth
    axes.plot(values["end_mjd"], floats(values["snr"]), "o-", color=BLUE, label="observed")
    axes.plot(
        values["end_mjd"],
        result.common_amplitude**2 / floats(values["sigma"]),
        color=ORANGE,
        label="expected at the common amplitude",
    )
    if "gaussian_sigma" in values:
        sigmas = floats(values["gaussian_sigma"])
        axes.plot(values["end_mjd"], sigmas, "s--", color=GREEN, markersize=4, label="its exact significance, in σ")
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="End of the data (MJD)", ylabel="S/N")
    legend_above(axes)


@register
class GrowthWithTime(Statistic):
    title = "Growth with time"
    results = {"growth": GrowthPart}
    options = (Option("growth", "count", "the S/N at N end dates", 0, alone=10, full=10, most=_MOST_STEPS),)
    figures = (
        Figure(
            "growth",
            "growth",
            title,
            _draw,
            "The S/N of the data up to each date, under the noise model of the whole. Early on few pairs count, and "
            "chance often gives a high S/N; so judge each by its exact significance.",
        ),
    )

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        return Findings({"growth": growth(analysed.model, request["growth"], analysed.pattern)})

    def summary(self, result: Any) -> Rows:
        part: GrowthPart = result.growth
        if "p_value" not in part or not np.isfinite(snr := floats(part.snr)).any():
            return []
        best = int(np.nanargmax(snr))
        text = f"S/N {snr[best]:.2f} at MJD {part.end_mjd[best]:.0f}, p = {number(part.p_value[best], '.2g')}"
        return [("highest as the data grow", f"{text}; the best of {len(snr)} dates")]

    def tables(self, result: Any) -> list[Table]:
        part: GrowthPart = result.growth
        rows = [
            [f"{mjd:.0f}", count, number(snr, ".2f"), number(p_value, ".2g")]
            for mjd, count, snr, p_value in zip(
                part.end_mjd, part.pulsars, part.snr, part.get("p_value", ()), strict=False
            )
        ]
        return [Table(["Up to MJD", "Pulsars", "S/N", "p-value"], rows)] if rows else []
