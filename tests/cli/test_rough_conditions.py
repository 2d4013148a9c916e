"""Spawned workers, a failing compiler, a cluster without workers, a kill, and inputs that are too large."""

import multiprocessing
import subprocess
import sys

import numpy as np
import pytest
from helpers import DEMO, close, copy_demo, ideal_array

import pint_optstat as po
from pint_optstat.engine.batched import compiled, draws
from pint_optstat.support import cluster, parallel


def long_chain_snr(jobs):
    chain = {"gw_log10_A": np.random.default_rng(0).normal(-14.3, 0.2, 300)}
    return (
        po.Analysis(ideal_array(5, amplitude=5e-15), "none", modes=6, chain=chain, jobs=jobs)
        .marginalisation.draws()
        .snr
    )


def test_spawned_workers_compile_for_themselves(monkeypatch):
    monkeypatch.setattr(draws, "_WORTH_COMPILING", 0)
    expected = long_chain_snr(1)
    monkeypatch.setattr(parallel, "worker_context", lambda: multiprocessing.get_context("spawn"))
    assert compiled.can_compile(compiled.host_shape(), shared=True) and np.array_equal(long_chain_snr(2), expected)


def test_a_failure_to_compile_falls_back_to_lapack(monkeypatch):
    monkeypatch.setattr(draws, "_WORTH_COMPILING", 0)
    expected = long_chain_snr(1)
    monkeypatch.setattr(compiled, "_Writer", None)
    monkeypatch.setattr(compiled, "_kernel", compiled._kernel.__wrapped__)
    assert not compiled.can_compile(compiled.host_shape(), shared=True)
    close(long_chain_snr(1), expected, 1e-8)


@pytest.mark.slow
def test_a_cluster_without_workers_or_scheduler_gets_one_line(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "WORKER_WAIT_SECONDS", 0.5)
    options = {"dashboard_address": None, "host": "127.0.0.1", "protocol": "tcp", "processes": False}
    with distributed.LocalCluster(n_workers=0, **options) as empty, pytest.raises(po.InputError, match="no worker"):
        list(cluster.cluster_stream(abs, [1], empty.scheduler_address))
    doomed = distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options)
    import time

    results = cluster.cluster_stream(time.sleep, [0.2] * 30, doomed.scheduler_address)
    next(results)
    doomed.close()
    with pytest.raises(po.InputError, match="was lost"):
        list(results)


KILLED_WHILE_SAVING = """
import itertools, os, sys
import pint_optstat as po

result, calls, replace = po.Result.load(sys.argv[1]), itertools.count(), os.replace
files = {name: b"new " + name.encode() for name in ("pairs.csv", "report.html", "null.png")}
os.replace = lambda *paths: replace(*paths) if next(calls) < int(sys.argv[3]) else os._exit(9)
result._folder(sys.argv[2]).write(files | {"result.json": result.to_json().encode()})
"""


def test_a_folder_that_a_kill_left_half_written_is_ours_still(tmp_path):
    result, out = po.optimal_statistic(ideal_array(3), modes=3), tmp_path / "out"
    (tmp_path / "stored.json").write_text(result.to_json())
    files = {"result.json": result.to_json().encode(), "pairs.csv": b"old", "report.html": b"old"}
    for moves in (0, 2, 5, 7, 8):
        result._folder(out).write(files)
        assert {each.name for each in out.iterdir()} == {*files, ".pint_optstat.json"}
        killed = subprocess.run([sys.executable, "-c", KILLED_WHILE_SAVING, tmp_path / "stored.json", out, str(moves)])
        assert killed.returncode == 9
    result._folder(out).write(files)
    assert {each.name for each in out.iterdir()} == {*files, ".pint_optstat.json"}


def test_what_would_fill_the_memory_is_refused_before_any_work(cli, tmp_path, monkeypatch):
    from pint_optstat.support import memory

    monkeypatch.setattr(memory, "_memory_available", lambda: 4e9)
    monkeypatch.setattr("pint_optstat.adapters.loading.load_sources", None)
    (tmp_path / "map.txt").write_text("1\n" * 12 * 512**2)
    (tmp_path / "deep.toml").write_text("a." * 60000 + "b = 1\n")
    for words, cause in (
        (["simulate", "--amplitude", "1e-15", "--sky-power", tmp_path / "map.txt", "--out", tmp_path / "o"], "NSIDE"),
        (["run", tmp_path / "deep.toml"], "line 1: a key has more than 32 dotted parts"),
        (["run", DEMO, "--modes", "2000", "--jobs", "1"], "give fewer --modes"),
    ):
        status, _, errors = cli(*words)
        assert status == 2 and cause in errors and "--jobs" not in errors


def test_an_absurd_chromatic_index_is_refused_wherever_it_stands(cli, tmp_path):
    (par,) = copy_demo(tmp_path / "data", 1).glob("*.par")
    (tmp_path / "model.toml").write_text('[[process]]\nkey = "dm"\nchromatic_index = 2000\n')
    with pytest.raises(po.InputError, match="chromatic_index is '2000'"):
        po.load_noise({"x": 1}, ideal_array(2), noise_model=tmp_path / "model.toml")
    par.write_text(par.read_text() + "TNChromAmp -14\nTNChromGam 3\nTNChromIdx 2000\n")
    assert "chromatic indices" in cli("check", par, "--offline")[2]
