"""Releases joined in phase."""

import re
import shutil

import numpy as np
import pytest
from helpers import DEMO, close, copy_demo, delay, demo_pars, edit, note_texts, rms_after_fit, within

import pint_optstat as po
from pint_optstat.noise.bases import FourierBasis
from pint_optstat.noise.model import NoiseModel, PulsarNoise, dm_noise

NAME = "J0018-7002"
OPTIONS = {"offline": True, "jobs": 1}
ARRAY = '[[release]]\nname = "old"\npaths = ["old"]\n[[release]]\nname = "new"\npaths = ["new"]\n'


@pytest.fixture(scope="module")
def halves(tmp_path_factory):
    folder = tmp_path_factory.mktemp("halves")
    copy_demo(folder / "whole", 3)
    for name, dates in (("old", "0,55000"), ("new", "55000,60000")):
        po.fit_timing(folder / "whole", out=folder / name, only=f"mjd={dates}", amplitude=5e-15, quick=True, **OPTIONS)
    (folder / "array.toml").write_text('dm = "separate"\nreference = "old"\n' + ARRAY)
    return folder


@pytest.fixture
def array(halves, tmp_path):
    shutil.copytree(halves, tmp_path / "in")
    return tmp_path / "in/array.toml"


def assert_as_the_whole(folder):
    for joint, whole in zip(po.load(folder, **OPTIONS), po.load(demo_pars(3), **OPTIONS), strict=True):
        assert joint.origin.pulse_numbers and rms_after_fit(joint, joint.residuals - whole.residuals) < 1e-9


def test_halves_joined_are_the_whole_and_gain_over_the_stack(array, tmp_path):
    joined = po.combine(array, out=tmp_path / "out", amplitude=5e-15, **OPTIONS)
    assert_as_the_whole(tmp_path / "out")
    whole = po.optimal_statistic(demo_pars(3), amplitude=5e-15, modes=14, **OPTIONS).expected_snr
    assert 1.1 * joined.expected_snr.stacked < joined.expected_snr.joined < whole
    assert not any(each.cause for row in joined.pulsars for each in row.releases)
    assert type(joined).load(tmp_path / "out/report") == joined
    assert "combine command" in note_texts(po.optimal_statistic(array, amplitude=5e-15, **OPTIONS))


def test_a_spin_that_is_two_turns_off_at_the_other_release(array, tmp_path):
    edit(
        array.parent / f"old/{NAME}.par", r"^F0 +(\S+)", lambda match: f"F0 {float(match[1]) + 2 / (1600 * 86400):.14f}"
    )
    po.combine(array, out=tmp_path / "out", amplitude=5e-15, **OPTIONS)
    assert_as_the_whole(tmp_path / "out")


def test_a_jump_of_many_turns_is_left_under_half_of_one(array):
    delay(array.parent / f"new/{NAME}.tim", lambda mjd: 0.05)
    joined = po.combine(array, amplitude=5e-15, **OPTIONS)
    period = 1 / 207.171011373322
    jump = next(row for row in joined.pulsars if row.pulsar == NAME).releases[1].jump
    within(jump, 10 * period - 0.05, 2e-5)


def test_a_pulsar_whose_releases_disagree_comes_first(array):
    name = demo_pars(3)[2].stem
    delay(array.parent / f"new/{name}.tim", lambda mjd: 2e-5 * np.sin(2 * np.pi * mjd / 365.25))
    joined = po.combine(array, amplitude=5e-15, **OPTIONS)
    assert repr(joined).startswith(f"The releases disagree on {name}.")
    assert joined.pulsars[0].pulsar == name and "astrometry" in joined.pulsars[0].releases[0].cause


def test_another_star_under_the_same_name_is_refused(array):
    for suffix in ("par", "tim"):
        text = demo_pars(6)[5].with_suffix(f".{suffix}").read_text()
        (array.parent / f"new/{NAME}.{suffix}").write_text(re.sub(r"PSRJ +\S+", f"PSRJ {NAME}", text))
    with pytest.raises(po.InputError, match=f"{NAME} of release old and {NAME} of new are not one star"):
        po.combine(array, **OPTIONS)


