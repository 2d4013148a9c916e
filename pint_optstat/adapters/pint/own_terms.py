"""The terms of `timing_terms`, each at its place in PINT's chain of delays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...data.units import DAY, TCB_PER_TDB, tcb_from_tdb
from ...support.errors import InputError, Note
from ...support.types import Array
from ..timing_files.par_dialect import Dialect
from ..timing_terms.orbit import has_higher_powers, read_orbit
from ..timing_terms.term import Arrivals, Term
from ..timing_terms.transients import delays_on_the_way, phase_terms
from .evaluate import add_ecliptic_velocity, rotation_to_ecliptic
from .toas import SiteData

_AU = 499.00478364  # in light seconds
_NOTABLE_SECONDS = 1e-8


def add_delay(
    model: Any, category: str, delay: Callable[[Array], Array], rate: Callable[[], Array] | None = None
) -> None:
    """Add seconds of delay, as a function of those before it. `rate` is its change with the time of arrival."""
    from astropy import units
    from pint.models.timing_model import DelayComponent

    def seconds(toas: Any, acc_delay: Any = None) -> Any:
        return delay(acc_delay.to_value("s")) * units.s

    # PINT keeps its components by their class's name.
    component = type(
        f"Own_{category}_{len(model.components)}", (DelayComponent,), {"register": False, "category": category}
    )()
    component.delay_funcs_component += [seconds]
    if rate:
        component.delay_deriv_wrt_prev_delay_funcs += [lambda toas, before: -rate() * units.dimensionless_unscaled]
    model.add_component(component, setup=False, validate=False)


class OwnTerms:
    """Adds the delays on the way and the orbit to a model. The rest is known once that model has been evaluated."""

    def __init__(
        self, dialect: Dialect, model: Any, site_data: SiteData, position: Array, *, higher_powers: bool
    ) -> None:
        self.dialect, self.higher_powers = dialect, higher_powers
        self._scale = TCB_PER_TDB if dialect.tcb else 1.0
        self._tdb = np.asarray(site_data.toas.table["tdbld"]) * DAY
        self._at_site = site_data.seen.sites != "barycenter"
        if dialect.tempo2 and not self._at_site.all():
            _check_barycentric(dialect)
        self.orbit = read_orbit(dialect, higher_powers=higher_powers) if dialect.own_orbit else None
        self.on_the_way = delays_on_the_way(dialect) if dialect.program != "pint" else []
        self.phase_terms = phase_terms(dialect) if dialect.tempo2 else []
        if not (self.orbit or self.on_the_way or self.phase_terms):
            return
        add_ecliptic_velocity(model, site_data.toas)
        frequencies = np.asarray(model.barycentric_radio_freq(site_data.toas).to_value("MHz"), dtype=float)
        to_own_axes = rotation_to_ecliptic(model) if "AstrometryEcliptic" in model.components else np.eye(3)
        self.arrivals = Arrivals(
            times=self._tdb,
            site_times=site_data.seen.times,
            frequencies=frequencies / (self._scale if dialect.dilates_frequencies else 1.0),
            earth=site_data.earth @ to_own_axes.T / _AU,
            direction=to_own_axes @ position,
        )
        if self.on_the_way:
            add_delay(model, "dispersion_dmx", lambda before: self._at_site * sum(map(self._delay, self.on_the_way)))
        add_delay(model, "pulsar_system", self._orbital_delay, self._orbital_rate if self.orbit else None)

    def _delay(self, term: Term) -> Array:
        return term.delay(self.arrivals) / self._scale

    def _orbital_delay(self, before: Array) -> Array:
        times = self._tdb - before
        self.arrivals = self.arrivals._replace(times=tcb_from_tdb(times) if self.dialect.tcb else times)
        return self._delay(self.orbit) if self.orbit else np.zeros(len(times))

    def _orbital_rate(self) -> Array:
        assert self.orbit is not None
        return self.orbit.rate(self.arrivals)

    def phase_seconds(self) -> Array:
        """What to add to the residuals."""
        return -sum(map(self._delay, self.phase_terms), np.zeros(len(self._tdb)))

    def columns(self) -> dict[str, Array]:
        weighted = [(term, self._at_site) for term in self.on_the_way]
        weighted += [(term, np.True_) for term in filter(None, [self.orbit, *self.phase_terms])]
        return {name: own * rows for term, rows in weighted for name, own in term.columns(self.arrivals).items()}

    def notes(self) -> list[Note]:
        """Taken off before the orbit, an FD delay moves the orbital phase too."""
        profile = [
            self._delay(term) * self._at_site
            for term in self.on_the_way
            if any(key.startswith("FD") for key in term.values)
        ]
        effect = float(np.std(profile[0] * self._orbital_rate())) if profile and self.orbit else 0.0
        effect *= self.dialect.tempo2  # PINT may have fitted a file of tempo2's, but not one of tempo's
        text = (
            f"the order of FD and the orbit matters by about {effect * 1e9:.0f} ns: FD comes before it here, as in "
            "tempo2 2025.02, but after it in PINT; check which one made the file"
        )
        return [Note("warning", self.dialect.name, text, "timing")] if effect > _NOTABLE_SECONDS else []

    def without_higher_powers(self) -> Array | None:
        """What leaving out the higher powers of a nearly circular orbit's eccentricity would add to the residuals."""
        if self.orbit is None or not self.higher_powers or not has_higher_powers(self.dialect):
            return None
        return self._delay(self.orbit) - self._delay(read_orbit(self.dialect, higher_powers=False))


def _check_barycentric(dialect: Dialect) -> None:
    if (node := dialect.model.get("KOM")) and "PX" in dialect.model and not dialect.is_waived(node):
        raise InputError(
            f"{dialect.par.where(node)}: for barycentric TOAs tempo2 computes KOM's parallax terms without the "
            "pulsar's direction; give the TOAs at their site, or use `timing='tempo2'`"
        )
    fault = "for barycentric TOAs tempo2 computes {} at a millionth of their frequency"
    for statement in dialect.masked:
        raise InputError(
            f"{dialect.par.where(statement)}: {fault.format(statement.written_key)}; give the TOAs at their site, or "
            "use `timing='tempo2'`"
        )
    if any(key.startswith("EXPEP_") for key in dialect.model):
        dialect.notes.append(Note("warning", dialect.name, fault.format("a dip") + "; we use the frequency", "timing"))
