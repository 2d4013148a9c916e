"""The timing residuals of circular, evolving black-hole binaries, with Earth and pulsar terms.

With G = c = 1, chirp mass M, distance d, ω₀ = πf and t from the epoch, a binary in direction s gives

    ω = ω₀ (1 − (256/5) M^(5/3) ω₀^(8/3) t)^(−3/8)        φ = phase + (ω₀^(−5/3) − ω^(−5/3)) / (16 M^(5/3))
    u = a (1 + cos²ι) sin φ        v = 2a cos ι cos φ        a = M^(5/3) / (d ω^(1/3))
    S(t) = F+ (u cos 2ψ + v sin 2ψ) + F× (v cos 2ψ − u sin 2ψ)

and a pulsar at distance L in direction p has the residual S(t − L (1 − s·p)) − S(t).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from ..data import sky
from ..data.identity import canonical_name
from ..data.pulsar import Pulsar, sorted_by_name, time_range
from ..data.units import DAY, KILOPARSEC, SOLAR_MASS
from ..support.errors import InputError, Note
from ..support.parallel import parallel_stream
from ..support.progress import with_progress
from ..support.types import Array

COLUMNS = ("ra", "dec", "inclination", "polarisation", "phase", "frequency", "chirp_mass", "distance")
DEFAULT_EPOCH = 53000.0
DEFAULT_PULSAR_DISTANCE = 1.0  # kpc

_VALUES_AT_ONCE = 2**15  # binaries times dates, few enough to stay in the processor's cache
_BINARIES_A_JOB = 1024
_SPARE_NODES = 24


@dataclass(frozen=True, repr=False)
class Binaries:
    """A list of binaries to inject. `load_binaries` makes one."""

    columns: Mapping[str, Array]
    """Each of `COLUMNS` with a value for each binary: degrees, Hz, solar masses and Mpc."""
    epoch: float = DEFAULT_EPOCH
    """The MJD at which each binary has its frequency and phase, at the Earth."""
    pulsar_distance: float | Mapping[str, float] | None = None
    """In kpc, for every pulsar or by name. Where it gives none, a pulsar's own files do, or else it is 1 kpc."""
    pulsar_term: bool = True
    """Whether the pulsar term is there beside the Earth term."""
    source: str = "the binaries in memory"
    """The file that they came from."""
    lines: Sequence[int] = ()
    """Each binary's line in that file."""
    files: Mapping[str, str] = field(default_factory=dict)
    """That file's path and SHA-256."""
    notes: tuple[Note, ...] = ()
    """What was passed over in reading it."""

    def __len__(self) -> int:
        return len(self.columns["frequency"])

    def __repr__(self) -> str:
        return f"<Binaries: {len(self):,} from {self.source}>"

    def where(self, index: int) -> str:
        """The place of a binary, for a message."""
        return f"{self.source} line {self.lines[index]}" if len(self.lines) else f"{self.source}, row {index + 1}"

    def distances(self, pulsars: Sequence[Pulsar]) -> tuple[dict[str, float], list[Note]]:
        """Each pulsar's distance in kpc, and a note for each that had to be assumed."""
        stated = self.pulsar_distance
        if not isinstance(stated, Mapping):
            stated = {} if stated is None else {pulsar.name: stated for pulsar in pulsars}
        by_name = {canonical_name(name): value for name, value in stated.items()}
        for name in by_name.keys() - {canonical_name(pulsar.name) for pulsar in pulsars}:
            raise InputError(f"`pulsar_distance` names {name}, which is not among the pulsars; correct the name")
        distances, notes = {}, []
        for pulsar in pulsars:
            known = by_name.get(canonical_name(pulsar.name)) or pulsar.origin.distance
            distances[pulsar.name] = known or DEFAULT_PULSAR_DISTANCE
            if not known and self.pulsar_term:
                text = "its files give no distance, so its pulsar term is for 1 kpc; see `pulsar_distance`"
                notes.append(Note("info", pulsar.name, text))
        return distances, notes

    def describe(self, pulsars: Sequence[Pulsar]) -> dict[str, Any]:
        """What an injection's record says of them."""
        return {
            "file": next(iter(self.files), None),
            "count": len(self),
            "epoch": self.epoch,
            "pulsar_term": self.pulsar_term,
            "pulsar_distances": self.distances(pulsars)[0],
        }

    def series(self, pulsars: Sequence[Pulsar], *, jobs: int | None = None) -> dict[str, Array]:
        """The binaries' summed residuals.

        Args:
            pulsars: as `load` or `simulate_array` gives them.
            jobs: worker processes; the result does not depend on it.

        Returns:
            For each pulsar's name, seconds at each of its TOAs. Nothing is fitted out of them.
        """
        pulsars, orbits = sorted_by_name(pulsars), _Orbits.of(self.columns)
        start, span = time_range(pulsars)
        start -= self.epoch * DAY
        if (merged := np.flatnonzero(orbits.chirp * (start + span) >= 1)).size:
            merger = self.epoch + 1 / orbits.chirp[merged[0]] / DAY
            raise InputError(
                f"{self.where(merged[0])}: this binary merges at MJD {merger:.0f}, "
                f"before the last TOA ({len(merged)} in all do); remove it, or lower its frequency or chirp mass"
            )
        distances = self.distances(pulsars)[0]
        array = _Array(
            positions=np.array([pulsar.position for pulsar in pulsars]),
            distances=KILOPARSEC * np.array([distances[pulsar.name] for pulsar in pulsars])
            if self.pulsar_term
            else None,
            times=[pulsar.times - self.epoch * DAY for pulsar in pulsars],
            start=start,
            span=span or 1.0,
        )
        nodes = array.nodes_needed(orbits)
        order = np.argsort(nodes, kind="stable")
        groups = [
            (orbits.take(rows), nodes[rows])
            for rows in np.split(order, range(_BINARIES_A_JOB, len(order), _BINARIES_A_JOB))
        ]
        coefficients = np.zeros((len(pulsars), int(nodes[np.isfinite(nodes)].max(initial=1))))
        series = [np.zeros(len(times)) for times in array.times]
        sums = parallel_stream(partial(_sum_of_group, array), groups, jobs)
        for on_nodes, at_toas in with_progress(sums, "Summing binaries", len(groups)):
            coefficients[:, : on_nodes.shape[1]] += on_nodes
            for total, part in zip(series, at_toas, strict=False):
                total += part
        for total, times, own in zip(series, array.times, coefficients, strict=True):
            total += chebyshev.chebval(2 * (times - start) / array.span - 1, own)
        return {pulsar.name: total for pulsar, total in zip(pulsars, series, strict=True)}


