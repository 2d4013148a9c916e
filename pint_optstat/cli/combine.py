"""join an array file's releases in phase, into one timing solution for each pulsar"""

import argparse
from pathlib import Path

from ..workflows.options import NOISE_OPTIONS
from . import flags, options, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("array_file", metavar="ARRAY.toml", help="names the releases")
    parser.add_argument("--out", metavar="DIR", help="a new folder for the data set, noise.json and the report")
    options.add_noise_choice(
        parser, amplitude="of a common process to count as noise (default: the noise files', if any)"
    )
    options.add_loading(parser, refit="has no effect here")


def execute(arguments: argparse.Namespace) -> None:
    from ..workflows.timing.combine import combine
    from ..workflows.timing.fit import REPORT_FOLDER

    flags.warn_if_idle(arguments, "refit", unless=False, when="in a command that fits")
    own = options.pick(arguments, "noise", "out", *NOISE_OPTIONS)
    result = combine(arguments.array_file, cache=not arguments.no_cache, **own, **options.loading(arguments))
    index = Path(arguments.out or "", REPORT_FOLDER, "index.html")
    is_written = arguments.out and (result.pulsars or result.stacked)
    output.deliver(result, arguments, ending=f"Wrote {arguments.out}; see {index}" if is_written else "")
    output.fail_for(result.failures, arguments)
