"""The delay in the troposphere: the zenith's, times Niell's (1996) mapping function."""

from typing import Any

import numpy as np

from ...data.units import DAY
from ...support.errors import Note
from ...support.types import Array
from ..timing_files.par_dialect import Dialect
from .toas import SiteData

_STANDARD_PRESSURE_KPA = 101.325
_LATITUDES = np.radians([15, 30, 45, 60, 75])
_MIDWINTER = 53398.0  # MJD, in the north
# Niell has 9.01284e-5 here. Only near the horizon does tempo2's value change the delay.
_C_AMPLITUDE_AT_30_DEGREES_IN_TEMPO2 = 0.01284e-5
_NEAR_A_POLE_SECONDS = 2e-6  # the mapping has poles, at the horizon and just below it


def add_troposphere(model: Any, site_data: SiteData, position: Array, dialect: Dialect) -> None:
    """Fill the column in which PINT keeps this delay."""
    from astropy import units
    from pint.observatory import get_observatory

    component = model.components.get("TroposphereDelay")
    if component is None or not component.CORRECT_TROPOSPHERE.value:
        return
    table, sines = site_data.toas.table, site_data.zeniths @ position
    delay = np.zeros(len(table))
    on_ground = site_data.zeniths.any(axis=1)
    for name in np.unique(site_data.seen.sites[on_ground]):
        # tempo2 maps the delay of a source below the horizon too, and assumes sea-level pressure.
        rows = (site_data.seen.sites == name) & (dialect.tempo2 | (sines > 0))
        place = get_observatory(str(name)).earth_location_itrf()
        height = place.height.to(units.km)
        zenith = component.zenith_delay(place.lat, height).value
        if dialect.tempo2:
            zenith *= _STANDARD_PRESSURE_KPA / component.pressure_from_altitude(height).to_value("kPa")
            mjds = site_data.seen.times[rows] / DAY
            delay[rows] = zenith * _mapping_in_tempo2(component, sines[rows], place.lat.rad, height.value, mjds)
        elif rows.any():
            altitudes, mjds = np.arcsin(sines[rows].clip(-1, 1)) * units.rad, np.asarray(table["tdbld"][rows], float)
            delay[rows] = zenith * np.asarray(component.mapping_function(altitudes, place.lat, height, mjds))
    if count := int(np.sum(np.abs(delay) > _NEAR_A_POLE_SECONDS)):
        dialect.notes.append(
            Note(
                "mend",
                dialect.name,
                f"{count} TOAs are from just below the horizon, where the troposphere's delay is mapped as in tempo2 "
                "but has no meaning, and may differ from tempo2's",
                code="TOAs from just below the horizon, where the troposphere's delay has no meaning",
            )
        )
    table["tropo_delay"] = delay * units.s
    component.use_cache = True


def _mapping_in_tempo2(component: Any, sines: Array, latitude: float, height_km: float, mjds: Array) -> Array:
    """From PINT's tables of Niell's coefficients, which have a row more at either end."""
    season = np.cos(2 * np.pi * (mjds - _MIDWINTER) / 365.25) * (-1 if latitude < 0 else 1)
    means, swings = ([np.array(getattr(component, f"{key}_{kind}")[1:6]) for key in "ABC"] for kind in ("AVG", "AMP"))
    swings[2][1] = _C_AMPLITUDE_AT_30_DEGREES_IN_TEMPO2
    coefficients = (
        np.interp(abs(latitude), _LATITUDES, mean) - np.interp(abs(latitude), _LATITUDES, swing) * season
        for mean, swing in zip(means, swings, strict=True)
    )
    by_height = 1 / sines - _continued_fraction(sines, component.A_HT, component.B_HT, component.C_HT)
    return _continued_fraction(sines, *coefficients) + height_km * by_height


def _continued_fraction(sines: Array, a: Any, b: Any, c: Any) -> Array:
    return (1 + a / (1 + b / (1 + c))) / (sines + a / (sines + b / (sines + c)))