def test_a_release_of_feather_files_is_stacked(array, tmp_path, cli):
    pytest.importorskip("pyarrow")
    po.write_feather(po.load(array.parent / f"new/{NAME}.par", **OPTIONS)[0], array.parent / f"new/{NAME}.feather")
    for suffix in ("par", "tim"):
        (array.parent / f"new/{NAME}.{suffix}").unlink()
    status, text, _ = cli("combine", array, "--out", tmp_path / "out", "--offline", "--amplitude", 5e-15, "--jobs", 1)
    assert status == 0 and "no solution to join" in text
    pulsars = po.load(tmp_path / "out", **OPTIONS)
    assert [len(each.times) for each in pulsars] == [len(each.times) for each in po.load(demo_pars(3), **OPTIONS)]


DAYS, DM_SECONDS, DM_GAMMA = 3620, 3e-6, 2.5  # the span, and the DM noise at 1400 MHz in its lowest mode


def write_two_bands(folder, name, position, rng):
    """The 150 MHz release has the same dates, a day later, and its own DM."""
    cycles = np.arange(1, 31)
    sizes, rates = DM_SECONDS * cycles ** (-DM_GAMMA / 2) * rng.standard_normal((2, 30)), 2 * np.pi * cycles / DAYS
    for release, bands in (("old", (1400, 1500)), ("new", (150, 170))):
        (stem := folder / release / name).parent.mkdir(exist_ok=True)
        lines = [f"t {bands[day % 2]} {53000 + 10 * day + (release == 'new')}.0 1.0 @" for day in range(DAYS // 10)]
        stem.with_suffix(".tim").write_text("\n".join(["FORMAT 1", *lines, ""]))
        stem.with_suffix(".par").write_text(
            f"PSR {name}\n{position}\nF0 1 1\nF1 0 1\nDM 0 1\nPEPOCH 55000\nCLK TT(TAI)\nEPHEM DE421\n"
        )

        def late(mjd, bands=bands):
            at_1400 = sizes[0] @ np.sin(rates * mjd) + sizes[1] @ np.cos(rates * mjd)
            return at_1400 * (1400 / bands[int(mjd - 53000) // 10 % 2]) ** 2 + rng.normal(0, 1e-6)

        delay(stem.with_suffix(".tim"), late)


def test_a_low_band_corrects_the_dm_noise_of_a_high_one(tmp_path):
    rng, places = (
        np.random.default_rng(1),
        {"J1200+1000": "12:00:00\nDECJ 10:00:00", "J1300+1000": "13:00:00\nDECJ 10:00:00"},
    )
    for name, place in places.items():
        write_two_bands(tmp_path, name, f"RAJ {place}", rng)
    (tmp_path / "array.toml").write_text('prefer = ["old"]\n' + ARRAY)
    joined = po.combine(tmp_path / "array.toml", out=tmp_path / "out", **OPTIONS)
    close(joined.solutions[0].chi2, joined.solutions[0].degrees_of_freedom, 0.15)
    unit = dm_noise(FourierBasis(DAYS * 86400, 30)).at((0.0, DM_GAMMA))
    dm = unit.at((np.log10(DM_SECONDS / unit.variances()[0] ** 0.5), DM_GAMMA))
    truth = NoiseModel({name: PulsarNoise((dm,)) for name in places})
    found, true = (
        po.Analysis(tmp_path / "out", each, amplitude=2e-15, modes=14, **OPTIONS).estimate.sigma
        for each in (tmp_path / "out/noise.json", truth)
    )
    close(found, true, 0.05)


def test_the_clock_option_stands_in_for_the_par_files(shared, offline):
    stated, given = (po.load(DEMO / f"{NAME}.par", **offline, **each)[0] for each in ({}, {"clock": "TT(BIPM2019)"}))
    assert (stated.origin.clock, given.origin.clock) == ("TT(TAI)", "TT(BIPM2019)")
    assert 1e-7 < np.ptp(given.residuals - stated.residuals) < 1e-5