class _Orbits(NamedTuple):
    """The binaries in the terms of the formulas, each field with a value for each."""

    ra: Array
    dec: Array
    omega: Array  # ω₀, the orbital angular frequency at the epoch
    chirp: Array  # one over the time from the epoch to the merger
    phase: Array
    amplitude: Array  # a at the epoch, in seconds
    cos_inclination: Array
    polarisation: Array

    @classmethod
    def of(cls, columns: Mapping[str, Array]) -> "_Orbits":
        ra, dec, inclination, polarisation, phase = (np.radians(columns[name]) for name in COLUMNS[:5])
        omega, mass_power = np.pi * columns["frequency"], (SOLAR_MASS * columns["chirp_mass"]) ** (5 / 3)
        amplitude = mass_power / (1e3 * KILOPARSEC * columns["distance"] * np.cbrt(omega))
        return cls(
            ra, dec, omega, 256 / 5 * mass_power * omega ** (8 / 3), phase, amplitude, np.cos(inclination), polarisation
        )

    def take(self, rows: Any) -> "_Orbits":
        return _Orbits(*(values[rows] for values in self))

    def evolved(self, times: Array) -> tuple[Array, Array]:
        """The amplitude over that at the epoch, and the wave's phase: (binaries, times) each."""
        # With g = (1 − t / t_merger)^(1/8) − 1, the phase gains (1 + g)^5 − 1, which keeps its digits when expanded.
        g = np.expm1(np.log1p(-self.chirp[:, None] * times) / 8)
        gained = g * (5 + g * (10 + g * (10 + g * (5 + g))))
        return 1 + g, self.phase[:, None] - (16 / 5 * self.omega / self.chirp)[:, None] * gained


