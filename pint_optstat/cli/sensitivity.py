"""strain curves for each pulsar, a background and a single source, and a sky map"""

import argparse

from ..workflows.options import NOISE_OPTIONS
from . import options, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_paths(parser)
    parser.add_argument("--out", metavar="DIR", help="write JSON, CSV and figures")
    parser.add_argument(
        "--frequencies",
        metavar="HZ,...",
        type=options.reals,
        help="(default: from a fifth of 1/T to the cadence, evenly in the logarithm)",
    )
    options.add_noise_choice(parser)
    options.add_loading(parser)


def execute(arguments: argparse.Namespace) -> None:
    from ..report.sensitivity import Sensitivity
    from ..workflows.planning.sensitivity import checked_frequencies, sensitivity
    from ..workflows.settings import Settings

    given = options.pick(arguments, "noise", "waive", "jobs", *NOISE_OPTIONS)
    Settings(**given)
    frequencies = arguments.frequencies and checked_frequencies(arguments.frequencies)
    folder, pulsars = output.checked_folder(Sensitivity, arguments), options.load_pulsars(arguments)
    with output.checkpoints(arguments, folder) as checkpoint:
        output.deliver(sensitivity(pulsars, frequencies=frequencies, checkpoint=checkpoint, **given), arguments, folder)
