"""NANOGrav's 12.5-year wideband release, which the original tempo timed. Its ephemeris comes with tempo2."""

import numpy as np
import pytest
from helpers import note_texts, rms_after_fit, within
from scipy.spatial import KDTree

import pint_optstat as po
from pint_optstat.data.units import DAY

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("tempo2")]


def published_residuals(shared, pulsar):
    (path,) = (shared / "data/ng12_wideband/resid/res_full").glob(f"{pulsar.name}_*")
    mjds, megahertz, microseconds = np.loadtxt(path, usecols=(0, 1, 2), unpack=True)
    places = np.column_stack([pulsar.times / 10, pulsar.frequencies])
    return 1e-6 * microseconds[KDTree(np.column_stack([mjds * DAY / 10, megahertz])).query(places)[1]]


def test_the_whole_release_is_as_published(shared, release):
    pulsars = release("ng12_wideband", ephem=None)
    assert len(pulsars) == 47
    assert max(rms_after_fit(each, published_residuals(shared, each) - each.residuals) for each in pulsars) < 4e-9
    checked = po.check(pulsars)
    assert all(row.converged for row in checked.pulsars)
    (row,) = (each for each in checked.pulsars if each.name == "B1937+21")
    within((row.chi2 - row.dm_chi2) / (row.degrees_of_freedom - row.dm_degrees_of_freedom), 1, 0.2)
    assert row.dm_chi2 > 3 * row.dm_degrees_of_freedom
    result = po.optimal_statistic(pulsars, modes=5, draws=200)
    assert result.verdict.trusted and "has not converged" not in note_texts(result)
    within(np.median(np.log10(result.draws.common_amplitude)), -14.75, 0.05)


def test_compare_names_what_tempo2_computes_differently(release):
    sides = [
        release("ng12_wideband", "J1853+1303", "J1747-4036", ephem=None, timing=each) for each in ("pint", "tempo2")
    ]
    causes = {(row.pulsar, row.name) for row in po.compare(*sides).causes}
    assert ("J1747-4036", "T2CMETHOD") in causes and not {name for _, name in causes} & {"tmplt", "unexplained"}
