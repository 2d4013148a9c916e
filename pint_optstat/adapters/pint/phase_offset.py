"""PHOFF. Beside it PINT takes no mean off the residuals, so a par file that we refit must have it right."""

from dataclasses import replace
from decimal import Decimal

import numpy as np

from ...data.flags import LineFlags
from ..text_files.lines import with_e_exponent
from ..timing_files.par import Handle, ParFile
from ..timing_files.par_traits import ParTraits
from ..timing_files.tim import Entry
from .timer import Timer

_WEIGHTLESS = 1e9  # microseconds of error


def with_phase_offset(timer: Timer, par: ParFile) -> ParFile:
    """The par file with PHOFF, if it has one, at the TOAs' mean phase less that of the reference TOA."""
    traits, tim = ParTraits(par), timer.tim
    if "PHOFF" not in traits.last:
        return par
    entries = [*tim.entries, _reference_toa(traits, tim.entries)]
    pulsar = Timer(par, replace(tim, entries=entries), timer.options).pulsar(par)
    stated = traits.last["PHOFF"]
    step = -pulsar.residuals[-1] * (pulsar.origin.spin_frequency or 0) - par.number(stated)
    return par.stepped({Handle(stated.line): (step + 0.5) % 1 - 0.5})


def _reference_toa(traits: ParTraits, entries: list[Entry]) -> Entry:
    """That of TZRMJD. Without it PINT takes the date of the first TOA after PEPOCH, at the barycentre."""
    stated = traits.last
    if "TZRMJD" in stated:
        traits.par.number(stated["TZRMJD"])
        mjd = Decimal(with_e_exponent(stated["TZRMJD"].word))
    else:
        mjds = np.sort([entry.toa.day + entry.toa.fraction for entry in entries])
        mjd = Decimal(mjds[min(int(np.sum(mjds <= (traits.number_of("PEPOCH") or 0))), len(mjds) - 1)])
    site = stated["TZRSITE"].word if "TZRSITE" in stated else "@"
    toa = entries[0].toa._replace(
        day=int(mjd), fraction=float(mjd % 1), frequency=traits.number_of("TZRFRQ") or 0.0, site=site, flags=LineFlags()
    )
    return entries[0]._replace(toa=toa, error=_WEIGHTLESS, time_offset=0.0, turns=0.0, jump=0)
