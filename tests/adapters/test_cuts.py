import json
import shutil

import numpy as np
import pytest
from helpers import DEMO, close, copy_demo, note_texts

import pint_optstat as po
from pint_optstat.adapters.timing_files.tim import read_tim

EPTA = ("J0030+0451", "J1744-1134", "J1918-0642")


def mjd(toa):
    return toa.day + toa.fraction


@pytest.fixture(scope="module")
def epta_files(shared, tmp_path_factory):
    source, folder = shared / "data/epta_dr2_partim", tmp_path_factory.mktemp("epta")
    for name in EPTA:
        shutil.copytree(source / "DR2new" / name, folder / name, copy_function=shutil.copyfile)
    return folder, {"clock_dir": [source / "clockfiles", shared / "data/clock"], "ephem": "DE421", "offline": True}


def edited_by_hand(source, folder, keep):
    shutil.copytree(source, folder)
    for top in folder.glob("*/*_all.tim"):
        tim = read_tim(top)
        lines = {key: list(file.lines) for key, file in tim.files.items()}
        for entry in tim.entries:
            if not keep(entry.toa):
                lines[entry.file][entry.line - 1] = ""
        for key, own in lines.items():
            (top.parent / key).write_text("".join(own))
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cut", "keep"),
    [
        ({"drop": "site=ncyobs"}, lambda toa: toa.site != "ncyobs"),
        ({"drop": "group=EFF.*"}, lambda toa: not dict(toa.flags.pairs)["group"].startswith("EFF.")),
        ({"only": "mjd=55500,58000"}, lambda toa: 55500 <= mjd(toa) <= 58000),
        ({"only": ["mhz=1000,1500", "mhz=2000,*"]}, lambda toa: 1000 <= toa.frequency <= 1500 or toa.frequency >= 2000),
    ],
)
def test_a_cut_equals_editing_the_tim_files(shared, epta_files, tmp_path, cut, keep):
    (folder, loading), noise = epta_files, shared / "data/epta_dr2_partim/noisefiles/DR2new"
    by_hand = po.optimal_statistic(edited_by_hand(folder, tmp_path / "hand", keep), noise, amplitude=2e-15, **loading)
    result = po.optimal_statistic(folder, noise, amplitude=2e-15, **loading, **cut)
    assert result.toas == by_hand.toas
    close(result.snr, by_hand.snr, 1e-4)
    assert result.cuts[0].toas == sum(len(each.times) for each in po.load(folder, **loading)) - sum(result.toas) > 0
    assert "matches no TOA" not in note_texts(result) and note_texts(result).count("removed") == 1


def test_a_dropped_pulsar_is_not_read_and_its_noise_keys_go_quietly(tmp_path):
    folder = copy_demo(tmp_path / "in", 4)
    *rest, last = po.load(folder, offline=True)
    (tmp_path / "noise.json").write_text(json.dumps({f"{each.name}_efac": 1.1 for each in (*rest, last)}))
    (folder / f"{last.name}.tim").write_text("FORMAT 1\nbroken 1400 5e9 1 coe\n")
    result = po.optimal_statistic(folder, tmp_path / "noise.json", drop=f"pulsar={last.name[1:]}", offline=True)
    assert result.snr == po.optimal_statistic(rest, tmp_path / "noise.json").snr
    assert result.cuts[0].pulsars == [last.name] and "no loaded pulsar" not in note_texts(result)


def test_emptied_noise_terms_and_columns_go_in_one_note(ng15):
    pulsars, noise = ng15
    result = po.optimal_statistic(pulsars[:5], noise, modes=5, drop="f=*ASP")
    (note,) = [note.text for note in result.notes if "ASP" in note.text]
    assert "design columns" in note and not any(note.topic == "left out" for note in result.notes)
    with pytest.raises(po.InputError, match=r"matches nothing; the values of f are .*L-wide_PUPPI"):
        po.optimal_statistic(pulsars[:5], noise, drop="f=L-wide_ASP,typo")


@pytest.mark.parametrize(
    ("cut", "message"),
    [
        ("pulsar=J9999+0000", "matches nothing; the values of pulsar are J0018-7002, "),
        ("site=parkes", "the values of site are geocenter"),
        ("mjd=40000,41000", "the TOAs run from 5"),
        ("be=GUPPI", "the files give no TOA a be, so choose from pulsar, site, backend, mjd, mhz, f"),
        ("mhz=1400", "is no range"),
        ("mjd=56000,55000", "ends before it starts"),
        ("J0018-7002", "give KEY=VALUE"),
        ("f=*", "leaves too few TOAs of any pulsar"),
    ],
)
def test_a_bad_cut_is_refused_with_what_exists(cli, tmp_path, cut, message):
    status, _, error = cli("check", copy_demo(tmp_path, 2), "--drop", cut, "--offline")
    assert status == 2 and message in error and error.count("\n") == 1


@pytest.mark.parametrize(
    "command",
    [["run"], ["check"], ["noise", "--red-modes", 3], ["campaign", "--amplitudes", 1e-14, "--realisations", 2],
     ["forecast", "--amplitude", 1e-14, "--steps", 2], ["compare", DEMO]],
)  # fmt: skip
def test_every_command_records_its_cuts(cli, command):
    cuts = ["--only", "pulsar=J00*", "--only", "pulsar=J01*", "--drop", "mjd=*,54000", "--offline", "--json"]
    first, second = json.loads(cli(command[0], DEMO, *command[1:], *cuts)[1])["cuts"]
    assert (first["option"], first["value"], second["key"]) == ("only", "J00* or J01*", "mjd")
    assert len(first["pulsars"]) + len(second["toas_by_pulsar"]) == 36


@pytest.mark.parametrize("as_feather", [False, True])
def test_an_injection_writes_only_what_the_cuts_leave(tmp_path, as_feather):
    folder, cut = copy_demo(tmp_path / "in", 3), {"drop": "mjd=54000,55000", "offline": True}
    if as_feather:
        pytest.importorskip("pyarrow")
        for pulsar in po.load(folder, offline=True):
            po.write_feather(pulsar, (folder := tmp_path / "feather") / f"{pulsar.name}.feather")
    injection = po.inject(folder, po.Background.power_law(1e-14), seed=2, out=tmp_path / "out", **cut)
    for before, after in zip(po.load(folder, **cut), po.load(tmp_path / "out", offline=True), strict=True):
        assert np.ptp(after.residuals - before.residuals - injection.shift[before.name]) < 2e-9
    assert injection.record["cuts"][0]["toas"] > 0
