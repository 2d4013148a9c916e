"""The statistic against the end date of the data, with the noise model and the bases held fixed."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from ...data.patterns import Pattern, pattern_values
from ...data.units import DAY
from ...support.errors import check_count
from ...support.lazy import np
from ...support.parallel import parallel_map
from ...support.records import Record
from ...support.types import Array
from ..drawing import BLUE, GREY, ORANGE, floats, legend_above
from ..part import Figure, Findings, Option, Request, Statistic, register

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


class GrowthPart(Record):
    """The statistic of the data up to each of several dates."""

    _columns = {"end_mjd": "d", "pulsars": "", "amplitude_squared": "", "sigma": "", "snr": ""}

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
    from ..pairs.correlations import Pairs

    stages = parallel_map(partial(_by_date, plan, common, ends), range(len(plan.pulsars)), plan.jobs, "End dates")
    counts, estimates = np.zeros(len(ends), dtype=int), np.full((2, len(ends)), np.nan)
    for index, everyone in enumerate(zip(*stages, strict=True)):
        present = [place for place, reduced in enumerate(everyone) if reduced.degrees_of_freedom > 0]
        counts[index] = len(present)
        if len(present) > 1:
            pairs = Pairs.of(
                filter_template(plan.positions[present], [everyone[place] for place in present], plan.template)
            )
            if pattern_values(pattern, pairs.angles) ** 2 @ pairs.weights > 0:
                estimates[:, index] = pairs.estimate(pattern)
    return Growth(ends / DAY, counts, estimates[0], estimates[1], estimates[0] / estimates[1])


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
            "growth", "growth", title, _draw, "The S/N of the data up to each date, under the noise model of the whole."
        ),
    )

    def compute(self, analysed: AnalysedArray, request: Request) -> Findings:
        return Findings({"growth": growth(analysed.model, request["growth"], analysed.pattern)})
