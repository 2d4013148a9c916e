"""many injections and recoveries: bias, spread, false alarms and detections"""

import argparse
from pathlib import Path

from ..support.errors import require
from . import flags, options, output, signal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_paths(parser, needed=False)
    parser.add_argument(
        "--amplitudes", "--amplitude", metavar="A", type=options.reals, nargs="+", default=[], help="to inject"
    )
    signal.add_signals(parser)
    parser.add_argument(
        "--realisations",
        "--realizations",
        metavar="N",
        type=options.count,
        default=1000,
        help="at each amplitude (default: 1000; at most 10,000,000 in all)",
    )
    parser.add_argument("--seed", metavar="S", type=options.seed, default=0, help="(default: 0)")
    parser.add_argument(
        "--out", metavar="DIR", help="write JSON, figures and a checkpoint; a checkpoint there is resumed"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    level = parser.add_mutually_exclusive_group()
    level.add_argument(
        "--threshold", metavar="SNR", type=options.real, default=3.0, help="for a detection (default: 3)"
    )
    level.add_argument(
        "--false-alarm", metavar="P", type=options.real, help="set the threshold from the exact null distribution"
    )
    model = parser.add_argument_group("model")
    options.add_noise(model)
    model.add_argument(
        "--real-noise", action="store_true", help="inject on top of the real residuals, not a draw of the noise"
    )
    model.add_argument("--gamma", metavar="G", type=options.real, default=13 / 3, help="spectral index (default: 13/3)")
    model.add_argument(
        "--pattern", default="hd", help="what is injected; Hellings-Downs is what is sought (default: hd)"
    )
    model.add_argument(
        "--assumed-amplitude", metavar="A", type=options.real, help="inside each P (default: the injected one)"
    )
    options.add_basis(model)
    options.add_ideal_array(parser.add_argument_group("a simulated array"), years=5)
    options.add_loading(parser)


def execute(arguments: argparse.Namespace) -> None:
    from ..report.results import CampaignResult
    from ..simulation.arrays import simulate_array
    from ..workflows.analysis.analysis import as_pulsars
    from ..workflows.planning.campaign import campaign, check_realisations
    from ..workflows.signals.listing import load_signals

    require(arguments.amplitudes or arguments.signals, "nothing to inject; give --amplitudes or --signals")
    options.check_one_array(arguments)
    folder = output.checked_folder(CampaignResult, arguments)
    flags.warn_if_idle(arguments, "years cadence error", unless=not arguments.paths, when="on real pulsars")
    flags.warn_if_idle(
        arguments,
        "ephem clock_dir timing dialect waive refit fix_positions no_cache",
        unless=arguments.paths,
        when="without PATH",
    )
    amplitudes = [value for values in arguments.amplitudes for value in values]
    check_realisations(arguments.realisations, amplitudes)
    signals = load_signals(arguments.signals)
    if arguments.paths:
        pulsars = options.load_pulsars(arguments)
    else:
        ideal = simulate_array(arguments.pulsars, options.schedule(arguments), seed=arguments.seed)
        pulsars = as_pulsars(ideal, **options.pick(arguments, "only", "drop"))
    names = (
        "seed",
        "realisations",
        "threshold",
        "false_alarm",
        "scheduler",
        "jobs",
        "gamma",
        "pattern",
        "modes",
        "span",
    )
    result = campaign(
        pulsars,
        amplitudes,
        signals=signals,
        noise=options.load_noise(arguments, pulsars),
        checkpoint=arguments.out and Path(arguments.out, "checkpoint.npz"),
        **options.pick(arguments, *names, "assumed_amplitude", "real_noise"),
    )
    output.deliver(result, arguments, folder)
