"""A table of posterior draws."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..noise.model import NoiseModel
from ..noise.process import Process
from ..support.errors import Note
from ..support.types import Array


class SamplerRecord(NamedTuple):
    """What one of our own chains says of the model that it was drawn from. The first format had no `terms`."""

    common_modes: int | None = None
    red_modes: int | None = None
    span: float | None = None
    terms: Mapping[str, Sequence[Any]] | None = None  # each pulsar's processes, described
    white: Mapping[str, Sequence[Any]] = {}  # likewise its white terms, if they were sampled
    fixed_noise: Mapping[str, Sequence[float]] = {}  # the signature of all else
    column_priors: Mapping[str, Any] = {}
    r_hat: Mapping[str, float] = {}


@dataclass(frozen=True, repr=False)
class Chain:
    """Columns under enterprise's names. For our own chains `details` holds the priors, bases and diagnostics.

    `log_likelihoods` and `log_posteriors` are those that another sampler stored with the rows. For a model-selection
    chain, `model_columns` lists the parameters that each model has.
    """

    columns: Mapping[str, Array]
    source: str = "sampled"
    details: Mapping[str, Any] = field(default_factory=dict)
    files: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    log_likelihoods: Array | None = None
    log_posteriors: Array | None = None
    model_columns: Mapping[int, Sequence[str]] = field(default_factory=dict)
    fixed_white: Mapping[str, float] = field(default_factory=dict)
    """The white noise that another sampler held fixed, and stored with the chain."""
    terms: tuple[NoiseModel, Process] | None = field(default=None, compare=False)
    """The noise and the common process that our sampler drew it from. A file has their descriptions in `details`."""

    @property
    def sampler(self) -> SamplerRecord:
        """`details` by field. It is blank for another program's chain."""
        return SamplerRecord(**{name: self.details[name] for name in SamplerRecord._fields if name in self.details})

    @property
    def is_ours(self) -> bool:
        return bool(self.details)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def __getitem__(self, name: str) -> Array:
        return self.columns[name]

    def __repr__(self) -> str:
        return f"<Chain {self.source}: {len(self)} draws of {len(self.columns)} parameters>"

    def take(self, rows: Any) -> Chain:
        columns = {name: values[rows] for name, values in self.columns.items()}
        likelihoods, posteriors = (
            None if each is None else each[rows] for each in (self.log_likelihoods, self.log_posteriors)
        )
        return replace(self, columns=columns, log_likelihoods=likelihoods, log_posteriors=posteriors)

    def with_notes(self, *notes: Note) -> Chain:
        return replace(self, notes=tuple(dict.fromkeys([*self.notes, *notes])))


def spread_rows(count: int, wanted: int) -> Array:
    """Up to `wanted` rows, evenly spaced over `count`."""
    return np.arange(count) if wanted >= count else (2 * np.arange(wanted) + 1) * count // (2 * wanted)


def median_index(values: Array) -> int:
    """Where the value nearest to the median is."""
    return int(np.argmin(np.abs(np.nan_to_num(values - np.median(values)))))
