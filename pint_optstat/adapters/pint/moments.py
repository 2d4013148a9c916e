"""Nutation and TDB - TT are long series, and an observation's channels lie within moments of each other.

So they are summed at the ends of each moment, and a straight line between is right to the last digit or so.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...data.units import DAY
from ...support.types import Array

_MOMENT = 0.1  # seconds
_EARTH_SPIN = 1.00273781191135448 * 2 * np.pi / DAY  # the rate of the Earth rotation angle


def _through_moments(function: Callable[[Any], Array], times: Any) -> Array:
    order = np.argsort(times.mjd, kind="stable")
    moments = np.floor(times.mjd * DAY / _MOMENT)
    first = order[np.searchsorted(moments[order], moments, "left")]
    last = order[np.searchsorted(moments[order], moments, "right") - 1]
    ends = np.union1d(first, last)
    values = function(times[ends])
    before, after = (values[np.searchsorted(ends, rows)] for rows in (first, last))
    since = (times.jd1 - times.jd1[first]) + (times.jd2 - times.jd2[first])
    # An MJD orders times only to a microsecond, so a shorter moment has no slope.
    shares = np.divide(since, since[last], out=np.zeros(len(since)), where=since[last] > 0).clip(-1, 2)
    return before + (shares * (after - before).T).T


def with_tdb_offsets(times: Any) -> Any:
    """The same times, which now know their TDB - TT."""
    if times.scale in ("utc", "tt", "tai"):
        times.delta_tdb_tt = _through_moments(lambda some: some.tdb.delta_tdb_tt, times)
    return times


def geocentric(site: Any, times: Any) -> Any:
    """A site's position and velocity in the GCRS, as astropy gives them."""
    import erfa
    from astropy import units
    from astropy.coordinates import CIRS
    from pint.utils import PosVel

    to_cirs = _through_moments(lambda some: erfa.c2i06a(some.tt.jd1, some.tt.jd2), times)
    place = site.earth_location_itrf().get_itrs(times).transform_to(CIRS(obstime=times))
    positions = np.einsum("tji,jt->it", to_cirs, place.cartesian.xyz.to_value("m"))
    velocities = np.cross(_EARTH_SPIN * to_cirs[:, 2].T, positions, axis=0)
    return PosVel(positions * units.m, velocities * units.m / units.s, obj=site.name, origin="earth")
