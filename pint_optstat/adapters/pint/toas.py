"""PINT's TOAs from whole arrays: one astropy Time for each site, not one for each TOA."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...data.pulsar import Corrections, Observations
from ...data.units import DAY, TCB_PER_TDB
from ...support.errors import InputError, Note, one_line, require
from ...support.types import Array
from ..jpl_binary import is_jpl_binary
from ..lookups import Lookups
from ..options import LoadOptions
from ..resources import is_kernel_path, resource_hash
from ..timing_files.par_dialect import Dialect
from ..timing_files.tim import TimData
from .clocks import Clocks
from .downloads import find_kernel
from .internals import plain_pint_notes, shortcuts_hold
from .moments import geocentric, with_tdb_offsets
from .session import using_kernel
from .sites import POSITIONS_IN_TEMPO2, is_where_pint_lists_it, site_name

_LIGHT_SPEED = 299792.458  # km/s
_SUN_GM = 1.32712440e11  # km³/s²
_MEAN_DILATION = 1.48082686741e-8  # L_C
_PLANETS = ("jupiter", "saturn", "venus", "uranus", "neptune")


class SiteData(NamedTuple):
    """PINT's TOAs, with what depends on the tim file, clocks and ephemeris but not on the model's values.

    `shifts_in_tempo2` lead from each TOA's site to where tempo2 has it, in light seconds, if the par file is tempo2's.
    """

    toas: Any
    seen: Observations
    zeniths: Array
    ephemeris: str
    kernel_hash: str
    clocks: Clocks
    beyond_clocks: int
    sun: Array
    earth: Array
    shifts_in_tempo2: Array
    corrections: Corrections


def choose_ephemeris(dialect: Dialect, options: LoadOptions) -> str:
    written = dialect.ephemeris or ("DE405" if dialect.tempo2 else "DE421")
    chosen = options.ephem or written
    dialect.notes += dialect.ephemeris_notes(chosen)
    return chosen if is_kernel_path(chosen) else chosen.upper()


def build_toas(tim: TimData, dialect: Dialect, ephemeris: str, options: LoadOptions) -> SiteData:
    from astropy import units
    from astropy.table import Table
    from pint.observatory import get_observatory
    from pint.observatory.topo_obs import TopoObs
    from pint.toa import TOAs

    count, in_tempo2 = len(tim.entries), dialect.tempo2
    codes, first_rows, rows_code = np.unique(tim.column("site"), return_index=True, return_inverse=True)
    sites = np.array(
        [site_name(code, tim.where(row), tempo2=in_tempo2) for code, row in zip(codes, first_rows, strict=True)]
    )[rows_code]
    days, fractions = tim.column("day").astype(float), tim.column("fraction")
    offsets = tim.column("time_offset") + tim.flag_sum("to", "addsat")
    frequencies = tim.column("frequency")
    frequencies[frequencies == 0] = np.inf
    planets = _PLANETS if "PLANET_SHAPIRO" in dialect.model and dialect.model["PLANET_SHAPIRO"].word == "Y" else ()
    lookups = Lookups(options)
    try:
        if (kernel := lookups.kernel(ephemeris)) is None:
            lookups.downloaded_kernel(kernel := find_kernel(ephemeris))
    except InputError as error:
        raise InputError(f"{dialect.par.file.path}: {error}") from None

    clocks = Clocks(dialect, options, lookups)
    clocks.notes += plain_pint_notes(dialect.name)
    if not is_kernel_path(ephemeris) and is_jpl_binary(kernel):
        clocks.notes.append(Note("info", dialect.name, f"ephemeris {ephemeris} is tempo2's, from {kernel}"))
    mjds, tdb, beyond = days + fractions, np.zeros(count, dtype=np.longdouble), np.zeros(count, dtype=bool)
    vectors: dict[str, Array] = {}
    with using_kernel(ephemeris, kernel):
        for name, rows in _groups(sites, mjds, clocks):
            site = get_observatory(name)
            require(
                isinstance(site, TopoObs) or name in ("barycenter", "geocenter"),
                f"{tim.where(rows[0])}: site {name} is a spacecraft, whose orbit we cannot follow; "
                "give its TOAs at the "
                "geocentre or the barycentre",
            )
            times = _site_times(site, days[rows], fractions[rows], dialect.tcb)
            try:
                corrections, beyond[rows] = clocks.corrections(site, times, rows)
            except InputError as error:
                raise InputError(f"{tim.where(rows[0])}: {error}") from None
            corrections += offsets[rows]
            mjds[rows] += corrections / DAY
            barycentric = site.get_TDBs(with_tdb_offsets(times + corrections * units.s), ephem=ephemeris)
            tdb[rows] = barycentric.mjd_long
            try:
                for key, values in _geometry(site, barycentric, ephemeris, planets).items():
                    vectors.setdefault(key, np.zeros((count, 3)))[rows] = values
            except (ValueError, KeyError, TypeError) as error:
                raise InputError(
                    f"{tim.where(rows[0])} onward: site {name} cannot be placed with ephemeris {ephemeris} "
                    f"({one_line(error)[:100]}); check the MJDs, or choose another `ephem`"
                ) from None

    zeniths = vectors.pop("zenith", np.zeros((count, 3)))
    sun, earth = (vectors.pop(key) / _LIGHT_SPEED for key in ("sun", "earth"))
    shifts = vectors.pop("shift", np.zeros((count, 3))) / _LIGHT_SPEED * in_tempo2
    dilation = np.where(
        sites == "barycenter", 1.0, _dilation(dialect, vectors, earth * _LIGHT_SPEED, sun * _LIGHT_SPEED)
    )
    columns = {"index": np.arange(count), "mjd_float": mjds * units.day, "tdbld": tdb, "obs": sites}
    columns |= {"error": tim.column("error") * units.us, "freq": frequencies / dilation * units.MHz}
    columns |= {"flags": np.full(count, {}), "delta_pulse_number": np.zeros(count)}
    columns |= {key: values * units.Unit("km/s" if key.endswith("vel") else "km") for key, values in vectors.items()}
    # The constructor deep-copies its table, so give it one row and then the rest.
    table = Table(columns, copy=False)
    toas = TOAs(toatable=table[:1])
    toas.table, toas.max_index, toas.ephem, toas.planets = table, count - 1, ephemeris, bool(planets)
    seen = Observations(sites, mjds * DAY, frequencies)
    by_file = (clocks.by_file(count, standard=standard) for standard in (False, True))
    stated = Corrections(days, fractions * DAY + offsets, *by_file)
    return SiteData(
        toas, seen, zeniths, ephemeris, resource_hash(kernel), clocks, int(beyond.sum()), sun, earth, shifts, stated
    )


def _dilation(dialect: Dialect, vectors: dict[str, Array], earth: Array, sun: Array) -> Array | float:
    """What tempo2's DILATEFREQ divides a radio frequency by, less what PINT's conversion from TCB allows for."""
    if not dialect.dilates_frequencies:
        return 1 / TCB_PER_TDB if dialect.tempo2 and dialect.tcb else 1.0
    potential = _SUN_GM / np.linalg.norm(earth - sun, axis=1)
    energy = np.sum(vectors["ssb_obs_vel"] ** 2, axis=1) / 2 + potential
    return 1 + energy / _LIGHT_SPEED**2 - _MEAN_DILATION


def _groups(sites: Array, mjds: Array, clocks: Clocks) -> Iterator[tuple[str, Array]]:
    """Each site's rows. Those beyond the Earth-orientation table go apart, since for one such time astropy may
    give up the table for all.
    """
    from astropy.utils import iers

    for name in np.unique(sites).tolist():
        rows = np.flatnonzero(sites == name)
        if name not in ("barycenter", "geocenter"):
            table = iers.earth_orientation_table.get()
            first, last = table["MJD"].value[[0, -1]]
            # Predictions give way to measurements, in a download that the cache cannot see.
            clocks.outdated |= bool(mjds[rows].max() > min(table.meta.get("predictive_mjd", last), last - 1))
            outside = (mjds[rows] < first + 1) | (mjds[rows] > last - 1)
            if outside.any():
                text = (
                    f"{outside.sum()} TOAs lie outside the Earth-orientation table (MJD {first:.0f} to {last:.0f}) and "
                    "may be off by microseconds; upgrade astropy-iers-data, or leave them out"
                )
                clocks.notes.append(
                    Note("warning", clocks.pulsar, text, "clock", "outside the Earth-orientation table")
                )
                yield name, rows[outside]
            rows = rows[~outside]
        if len(rows):
            yield name, rows


def _site_times(site: Any, days: Array, fractions: Array, tcb: bool) -> Any:
    import pint.pulsar_mjd  # noqa: F401  (registers the format)
    from astropy.time import Time

    if site.timescale == "tdb":  # barycentric TOAs are in the par file's time scale
        return Time(days, fractions, format="mjd", scale="tcb" if tcb else "tdb").tdb
    layout = "pulsar_mjd" if site.timescale == "utc" else "mjd"
    return Time(days, fractions, format=layout, scale=site.timescale, location=site.earth_location_itrf())


def _geometry(site: Any, times: Any, ephemeris: str, planets: tuple[str, ...]) -> dict[str, Array]:
    from pint.observatory.topo_obs import TopoObs
    from pint.solar_system_ephemerides import objPosVel_wrt_SSB

    def body(name: str) -> Any:
        return objPosVel_wrt_SSB(name, times, ephemeris)

    bodies = {name: body(name) for name in ("earth", "sun", *planets)}
    on_ground = type(site).posvel is TopoObs.posvel and shortcuts_hold()
    observer = geocentric(site, times) + bodies["earth"] if on_ground else site.posvel(times, ephemeris)
    vectors = {"ssb_obs_pos": observer.pos.to_value("km").T, "ssb_obs_vel": observer.vel.to_value("km/s").T}
    vectors |= {name: bodies[name].pos.to_value("km").T for name in ("earth", "sun")}
    for name in ("sun", *planets):
        vectors[f"obs_{name}_pos"] = (bodies[name].pos - observer.pos).to_value("km").T
    if isinstance(site, TopoObs):
        vectors["zenith"] = _zenith(site.earth_location_itrf(), observer - bodies["earth"])
        if site.name in POSITIONS_IN_TEMPO2 and np.any(shift := _shift_in_tempo2(site)):
            vectors["shift"] = shift @ np.stack(_local_axes(observer - bodies["earth"]), axis=1)
    return vectors


def _shift_in_tempo2(site: Any) -> Array:
    """In km: up, east and north. It is nothing for a site that the user has moved, as they may have in tempo2 too."""
    place = np.array([each.to_value("m") for each in site.earth_location_itrf().geocentric])
    up, east = (each / np.linalg.norm(each) for each in (place, np.cross([0, 0, 1], place)))
    shift = np.array([up, east, np.cross(up, east)]) @ (POSITIONS_IN_TEMPO2[site.name] - place) / 1e3
    return shift * is_where_pint_lists_it(site)


def _local_axes(from_centre: Any) -> tuple[Array, Array, Array]:
    """Geocentric up, east and north. The site moves due east, which spares a second pass through precession."""
    up, east = (
        vector.value.T / np.linalg.norm(vector.value, axis=0)[:, None] for vector in (from_centre.pos, from_centre.vel)
    )
    return up, east, np.cross(up, east)


def _zenith(location: Any, from_centre: Any) -> Array:
    """The geodetic vertical."""
    up, _, north = _local_axes(from_centre)
    tilt = location.lat.rad - np.arctan2(location.z, np.hypot(location.x, location.y)).value
    return np.cos(tilt) * up + np.sin(tilt) * north
