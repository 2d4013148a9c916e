import os
import socket
from functools import cache
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import pint_optstat as po
from pint_optstat.support.parallel import single_threaded

settings.register_profile(
    "quick", max_examples=25, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

TEMPO2 = os.environ.get("TEMPO2")


@pytest.fixture(scope="session", autouse=True)
def isolated(tmp_path_factory):
    """A cache that this run's workers share, one BLAS thread, and no address but loopback."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    resolve = socket.getaddrinfo

    def loopback_only(host, *arguments, **keywords):
        assert host in (None, "localhost", "127.0.0.1", "::1", socket.gethostname()), f"a test reached for {host}"
        return resolve(host, *arguments, **keywords)

    with pytest.MonkeyPatch.context() as patch, single_threaded():
        patch.setenv("PINT_OPTSTAT_CACHE", str(base / "cache"))
        (base / "downloads/astropy").mkdir(parents=True, exist_ok=True)
        patch.setenv("XDG_CACHE_HOME", str(base / "downloads"))
        patch.setenv("MPLBACKEND", "Agg")
        patch.setenv("OPENBLAS_NUM_THREADS", "1")
        for variable in ("PINT_CLOCK_OVERRIDE", "TEMPO2"):
            patch.delenv(variable, raising=False)
        patch.setattr(socket, "getaddrinfo", loopback_only)
        yield


@pytest.fixture(scope="session")
def shared():
    folder = os.environ.get("PINT_OPTSTAT_DATA", "")
    if not folder or not Path(folder, "data").is_dir():
        pytest.skip("needs real data: set PINT_OPTSTAT_DATA to the folder that holds data/ and reference/")
    return Path(folder).resolve()


@pytest.fixture
def tempo2(monkeypatch):
    """tempo2's runtime folder. Only the tests that ask for it see the variable, so the others are the same without."""
    if not TEMPO2:
        pytest.skip("needs a real tempo2: set TEMPO2 to its runtime folder")
    monkeypatch.setenv("TEMPO2", TEMPO2)
    return Path(TEMPO2)


@pytest.fixture(scope="session")
def offline(shared):
    return {"clock_dir": shared / "data/clock", "offline": True}


@pytest.fixture(scope="session")
def release(shared, offline):
    """Load a data set, or those of its files that start with the given names."""

    @cache
    def load(name, *pulsars, ephem="DE421", **options):
        folder = shared / "data" / name
        paths = [path for pulsar in pulsars for path in folder.rglob(f"{pulsar}*.par")]
        return po.load(paths or folder, ephem=ephem, **offline, **options)

    return load


@pytest.fixture(scope="session")
def ng15(shared):
    pytest.importorskip("pyarrow")
    return po.load(shared / "data/ng15/feather"), shared / "data/ng15/noise.json"


@pytest.fixture(scope="session")
def epta(shared):
    pytest.importorskip("pyarrow")
    return po.load(shared / "data/epta_dr2")


@pytest.fixture
def plain_pint(shared, monkeypatch):
    """PINT's own reading of a par and a tim file, with its downloads pointed at local files."""
    from helpers import pint_pair
    from pint.observatory import global_clock_corrections as clocks

    address = (shared / "data/clock").as_uri() + "/"
    monkeypatch.setattr(clocks, "global_clock_correction_url_base", address)
    monkeypatch.setattr(clocks, "global_clock_correction_url_mirrors", [address])
    return pint_pair


@pytest.fixture
def cli(capfd):
    """Run a command; give its status, standard output and standard error."""
    from pint_optstat.cli import main

    def run(*words):
        capfd.readouterr()
        status = main([str(word) for word in words])
        return status, *capfd.readouterr()

    return run
