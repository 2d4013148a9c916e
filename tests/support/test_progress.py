from pint_optstat.support import progress


def test_a_log_is_told_the_time_left_in_the_whole_job(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    with progress.one_job():
        progress.expect({"sampling": 10, "figures": 60})
        with progress.stage("sampling"):
            for _ in progress.with_progress(range(5), "Sampling", 5):
                now[0] += 6
        with progress.stage("figures"):
            for _ in progress.with_progress(range(1), "Figures", 1):
                now[0] += 6
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "Sampling: 1/5; 0:06 gone, about 1:24 left"
    assert lines[-1] == "Figures; 0:36 gone, about 1:54 left"  # at half the pace that was expected
