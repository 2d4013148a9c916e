"""the expected S/N against time, for an ideal array or a real one carried on"""

import argparse
from typing import Any

from ..support.errors import check_count, require
from . import flags, options, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_paths(parser, needed=False)
    parser.add_argument("--amplitude", metavar="A", type=options.real, required=True, help="of the background")
    parser.add_argument(
        "--gamma", metavar="G", type=options.real, default=13 / 3, help="spectral index (default: 13/3)"
    )
    parser.add_argument(
        "--target", metavar="SNR", type=options.real, default=5.0, help="give the time to this S/N (default: 5)"
    )
    parser.add_argument("--steps", metavar="N", type=options.count, default=10, help="dates to evaluate (default: 10)")
    parser.add_argument(
        "--seed", metavar="S", type=options.seed, default=0, help="of the ideal array's sky (default: 0)"
    )
    parser.add_argument("--plan", metavar="FILE", help="a TOML file of other plans, to compare side by side")
    parser.add_argument(
        "--keep",
        metavar="NAME",
        action="append",
        help="carry on a pulsar that was not observed in the last year; * is any text, and it can be repeated",
    )
    parser.add_argument(
        "--hours", metavar="H", type=options.real, help="telescope time a year to split (default: as planned)"
    )
    parser.add_argument("--out", metavar="DIR", help="write JSON and the figure")
    options.add_noise(parser)
    options.add_ideal_array(parser, years=20, years_help="span of an ideal array, or further years of a real one")
    options.add_loading(parser)


def execute(arguments: argparse.Namespace) -> None:
    from ..report.results import Forecast
    from ..workflows.planning.forecast import MOST_STEPS, forecast

    options.check_one_array(arguments)
    folder = output.checked_folder(Forecast, arguments)
    check_count("steps", arguments.steps, MOST_STEPS)
    flags.warn_if_idle(arguments, "seed", unless=not arguments.paths, when="on real pulsars")
    flags.warn_if_idle(
        arguments,
        "ephem clock_dir timing dialect waive refit fix_positions no_cache noise noise_model only drop plan keep hours",
        unless=arguments.paths,
        when="without PATH",
    )
    require(len(arguments.error) == 1, "the scaling laws hold for one TOA error; give a single --error")
    settings = options.pick(arguments, "years", "gamma", "target", "steps", "seed", "jobs")
    stated = {"cadence": arguments.cadence, "error": arguments.error[0] * 1e-9}
    settings |= {name: value for name, value in stated.items() if arguments.given[name]}
    pulsars: Any = arguments.pulsars
    if arguments.paths:
        pulsars = options.load_pulsars(arguments)
        settings["noise"] = options.load_noise(arguments, pulsars)
        settings |= {"plan": arguments.plan, "keep": arguments.keep or (), "hours": arguments.hours}
    output.deliver(forecast(pulsars, arguments.amplitude, **settings), arguments, folder)
