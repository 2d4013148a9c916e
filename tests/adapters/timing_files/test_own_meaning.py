"""A par file means what the program that wrote it means, and a release loads as it is laid out."""

import shutil

import numpy as np
import pytest
from helpers import CASES, PAR, TEMPO2_PAR, close, load_one, note_texts, pint_pair, tim_text, toa_lines, within

import pint_optstat as po
from pint_optstat.noise.white import WhiteNoise


def case(name, **options):
    (pulsar,) = po.load(CASES / name, offline=True, **options)
    return pulsar


def test_a_template_that_ends_in_tim_is_passed_over_and_a_lost_pulsar_is_not(tmp_path):
    assert "_rx.tim: a tim file is not used" in note_texts(case("stray-tim"))
    folder = shutil.copytree(CASES / "stray-tim", tmp_path / "release") / "J1111+2222"
    shutil.copy(folder / "J1111+2222.par", folder / "J1111-withoutBON.par")
    (pulsar,) = po.load(tmp_path, offline=True)
    assert "withoutBON.par is not used" in note_texts(pulsar)
    shutil.copy(folder / "J1111+2222.tim", folder / "tpl/J0000+0000.tim")
    with pytest.raises(po.InputError, match="J0000.0000.tim has no par file"):
        po.load(tmp_path, offline=True)


def test_tempo2_interpolates_to_a_clock_files_last_row_and_the_doubt_has_a_size(shared):
    folder = CASES / "clock-last-row"
    ours, expected = (
        case("clock-last-row/data", clock_dir=[folder / each, shared / "data/clock"])
        for each in ("clock", "clock_as_tempo2")
    )
    within(ours.residuals, expected.residuals, 1e-10)
    assert "as in tempo2, so they may be off by about" in note_texts(ours) and " us" in note_texts(ours)


@pytest.mark.parametrize("name", ["eff2gps.CLK", "EFF2GPS.CLK"])
def test_a_clock_file_named_in_capitals_goes_before_a_later_folders(name, shared, tmp_path):
    own = CASES / "clock-last-row/clock"
    shutil.copy(own / "eff2gps.clk", tmp_path / name)
    ours, expected = (case("clock-last-row/data", clock_dir=[each, shared / "data/clock"]) for each in (tmp_path, own))
    within(ours.residuals, expected.residuals, 1e-13)


@pytest.mark.parametrize("name", ["cm1-epoch", "cm2-refused"])
def test_chromatic_terms_do_nothing_at_the_barycentre_and_the_versions_of_tempo2_are_noted(name):
    pulsar = case(f"tempo2-cm/{name}")
    assert np.ptp(pulsar.residuals) < 5e-9 and "tempo2 2023.05 each have other units" in note_texts(pulsar)


def test_a_dip_without_an_index_has_tempo2s(tmp_path):
    shutil.copytree(CASES / "tempo2-dip-no-index", tmp_path / "stated")
    (par,) = (tmp_path / "stated").glob("*.par")
    par.write_text(par.read_text() + "EXPINDEX_1 -2\n")
    within(case("tempo2-dip-no-index").residuals, po.load(par, offline=True)[0].residuals, 1e-13)


@pytest.mark.parametrize("name, key", [("tnred-no-count", "TNREDC"), ("tnchrom-no-index", "TNCHROMIDX")])
def test_a_default_that_tempo2_lacks_is_announced(name, key):
    notes = note_texts(po.load_noise("par", [case(name)]))
    assert f"has no {key}" in notes and "tempo2 then applies no" in notes


@pytest.mark.parametrize("name", ["tneq-with-efac", "solar-wind-gp-swm1"])
def test_a_pint_par_file_has_pints_covariance(name, tmp_path):
    pulsar, (par,) = case(name), (CASES / name).glob("*.par")
    noise = po.load_noise("par", [pulsar])
    po.save_noise(noise, [pulsar], tmp_path / "noise.json")
    model, toas = pint_pair(par, par.with_suffix(".tim"))
    expected = model.toa_covariance_matrix(toas).diagonal()
    for own in (noise[pulsar.name], po.load_noise(tmp_path / "noise.json", [pulsar])[pulsar.name]):
        processes = sum(each.basis.columns(pulsar) ** 2 @ each.variances() for each in own.processes)
        close(WhiteNoise(pulsar, own.white).variances + processes, expected, 2e-3)


def test_tempo2_adds_its_global_equad_after_t2efac_and_before_tnef(tmp_path):
    lines = [line.replace("rx", "ab"[index % 2]) for index, line in enumerate(toa_lines())]
    noise = "T2EFAC -f a 2\nT2EQUAD -f a 1\nTNGlobalEF 3\nTNGlobalEQ -5\nTNEF -f a 5\n"
    pulsar = load_one(tmp_path, TEMPO2_PAR + noise, tim_text(lines))
    variances = WhiteNoise(pulsar, po.load_noise("par", [pulsar])[pulsar.name].white).variances
    close(1e12 * variances[:2], [25 * (9 * 4 * (1.5**2 + 1) + 100), 9 * 1.5**2 + 100], 1e-12)


def test_tempo2s_band_noise_leaves_out_both_edges(tmp_path):
    lines = [line.replace("1400.0", str(1000 + 100 * (index % 3))) for index, line in enumerate(toa_lines())]
    pulsar = load_one(tmp_path, TEMPO2_PAR + "TNBandNoise 1000 1200 -13 3 2\n", tim_text(lines))
    (band,) = po.load_noise("par", [pulsar])[pulsar.name].processes
    assert set(pulsar.observations.frequencies[band.basis.selection.mask(pulsar)]) == {1100}


def test_gmrt_toas_in_a_tempo2_file_are_noted(release):
    assert all("GMRT, which PINT and tempo2 place 750 m apart" in note_texts(each) for each in release("inpta_dr2"))


def test_a_waived_timing_term_withholds_the_verdict(tmp_path):
    pulsar = load_one(tmp_path, PAR + "WOBBLE 3\n", waive="WOBBLE")
    assert [note.topic for note in pulsar.origin.notes if "WOBBLE" in note.text] == ["left out"]


def test_a_clock_file_of_steps_holds_from_its_row_at_mjd_zero(tmp_path):
    from pint_optstat.adapters.pint.clock_files import read_clock

    (path := tmp_path / "steps.clk").write_text("# UTC(A) UTC(B)\n0 0\n56229.999 0\n56230 0.1\n56720 0\n99999 0\n")
    epochs, offsets = read_clock(path, "steps", "tempo2")
    close([*epochs[:2], *offsets[:3]], [0, 56229.999, 0, 0, 0.1], 1e-15)
