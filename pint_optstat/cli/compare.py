"""two versions of one data set side by side, and the cause of each difference"""

import argparse

from . import flags, options, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for side in "ab":
        parser.add_argument(side, metavar=side.upper(), help="a folder, a par, feather or HDF5 file, or an array file")
    parser.add_argument("--out", metavar="DIR", help="write JSON, figures and comparison.html")
    options.add_model(parser.add_argument_group("model, for both sides"))
    group = parser.add_argument_group("for one side")
    for side in "ab":
        group.add_argument(f"--ephem-{side}", metavar="NAME", help=f"--ephem for {side.upper()}")
        group.add_argument(
            f"--noise-{side}", metavar="SOURCE", action=options.Repeatable, help=f"--noise for {side.upper()}"
        )
        group.add_argument(
            f"--clock-dir-{side}",
            metavar="DIR",
            action="append",
            default=[],
            help=f"clock files for {side.upper()}, searched before any --clock-dir",
        )
        group.add_argument(f"--timing-{side}", choices=("pint", "tempo2"), help=f"--timing for {side.upper()}")
    options.add_loading(parser)


def execute(arguments: argparse.Namespace) -> None:
    from ..adapters.loading import as_paths
    from ..report.results import Comparison
    from ..workflows.comparison.compare import compare

    folder = output.checked_folder(Comparison, arguments)
    flags.warn_if_idle(
        arguments, "noise", unless=not (arguments.noise_a and arguments.noise_b), when="as each side has its own"
    )
    flags.warn_if_idle(
        arguments, "ephem", unless=not (arguments.ephem_a and arguments.ephem_b), when="as each side has its own"
    )
    given = vars(arguments)
    shared_clocks = as_paths(arguments.clock_dir or ())
    a, b = (
        options.load_pulsars(
            arguments,
            given[side],
            ephem=given[f"ephem_{side}"],
            timing=given[f"timing_{side}"],
            clock_dir=[*given[f"clock_dir_{side}"], *shared_clocks],
            only=(),  # a cut need match on one side only, so `compare` makes them
            drop=(),
        )
        for side in "ab"
    )
    noise = {f"noise_{side}": given[f"noise_{side}"] or arguments.noise for side in "ab"}
    model = options.pick(arguments, "amplitude", "gamma", "modes", "red_modes", "span", "waive", "jobs", "noise_model")
    output.deliver(compare(a, b, **noise, **model, **options.pick(arguments, "only", "drop")), arguments, folder)
