import copy
import json
from pathlib import Path

import numpy as np
import pytest
from helpers import (
    ROOT,
    close,
    demo_pars,
    in_pint,
    irregular_array,
    note_texts,
    pint_pair,
    pint_residuals,
    within,
)

import pint_optstat as po
from pint_optstat.engine.design import least_squares
from pint_optstat.noise.white import WhiteNoise

EXAMPLES = Path(pytest.importorskip("pint").__file__).parent / "data/examples"


def test_a_pint_pair_gives_the_files_pulsar_and_is_left_unchanged():
    par = demo_pars(1)[0]
    model, toas = pint_pair(par, par.with_suffix(".tim"))
    before = model.as_parfile(include_info=False), toas.table.colnames, copy.deepcopy(list(toas.table["flags"]))
    found, (expected,) = po.from_pint(model, toas), po.load(par, offline=True)
    within(found.residuals, expected.residuals, 1e-10)
    within(found.times, expected.times, 2e-6)
    assert (found.name, found.parameters, list(found.flags["f"])) == (
        expected.name,
        expected.parameters,
        list(expected.flags["f"]),
    )
    assert before == (model.as_parfile(include_info=False), toas.table.colnames, list(toas.table["flags"]))


def test_noise_as_pint_holds_and_writes_it(tmp_path):
    source = demo_pars(1)[0]
    noise = "EFAC -f sim 2\nTNEQ -f sim -6\nTNRedAmp -14\nTNRedGam 3\nTNRedTspan 20\n"
    noise += "CM 1\nTNCHROMIDX 3.5\nTNChromAmp -14\nTNChromGam 2\n"
    (tmp_path / "a.par").write_text(source.read_text() + noise)
    model, toas = pint_pair(tmp_path / "a.par", source.with_suffix(".tim"))
    (tmp_path / "a.par").write_text(model.as_parfile())
    for pulsar in (po.from_pint(model, toas), *po.load([tmp_path / "a.par", source.with_suffix(".tim")], offline=True)):
        own = po.load_noise("par", [pulsar])[pulsar.name]
        close(WhiteNoise(pulsar, own.white).variances, 4 * (pulsar.errors**2 + 1e-12), 1e-12)
        assert (own.find("red_noise").basis.span, own.find("chrom_gp").basis.chromatic_index) == (20 * 31557600, 3.5)
        within(pulsar.residuals, pint_residuals(model, toas), 1e-10)


def test_clock_files_come_from_pints_download_by_default(shared, release, plain_pint):
    """`plain_pint` points the download at a local folder."""
    with in_pint():
        (downloaded,) = po.load(shared / "data/mdc2/J0030+0451.par", ephem="DE421", cache=False)
    assert downloaded.origin.resources == release("mdc2", "J0030+0451")[0].origin.resources
    assert "tai2tt_bipm2015.clk" in downloaded.origin.resources


@pytest.mark.parametrize("name", ["J1853+1303", "J1738+0333"])
@pytest.mark.slow
def test_loading_equals_plain_pint(shared, release, plain_pint, name):
    (pulsar,), stem = release("ng9", name, dialect="pint"), shared / f"data/ng9/{name}_NANOGrav_9yv1"
    model, toas = plain_pint(f"{stem}.gls.par", f"{stem}.tim")
    within(pulsar.residuals, pint_residuals(model, toas), 1e-10)
    with in_pint():
        design, names, _ = model.designmatrix(toas)
        white = model.scaled_toa_uncertainty(toas).to_value("s")
    assert sorted(names) == sorted(pulsar.parameters)
    within(
        pulsar.design_matrix[:, [pulsar.parameters.index(name) for name in names]],
        design,
        1e-9 * np.abs(design).max(axis=0),
    )
    for each in (pulsar, po.from_pint(model, toas)):
        close(WhiteNoise(each, po.load_noise("par", [each])[name].white).variances, white**2, 1e-12)


