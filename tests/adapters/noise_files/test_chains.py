import pickle

import numpy as np
import pytest
from helpers import note_texts

import pint_optstat as po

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