class _Array(NamedTuple):
    """The pulsars, with times in seconds from the epoch."""

    positions: Array  # (pulsars, 3)
    distances: Array | None  # (pulsars,) in seconds, or None for no pulsar term
    times: Sequence[Array]
    start: float
    span: float

    def nodes_needed(self, orbits: _Orbits) -> Array:
        """The Chebyshev nodes that hold each waveform to 10⁻⁹, or infinity where the TOAs themselves are better.

        A polynomial needs a degree for each radian of phase in half the span, and converges slowly near a merger.
        """
        time_left = 1 - orbits.chirp * (self.start + self.span)
        radians = orbits.omega * time_left ** (-3 / 8) * self.span
        nodes = np.ceil(radians + 6 * np.cbrt(radians)) + _SPARE_NODES
        near_merger = time_left < orbits.chirp * self.span / 2
        return np.where(near_merger | (nodes > np.mean([len(each) for each in self.times])), np.inf, nodes)

    def residuals(self, orbits: _Orbits, times: Array, pulsars: slice) -> Array:
        """These binaries' summed residuals in some of the pulsars, all at the same times: (pulsars, times)."""
        positions = self.positions[pulsars]
        plus, cross = sky.wave_responses(positions, orbits.ra, orbits.dec)
        cosine, sine = np.cos(2 * orbits.polarisation), np.sin(2 * orbits.polarisation)
        of_sine = orbits.amplitude * (1 + orbits.cos_inclination**2) * (plus * cosine - cross * sine)
        of_cosine = orbits.amplitude * 2 * orbits.cos_inclination * (plus * sine + cross * cosine)
        growth, phase = orbits.evolved(times)
        totals = -(of_sine @ (growth * np.sin(phase)) + of_cosine @ (growth * np.cos(phase)))
        if self.distances is not None:
            lags = self.distances[pulsars, None] * (1 - positions @ sky.directions(orbits.ra, orbits.dec).T)
            sizes, offsets = np.hypot(of_sine, of_cosine), np.arctan2(of_cosine, of_sine)
            for total, lag, size, offset in zip(totals, lags, sizes, offsets, strict=True):
                growth, phase = orbits.evolved(times - lag[:, None])
                total += size @ (growth * np.sin(phase + offset[:, None]))
        return totals

    def summed(self, orbits: _Orbits, times: Array, pulsars: slice = slice(None)) -> Array:
        """The same, a few binaries at a time."""
        step = max(1, _VALUES_AT_ONCE // len(times))
        parts = (orbits.take(slice(first, first + step)) for first in range(0, len(orbits.ra), step))
        return sum(
            (self.residuals(part, times, pulsars) for part in parts),
            np.zeros((len(self.positions[pulsars]), len(times))),
        )


def _sum_of_group(array: _Array, group: tuple[_Orbits, Array]) -> tuple[Array, list[Array]]:
    """Chebyshev coefficients for the binaries that a polynomial holds, and the others' residuals at the TOAs."""
    orbits, nodes = group
    smooth, count = np.isfinite(nodes), int(nodes[np.isfinite(nodes)].max(initial=1))
    places = np.cos(np.pi * (np.arange(count) + 0.5) / count)
    coefficients = fft.dct(array.summed(orbits.take(smooth), array.start + array.span * (places + 1) / 2)) / count
    coefficients[:, 0] /= 2
    if smooth.all():
        return coefficients, []
    rest = orbits.take(~smooth)
    return coefficients, [
        array.summed(rest, times, slice(index, index + 1))[0] for index, times in enumerate(array.times)
    ]
