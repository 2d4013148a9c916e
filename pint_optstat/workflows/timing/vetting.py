"""This week's TOAs against what the older ones predict, and the likely cause of each surprise."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...adapters.timing_files.new_bins import lacking_a_bin
from ...adapters.timing_files.par import ParFile
from ...data.pulsar import Pulsar
from ...data.units import DAY
from ...inference.prediction import NewEpoch, scored_epochs
from ...inference.thresholds import SURPRISE
from ...inference.timing_fit import with_columns
from ...noise.model import PulsarNoise
from ...support.types import Array

_LOST_TURN = 0.3  # of a period
_SAME_STEP_DAYS, _SAME_STEP_RATIO = 45.0, 2.0
_NEIGHBOURS = 2  # epochs on either side, which must be quiet for one to be an outlier


def site_mjds(pulsar: Pulsar) -> Array:
    return (pulsar.observations or pulsar).times / DAY


def vetted(pulsar: Pulsar, par: ParFile, noise: PulsarNoise, since: float) -> list[dict[str, Any]]:
    """A row for each epoch and backend after that date, scored under the par file as it stands."""
    is_new = site_mjds(pulsar) > since
    if not is_new.any() or is_new.all():
        return []
    made_up = {name for name in pulsar.origin.added_columns if name.startswith("DMX_")}  # as tempo makes them
    epochs = scored_epochs(with_columns(pulsar, set(pulsar.parameters) - made_up), noise, is_new)
    unbinned = lacking_a_bin(par, site_mjds(pulsar))
    return [
        {"pulsar": pulsar.name, "mjd": each.mjd, "backend": each.backend, "sigma": each.sigma, "seconds": each.seconds}
        | {"cause": _cause(pulsar, epochs, index, is_new, unbinned) if abs(each.sigma) > SURPRISE else None}
        for index, each in enumerate(epochs)
    ]


def _cause(pulsar: Pulsar, epochs: Sequence[NewEpoch], index: int, is_new: Array, unbinned: Array) -> str:
    epoch, codes = epochs[index], pulsar.backends.codes
    past_the_clocks = np.argsort(pulsar.times)[len(pulsar.times) - pulsar.origin.toas_beyond_clocks :]
    if abs(epoch.seconds) * (pulsar.origin.spin_frequency or 0) > _LOST_TURN:
        return "turn"
    if codes[epoch.rows[0]] not in codes[~is_new]:
        return "backend"
    if unbinned[epoch.rows].any():
        return "dmx"
    if np.isin(epoch.rows, past_the_clocks).any():
        return "clock_file"
    others = [*epochs[max(index - _NEIGHBOURS, 0) : index], *epochs[index + 1 : index + 1 + _NEIGHBOURS]]
    is_alone = others and all(abs(each.seconds) < abs(epoch.seconds) / 2 for each in others)
    return "outlier" if is_alone else "unexplained"


def with_shared_steps(rows: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """A surprise that another pulsar has too, at about the same date and size, is the observatory's or the clock's."""
    open_rows = [row for row in rows if row["cause"] in ("unexplained", "outlier")]

    def is_shared(row: dict[str, Any], other: dict[str, Any]) -> bool:
        days = _SAME_STEP_DAYS if row["cause"] == "unexplained" else 2.0
        is_alike = 1 / _SAME_STEP_RATIO < other["seconds"] / row["seconds"] < _SAME_STEP_RATIO
        return other["pulsar"] != row["pulsar"] and abs(other["mjd"] - row["mjd"]) < days and is_alike

    shared = {id(row) for row in open_rows if any(is_shared(row, other) for other in open_rows)}
    return [row | {"cause": "shared_step"} if id(row) in shared else row for row in rows]
