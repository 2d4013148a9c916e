"""What --out may replace, options that do nothing, and limits."""

import errno
import json
import os
import shutil

import numpy as np
import pytest
from helpers import ROOT, ideal_array

import pint_optstat as po
from pint_optstat.inference.chain import Chain
from pint_optstat.report import figures
from pint_optstat.support.storage import locked

pytest.importorskip("pyarrow")
STORED = ROOT / "testdata/formats/1"
DETAILS = {"effective_sample_size": {"gw_log10_A": 4.0}, "r_hat": {"gw_log10_A": 1.0}}
RUN = ("run", STORED / "pulsars", "--modes", 4, "--red-modes", 3, "--jobs", 1)


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    """Drawing and sampling are tested elsewhere."""
    from pint_optstat.inference.evidence import models

    monkeypatch.setattr(
        figures,
        "rendered",
        lambda known, *_: {f"{name}.{end}": b"Matplotlib" for name in known for end in ("png", "pdf")},
    )
    monkeypatch.setattr(models, "sample", held_still)


def held_still(posterior, draws, *, seed, **_):
    values = dict(zip(posterior.columns, posterior.stated, strict=True)) | {"gw_log10_A": -14.0 - seed}
    columns = {name: np.full(draws, value) for name, value in values.items()}
    return Chain(columns, details=DETAILS, terms=(posterior.noise, posterior.common.term))


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", ["chain.npz", "pairs.csv", "report.html", "noise.json", "result.json", "null.png"])
def test_a_users_file_is_refused_before_the_work(cli, tmp_path, name):
    (tmp_path / name).write_text("mine")
    status, _, errors = cli("run", "no-such-data", "--noise", "fit", "--draws", 4, "--out", tmp_path)
    assert status == 2 and f"{name} exists and was not written" in errors
    assert contents(tmp_path) == {name: b"mine"}


def test_a_second_run_keeps_the_users_figure_and_moves_the_chain_aside(cli, tmp_path):
    (tmp_path / "growth.pdf").write_text("mine")
    assert cli(*RUN, "--draws", 4, "--out", tmp_path)[::2] == (0, "")
    chain = (tmp_path / "chain.npz").read_bytes()
    assert "earlier-1" in cli(*RUN, "--draws", 4, "--seed", 1, "--out", tmp_path)[1]
    assert cli(*RUN, "--out", tmp_path)[0] == 0
    found = contents(tmp_path)
    assert found["growth.pdf"] == b"mine" and found["earlier-1/chain.npz"] == chain != found["earlier-2/chain.npz"]
    assert not {"chain.npz", "draws.png"} & found.keys()


def test_a_folder_of_the_first_release_can_be_written_again(cli, tmp_path):
    from pint_optstat.report.page import EYEBROW
    from pint_optstat.report.tables import pairs_csv

    for name in ("result.json", "noise.json", "chain.npz"):
        shutil.copy(STORED / name, tmp_path)
    (tmp_path / "pairs.csv").write_bytes(pairs_csv(po.Result.load(STORED).pairs).encode())
    (tmp_path / "report.html").write_text(EYEBROW)
    (tmp_path / "draws.png").write_text("Matplotlib")
    assert cli(*RUN, "--out", tmp_path)[0] == 0
    assert (
        "draws.png" not in contents(tmp_path)
        and contents(tmp_path)["earlier-1/chain.npz"] == (STORED / "chain.npz").read_bytes()
    )


def test_a_failed_write_leaves_the_earlier_run_whole(cli, tmp_path, monkeypatch):
    cli(*RUN, "--out", tmp_path)
    before, replace = contents(tmp_path), os.replace

    def full(source, target):
        if target == tmp_path / "report.html":
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", full)
    status, _, errors = cli(*RUN, "--amplitude", 1e-13, "--out", tmp_path)
    assert status == 1 and "the disk is full" in errors and contents(tmp_path) == before


def test_a_second_fit_does_not_leave_the_first_ones_chain(cli, tmp_path):
    words = ("noise", *RUN[1:], "--out", tmp_path)
    assert cli(*words, "--draws", 4)[0] == cli(*words, "--single")[0] == 0
    assert sorted(contents(tmp_path)) == ["earlier-1/chain.npz", "earlier-1/noise.json", "noise.json"]


def test_two_campaigns_cannot_share_a_checkpoint(tmp_path):
    with locked(tmp_path / "checkpoint.npz", "a test", wait=0), pytest.raises(po.InputError, match="another campaign"):
        po.campaign(ideal_array(3), [1e-14], seed=1, realisations=10, checkpoint=tmp_path / "checkpoint.npz")


@pytest.mark.parametrize(
    ("words", "warning"),
    [
        (("--modes", 3), "--modes is given more than once"),
        (("--burn", 0.5), "--burn has no effect without --chain"),
        (("--seed", 1), "--seed has no effect"),
        (("--clock-dir", "."), "--clock-dir has no effect on feather or HDF5 files"),
        (("--max-match", 0.1), "--max-match has no effect"),
    ],
)
def test_an_option_without_effect_gets_a_warning(cli, words, warning):
    status, output, _ = cli(*RUN, *words)
    assert status == 0 and warning in output


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run x --draws 1e9", "--draws is 1000000000"),
        ("run x --growth 1e6", "--growth is 1000000"),
        ("run x --phase-shifts 1e9", "--phase-shifts is"),
        ("run x --sky-scrambles 1e9", "--sky-scrambles is"),
        ("campaign --pulsars 3 --amplitude 1e-15 --seed 1 --realisations 1e12", "--realisations is"),
        ("run x --span 3650", "unit is years"),
        ("forecast --pulsars 3 --amplitude 1e-15 --error 1e-7", "ns"),
    ],
)
def test_what_cannot_be_meant_is_refused_at_once(cli, words, cause):
    status, _, errors = cli(*words.split())
    assert status == 2 and cause in errors and len(errors.splitlines()) == 1


def test_other_spellings(cli):
    words = "campaign --pulsars 3 --amplitude 1e-15 --seed 1 --realizations 20 --pattern HD --jobs 1 --json"
    document = json.loads(cli(*words.split())[1])
    assert (document["realisations"], document["pattern"]) == (20, "hd")
