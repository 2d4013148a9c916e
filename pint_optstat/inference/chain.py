"""A table of posterior draws."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ..noise.model import NoiseModel
from ..noise.process import Process
from ..support.errors import Note, import_extra
from ..support.types import Array

BY_ROW = ("log_likelihoods", "log_posteriors", "chain_numbers")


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
    effective_sample_size: Mapping[str, float] = {}
    chains: int = 1
    pattern: str = "uncorrelated"


@dataclass(frozen=True, repr=False)
class Chain:
    """Columns under enterprise's names. For our own chains `details` holds the priors, bases and diagnostics.

    `log_likelihoods` and `log_posteriors` are those that the sampler stored with the rows. For a model-selection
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
    chain_numbers: Array | None = None
    """For each row, which of the sampler's independent chains it is from."""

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
        beside = {name: values[rows] for name in BY_ROW if (values := getattr(self, name)) is not None}
        return replace(self, columns=columns, **beside)

    def by_chain(self, values: Array) -> Array:
        """Values for each row as (chains, draws). Longer chains lose their last rows, so that all are as long."""
        numbers = np.zeros(len(self), int) if self.chain_numbers is None else self.chain_numbers
        parts = [np.asarray(values)[numbers == number] for number in np.unique(numbers)]
        return np.array([part[: min(map(len, parts))] for part in parts])

    def _table(self) -> dict[str, Array]:
        numbers = np.zeros(len(self), int) if self.chain_numbers is None else self.chain_numbers
        draws = np.zeros(len(self), int)
        for number in np.unique(numbers):
            draws[numbers == number] = np.arange(np.sum(numbers == number))
        table = {"chain": numbers, "draw": draws, **self.columns}
        if self.log_likelihoods is not None:
            table["log_likelihood"] = self.log_likelihoods
            if self.log_posteriors is not None:
                table["log_prior"] = self.log_posteriors - self.log_likelihoods
        return table

    def to_table(self) -> Any:
        """An astropy table: `chain` and `draw`, each parameter, and `log_likelihood` and `log_prior` if known."""
        from astropy.table import Table

        return Table(self._table())

    def to_pandas(self) -> Any:
        """The same as a data frame. It needs pandas."""
        return import_extra("pandas", "chains", "a data frame").DataFrame(self._table())

    def to_arviz(self) -> Any:
        """ArviZ's inference data, with the chains apart and without the parameters that were fixed. It needs ArviZ."""
        arviz, table = import_extra("arviz", "chains", "inference data"), self._table()
        groups = {
            "posterior": {name: self.by_chain(own) for name, own in self.columns.items() if np.ptp(own)},
            "sample_stats": {
                name: self.by_chain(own)
                for name, own in (("lp", self.log_posteriors), ("log_prior", table.get("log_prior")))
                if own is not None
            },
        }
        return arviz.from_dict(**groups) if arviz.__version__.startswith("0.") else arviz.from_dict(groups)

    def with_details(self, **details: Any) -> Chain:
        return replace(self, details={**self.details, **details})

    def with_notes(self, *notes: Note) -> Chain:
        return replace(self, notes=tuple(dict.fromkeys([*self.notes, *notes])))


def spread_rows(count: int, wanted: int) -> Array:
    """Up to `wanted` rows, evenly spaced over `count`."""
    return np.arange(count) if wanted >= count else (2 * np.arange(wanted) + 1) * count // (2 * wanted)


def median_index(values: Array) -> int:
    """Where the value nearest to the median is."""
    return int(np.argmin(np.abs(np.nan_to_num(values - np.median(values)))))
