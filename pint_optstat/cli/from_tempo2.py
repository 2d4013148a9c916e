"""`tempo2 -gr optstat ...` starts this with its own command line, which becomes that of `run --timing tempo2`."""

import argparse
import os
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ..support.errors import require
from . import _join_negative_values, run_command

# tempo2's own options, with how many values each takes. Those that choose TOAs or change the model are passed on.
_PASSED_ON = {"-select": 1, "-filter": 1, "-pass": 1, "-set": 2, "-fit": 1, "-epoch": 1, "-clock": 1, "-last": 1}
_PASSED_ON |= {"-nofit": 0, "-nojump": 0, "-tempo1": 0, "-machine": 1}
_ONLY_FOR_STARTING = {"-gr": 1, "-npsr": 1, "-nobs": 1}


def _split(words: Sequence[str]) -> tuple[list[list[str]], list[str], list[str]]:
    """The -f pairs, tempo2's options and ours."""
    pairs, theirs, ours, rest = [], [], [], list(words)
    while rest:
        word = rest.pop(0)
        count = {"-f": 2, **_PASSED_ON, **_ONLY_FOR_STARTING}.get(word)
        if count is None:
            ours.append("--clock-dir" if word == "-clkdir" else word)
            continue
        values, rest = rest[:count], rest[count:]
        require(
            len(values) == count and not (word == "-f" and any(each.startswith("-") for each in values)),
            "-f needs a par file and a tim file" if word == "-f" else f"{word} lacks a value; add it",
        )
        if word == "-f":
            pairs.append(values)
        elif word in _PASSED_ON:
            theirs += [word, *values]
    return pairs, theirs, _join_negative_values(ours)


def _parse(words: Sequence[str], parser: Any) -> argparse.Namespace:
    from ..adapters.pairing import Source, find_sources
    from ..adapters.releases.array_file import array_file_among

    pairs, theirs, ours = _split(words)
    run = parser.commands["run"]
    run.prog, run.usage = "tempo2 -gr optstat", "%(prog)s [-f PAR TIM ...] [PATH ...] [options]"
    next(action for action in run._actions if action.dest == "paths").nargs = "*"
    run.set_defaults(timing="tempo2", command="run")
    arguments = run.parse_args(ours)
    require(arguments.timing == "tempo2", "the plugin times with tempo2; for `timing='pint'` use pint-optstat run")
    paths = list(map(Path, arguments.paths))
    if array_file_among(paths):
        require(not (pairs or theirs), "an array file goes alone; leave out -f and tempo2's own options")
        return arguments
    require(pairs or paths, "no pulsar is given; name each with -f PAR TIM, or name their folder")
    sources = find_sources([*(Source(Path(par), Path(tim)) for par, tim in pairs), *paths])
    arguments.sources = [each._replace(tempo2_options=tuple(theirs)) for each in sources]
    arguments.paths, arguments.tempo2_options = [*(os.fspath(each) for pair in pairs for each in pair), *paths], theirs
    return arguments


if __name__ == "__main__":
    sys.exit(run_command(sys.argv[1:], partial(_parse, sys.argv[1:])))
