"""Noise files and chains as other programs write them. Each parameter is used, or named with the verdict withheld."""

import shutil

import numpy as np
import pytest
from helpers import CASES, close, irregular_array, note_texts, within

import pint_optstat as po

pytest.importorskip("pyarrow")


def run(case, noise, **options):
    folder = CASES / case
    paths = {key: folder / value for key, value in options.items() if key in ("chain", "noise_model")}
    noise = noise if noise == "none" or isinstance(noise, dict) else folder / noise
    return po.optimal_statistic(po.load(folder / "psr", offline=True), noise, **options | paths)


def test_the_eptas_count_files_mark_its_model_and_give_its_modes():
    folder, merged = (run("epta-noise-folder", each, modes=8, amplitude=5e-15) for each in ("noise", "merged.json"))
    within(folder.snr, 2.27, 0.005)
    close(folder.snr, merged.snr, 1e-12)


def test_a_model_selection_chain_keeps_only_the_chosen_models_parameters(tmp_path):
    options = {"modes": 5, "burn": 0.25, "nmodel": 0}
    result = run("model-selection", "none", chain="hyper", **options)
    within(result.verdict.snr, 3.45, 0.005)
    assert set(result.draws.gamma) == {13 / 3} and "model 0 has no gw_gamma" in note_texts(result)
    shutil.copytree(CASES / "model-selection/hyper", tmp_path / "bare", ignore=shutil.ignore_patterns("*.json"))
    assert "nothing says which parameters model 0 has" in note_texts(
        run("model-selection", "none", chain=tmp_path / "bare", **options)
    )


def write_core(path, columns, **groups):
    with pytest.importorskip("h5py").File(path, "w") as core:
        core["params"], core["chain"] = np.array(list(columns), dtype="S"), np.transpose(list(columns.values()))
        for group, entries in groups.items():
            for name, value in entries.items():
                core[f"{group}/{name}"] = value


def test_a_core_has_its_list_of_models_and_its_burn_in_checked(tmp_path):
    rng, models = (
        np.random.default_rng(0),
        {"0": np.array(["gw_log10_A"], "S"), "1": np.array(["gw_gamma", "gw_log10_A"], "S")},
    )
    columns = {name: rng.random(200) for name in ("gw_log10_A", "gw_gamma", "nmodel", "lnlike")}
    columns["lnpost"] = rng.random(200) - 1e4 * (np.arange(200) < 30)
    write_core(tmp_path / "core.h5", columns, param_dict=models, metadata={"burn": 10})
    assert "gw_gamma" not in po.load_chain(tmp_path / "core.h5", nmodel=0).columns
    assert "far below its posterior" in note_texts(po.load_chain(tmp_path / "core.h5"))
    assert "far below" not in note_texts(po.load_chain(tmp_path / "core.h5", burn=40))


@pytest.mark.parametrize("chain", ["hd", "hd.h5"])
def test_a_correlated_chain_gives_no_bayes_factor_in_any_format(chain):
    pytest.importorskip("h5py")
    with pytest.raises(po.InputError, match="sampled with correlations"):
        run("model-selection", "none", modes=5, chain=chain, bayes_factor=True)


@pytest.mark.parametrize("noise, chain", [("white.json", "idx"), ("white_chrom.json", "turnover")])
def test_chromatic_index_and_shape_columns_are_used(noise, chain):
    result, fixed = (
        run("chain-shape-columns", noise, modes=8, chain=chain),
        run("chain-shape-columns", f"same_as_{chain}.json", modes=8),
    )
    close(result.draws.snr, fixed.snr, 1e-8)
    assert "left out" not in note_texts(result) + note_texts(fixed)
    assert chain != "idx" or abs(fixed.snr - 1.01) < 0.005


def test_the_turnover_spectrum_is_enterprises():
    from pint_optstat.data.units import YEAR
    from pint_optstat.noise.spectra.base import SPECTRA

    strain = 1e-15 * (1e-8 * YEAR) ** (-2 / 3) / 2**0.5  # at the bend itself
    density = SPECTRA["turnover"].density(np.array([-15, 13 / 3, -8, 3, 0.5]), np.array([1e-8]))
    close(density, strain**2 / (12 * np.pi**2 * 1e-24), 1e-12)


@pytest.mark.parametrize("chain, old, new", [("rednoise", "rednoise", "red_noise"), ("bracket-spectrum", "[", "_")])
def test_discoverys_names_are_read(chain, old, new):
    folder = CASES / "chain-names" / chain
    names = [name.replace(old, new).rstrip("]") for name in (folder / "pars.txt").read_text().split()]
    usual = dict(zip(names, np.loadtxt(folder / "chain_1.txt").T, strict=False))
    result = run("chain-names", "white.json", modes=8, chain=chain)
    expected = po.optimal_statistic(CASES / "chain-names/psr", CASES / "chain-names/white.json", modes=8, chain=usual)
    assert result.draws.snr == expected.draws.snr and "left out" not in note_texts(result)


