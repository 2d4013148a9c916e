import json
import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from helpers import close, irregular_array, realise, within

import pint_optstat as po
from pint_optstat.support.storage import read_arrays

PULSARS, NOISE = irregular_array(6, count=6)
AMPLITUDES = [0.0, 1e-14, 3e-14]


def run(realisations=450, **options):
    return po.campaign(PULSARS, AMPLITUDES, noise=NOISE, realisations=realisations, **{"seed": 3} | options)


def numbers(result):
    return [result[key] for key in ("summaries", "signal_estimates", "null_estimates")]


def test_recovery_is_unbiased_and_detection_grows():
    summaries = run(3000, false_alarm=0.05).summaries
    for row in summaries:
        within(row["bias"], 0, 3 * row["bias_error"])
        within(row["false_alarm_probability"], 0.05, 3 * np.sqrt(0.05 / 3000))
    assert (
        summaries[0]["detection_probability"]
        < summaries[1]["detection_probability"]
        < summaries[2]["detection_probability"]
    )


@pytest.mark.slow
def test_the_campaign_scatters_as_the_whole_pipeline_does():
    background = po.Background.power_law(3e-14)
    whole = [
        po.Analysis(realise(PULSARS, NOISE, background, seed), NOISE, amplitude=3e-14, jobs=1).estimate[0]
        for seed in range(120)
    ]
    from scipy.stats import ks_2samp

    assert ks_2samp(whole, run(1000).signal_estimates[2]).pvalue > 0.01


def test_real_noise_without_a_signal_is_the_real_statistic():
    expected = po.Analysis(PULSARS, NOISE, amplitude=3e-14).estimate.amplitude_squared
    close(run(2, real_noise=True, assumed_amplitude=3e-14).signal_estimates[0], expected, 1e-9)


def test_workers_and_a_longer_resumed_run_give_the_same_numbers(tmp_path):
    expected = numbers(run(jobs=1))
    assert numbers(run(jobs=2)) == expected
    run(150, checkpoint=tmp_path / "state.npz")
    resumed = run(checkpoint=tmp_path / "state.npz")
    assert (numbers(resumed), resumed.resumed_realisations) == (expected, 200)
    with pytest.raises(po.InputError, match="differs in seed"):
        run(checkpoint=tmp_path / "state.npz", seed=4)
    with pytest.raises(po.InputError, match="differs in data or noise"):
        po.campaign(PULSARS, AMPLITUDES, noise="none", seed=3, checkpoint=tmp_path / "state.npz")


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_numbers(tmp_path, cli):
    words = ["campaign", "--pulsars", "12", "--amplitudes", "1e-14", "--realisations", "12000", "--json"]
    process = subprocess.Popen(
        [sys.executable, "-m", "pint_optstat", *words, "--out", tmp_path], stdout=subprocess.PIPE
    )
    while process.poll() is None and not (tmp_path / "checkpoint.npz").exists():
        time.sleep(0.01)
    process.kill()
    process.communicate(timeout=30)  # returns only once the workers have gone too
    assert len(read_arrays(tmp_path / "checkpoint.npz")[1]["batches"]) < 120
    resumed, whole = (json.loads(cli(*words, *more)[1]) for more in (["--out", tmp_path], []))
    assert 0 < resumed["resumed_realisations"] < 12000
    assert numbers(resumed) == numbers(whole)


@pytest.mark.slow
def test_dask_with_a_worker_killed_part_way(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(**options, local_directory=tmp_path, silence_logs=50) as cluster:
        victim, finished, killed_after = next(iter(cluster.workers.values())).pid, threading.Event(), []

        def kill_when_under_way():
            seen = set()  # the scheduler forgets a batch once its result has been fetched
            while not finished.wait(0.01):
                states = {task.key: task.state for task in list(cluster.scheduler.tasks.values())}
                seen |= states.keys()
                done = sum(states.get(key, "memory") == "memory" for key in seen)
                if done > 5:
                    os.kill(victim, 9)
                    killed_after.append(done)
                    return

        killer = threading.Thread(target=kill_when_under_way)
        killer.start()
        try:
            result = run(6000, scheduler=cluster.scheduler_address)
        finally:
            finished.set()
            killer.join()
    assert killed_after and 5 < killed_after[0] < 60
    assert numbers(result) == numbers(run(6000))
