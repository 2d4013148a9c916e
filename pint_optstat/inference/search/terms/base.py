"""What a kind of term is to the noise search."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar, TypeVar

import numpy as np

from ....data.pulsar import Pulsar
from ....data.units import DEFAULT_RED_MODES
from ....noise.bases import FourierBasis
from ....noise.process import Process
from ....noise.weights import Weight
from ... import thresholds


class SearchTerm:
    """A kind of process that a pulsar may have."""

    name: ClassVar[str]
    """In a result's `noise_choice`, and in `require` and `forbid`."""
    words: ClassVar[str]
    """In a sentence."""
    kept_above: ClassVar[float] = thresholds.KEPT
    """The probability from which the search adds it."""
    is_standing: ClassVar[bool] = False
    """Whether a pulsar that can show it starts with it and keeps it, so that the draws decide how loud it is."""
    counts_modes: ClassVar[bool] = False
    """Whether the data choose its number of Fourier modes."""
    has_look_alikes: ClassVar[bool] = False
    """Whether, in a narrow band, other such terms can explain the same delays."""
    is_screened: ClassVar[bool] = False
    """Whether every run looks for it in a stated noise model."""

    def processes(self, pulsar: Pulsar) -> Iterator[Process]:
        """Those that this pulsar could have, each too faint to matter and with a name of its own."""
        raise NotImplementedError


class SpinNoise(SearchTerm):
    name, words = "red", "red noise"
    is_standing = counts_modes = has_look_alikes = True


SPIN_NOISE = SpinNoise()
SEARCH_TERMS: dict[str, SearchTerm] = {}
Kind = TypeVar("Kind", bound=type[SearchTerm])


def register(kind: Kind) -> Kind:
    SEARCH_TERMS[kind.name] = kind()
    return kind


def candidates(pulsar: Pulsar) -> Iterator[tuple[SearchTerm, Process]]:
    """All but spin noise."""
    return ((term, process) for term in SEARCH_TERMS.values() for process in term.processes(pulsar))


def has_bands(pulsar: Pulsar) -> bool:
    """Whether the TOAs, or wideband DMs, can tell what depends on radio frequency."""
    logarithms = 2 * np.log(pulsar.frequencies.clip(max=1e5))
    return pulsar.dm is not None or bool(np.std(logarithms) > thresholds.ONE_BAND)


def faint_power_law(name: str, span: float, weight: Weight, **more: object) -> Process:
    return Process.power_law(name, FourierBasis(span, DEFAULT_RED_MODES), 1e-20, 3.0, weighted_by=weight, **more)
