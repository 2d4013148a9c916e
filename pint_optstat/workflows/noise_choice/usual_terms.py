"""The terms and the basis that a fit or a sampler takes where nothing states others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ...data.pulsar import Pulsar, time_range
from ...data.units import DEFAULT_RED_MODES
from ...noise import model as terms
from ...noise.bases import FourierBasis, fourier_basis
from ...noise.model import PulsarNoise


def default_basis(pulsars: Sequence[Pulsar], red_modes: int | None, span: float | None) -> FourierBasis:
    """The red-noise basis where nothing states another: 30 modes of the array's span."""
    return fourier_basis(
        DEFAULT_RED_MODES if red_modes is None else red_modes, span or time_range(pulsars)[1], "red_modes"
    )


def with_spin_noise(own: PulsarNoise, basis: FourierBasis) -> PulsarNoise:
    """A fit or a sampler needs it on Fourier modes, and in every pulsar unless the noise model says which have it."""
    if own.intrinsic:
        return own if own.intrinsic.basis else own.with_terms(replace(own.intrinsic, basis=basis))
    return own if own.complete else replace(own, terms=(terms.spin_noise(basis), *own.terms))
