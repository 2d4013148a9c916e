"""A population of binaries in frequency bins, as in Bécsy, Cornish and Kelley (arXiv:2207.01607).

A row of weight w stands for w binaries, each of h² = (32/5) M^(10/3) (πf)^(4/3) / d² with G = c = 1. The bins are 1/T
wide and centred on k/T, and one has h_c² = Σ w h² f / Δf.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..data.pulsar import Pulsar, time_range
from ..data.units import DAY
from ..engine.design import post_fit, quadratic
from ..support.seeds import stream
from ..support.types import Array
from .background import Background, BinnedSpectrum
from .binaries import KILOPARSEC, SOLAR_MASS, Binaries
from .synthesis import background_series

POPULATION_COLUMNS = ("frequency", "chirp_mass", "distance", "weight")
LOUDEST = 100


def strain_squared(rows: Binaries) -> Array:
    """h², averaged over the sky and the orbit's orientation."""
    columns = rows.columns
    mass, distance = SOLAR_MASS * columns["chirp_mass"], 1e3 * KILOPARSEC * columns["distance"]
    return 32 / 5 * mass ** (10 / 3) * (np.pi * columns["frequency"]) ** (4 / 3) / distance**2


def expected_strain(rows: Binaries, span: float) -> tuple[Array, Array]:
    """The bins' centres, and the root of the mean h_c² in each."""
    cycles = rows.columns["frequency"] * span
    power = np.bincount(np.rint(cycles).astype(int), rows.columns["weight"] * strain_squared(rows) * cycles, 2)[1:]
    return np.arange(1, len(power) + 1) / span, np.sqrt(power)


class Population(NamedTuple):
    """One realisation: whole numbers of binaries, the loudest of each bin at random angles."""

    loudest: Binaries
    rest: BinnedSpectrum
    frequencies: Array  # the bins' centres
    strain: Array  # h_c of all binaries in each bin
    loudest_strain: Array  # h_c of those that go in one by one

    def series(self, pulsars: Sequence[Pulsar], seed: int, jobs: int | None, pattern: str = "hd") -> dict[str, Array]:
        """Like a background's, each is less its quadratic."""
        series = background_series(pulsars, Background(self.rest, pattern, {}), seed=seed)
        if len(self.loudest):
            single = self.loudest.series(pulsars, jobs=jobs)
            for pulsar in pulsars:
                series[pulsar.name] += post_fit(quadratic(pulsar.times), single[pulsar.name], pulsar.errors)
        return series

    def describe(self) -> dict[str, Any]:
        return {
            "single_binaries": len(self.loudest),
            "frequency": self.frequencies,
            "characteristic_strain": self.strain,
            "strain_of_single_binaries": self.loudest_strain,
        }


def realise_population(rows: Binaries, pulsars: Sequence[Pulsar], loudest: int, seed: int) -> Population:
    """A weight of 2.3 is three binaries in 30% of realisations, and else two."""
    start, span = time_range(pulsars)
    frequency, weight, loudness = rows.columns["frequency"], rows.columns["weight"], strain_squared(rows)
    counts = np.floor(weight) + (stream(seed, "counts").random(len(weight)) < weight % 1)
    bins = np.rint(frequency * span).astype(int)
    single = _among_the_loudest(bins, loudness, counts, loudest)

    def by_bin(values: Array) -> Array:
        return np.bincount(bins, values, minlength=2)

    # Bin 0 has all below 0.5/T. The fit leaves a share of so slow a wave that goes as f⁶, which is kept as it is.
    edges = np.append(0.25, np.arange(len(by_bin(counts))) + 0.5) / span
    in_lowest = np.where(bins == 0, 7 * frequency**6 * np.diff(edges[:2]) / np.diff(edges[:2] ** 7), 1.0)
    variances = by_bin((counts - single) * loudness / (12 * np.pi**2 * frequency**2) * in_lowest)
    chosen = np.repeat(np.arange(len(weight)), single.astype(int))
    shares = stream(seed, "angles").random((5, len(chosen)))
    columns = {name: rows.columns[name][chosen] for name in POPULATION_COLUMNS[:3]} | {
        "ra": 360 * shares[0],
        "dec": np.degrees(np.arcsin(2 * shares[1] - 1)),
        "inclination": np.degrees(np.arccos(2 * shares[2] - 1)),
        "polarisation": 180 * shares[3],
        "phase": 360 * shares[4],
    }
    # At the last TOA each has its frequency, so that none has merged by then.
    last = (start + span) / DAY + 1e-6
    return Population(
        replace(rows, columns=columns, lines=np.asarray(rows.lines)[chosen].tolist(), epoch=last, notes=()),
        BinnedSpectrum(edges, variances / np.diff(edges)),
        np.arange(1, len(variances)) / span,
        *(np.sqrt(by_bin(each * loudness * frequency * span))[1:] for each in (counts, single)),
    )


def _among_the_loudest(bins: Array, loudness: Array, counts: Array, loudest: int) -> Array:
    """How many of each row's binaries are among the loudest of its bin."""
    order = np.lexsort((-loudness, bins))
    wanted = np.minimum(counts[order], loudest)
    before = np.cumsum(wanted) - wanted
    before -= before[np.searchsorted(bins[order], bins[order])]
    taken = np.empty(len(counts))
    taken[order] = np.clip(loudest - before, 0, wanted)
    return taken
