"""make an array of par and tim files"""

import argparse

from . import flags, options, signal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_paths(parser, needed=False, what="par files to observe, or folders of them")
    parser.add_argument("--out", metavar="DIR", required=True, help="a new folder for the data set")
    parser.add_argument(
        "--seed", metavar="S", type=options.seed, default=0, help="of the sky, schedule, noise and signal (default: 0)"
    )
    group = parser.add_argument_group("array")
    options.add_ideal_array(group, years=10)
    group.add_argument(
        "--gaps", metavar="SHARE", type=options.real, default=0.0, help="share of epochs lost in gaps (default: 0)"
    )
    group.add_argument(
        "--jitter",
        metavar="SHARE",
        type=options.real,
        default=0.5,
        help="scatter of epochs, as a share of their spacing (default: 0.5)",
    )
    group.add_argument(
        "--frequencies",
        metavar="MHZ",
        type=options.reals,
        default=[1400.0],
        help="of each epoch's TOAs, with commas (default: 1400)",
    )
    group.add_argument(
        "--start", metavar="MJD", type=options.real, default=53000.0, help="first epoch (default: 53000)"
    )
    group.add_argument(
        "--site", default="coe", help="observatory (default: coe, the geocentre, which needs no clock file)"
    )
    options.add_noise(group)
    group.add_argument("--red-amplitude", metavar="A", type=options.real, help="red noise of each random pulsar")
    group.add_argument(
        "--red-gamma", metavar="G", type=options.real, default=3.0, help="its spectral index (default: 3)"
    )
    signal.add_signals(parser)
    signal.add_background(parser)
    signal.add_binaries(parser)
    options.add_loading(parser, refit=None)


def execute(arguments: argparse.Namespace) -> None:
    from ..workflows.injection.simulate import simulate

    if not arguments.paths and not arguments.pulsars:
        arguments.pulsars = 20
    options.check_one_array(arguments)
    flags.warn_if_idle(
        arguments, "red_gamma", unless=arguments.red_amplitude is not None, when="without `red_amplitude`"
    )
    schedule = options.schedule(
        arguments,
        start_mjd=arguments.start,
        frequencies=tuple(arguments.frequencies),
        **options.pick(arguments, "gaps", "jitter"),
    )
    injection = simulate(
        arguments.pulsars or arguments.paths,
        schedule,
        background=signal.background(arguments),
        binaries=signal.binaries(arguments),
        red_noise=None if arguments.red_amplitude is None else (arguments.red_amplitude, arguments.red_gamma),
        **options.pick(arguments, "seed", "out", "noise", "noise_model", "site", "signals"),
        **options.loading(arguments),
    )
    signal.announce(injection, arguments)
