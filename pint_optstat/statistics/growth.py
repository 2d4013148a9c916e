"""The statistic against the end date of the data, with the noise model and the bases held fixed."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..conventions import DAY, Array
from ..engine.array import ArrayModel
from ..engine.filters import Modes
from ..engine.reduction import Reduced, reduce_by_date
from ..errors import require
from ..parallel import parallel_map
from ..patterns import Pattern, pattern_values
from ..pulsar import time_range
from .shared.pairs import Pairs


class Growth(NamedTuple):
    """`pulsars` counts those with more TOAs than parameters by each date. With fewer than two the rest is NaN."""

    end_mjd: Array
    pulsars: Array
    amplitude_squared: Array
    sigma: Array
    snr: Array


def _by_date(model: ArrayModel, ends: Array, index: int) -> list[Reduced]:
    pulsar = model.pulsars[index]
    red = model.red(pulsar)
    bases = [model.basis, *(process.basis for process in red)]
    return [each.absorb(red) for each in reduce_by_date(pulsar, model.noise[pulsar.name].white, bases, ends)]


def growth_at(model: ArrayModel, ends: Array, pattern: Pattern = "hd") -> Growth:
    stages = parallel_map(partial(_by_date, model, ends), range(len(model.pulsars)), model.jobs, "End dates")
    counts, estimates = np.zeros(len(ends), dtype=int), np.full((2, len(ends)), np.nan)
    template = model.common._replace(amplitude=1.0)
    for index, everyone in enumerate(zip(*stages, strict=True)):
        present = [place for place, reduced in enumerate(everyone) if reduced.degrees_of_freedom > 0]
        counts[index], reduced = len(present), [everyone[place] for place in present]
        if len(present) > 1:
            modes = Modes.decompose(model.positions[present], reduced, [each.factor(template) for each in reduced])
            pairs = Pairs.of(modes.filtered(model.amplitude))
            if pattern_values(pattern, pairs.angles) ** 2 @ pairs.weights > 0:
                estimates[:, index] = pairs.estimate(pattern)
    return Growth(ends / DAY, counts, estimates[0], estimates[1], estimates[0] / estimates[1])


def growth(model: ArrayModel, steps: int = 10, pattern: Pattern = "hd") -> Growth:
    require(steps >= 1, f"{steps} end dates; give 1 or more")
    start, span = time_range(model.pulsars)
    return growth_at(model, start + np.linspace(span + 1, span / 4, steps)[::-1], pattern)
