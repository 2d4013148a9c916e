"""Design columns for the timing parameters that a par file lacks, made from what the loaded pulsar holds.

Each is good enough to test for its parameter. Its scale is of no account.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data.pulsar import Pulsar
from ..support.types import Array

_MOST_FD_TERMS = 5
_RATES = {"OMDOT": "OM", "EDOT": "ECC", "A1DOT": "A1", "EPS1DOT": "EPS1", "EPS2DOT": "EPS2"}
_SHAPIRO_KEYS = {"H3", "M2", "SINI", "SHAPMAX", "KIN", "MTOT"}
_MOST_BACKENDS = 40


class SpareColumn(NamedTuple):
    """`key` is the par file's. A JUMP's `backend` says which TOAs it is for."""

    key: str
    columns: Array  # (TOAs, 1), or two for the two angles of the Kopeikin terms
    backend: str = ""

    @property
    def name(self) -> str:
        return f"{self.key} {self.backend}".strip()


def spare_columns(pulsar: Pulsar) -> list[SpareColumn]:
    """Of a pulsar with one timing solution whose columns have names. Of each series it gives only the next term."""
    if not {"F0", "F1"} & set(pulsar.parameters):
        return []
    fitted = dict(zip(pulsar.parameters, pulsar.design_matrix.T, strict=True))
    elapsed = (pulsar.times - pulsar.times.mean()) / pulsar.span
    single = {**_spin(fitted, elapsed), **_astrometry(pulsar, fitted, elapsed), **_profile(pulsar, fitted)}
    single |= _orbit(fitted, elapsed)
    spare = [SpareColumn(key, column[:, None]) for key, column in single.items() if key not in fitted]
    if "A1" in fitted and "KOM" not in fitted and (across := _earth_across_the_sky(pulsar)) is not None:
        spare.append(SpareColumn("KOM", fitted["A1"][:, None] * across))
    return [*spare, *_jumps(pulsar)]


def _spin(fitted: Collection[str], elapsed: Array) -> dict[str, Array]:
    return {"F2": elapsed**3} if "F1" in fitted else {"F1": elapsed**2}


def _earth_across_the_sky(pulsar: Pulsar) -> Array | None:
    """The Earth's position along the pulsar's east and north, in light seconds."""
    if pulsar.sun is None or not np.isfinite(pulsar.sun.earth).all():
        return None
    east = np.cross([1e-12, 0, 1], pulsar.position)
    east /= np.linalg.norm(east)
    return pulsar.sun.earth @ np.column_stack([east, np.cross(pulsar.position, east)])


def _astrometry(pulsar: Pulsar, fitted: dict[str, Array], elapsed: Array) -> dict[str, Array]:
    across = _earth_across_the_sky(pulsar)
    motions = {"PMRA": "RAJ", "PMDEC": "DECJ", "PMELONG": "ELONG", "PMELAT": "ELAT"}
    columns = {key: fitted[place] * elapsed for key, place in motions.items() if place in fitted}
    return columns | ({"PX": np.sum(across**2, axis=1)} if across is not None and columns else {})


def _profile(pulsar: Pulsar, fitted: Collection[str]) -> dict[str, Array]:
    order = 1 + sum(bool(re.fullmatch(r"FD\d", key)) for key in fitted)
    logarithms = np.log(pulsar.frequencies.clip(max=1e6) / 1000)
    is_usable = order <= _MOST_FD_TERMS and np.ptp(logarithms) > 0.1 and pulsar.dm is None
    return {f"FD{order}": logarithms**order} if is_usable else {}


def _orbit(fitted: dict[str, Array], elapsed: Array) -> dict[str, Array]:
    phase = fitted.get("TASC", fitted.get("T0"))
    if phase is None or "A1" not in fitted:
        return {}
    columns = {rate: fitted[key] * elapsed for rate, key in _RATES.items() if key in fitted}
    if frequencies := sum(bool(re.fullmatch(r"FB\d+", key)) for key in fitted):
        columns[f"FB{frequencies}"] = phase * elapsed ** (frequencies + 1)
    elif "PB" in fitted:
        columns["PBDOT"] = phase * elapsed**2
    if not _SHAPIRO_KEYS & fitted.keys():  # A1's column is the sine of the orbital phase, and H3's that of thrice it
        sine = fitted["A1"] / np.abs(fitted["A1"]).max()
        columns["H3"] = 3 * sine - 4 * sine**3
    return columns


def _jumps(pulsar: Pulsar) -> Iterator[SpareColumn]:
    backends = pulsar.backends
    for code, name in enumerate(backends.values.tolist() if 1 < len(backends.values) <= _MOST_BACKENDS else []):
        if name and (rows := backends.codes == code).any():
            yield SpareColumn("JUMP", rows[:, None].astype(float), name)


def over_all_data(pulsar: Pulsar, columns: Array) -> Array:
    """With zeros for any wideband DM measurements."""
    return np.pad(columns, ((0, len(pulsar.data) - len(columns)), (0, 0)))


def with_spare_columns(pulsar: Pulsar, names: Collection[str]) -> Pulsar:
    """The pulsar with these parameters in its design matrix too."""
    for name in names:  # one at a time, since a series offers its next term only once it has the last
        if spare := next((each for each in spare_columns(pulsar) if each.name == name), None):
            pulsar = with_column(pulsar, spare)
    return pulsar


def with_column(pulsar: Pulsar, spare: SpareColumn) -> Pulsar:
    """The pulsar with this parameter in its design matrix too."""
    names = (spare.name, "KIN")[: spare.columns.shape[1]]
    if spare.name in pulsar.parameters:
        return pulsar
    dm = pulsar.dm and pulsar.dm._replace(design_matrix=np.pad(pulsar.dm.design_matrix, ((0, 0), (0, len(names)))))
    return replace(
        pulsar,
        design_matrix=np.hstack([pulsar.design_matrix, spare.columns]),
        parameters=(*pulsar.parameters, *names),
        dm=dm,
        origin=replace(pulsar.origin, added_columns=(*pulsar.origin.added_columns, *names)),
    )
