"""One step of a timing fit by generalised least squares: the linear problem under a pulsar's real noise."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from ..data.pulsar import Pulsar
from ..engine.plan import whitener_of
from ..engine.qr import triangle
from ..noise.model import PulsarNoise
from ..support.types import Array

# What is left of a unit column beside those before it, below which it adds nothing. OM beside T0 leaves about the
# eccentricity, and must stay. An offset in DM or in time is either plainly its own, or a sum of others.
_SAME_COLUMN, _SAME_OFFSET = 1e-11, 1e-6
_OFFSET = re.compile(r"DM\d?|DMX_\d+|(FD|DM)?JUMP.*|FD\dJUMP\d+")


class LinearFit(NamedTuple):
    """`offsets` and `errors` are by parameter, in the units of its design column."""

    offsets: dict[str, float]
    errors: dict[str, float]
    gain: float  # what the step would take off χ²
    repeated: list[str]  # parameters whose columns the others already span


def with_columns(pulsar: Pulsar, names: Collection[str]) -> Pulsar:
    """With only these of its design columns."""
    kept = [index for index, name in enumerate(pulsar.parameters) if name in names]
    return replace(
        pulsar,
        design_matrix=pulsar.design_matrix[:, kept],
        parameters=tuple(pulsar.parameters[index] for index in kept),
        dm=pulsar.dm and pulsar.dm._replace(design_matrix=pulsar.dm.design_matrix[:, kept]),
    )


class Weighting:
    """A pulsar's noise as weights. They hold for any nearby solution of the same TOAs.

    The columns that no line of the par file holds, such as the phase offset, are fitted out of everything.
    """

    def __init__(self, pulsar: Pulsar, noise: PulsarNoise) -> None:
        self.noise = noise
        self.whitener = whitener_of(with_columns(pulsar, pulsar.origin.added_columns), noise)

    def chi2(self, pulsar: Pulsar) -> float:
        return float(np.sum(self.whitener(self.noise.corrected(pulsar)[:, None]) ** 2))

    def problem(self, pulsar: Pulsar) -> LinearProblem:
        stated = [name for name in pulsar.parameters if name not in pulsar.origin.added_columns]
        names = sorted(stated, key=_readiness_to_be_held)
        design = pulsar.data_design[:, [pulsar.parameters.index(name) for name in names]]
        lengths = np.linalg.norm(design / pulsar.data_errors[:, None], axis=0).clip(1e-300)
        whitened = self.whitener(np.column_stack([design / lengths, self.noise.corrected(pulsar)]))
        return LinearProblem(names, lengths, triangle(whitened))


def _readiness_to_be_held(name: str) -> int:
    """Of columns that are one, the last is held: DM before any DMX, and a JUMP before the spin."""
    return 3 if re.fullmatch(r"DM\d?", name) else 2 if "JUMP" in name else int(name.startswith("DMX"))


class LinearProblem(NamedTuple):
    """R of the whitened design matrix, with its columns over their `lengths`, and of the data."""

    names: list[str]
    lengths: Array
    upper: Array

    def without(self, held: Collection[str]) -> LinearProblem:
        """With these parameters held at their present values."""
        kept = [index for index, name in enumerate(self.names) if name not in held]
        return LinearProblem([self.names[index] for index in kept], self.lengths[kept], self.upper[:, [*kept, -1]])

    def solved(self) -> LinearFit:
        """Of columns that are one, the last is held, and named as `repeated`."""
        upper: Any = np.linalg.qr(self.upper, mode="r")
        count = len(self.names)
        beside_earlier = np.pad(np.abs(upper.diagonal()), (0, count))[:count]
        sizes = np.linalg.norm(self.upper[:, :-1], axis=0)
        for name, left, size in zip(self.names, beside_earlier, sizes, strict=True):
            if left <= size * (_SAME_OFFSET if _OFFSET.fullmatch(name) else _SAME_COLUMN):
                fit = self.without([name]).solved()
                return fit._replace(repeated=[name, *fit.repeated])
        inverse = solve_triangular(upper[:count, :count], np.eye(count)) / self.lengths[:, None]
        explained = upper[:count, -1]
        offsets = dict(zip(self.names, (inverse @ explained).tolist(), strict=True))
        errors = dict(zip(self.names, np.linalg.norm(inverse, axis=1).tolist(), strict=True))
        return LinearFit(offsets, errors, float(explained @ explained), [])
