"""Which TOAs a noise term or a jump applies to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ..data.flags import Flags
from ..data.pulsar import Observations, Pulsar
from ..data.units import DAY
from ..support.types import Array

# Another ephemeris or clock moves a TOA by less than this.
_SAME_SECONDS, _SAME_SHARE = 1e-3, 1e-6

SelectionKind = Literal[
    "all", "backend", "flag", "contains", "mjd", "freq", "band", "site", "name", "toas", "not", "and"
]


@dataclass(frozen=True)
class Selection:
    """What `values` are goes by the kind.

    backend, site, name: one text. flag: a flag and its value. contains: a flag and part of its value.
    mjd, freq: a range at the site, with its upper end unless `open_end`. band: barycentric MHz, less the lower end.
    toas: the barycentric time and frequency of each in turn. not, and: other selections.
    """

    kind: SelectionKind = "all"
    values: tuple[Any, ...] = ()
    open_end: bool = False

    def __str__(self) -> str:
        if self.kind in ("all", "and"):
            return " and ".join(map(str, self.values)) or "all TOAs"
        if self.kind == "toas":
            return f"{len(self.values) // 2} single TOAs"
        if self.kind == "contains":
            return "-{} containing {}".format(*self.values)
        words = " ".join(map(str, self.values))
        return f"-{words}" if self.kind == "flag" else f"{self.kind} {words or '(none)'}"

    def __and__(self, other: Selection) -> Selection:
        return other if self.kind == "all" else self if other.kind == "all" else Selection("and", (self, other))

    def mask(self, pulsar: Pulsar) -> Array:
        if self.kind == "backend":
            (code,) = np.flatnonzero(pulsar.backends.values == self.values[0]).tolist() or [-1]
            return pulsar.backends.codes == code
        if self.kind == "toas":
            mask, frequencies = np.zeros(len(pulsar.times), dtype=bool), pulsar.frequencies.clip(max=1e9)
            for time, frequency in zip(self.values[::2], self.values[1::2], strict=True):
                mask |= (np.abs(pulsar.times - time) < _SAME_SECONDS) & (
                    np.abs(frequencies / frequency - 1) < _SAME_SHARE
                )
            return mask
        if self.kind == "band":
            return (pulsar.frequencies > self.values[0]) & (pulsar.frequencies <= self.values[1])
        if self.kind in ("and", "not"):
            return np.all([each.mask(pulsar) for each in self.values], axis=0) ^ (self.kind == "not")
        seen = pulsar.observations or Observations(np.full(len(pulsar.times), ""), pulsar.times, pulsar.frequencies)
        return self.mask_observations(seen, pulsar.flags)

    def was_cut(self, pulsar: Pulsar) -> bool:
        """Whether `only` or `drop` took some of these TOAs, which then explains why there are none."""
        return any(self.mask(aside).any() for aside in pulsar.origin.cut_toas)

    def mask_observations(self, seen: Observations, flags: Flags) -> Array:
        count = len(seen.times)
        if self.kind == "flag":
            return flags.matches(self.values[0], self.values[1], count)
        if self.kind == "site":
            return seen.sites == self.values[0]
        if self.kind in ("name", "contains"):
            return flags.contains("name" if self.kind == "name" else self.values[0], self.values[-1], count)
        if self.kind == "all":
            return np.ones(count, dtype=bool)
        coordinate = seen.times / DAY if self.kind == "mjd" else seen.frequencies
        low, high = self.values
        return (coordinate >= low) & (coordinate < high if self.open_end else coordinate <= high)


ALL_TOAS = Selection()
