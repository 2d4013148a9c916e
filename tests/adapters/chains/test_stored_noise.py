import json

import numpy as np
import pytest
from helpers import close, irregular_array, note_texts

import pint_optstat as po
from pint_optstat.adapters.noise_files.writing import dictionary_from_model

PULSARS, NOISE = irregular_array(1)
KEYS = dictionary_from_model(NOISE, PULSARS)
WHITE = {key: value for key, value in KEYS.items() if "efac" in key or "equad" in key or "ecorr" in key}
COLUMNS = {
    key: value + 0.1 * np.random.default_rng(index).standard_normal(6)
    for index, (key, value) in enumerate((KEYS | {"gw_log10_A": -14.3}).items())
    if key.endswith(("log10_A", "gamma"))
}


def as_folder(folder, listing):
    np.savetxt(folder / "chain_1.txt", np.transpose(list(COLUMNS.values())))
    if listing == "pars.npy":
        np.save(folder / listing, list(COLUMNS))
    else:
        (folder / listing).write_text("\n".join(COLUMNS))
    lines = [f"{key}:Constant={value}   " for key, value in WHITE.items()]
    (folder / "runtime_info.txt").write_text("\n".join(["params:", "gw_log10_A:Uniform(pmin=-18, pmax=-11)", *lines]))
    return folder


def as_feather(folder, _):
    pyarrow = pytest.importorskip("pyarrow")
    from pyarrow import feather

    feather.write_feather(
        pyarrow.table(COLUMNS, metadata={"json": json.dumps({"noisedict": WHITE})}), folder / "a.feather"
    )
    return folder / "a.feather"


@pytest.mark.parametrize(("write", "listing"), [(as_folder, "pars.npy"), (as_folder, "params.txt"), (as_feather, "")])
def test_the_white_noise_stored_with_a_chain_is_used(tmp_path, write, listing):
    result = po.optimal_statistic(PULSARS, chain=write(tmp_path, listing), modes=5, red_modes=8)
    close(result.draws.snr, po.optimal_statistic(PULSARS, WHITE, chain=COLUMNS, modes=5, red_modes=8).draws.snr, 1e-10)
    assert "stored with the chain are used" in note_texts(result)


def test_dm_noise_is_written_in_enterprises_units(epta):
    (pulsar,) = [each for each in epta if each.name == "J1744-1134"]
    model = po.load_noise("par", [pulsar])
    term = model[pulsar.name].find("dm_gp")
    assert term.unit != 1
    close(10 ** dictionary_from_model(model, [pulsar])["J1744-1134_dm_gp_log10_A"], term.amplitude, 1e-12)


def test_draws_give_no_verdict_where_pulsars_lack_their_white_noise(ng15):
    pulsars, noise = ng15
    few = {
        key: value for key, value in json.loads(noise.read_text()).items() if key.startswith((pulsars[0].name, "gw"))
    }
    options = {"modes": 5, "red_modes": 5, "bayes_factor": True}
    assert not po.optimal_statistic(pulsars, few, **options).verdict.trusted
    result = po.optimal_statistic(pulsars, few, draws=20, **options)
    assert not result.verdict.trusted and not result.bayes_factor.quotable
