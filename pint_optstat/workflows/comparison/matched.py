"""One pulsar on both sides, at the TOAs that the two share; and a cause of a difference between them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ...adapters.releases.toa_matching import match_toas
from ...data.pulsar import Pulsar
from ...data.units import DAY
from ...engine.design import split_space, weighted_rms
from ...support.types import Array

CauseKind = Literal[
    "ephemeris", "time_standard", "clock_file", "parameter", "toas", "times", "errors", "flags", "noise", "unexplained"
]
LEAST_SECONDS = 1e-9
"""A stated difference that is smaller than this touches no TOA."""
# Two packages agree to about this, so a difference of residuals that is smaller needs no cause.
_AGREED_RMS, _AGREED_LARGEST = 5e-9, 3e-8


@dataclass
class MatchedPulsar:
    """`remainder` starts as B's residuals less A's, and loses the effect of each cause that is found."""

    whole_a: Pulsar
    whole_b: Pulsar
    causes: list[dict[str, Any]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.rows_a, self.rows_b = match_toas(self.whole_a, self.whole_b)
        self.remainder = self.whole_b.residuals[self.rows_b] - self.whole_a.residuals[self.rows_a]

    @cached_property
    def a(self) -> Pulsar:
        return self.whole_a.take(self.rows_a)

    @cached_property
    def b(self) -> Pulsar:
        return self.whole_b.take(self.rows_b)

    @cached_property
    def space(self) -> Array:
        """An orthonormal basis of what either side's timing fit absorbs, for data over A's errors."""
        names = self.b.parameters or [None] * self.b.design_matrix.shape[1]
        others = self.b.design_matrix[:, [name not in self.a.parameters for name in names]]
        return split_space(np.hstack([self.a.design_matrix, others]) / self.a.errors[:, None], complete=False)[0]

    def whitened_post_fit(self, seconds: Array) -> Array:
        whitened = (seconds.T / self.a.errors).T
        return whitened - self.space @ (self.space.T @ whitened)

    def post_fit(self, seconds: Array) -> Array:
        return self.whitened_post_fit(seconds) * self.a.errors

    def is_notable(self, seconds: Array) -> bool:
        return bool(weighted_rms(seconds, self.a.errors) > _AGREED_RMS or np.abs(seconds).max() > _AGREED_LARGEST)

    def add(self, kind: CauseKind, name: str, text: str, touched: Array | None = None, **more: Any) -> None:
        """A cause that touches these of the shared TOAs, by default all."""
        self.causes.append(cause_row(self.a, kind, name, text, touched, **more))

    def explain(self, kind: CauseKind, name: str, text: str, effect: Array, **more: Any) -> None:
        """A cause that moves B's residuals by these seconds."""
        touched = np.abs(effect) > LEAST_SECONDS
        self.remainder = self.remainder - effect
        self.add(kind, name, text, touched if touched.any() else None, **self.sizes(effect), **more)

    def sizes(self, effect: Array) -> dict[str, Any]:
        after_fit = weighted_rms(self.post_fit(effect), self.a.errors)
        return {"size": float(effect[np.argmax(np.abs(effect))]), "unit": "s", "post_fit_rms": after_fit}


def cause_row(
    pulsar: Pulsar, /, kind: CauseKind, name: str, text: str, touched: Array | None = None, **more: Any
) -> dict[str, Any]:
    rows = np.ones(len(pulsar.times), dtype=bool) if touched is None else touched
    mjds = (pulsar.observations or pulsar).times[rows] / DAY
    backends = pulsar.backends.values[np.unique(pulsar.backends.codes[rows])]
    return {
        "pulsar": pulsar.name,
        "kind": kind,
        "name": name,
        "mjd": [float(mjds.min()), float(mjds.max())],
        "toas": len(mjds),
        "backends": sorted(filter(None, backends.tolist())),
        "size": None,
        "unit": "",
        "post_fit_rms": None,
        "inferred": False,
        "text": text,
    } | more
