import gzip
import pickle
import subprocess
import sys

import numpy as np
import pytest
from helpers import close, ideal_array, irregular_array, note_texts

import pint_optstat as po
from pint_optstat.inference.chain import Chain

NAMES = ["a_red_noise_gamma", "a_red_noise_log10_A", "gw_log10_A"]
TABLE = np.random.default_rng(0).random((40, 7))


def ptmcmc(folder, table=TABLE):
    (folder / "pars.txt").write_text("\n".join(NAMES))
    np.savetxt(folder / "chain_1.txt", table)
    return folder


def npz(folder):
    np.savez(folder / "table.npz", **dict(zip(NAMES, TABLE.T, strict=False)))
    return folder / "table.npz"


def npz_matrix(folder):
    np.savez(folder / "table.npz", names=NAMES, chain=TABLE[:, :3])
    return folder / "table.npz"


def feather(folder):
    arrow = pytest.importorskip("pyarrow")
    table = arrow.table({name: column.copy() for name, column in zip(NAMES[::-1], TABLE.T[2::-1], strict=True)})
    pytest.importorskip("pyarrow.feather").write_feather(table, folder / "table.feather")
    return folder / "table.feather"


def core(folder):
    with pytest.importorskip("h5py").File(folder / "table.core", "w") as file:
        file["params"], file["chain"], file["metadata/burn"] = NAMES, np.vstack([TABLE[:5] + 1, TABLE]), 5
    return folder / "table.core"


@pytest.mark.parametrize("write", [ptmcmc, npz, npz_matrix, feather, core])
def test_each_format(tmp_path, write):
    chain = po.load_chain(write(tmp_path))
    assert np.array_equal([chain[name] for name in NAMES], TABLE.T[:3])


def test_burn_in(tmp_path):
    climbing = TABLE - 100 * (np.arange(40) == 0)[:, None] * (np.arange(7) == 3)
    assert "drop the burn-in" in note_texts(po.load_chain(ptmcmc(tmp_path, climbing)))
    for burn in (0.25, 10):
        assert np.array_equal(po.load_chain(tmp_path, burn=burn)["gw_log10_A"], TABLE[10:, 2])
    with pytest.raises(po.InputError, match="leaves none"):
        po.load_chain(tmp_path, burn=40)


def test_a_chain_that_is_still_being_written_and_one_that_is_damaged(tmp_path):
    file = ptmcmc(tmp_path) / "chain_1.txt"
    file.write_text(file.read_text() + "0.5 0.2")
    assert len(po.load_chain(tmp_path)) == 40
    file.write_text(file.read_text() + "\n")
    with pytest.raises(po.InputError, match="line 41 has 2 columns"):
        po.load_chain(tmp_path)
    file.write_text("1 2 3\n#REF! 2 3\n")
    with pytest.raises(po.InputError, match="line 2: a value is '#REF!'"):
        po.load_chain(tmp_path)
    with pytest.raises(po.InputError, match="3 names do not fit 5 columns"):
        po.load_chain(ptmcmc(tmp_path, TABLE[:, :5]))


def test_pickles_are_never_opened(tmp_path):
    class Marker:
        def __reduce__(self):
            return open, (str(tmp_path / "opened"), "w")

    (tmp_path / "chain.core").write_bytes(pickle.dumps(Marker()))
    np.savez(tmp_path / "objects.npz", gw_log10_A=np.array([Marker()], dtype=object))
    for name in ("chain.core", "objects.npz"):
        with pytest.raises(po.InputError, match=name):
            po.load_chain(tmp_path / name)
    assert not (tmp_path / "opened").exists()


def write_text_chain(folder, name, rows):
    (folder / "pars.txt").write_text("gw_log10_A\n")
    text = "".join(f"{row}\n" for row in rows)
    (folder / name).write_bytes(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode())
    return folder / name


def test_the_chain_that_is_named_is_the_one_read(tmp_path):
    write_text_chain(tmp_path, "chain_1.txt", ["-15 0 0 1 1"])
    assert po.load_chain(write_text_chain(tmp_path, "chain_1.0.txt", ["-14 0 0 1 1"]))["gw_log10_A"] == [-14]


def test_a_short_first_row_is_the_one_blamed(tmp_path):
    with pytest.raises(po.InputError, match="line 1 has 2 columns, not 5"):
        po.load_chain(write_text_chain(tmp_path, "chain_1.txt", ["-14 0", "-14 0 0 1 1", "-14 0 0 1 1"]))


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_a_small_gzipped_chain_loads_in_little_memory(tmp_path):
    write_text_chain(tmp_path, "chain_1.txt.gz", ["-14 0 0 1 1"] * 8)
    code = (
        "import resource as r; r.setrlimit(r.RLIMIT_AS, (2**32,) * 2); import pint_optstat as po; "
        "print(len(po.load_chain('.')))"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True).stdout == "8\n"


@pytest.mark.parametrize("common", ["gw", "gw_hd", "gw_crn", "curn", "gwb"])
def test_draws_have_the_dictionarys_basis_under_any_name_of_the_common_process(common):
    pulsars = ideal_array(3, amplitude=1e-14)
    red = {f"{pulsars[0].name}_red_noise_log10_A": -13.0, f"{pulsars[0].name}_red_noise_gamma": 1.0}
    values = red | {f"{common}_log10_A": -14.0}
    noise = values | {f"{pulsars[0].name}_red_noise_components": 4}
    result = po.optimal_statistic(
        pulsars, noise, modes=5, chain=Chain({key: np.array([each]) for key, each in values.items()})
    )
    close([result.draws.snr[0], result.common_amplitude], [result.snr, 1e-14], 1e-8)
    assert abs(po.optimal_statistic(pulsars, values, modes=5).snr - result.snr) > 1e-3


def test_our_core_has_the_frequencies_and_reads_back_as_the_correlated_model(tmp_path):
    h5py = pytest.importorskip("h5py")
    pulsars, noise = irregular_array(1, count=3)
    chain = po.sample_noise(pulsars, noise, 8, modes=3, red_modes=8, correlated=True, jobs=1)
    po.save_chain(chain, tmp_path / "chain.core")
    with h5py.File(tmp_path / "chain.core") as stored:
        close(stored["rn_freqs"][()] * chain.sampler.span, np.arange(1, 9), 1e-12)
    assert po.load_chain(tmp_path / "chain.core").details["pattern"] == chain.details["pattern"] == "hd"
    with pytest.raises(po.InputError, match="saved as .npz"):
        po.save_chain(chain, tmp_path / "chain.csv")
