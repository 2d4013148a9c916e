"""X and Z on plain Fourier modes, for the statistics that go by frequency."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...engine.reduction import ReducedPulsar
from ...noise.bases import FourierBasis
from ...noise.process import Process
from ...support.types import Array


class FourierFiltered(NamedTuple):
    """X and Z on the unscaled Fourier basis, whatever kernel is inside P, and the template's variances there."""

    positions: Array
    basis: FourierBasis
    X: Array
    Z: Array
    template: Array

    @classmethod
    def of(
        cls, positions: Array, pulsars: Sequence[ReducedPulsar], basis: FourierBasis, template: Process
    ) -> FourierFiltered:
        """For pulsars that have all of P absorbed."""
        X = np.array([pulsar.data @ pulsar.columns(basis) for pulsar in pulsars])
        Z = np.array([pulsar.columns(basis).T @ pulsar.columns(basis) for pulsar in pulsars])
        return cls(positions, basis, X, Z, replace(template, basis=basis).variances())
