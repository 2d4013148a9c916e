"""write a copy of the data with a simulated background, binaries or other signals in its TOAs"""

import argparse

from ..support.errors import require
from . import flags, options, signal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_paths(
        parser,
        needed=False,
    )
    parser.add_argument("--out", metavar="DIR", required=True, help="a new folder for the data set")
    parser.add_argument("--seed", metavar="S", type=options.seed, help="of the realisation")
    parser.add_argument(
        "--replace-noise",
        metavar="SOURCE",
        nargs="?",
        const="par",
        action=options.Repeatable,
        help="swap the real noise for a draw from par, none, or a noise file",
    )
    parser.add_argument(
        "--repeat",
        metavar="RECORD",
        help="repeat the run of an injection.json, in place of all other options; a PATH says where its "
        "inputs have moved to",
    )
    parser.add_argument(
        "--realisations", "--realizations", metavar="N", type=options.count, help="write N data sets, a folder for each"
    )
    parser.add_argument("--truth", metavar="DIR", help="a new folder for the record, which then is not with the data")
    options.add_noise_model(parser)
    signal.add_signals(parser)
    signal.add_background(parser)
    signal.add_binaries(parser)
    options.add_loading(parser, refit="write par files that are refitted to the new TOAs")


def execute(arguments: argparse.Namespace) -> None:
    from ..workflows.injection.inject import inject
    from ..workflows.injection.repeat import repeat_injection
    from ..workflows.signals.listing import load_signals

    background, binaries = signal.background(arguments), signal.binaries(arguments)
    if arguments.repeat:
        require(
            background is None and binaries is None and arguments.seed is None and not arguments.signals,
            "--repeat takes the signals and the seed from the record; leave them out",
        )
        idle = (
            "replace_noise noise_model refit ephem clock_dir timing dialect waive fix_positions only drop realisations"
        )
        flags.warn_if_idle(arguments, idle, unless=False, when="with `repeat`, which takes it from the record")
        injection = repeat_injection(
            arguments.repeat, near=arguments.paths, **options.pick(arguments, "out", "jobs", "truth")
        )
    else:
        require(arguments.paths, "no input given; name a folder or a par file")
        signals, new_noise = load_signals(arguments.signals, background, binaries), arguments.replace_noise is not None
        require(
            signals or new_noise,
            "nothing to inject; give --amplitude, --omega, --spectrum, --binaries, --signals or --replace-noise",
        )
        is_random = signals.is_random or new_noise
        require(arguments.seed is not None or not is_random, "an injection needs --seed, so that it can be repeated")
        settings = options.pick(arguments, "out", "replace_noise", "refit", "noise_model", "realisations", "truth")
        settings |= {"seed": arguments.seed or 0, "signals": signals}
        injection = inject(arguments.paths, cache=not arguments.no_cache, **settings, **options.loading(arguments))
    signal.announce(injection, arguments)
