"""One tempo2 process that times many pulsars, and never outlives its caller."""

import os
import signal
import subprocess
from collections.abc import Generator, Sequence
from contextlib import suppress
from pathlib import Path

from ...support.errors import InputError, require
from .plugin import Tempo2

_LONGEST_PATH = 480  # tempo2 holds a path in 500 bytes
_SPARE_ROWS = 16
_REFIT_ROUNDS = 4
# tempo2 resizes a clock file's table at every row, which takes seconds if glibc asks the kernel each time.
QUICK_MALLOC = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**28)}


def lay_out_job(folder: Path, par_text: str, tim: Path) -> None:
    """What the plugin reads: a par file, and where the tim file is."""
    path = os.fsencode(tim.absolute())
    require(
        max(len(path), len(os.fsencode(folder))) < _LONGEST_PATH and b"\n" not in path,
        f"{tim}: tempo2 cannot hold this path; move the files nearer to the root, or use `timing='pint'`",
    )
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "par").write_bytes(par_text.encode())
    (folder / "tim-path").write_bytes(path + b"\n")


def finished_jobs(
    tempo2: Tempo2,
    plugin: Path,
    jobs: Path,
    count: int,
    *,
    most_toas: int,
    workers: int,
    refit: bool = False,
    words: Sequence[str] = (),
) -> Generator[tuple[int, int], None, None]:
    """Yield the number and the wait status of each of the jobs in `jobs/0`, `jobs/1`, ..., as it ends.

    `words` are options of tempo2's own. What it prints before the first job goes to `jobs/log`. Closing the generator
    stops tempo2.
    """
    export = ["-optstat-export", jobs, count, workers, _REFIT_ROUNDS * refit]
    command = [tempo2.program, "-gr", "optstat", *export, *words, "-npsr", 1, "-nobs", most_toas + _SPARE_ROWS]
    variables = {
        "TEMPO2": str(tempo2.runtime),
        "TEMPO2_PLUG_PATH": os.pathsep.join([str(plugin.parent), *filter(None, [os.environ.get("TEMPO2_PLUG_PATH")])]),
        "OMP_NUM_THREADS": "1",
        **QUICK_MALLOC,
    }
    process = subprocess.Popen(
        list(map(str, command)),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env=os.environ | variables,
        errors="replace",
        start_new_session=True,
    )
    assert process.stdout is not None
    left, last_words = count, ""
    try:
        for line in process.stdout:
            match line.split():
                case ["optstat-done", number, status]:
                    left -= 1
                    yield int(number), int(status)
                case [_, *_]:
                    last_words = line.strip()
                    with (jobs / "log").open("a") as log:
                        log.write(line)
    finally:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.stdout.close()
        process.wait()
    if left:
        raise InputError(
            f"{tempo2.program} stopped before it had timed the pulsars ({last_words[:200]}); check its clock "
            "files, and that it runs by itself"
        )


def tempo2_version() -> str:
    try:
        printed = subprocess.run(["tempo2", "-v"], capture_output=True, text=True, timeout=10, check=False).stdout
    except (OSError, subprocess.TimeoutExpired):
        printed = ""
    return next(iter(printed.split()), "of unknown version")
