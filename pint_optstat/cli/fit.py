"""solve each pulsar's timing model under its real noise, test it, and vet new TOAs"""

import argparse
from pathlib import Path

from ..workflows.options import NOISE_OPTIONS
from . import flags, options, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_paths(parser, what="a folder or a par file")
    parser.add_argument("--out", metavar="DIR", help="a new folder for the data set, noise.json and the report")
    parser.add_argument("--adopt", action="store_true", help="add and drop parameters as the tests advise")
    parser.add_argument(
        "--cut-outliers", action="store_true", help="leave out TOAs that are more likely junk than noise"
    )
    parser.add_argument("--quick", action="store_true", help="skip the tests and the pages")
    parser.add_argument(
        "--since", metavar="MJD", type=options.real, help="score later TOAs against what the earlier predict"
    )
    options.add_noise_choice(
        parser, amplitude="of a common process to count as noise (default: the noise file's, if any)"
    )
    options.add_loading(parser, refit="has no effect here")


def execute(arguments: argparse.Namespace) -> None:
    from ..workflows.timing.fit import REPORT_FOLDER, fit_timing

    flags.warn_if_idle(arguments, "refit", unless=False, when="in a command that fits")
    own = options.pick(arguments, "noise", "out", "adopt", "cut_outliers", "quick", "since", *NOISE_OPTIONS)
    result = fit_timing(arguments.paths, cache=not arguments.no_cache, **own, **options.loading(arguments))
    is_written = arguments.out and len(result.failures) < len(result.solutions)
    output.deliver(
        result,
        arguments,
        ending=f"Wrote {arguments.out}; see {Path(arguments.out, REPORT_FOLDER, 'index.html')}" if is_written else "",
    )
    output.fail_for(result.failures, arguments)
