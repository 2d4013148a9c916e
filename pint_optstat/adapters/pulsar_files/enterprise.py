"""A pulsar from one of enterprise's objects, which stays unchanged."""

from typing import Any

import numpy as np

from ...data.flags import FlagColumn, Flags
from ...data.pulsar import Observations, Origin, Pulsar, SunGeometry
from ...support.errors import Note
from ...support.types import Array

EARTH = 2  # among the planets
UNKNOWN_DISTANCE = (1.0, 0.2)  # kpc and its error, as enterprise assumes for a pulsar that it does not know
_POSITION_TOLERANCE = np.radians(1 / 60)


def from_enterprise(pulsar: Any, *, fix_position: bool = False) -> Pulsar:
    """A pulsar from any of enterprise's `Pulsar` classes, in that object's order of TOAs.

    Its `pos` is kept, so that results match enterprise's, unless `fix_position` takes the timing model's.

    Args:
        pulsar: enterprise's object.
        fix_position: take the position from the timing model.
    """
    count = len(pulsar.toas)
    flags = pulsar.flags
    names = flags.dtype.names if isinstance(flags, np.ndarray) else flags
    encoded = flags if isinstance(flags, Flags) else Flags.encode({name: flags[name] for name in names or ()})
    backends = np.asarray(pulsar.backend_flags, dtype=str) if len(encoded) or not hasattr(pulsar, "_flags") else None
    derived = encoded.backends(count)
    if backends is not None and not np.array_equal(backends, derived.values[derived.codes]):
        encoded = Flags([*encoded.columns, FlagColumn.encode("backend_flags", backends)])
    position, notes = _checked_position(pulsar, fix_position)
    design = np.asarray(pulsar.Mmat, dtype=float)
    parameters = tuple(getattr(pulsar, "fitpars", None) or ())
    frequencies = np.where(np.asarray(pulsar.freqs) == 0, np.inf, pulsar.freqs)
    seen = None
    if getattr(pulsar, "stoas", None) is not None:
        sites = getattr(pulsar, "telescope", None)
        seen = Observations(np.full(count, "") if sites is None else np.asarray(sites, str), pulsar.stoas, frequencies)
    if "pp_dm" in encoded and getattr(pulsar, "dm_measurements", None) is None:
        notes.append(
            Note("warning", pulsar.name, "wideband DMs are not used, as their design matrix is not stored", "timing")
        )
    distance, distance_error = _distance(pulsar)
    return Pulsar(
        name=pulsar.name,
        position=position,
        times=np.array(pulsar.toas),
        residuals=np.array(pulsar.residuals),
        errors=np.array(pulsar.toaerrs),
        frequencies=frequencies,
        design_matrix=design,
        flags=encoded,
        parameters=parameters if len(parameters) == design.shape[-1] else (),
        observations=seen,
        dm=getattr(pulsar, "dm_measurements", None),
        sun=_sun(pulsar, position),
        origin=Origin(
            timing="enterprise",
            distance=distance,
            distance_error=distance_error,
            noise_dictionary=getattr(pulsar, "noisedict", None),
            notes=tuple(notes),
        ),
    )


def _distance(pulsar: Any) -> tuple[float | None, float | None]:
    stated = tuple(np.ravel(getattr(pulsar, "pdist", ())).tolist())
    if len(stated) != 2 or stated == UNKNOWN_DISTANCE or not 0 < (stated[0] or 0) < np.inf:
        return None, None
    return stated[0], stated[1]


def _sun(pulsar: Any, position: Array) -> SunGeometry | None:
    """enterprise keeps NaN, zeros or nothing where it was not asked for the planets."""
    sun, planets, track = (getattr(pulsar, name, None) for name in ("sunssb", "planetssb", "pos_t"))
    if sun is None or planets is None or np.ndim(sun) != 2:
        return None
    sun, earth = np.asarray(sun, dtype=float)[:, :3], np.asarray(planets[:, EARTH, :3], dtype=float)
    known = np.abs(np.linalg.norm(sun - earth, axis=1) - 499) < 15
    if not known.any():
        return None
    direction = track if track is not None and np.allclose(np.linalg.norm(track, axis=-1), 1) else position
    return SunGeometry(np.where(known[:, None], sun, np.nan), earth, np.broadcast_to(direction, sun.shape))


def _checked_position(pulsar: Any, fix_position: bool) -> tuple[Array, list[Note]]:
    stored, track = np.array(pulsar.pos, dtype=float), getattr(pulsar, "pos_t", None)
    if track is None or not np.allclose(np.linalg.norm(track, axis=-1), 1):
        return stored, []
    timed = np.asarray(track, dtype=float).reshape(-1, 3).mean(axis=0)
    angle = float(np.linalg.norm(timed - stored))
    if angle < _POSITION_TOLERANCE:
        return stored, []
    text = f"its stored position is {np.degrees(angle):.2f} deg from its timing model's"
    if fix_position:
        return timed, [Note("mend", pulsar.name, f"{text}, which is used instead", "position")]
    return stored, [
        Note(
            "warning",
            pulsar.name,
            f"{text} (B1950?) and is used as enterprise would; see `fix_positions=True`",
            "position",
        )
    ]
