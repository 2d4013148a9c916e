"""NANOGrav's HDF5 files and the EPTA's par and tim files, as they are published."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from helpers import CASES, ideal_array, note_texts, within

import pint_optstat as po
from pint_optstat.report.note_lines import grouped_notes


@pytest.fixture(scope="module")
def hdf5(shared):
    pytest.importorskip("h5py")
    return shared / "data/ng15/hdf5"


def test_hdf5_pulsars_give_the_statistic_of_their_feather_files(hdf5, ng15):
    pulsars = po.load(hdf5)
    twins = [each for each in ng15[0] if each.name in {pulsar.name for pulsar in pulsars}]
    ours, expected = (po.Analysis(each, ng15[1], modes=14).estimate for each in (pulsars, twins))
    assert len(twins) == 3
    within(ours, expected, 1e-3 * expected.sigma)


def test_hdf5_pulsars_take_an_injection_and_other_hdf5_files_are_told_apart(hdf5, tmp_path):
    folder = shutil.copytree(hdf5, tmp_path / "in")
    shutil.copy(CASES / "model-selection/hd.h5", folder)
    injection = po.inject(folder, po.Background.power_law(1e-14), seed=1, out=tmp_path / "out")
    for before, after in zip(po.load(folder), po.load(tmp_path / "out"), strict=True):
        within(after.residuals - before.residuals, injection.signal[before.name], 1e-18)
    with pytest.raises(po.InputError, match="so it is no pulsar"):
        po.load(folder / "hd.h5")
    (tmp_path / "J0000+0000.hdf5").write_bytes(next(hdf5.iterdir()).read_bytes()[:5000])
    with pytest.raises(po.InputError, match="is damaged"):
        po.load(tmp_path / "J0000+0000.hdf5")


@pytest.mark.slow
def test_the_eptas_release_runs_as_it_is(shared):
    folder = shared / "data/epta_dr2_partim"
    pulsars = po.load(folder / "DR2new", offline=True, clock_dir=[folder / "clockfiles", shared / "data/clock"])
    result = po.optimal_statistic(pulsars, folder / "noisefiles/DR2new", modes=9, amplitude=2.5e-15)
    within(result.snr, 2.575, 0.05)
    assert result.verdict.trusted and len(grouped_notes(result.notes, "warning")) <= 8
    (j1600,) = (each for each in pulsars if each.name == "J1600-3053")
    assert np.average(j1600.residuals**2, weights=j1600.errors**-2) ** 0.5 < 0.9e-6


def test_one_telescope_under_two_names_is_refused_as_repeats():
    pytest.importorskip("pyarrow")
    with pytest.raises(po.InputError, match="must not count twice"):
        po.load(CASES / "site-codes/array.toml", offline=True)


def test_codes_of_one_telescope_are_one_and_others_are_not():
    from pint_optstat.adapters.telescopes import telescopes_of

    names = telescopes_of(np.array(["ao", "Arecibo", "3", "gbt", "eff", "effix", "nowhere"]))
    assert len(set(names[:3])) == 1 and names[4] == names[5] and len(set(names)) == 4 and names[-1] == ""


def test_one_pulsar_under_two_names_never_correlates_with_itself(release, ng15):
    (old,) = release("ng5", "J1853")
    with pytest.raises(po.InputError, match="is given twice"):
        po.Analysis([old, *ng15[0]])


def test_neighbours_in_a_globular_cluster_are_two_pulsars():
    from skies import position_in_name

    place = position_in_name("0024-7204")
    pulsars = [
        replace(each, name=f"J0024-7204{letter}", position=place)
        for each, letter in zip(ideal_array(2), "CD", strict=True)
    ]
    assert len(po.Analysis(pulsars, modes=3).pulsars) == 2


def test_one_preferred_release_settles_the_repeats_of_three(tmp_path):
    from helpers import copy_demo

    for name in "ABC":
        copy_demo(tmp_path / name, 2)
    releases = "".join(f'[[release]]\nname = "{name}"\npaths = "{name}"\n' for name in "ABC")
    (tmp_path / "array.toml").write_text(f'prefer = ["B"]\n{releases}')
    pulsars = po.load(tmp_path / "array.toml", offline=True)
    assert [list(each.release_rows()) for each in pulsars] == [["B"], ["B"]] and "left out" in note_texts(pulsars[0])
