"""The series that are summed once for each moment, against astropy's sums at every TOA."""

import numpy as np
import pytest

from pint_optstat.adapters.pint.moments import geocentric, with_tdb_offsets
from pint_optstat.adapters.pint.session import pint_session


@pytest.mark.parametrize("spread", [0.0, 1e-7, 3e-6, 0.01, 0.3, 50.0])
def test_a_site_and_its_tdb_are_astropys(spread):
    from astropy.time import Time
    from pint.observatory import get_observatory

    rng = np.random.default_rng(0)
    days = np.repeat([53005.0, 55000.0, 57753.0, 57754.0], 30)  # a leap second lies between the last two
    fractions = np.repeat([0.3, 0.7, 0.99999, 0.0], 30) + spread * rng.random(len(days)) / 86400
    order = rng.permutation(len(days))
    with pint_session(offline=True):
        site = get_observatory("gbt")
        place = site.earth_location_itrf()
        plain, ours = (Time(days[order], fractions[order], format="mjd", location=place) for _ in range(2))
        plain, ours = plain.tdb, with_tdb_offsets(ours).tdb
        found, (positions, velocities) = geocentric(site, ours), place.get_gcrs_posvel(plain)
    assert np.abs(ours.delta_tdb_tt - plain.delta_tdb_tt).max() < 2e-15
    assert np.abs(found.pos - positions.xyz).max().to_value("m") < 1e-8
    assert np.abs(found.vel - velocities.xyz).max().to_value("m/s") < 1e-12