@pytest.mark.parametrize(
    ("par", "tim"),
    [
        ("J1614-2230_NANOGrav_12yv3.wb.gls.par", "J1614-2230_NANOGrav_12yv3.wb.tim"),
        ("J0740+6620.FCP+21.wb.DMX3.0.par", "J0740+6620.FCP+21.wb.tim"),
    ],
)
@pytest.mark.slow
def test_wideband_against_pints_fitter(offline, plain_pint, par, tim):
    model, toas = plain_pint(EXAMPLES / par, EXAMPLES / tim)
    (pulsar,) = po.load([EXAMPLES / par, EXAMPLES / tim], ephem="DE421", **offline)
    noise = po.load_noise("par", [pulsar])
    errors = np.sqrt(WhiteNoise(pulsar, noise[pulsar.name].white).variances)
    in_memory = po.from_pint(model, toas)
    with in_pint():
        from pint.fitter import WidebandTOAFitter

        for name in {"PLRedNoise", "EcorrNoise"} & set(model.components):
            model.remove_component(name)
        fitter = WidebandTOAFitter(toas, model)
        within(pulsar.dm.residuals, fitter.resids.dm.resids.value, 1e-12)
        within(in_memory.dm.residuals, pulsar.dm.residuals, 1e-12)
        close(errors[len(pulsar.times) :], fitter.resids.dm.get_data_error().value, 1e-12)
        fitter.fit_toas(maxiter=1)
    design = pulsar.data_design / errors[:, None]
    offsets = least_squares(design, pulsar.data / errors)
    lengths = np.linalg.norm(design, axis=0).clip(1e-300)
    spreads = np.linalg.norm(np.linalg.pinv(design / lengths, 1e-12), axis=1) / lengths
    for name in ("F1", "PX", "A1", next(name for name in model.free_params if name.startswith("DMX_"))):
        index, fitted = pulsar.parameters.index(name), fitter.model[name]
        close(spreads[index], fitted.uncertainty_value, 1e-3)
        within(offsets[index], float(fitted.value - model[name].value), 1e-2 * spreads[index])


def test_wideband_through_the_engine_the_fit_and_a_feather_file(offline, tmp_path):
    pytest.importorskip("pyarrow")
    pulsars = po.load([*EXAMPLES.glob("J1614*wb*"), *EXAMPLES.glob("J0740*wb*")], ephem="DE421", **offline)
    dm_noise = {
        f"{pulsar.name}_dm_gp_{key}": value for pulsar in pulsars for key, value in (("log10_A", -13.3), ("gamma", 2.5))
    }
    for noise in ("par", dm_noise):
        fast = po.Analysis(pulsars, noise, amplitude=2e-15, modes=8)
        dense = po.DenseArray(pulsars, fast.noise, amplitude=2e-15, modes=8)
        close(fast.estimate, [dense.amplitude_squared, dense.sigma], 1e-7)
    for pulsar in pulsars:
        po.write_feather(pulsar, tmp_path / f"{pulsar.name}.feather", fast.noise)
    close(po.Analysis(po.load(tmp_path), amplitude=2e-15, modes=8).estimate, fast.estimate, 1e-8)
    fit = po.fit_noise(pulsars[1:], red_modes=5)
    assert all(0.3 < term.value < 3 for term in fit.model[pulsars[1].name].white if term.kind == "dmefac")
    assert fit.model.term_counts()["dmefac"] == 1


@pytest.fixture
def feathers(tmp_path):
    pytest.importorskip("pyarrow")
    pulsars, noise = irregular_array(2)
    for pulsar in pulsars:
        po.write_feather(pulsar, tmp_path / f"{pulsar.name}.feather", noise)
    return pulsars, noise


def test_feather_files_round_trip_with_their_noise(tmp_path, feathers):
    close(
        po.Analysis(po.load(tmp_path), amplitude=5e-15).estimate, po.Analysis(*feathers, amplitude=5e-15).estimate, 1e-9
    )
    assert "no effect on a feather file" in note_texts(po.load(tmp_path, ephem="DE440")[0])
    damaged = next(tmp_path.iterdir())
    damaged.write_bytes(damaged.read_bytes()[:500])
    with pytest.raises(po.InputError, match="is damaged, or is not a feather file"):
        po.load(tmp_path)


def test_enterprise_reads_our_files_and_gets_our_statistic(tmp_path, feathers, monkeypatch):
    pytest.importorskip(
        "enterprise_extensions", reason="enterprise is a peer, not a dependency; see docs/benchmarks.md"
    )
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import enterprise_peer

    pulsars = feathers[0]
    fit = po.fit_noise(pulsars, modes=14, amplitude=5e-15).model
    po.save_noise(fit, pulsars, tmp_path / "noise.json")
    theirs = enterprise_peer.read_pulsars(tmp_path)
    values = json.loads((tmp_path / "noise.json").read_text())
    ours = po.Analysis(pulsars, fit, modes=14).estimate
    close(
        enterprise_peer.optimal_statistic(theirs, enterprise_peer.nanograv_model(theirs, values), values)[1], ours, 1e-8
    )
    close(po.Analysis([po.from_enterprise(pulsar) for pulsar in theirs], fit, modes=14).estimate, ours, 1e-9)