@pytest.fixture(scope="module")
def array():
    return irregular_array(1, count=4)


def snr_of(array, chain):
    result = po.optimal_statistic(*array, modes=3, chain=chain)
    assert "left out" not in note_texts(result)
    return result.draws.snr


def test_a_chain_may_be_in_memory_under_any_programs_names(array):
    import pyarrow
    from astropy.table import Table

    name, (amplitudes, gammas) = array[0][0].name, np.array([[-14.5, -14.2, -14.0], [3.0, 4.0, 5.0]])
    plain = {
        "gw_log10_A": amplitudes,
        "gw_gamma": gammas,
        f"{name}_dm_gp_log10_A": amplitudes,
        f"{name}_dm_gp_gamma": gammas,
    }
    expected = snr_of(array, plain)
    warp = {
        key.replace("gw_log10_A", "gw_log10_A_crn").replace("gw_gamma", "gw_gamma_crn"): value
        for key, value in plain.items()
    }
    discovery = {key.replace("dm_gp", "dmgp"): value.tolist() for key, value in plain.items()}
    for chain in (
        Table(plain),
        Table(plain).as_array(),
        pyarrow.table(plain),
        warp,
        discovery,
        plain | {"logl": gammas},
    ):
        close(snr_of(array, chain), expected, 1e-12)
    spectrum = np.array([[-6.0, -6.5, -7.0], [-6.2, -6.4, -7.1]])
    close(
        snr_of(array, {"crn_log10_rho(3)": spectrum}),
        snr_of(array, {f"crn_log10_rho_{k}": spectrum[:, k] for k in range(3)}),
        1e-12,
    )
    with pytest.raises(po.InputError, match="sampled with correlations"):
        po.optimal_statistic(*array, modes=3, chain={"gw_log10_A_hd": amplitudes}, bayes_factor=True)
    with pytest.raises(po.InputError, match="without named columns"):
        po.load_chain(np.zeros((3, 2)))


def test_meerkats_solar_wind_is_read():
    from helpers import survey_pulsars

    pulsars = survey_pulsars(2, epochs=20)
    keys = {"gp_sw_log10_A": -7.0, "gp_sw_gamma": -1.0, "n_earth_n_earth": 5.0, "efac": 1.0}
    noise = po.load_noise({f"{each.name}_{key}": value for each in pulsars for key, value in keys.items()}, pulsars)
    own = noise[pulsars[0].name]
    assert own.processes[0].basis.solar_wind and own.processes[0].gamma == -1 and own.waveforms[0].values[0] == 5
    assert not noise.notes


@pytest.mark.parametrize(
    "column", ["{}_dm_gp_idx", "{}_one_efac", "{}_red_noise_lfk", "gw_lfb", "cos_gwtheta", "weight"]
)
def test_a_column_that_cannot_be_followed_is_named_and_withholds_the_verdict(array, column):
    name, values = array[0][0].name, np.linspace(1, 2, 4)
    chain = {"gw_log10_A": values - 16, f"{name}_dm_gp_log10_A": values - 16, f"{name}_dm_gp_gamma": values}
    result = po.optimal_statistic(*array, modes=3, chain=chain | {column.format(name): values})
    assert result.verdict.finding is None and f"noise key {column.format(name)} is left out" in note_texts(result)


def test_a_chains_constant_white_noise_is_used(array):
    pulsars, key = array[0], f"{array[0][0].name}_one_efac"
    result = po.optimal_statistic(pulsars, {key: 1.0}, modes=3, chain={"gw_log10_A": [-14.0], key: [3.0]})
    close(result.draws.snr, po.optimal_statistic(pulsars, {key: 3.0}, modes=3, amplitude=1e-14).snr, 1e-9)


def test_a_selection_that_matches_no_toa_withholds_the_verdict(array):
    result = run("noise-lost", "own.json", modes=5, noise_model="band.toml")
    assert result.verdict.finding is None and "its term selects no TOA" in note_texts(result)
    pulsars, name = array[0], array[0][0].name
    covered = {f"{each.name}_{backend}_efac": 1.0 for each in pulsars for backend in ("one", "two")}

    def withheld(**more):
        noise = po.load_noise(covered | {f"{name}_{key}": value for key, value in more.items()}, pulsars)
        return {note.topic == "left out" for note in noise.notes if "matches no TOA" in note.text}

    assert withheld(retired_efac=1.0, retired_log10_ecorr=-7.0) == {False} and withheld(tow_log10_ecorr=-7.0) == {True}


def test_run_notices_dm_noise_in_the_wrong_units(epta):
    keys = {
        key.replace("_rn_", "_red_noise_"): value
        for each in epta[:8]
        for key, value in each.origin.noise_dictionary.items()
    }
    plain = {
        key: value
        for key, value in keys.items()
        if key.endswith(("efac", "equad", "log10_A", "gamma")) and "cn_" not in key
    }
    result = po.optimal_statistic(epta[:8], plain, modes=9)
    assert result.verdict.finding is None and "prefer DM noise in TempoNest's units" in note_texts(result)
