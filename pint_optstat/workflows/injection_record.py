"""Repeat an injection from its record, and read spectrum tables."""

import os
from pathlib import Path

from ..adapters.loading import PathLike
from ..adapters.text import before_comment, check_file, file_hash, is_number, parse_number, read_text
from ..errors import require
from ..simulation.background import Background
from ..storage import read_json
from .injection import RECORD_NAME, Injection, inject


def repeat_injection(record: PathLike, *, out: PathLike, jobs: int | None = None) -> Injection:
    """Run the injection of a record, or of the folder that holds one, again. Its inputs must be unchanged."""
    path = Path(record) / RECORD_NAME if os.path.isdir(record) else Path(record)
    stored = read_json(path, "injection")
    require("simulation" not in stored, f"{path} records a simulation; repeat it with `simulate` and its options")
    options = dict(stored["provenance"]["options"])
    require(
        options["replace_noise"] != "a model in memory",
        f"{path}: the noise model was not a file; repeat this from Python",
    )
    for name, digest in stored["provenance"]["inputs"].items():
        check_file(Path(name))
        require(file_hash(name) == digest, f"{name} has changed since the injection; restore it to repeat the run")
    background = Background.from_description(stored["background"])
    return inject(options.pop("paths"), background, seed=stored["seed"], out=out, jobs=jobs, **options)


def read_spectrum_table(path: Path) -> tuple[list[float], list[float]]:
    """Two columns, split by blanks or by commas, under any heading: frequency in Hz, and the spectrum."""
    frequencies: list[float] = []
    values = []
    for number, line in enumerate(read_text(path).lines, 1):
        words = before_comment(line).replace(",", " ").replace(";", " ").replace('"', " ").split()
        if words and (frequencies or words[0][0].isdigit() or any(map(is_number, words[:2]))):
            where = f"{path} line {number}"
            require(len(words) == 2, f"{where}: a row is a frequency and one value, with decimal points; correct it")
            frequencies.append(parse_number(words[0], f"{where}: the frequency"))
            values.append(parse_number(words[1], f"{where}: the value"))
    require(len(frequencies) > 1, f"{path} holds fewer than two rows; give a table of frequency in Hz and spectrum")
    return frequencies, values
