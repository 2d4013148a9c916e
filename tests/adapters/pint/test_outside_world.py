"""Downloads from a server on loopback, the machine, and the state that PINT shares with its process."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from helpers import (
    OFFSETS,
    TEMPO2_PAR,
    copy_demo,
    demo_pars,
    from_first,
    load_one,
    note_texts,
    tim_text,
    toa_lines,
    within,
    write_pair,
)

import pint_optstat as po
from pint_optstat.adapters.resources import local_kernel


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The folder that a mock serves clock files and kernels from, and the paths that were asked for."""
    from astropy.config import set_temp_cache
    from pint import solar_system_ephemerides
    from pint.observatory import global_clock_corrections as clocks

    folder, asked = tmp_path / "served", []
    folder.mkdir()
    (tmp_path / "downloads").mkdir()

    class Handler(SimpleHTTPRequestHandler):
        def log_request(self, *_):
            asked.append(self.path)

        log_message = log_error = lambda *_: None

    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=folder))
    threading.Thread(target=partial(server.serve_forever, 0.02), daemon=True).start()
    address = f"http://127.0.0.1:{server.server_port}/"
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("PINT_OPTSTAT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(clocks, "global_clock_correction_url_base", address)
    monkeypatch.setattr(clocks, "global_clock_correction_url_mirrors", [address])
    monkeypatch.setattr(solar_system_ephemerides, "ephemeris_mirrors", [address])
    with set_temp_cache(tmp_path / "downloads"):
        yield folder, asked
    server.shutdown()


def serve_clock(folder, late):
    (folder / "index.txt").write_text("tai2tt_bipm2020.clk 0.0 ---\n")
    (folder / "tai2tt_bipm2020.clk").write_text(
        f"# TAI TT(BIPM2020)\n50000 32.184\n54000 32.184\n54001 {32.184 + late}\n60000 {32.184 + late}\n"
    )


@pytest.fixture
def bipm_pulsar(tmp_path):
    (par,) = copy_demo(tmp_path / "data", 1).glob("*.par")
    par.write_text(par.read_text().replace("TT(TAI)", "TT(BIPM2020)"))
    return lambda **options: po.load(par, **options)[0]


def test_clock_files_are_followed_kept_for_offline_use_and_never_silently_stale(served, bipm_pulsar):
    serve_clock(served[0], 0.0)
    first = bipm_pulsar()
    serve_clock(served[0], 2e-6)
    within(np.ptp(bipm_pulsar().residuals - first.residuals), 2e-6, 2e-9)
    served[1].clear()
    within(np.ptp(bipm_pulsar(offline=True, cache=False).residuals - first.residuals), 2e-6, 2e-9)
    assert not served[1]
    (served[0] / "tai2tt_bipm2020.clk").unlink()
    assert "could not be refreshed" in note_texts(bipm_pulsar())


def test_a_web_page_is_not_kept_as_a_kernel_and_workers_download_one_once(served):
    (served[0] / "de999.bsp").write_text("<html>Please log in</html>")
    with pytest.raises(po.InputError, match="not a JPL kernel"):
        po.load(demo_pars(1), ephem="DE999")
    (served[0] / "de999.bsp").write_bytes(local_kernel("DE421").read_bytes())
    served[1].clear()
    assert len(po.load(demo_pars(4), ephem="DE999", jobs=2)) == 4
    assert served[1] == ["/de999.bsp"]


def test_a_sites_clock_folder_may_be_tempo2s(tmp_path, monkeypatch):
    from types import SimpleNamespace

    from pint_optstat.adapters.pint.clock_search import _site_folders

    monkeypatch.setenv("TEMPO2", str(tmp_path))
    assert _site_folders(SimpleNamespace(clock_dir="TEMPO2")) == [tmp_path / "clock"]


def test_clock_folders_are_searched_in_order(tmp_path, bipm_pulsar):
    folders = [tmp_path / name for name in ("empty", "early", "late")]
    for folder in folders:
        folder.mkdir()
    serve_clock(folders[1], 0.0)
    serve_clock(folders[2], 2e-6)
    early, late = (bipm_pulsar(clock_dir=each, offline=True) for each in (folders, folders[::-1]))
    within(np.ptp(late.residuals - early.residuals), 2e-6, 2e-9)


def test_one_toa_past_the_earth_orientation_table_moves_no_other(tmp_path):
    from astropy.utils import iers

    from pint_optstat.adapters.options import LoadOptions
    from pint_optstat.adapters.pint.session import pint_session
    from pint_optstat.adapters.pint.timer import Timer
    from pint_optstat.adapters.timing_files.pair import read_pair

    places, options = [], LoadOptions(offline=True)
    with pint_session(offline=True):
        beyond = iers.earth_orientation_table.get()["MJD"].value[-1] + 100
        for more in ([], [f"late 1400 {beyond} 1.5 gbt"]):
            lines = [line.replace(" bat ", " gbt ") for line in toa_lines()] + more
            par = write_pair(tmp_path, TEMPO2_PAR.replace("TT(TAI)", "UNCORR"), tim_text(lines))
            site_data = Timer(*read_pair(par, par.with_suffix(".tim"), options), options).site_data
            places.append(np.array(site_data.toas.table["ssb_obs_pos"][:12]))
    assert np.array_equal(*places) and "1 TOAs lie outside the Earth-orientation table" in note_texts(site_data.clocks)


def test_a_short_long_double_refuses_timing_and_not_feather_files(tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    po.write_feather(load_one(tmp_path), tmp_path / "stored/one.feather")
    monkeypatch.setattr(np, "longdouble", np.float64)
    with pytest.raises(po.InputError, match="long double .* feather files"):
        load_one(tmp_path)
    assert len(po.load(tmp_path / "stored")) == 1


def test_two_threads_load_at_once_and_a_users_logger_setting_stays(tmp_path):
    from loguru import logger

    seen = []
    sink = logger.add(seen.append, level="TRACE")
    logger.disable("pint")
    try:
        with ThreadPoolExecutor(2) as pool:
            for pulsar in pool.map(load_one, [tmp_path / str(index) for index in range(4)]):
                within(from_first(pulsar), OFFSETS, 2e-9)
        eval("logger.info('heard')", {"__name__": "pint.toa", "logger": logger})
        assert not seen
    finally:
        logger.enable("pint")
        logger.remove(sink)


@pytest.mark.slow
def test_a_script_without_a_guard_runs_where_workers_are_spawned(tmp_path):
    (tmp_path / "script.py").write_text(
        "import multiprocessing, pint_optstat as po, pint_optstat.support.parallel as parallel\n"
        "parallel.worker_context = lambda: multiprocessing.get_context('spawn')\n"
        f"print(len(po.load({list(map(str, demo_pars(2)))}, offline=True, cache=False, jobs=2)))\n"
    )
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True, timeout=200)
    assert done.stdout == "2\n", done.stderr


@pytest.mark.parametrize("name", ["tai2tt_bipm2020.clk", "index.txt"])
@pytest.mark.parametrize("reply", ["<html>Please log in</html>", "Rate limit exceeded\n", "", None])
def test_a_bad_download_never_replaces_a_good_one(served, bipm_pulsar, name, reply):
    from astropy.utils import data

    serve_clock(served[0], 2e-6)
    good = bipm_pulsar(cache=False)
    for path in data.cache_contents().values():
        os.utime(path, (1e9, 1e9))  # long overdue for a refresh
    (served[0] / name).write_text((served[0] / name).read_text()[:-12] if reply is None else reply)
    again = bipm_pulsar(cache=False)
    assert np.array_equal(again.residuals, good.residuals) and "could not be refreshed" in note_texts(again)
    assert np.array_equal(bipm_pulsar(cache=False, offline=True).residuals, good.residuals)


def test_a_kernel_that_is_cut_short_is_not_kept(served):
    (served[0] / "de999.bsp").write_bytes(local_kernel("DE421").read_bytes()[:5_000_000])
    with pytest.raises(po.InputError, match="only part of one"):
        po.load(demo_pars(1), ephem="DE999")
    (served[0] / "de999.bsp").write_bytes(local_kernel("DE421").read_bytes())
    assert len(po.load(demo_pars(1), ephem="DE999")) == 1


@pytest.mark.parametrize("chunked", [True, False])
def test_a_download_that_is_cut_short_is_not_kept(served, bipm_pulsar, monkeypatch, chunked):
    serve_clock(served[0], 2e-6)
    whole = SimpleHTTPRequestHandler.do_GET

    def cut_short(handler):
        if not handler.path.endswith(".clk"):
            return whole(handler)
        content = (served[0] / "tai2tt_bipm2020.clk").read_bytes()
        head = b"Transfer-Encoding: chunked\r\n\r\n%x\r\n" % len(content) if chunked else b"\r\n"
        return handler.wfile.write(b"HTTP/1.1 200 OK\r\nConnection: close\r\n" + head + content[:-5])

    monkeypatch.setattr(SimpleHTTPRequestHandler, "do_GET", cut_short)
    for offline in (False, True):
        with pytest.raises(po.InputError, match="tai2tt_bipm2020"):
            bipm_pulsar(offline=offline)
