"""write a copy of the data with a simulated background in its TOAs"""

import argparse

from ..errors import require
from . import options, signal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_paths(parser, needed=False, what="a folder or a par file")
    parser.add_argument("--out", metavar="DIR", required=True, help="a new folder for the data set")
    parser.add_argument("--seed", metavar="S", type=options.seed, help="of the realisation")
    parser.add_argument(
        "--replace-noise",
        metavar="SOURCE",
        nargs="?",
        const="par",
        help="swap the real noise for a draw from par, none, or a noise file",
    )
    parser.add_argument(
        "--repeat", metavar="RECORD", help="repeat the run of an injection.json, in place of all other options"
    )
    signal.add_background(parser)
    options.add_loading(parser, refit="write par files that are refitted to the new TOAs")


def execute(arguments: argparse.Namespace) -> None:
    from ..workflows.injection import inject
    from ..workflows.injection_record import repeat_injection

    background = signal.background(arguments)
    if arguments.repeat:
        require(
            not arguments.paths and background is None and arguments.seed is None,
            "--repeat takes the paths, background and seed from the record; leave them out",
        )
        injection = repeat_injection(arguments.repeat, out=arguments.out, jobs=arguments.jobs)
    else:
        require(arguments.paths, "no input given; name a folder or a par file")
        require(background, "nothing to inject; give --amplitude, --omega or --spectrum")
        require(arguments.seed is not None, "an injection needs --seed, so that it can be repeated")
        settings = options.pick(arguments, "seed", "out", "replace_noise", "refit")
        injection = inject(
            arguments.paths, background, cache=not arguments.no_cache, **settings, **options.loading(arguments)
        )
    signal.announce(injection, arguments)
