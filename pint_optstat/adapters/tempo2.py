"""Loading through tempo2, by way of libstempo. tempo2 ends the process on bad input, so it gets one of its own."""

import os
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

from ..data.pulsar import Pulsar
from ..support.errors import InputError, Note, one_line, require
from ..support.parallel import without_main_script, worker_context
from .options import LoadOptions
from .pulsar_files.libstempo import from_libstempo
from .resources import is_kernel_path
from .text_files.lines import parse_number
from .timing_files.par import read_par
from .timing_files.tim import read_tim

_SPARE_ROWS = 16


def load_with_tempo2(par: Path, tim: Path, options: LoadOptions) -> Pulsar:
    require(
        find_spec("libstempo"), "`timing='tempo2'` needs libstempo and tempo2; install them, or use `timing='pint'`"
    )
    require(os.environ.get("TEMPO2"), "`timing='tempo2'` needs the variable TEMPO2; set it to tempo2's runtime folder")
    require(
        not is_kernel_path(options.ephem or ""),
        "tempo2 takes an ephemeris by name from $TEMPO2/ephemeris; give `ephem` a name such as DE421",
    )
    par_file, tim_data = read_par(par).file, read_tim(tim)
    files = [par_file, *tim_data.files.values()]
    for file in files:
        require(
            not (file.compressed or file.mark or file.encoding.startswith("utf-16")),
            f"{file.path}: tempo2 reads plain text only; save it as such, or use `timing='pint'`",
        )
    rows = sum(len(file.lines) for file in files) + _SPARE_ROWS
    with tempfile.NamedTemporaryFile("w+", errors="replace") as log, ProcessPoolExecutor(1, worker_context()) as pool:
        try:
            with without_main_script():
                future = pool.submit(_load, par, tim, rows, options, log.name)
            pulsar = future.result()
        except InputError:
            raise
        except (BrokenProcessPool, OSError, ValueError, AssertionError, ImportError, RuntimeError) as error:
            last_words = " ".join(log.read().split())[-200:] or one_line(error)
            raise InputError(f"{par}: tempo2 stopped ({last_words}); correct that, or use `timing='pint'`") from None
        finally:
            if options.verbose:
                print(Path(log.name).read_text(errors="replace"), file=sys.stderr)
    origin = replace(
        pulsar.origin,
        files={str(file.path): file.sha256 for file in files},
        noise_lines=(*pulsar.origin.noise_lines, *tim_data.noise_lines),
    )
    notes = [Note("info", pulsar.name, "tempo2 uses the clock files in $TEMPO2/clock, not `clock_dir`")]
    # tempo2 has put this factor into the errors, and the noise model will apply it.
    factors = [
        parse_number(line.fields[0], line.where)
        for line in tim_data.noise_lines
        if line.key == "GLOBAL_EFAC" and line.fields
    ]
    errors = pulsar.errors / (factors[-1] if factors and factors[-1] else 1.0)
    return replace(pulsar, errors=errors, origin=origin).with_notes(*(notes if options.clock_dirs else ()))


def _load(par: Path, tim: Path, rows: int, options: LoadOptions, log: str) -> Pulsar:
    with open(log, "a") as stream:  # tempo2 prints to standard output, which may be carrying JSON
        os.dup2(stream.fileno(), 1)
        os.dup2(stream.fileno(), 2)
    import libstempo

    ephem = options.ephem and options.ephem.upper()
    return from_libstempo(libstempo.tempopulsar(str(par), str(tim), maxobs=rows, ephem=ephem, dofit=options.refit))
