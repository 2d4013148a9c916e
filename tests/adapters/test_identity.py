"""One star never pairs with itself, and two stars are never taken for one."""

import json
from dataclasses import replace

import numpy as np
import pytest
from helpers import CASES

import pint_optstat as po
from pint_optstat.data.identity import same_pulsar
from pint_optstat.data.pulsar import Origin
from pint_optstat.data.units import DAY, YEAR


def star(name, ra, dec, spin=None, spin_down=None, mjd=55000.0):
    days, ra, dec = mjd + 60.0 * np.arange(40), np.radians(ra), np.radians(dec)
    pulsar = po.Pulsar(
        name=name,
        position=np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)]),
        times=days * DAY,
        residuals=0.0,
        errors=1e-6,
        design_matrix=np.vander(days - days.mean(), 3),
    )
    return replace(pulsar, origin=Origin(spin_frequency=spin, spin_derivative=spin_down, spin_epoch=spin and mjd * DAY))


def test_a_b_and_a_j_name_in_two_releases_are_one_pulsar():
    assert len(po.load(CASES / "b-and-j-names-not-merged/array.toml", offline=True)) == 1


def test_one_name_for_two_stars_is_refused():
    with pytest.raises(po.InputError, match=r"J1200\+1000.* are not one star"):
        po.load(CASES / "one-name-two-stars/array.toml", offline=True)


def test_neighbours_without_a_spin_stay_apart():
    first, second = json.loads((CASES / "neighbours-merged/stars.json").read_text())
    assert not same_pulsar(*(star(each["name"], each["ra"], each["dec"]) for each in (first, second)))


def test_spins_are_compared_at_a_common_epoch():
    early = star("B0531+21", 83.633, 22.0145, 30.0, -3.8e-10, 48000)
    late = star("J0534+2200", 83.633, 22.0145, 30.0 - 3.8e-10 * 20 * YEAR, -3.8e-10, 48000 + 20 * YEAR / DAY)
    assert same_pulsar(early, late)
    assert not same_pulsar(early, star("J0534+2200", 83.633, 22.0145, 173.0, -1e-15))


def test_without_a_spin_a_position_for_b1950_is_precessed():
    assert same_pulsar(star("B1855+09", 283.8068, 9.6536), star("J1857+0943", 284.4016, 9.7214))
    assert not same_pulsar(star("B1855+09", 283.8068, 9.6536), star("J1853+0943", 283.3, 9.72))


@pytest.mark.parametrize("spins", [(None, None), (173.7, 186.7)])
def test_the_pulsars_of_a_cluster_stay_apart(spins):
    assert not same_pulsar(
        star("B0021-72C", 5.9598, -72.0754, spins[0]), star("J0024-7204D", 6.0578, -72.0788, spins[1])
    )
