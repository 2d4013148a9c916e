"""the statistic and all that follows from it"""

import argparse
from pathlib import Path

from . import options

_FULL = {
    "spectrum": True,
    "pair_covariance": True,
    "npmv": True,
    "limits": 0.95,
    "sky_scrambles": 1000,
    "phase_shifts": 10_000,
    "growth": 10,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_paths(parser)
    parser.add_argument("--out", metavar="DIR", help="write JSON, CSV, figures and report.html")
    model = parser.add_argument_group("model")
    options.add_model(model)
    model.add_argument("--pattern", default="hd", help="hd, monopole, dipole or legendreN (default: hd)")
    model.add_argument("--exact-red", action="store_true", help="put red noise on the exact kernel too")
    options.add_fitting(model)
    draws = parser.add_argument_group("marginalising over noise")
    draws.add_argument(
        "--chain", metavar="PATH", help="our chain, a PTMCMC folder, a feather or npz table, or a la_forge core"
    )
    draws.add_argument(
        "--draws", metavar="N", type=options.count, help="thin the chain to N draws; without --chain, sample them"
    )
    draws.add_argument(
        "--burn", metavar="B", type=options.real, help="drop this fraction, or number, of the chain's first rows"
    )
    draws.add_argument("--draw-pairs", action="store_true", help="keep each pair's values for every draw")
    draws.add_argument("--predictive", action="store_true", help="the mean of the draws' exact p-values")
    draws.add_argument(
        "--costly-draws",
        metavar="N",
        type=options.count,
        default=100,
        help="draws for p-values, spectra and pair covariances (default: 100)",
    )
    more = parser.add_argument_group("further statistics")
    more.add_argument(
        "--components",
        metavar="LIST",
        type=lambda text: text.split(","),
        help="patterns to fit together (default: hd,monopole,dipole)",
    )
    more.add_argument("--bins", metavar="N", type=options.count, help="angular bins")
    more.add_argument(
        "--false-alarm", metavar="P", type=options.real, help="give the threshold for this false-alarm probability"
    )
    more.add_argument("--spectrum", action="store_true", help="the per-frequency statistic (on with --out)")
    more.add_argument("--pair-covariance", action="store_true", help="error bars that hold under a signal")
    more.add_argument("--npmv", action="store_true", help="the Neyman-Pearson minimum-variance statistic")
    more.add_argument(
        "--limits",
        metavar="LEVEL",
        type=options.real,
        nargs="?",
        const=0.95,
        help="upper limit and interval on A (default level: 0.95)",
    )
    more.add_argument("--sky-scrambles", metavar="N", type=options.count, default=0, help="the S/N on N random skies")
    more.add_argument(
        "--max-match", metavar="M", type=options.real, default=0.2, help="match limit of the scrambles (default: 0.2)"
    )
    more.add_argument(
        "--phase-shifts", metavar="N", type=options.count, default=0, help="the S/N with N sets of random phases"
    )
    more.add_argument(
        "--growth",
        metavar="N",
        type=options.count,
        nargs="?",
        const=10,
        default=0,
        help="the S/N at N end dates (default: 10)",
    )
    more.add_argument("--full", action="store_true", help="all of the further statistics, at their usual sizes")
    options.add_loading(parser)


def execute(arguments: argparse.Namespace) -> None:
    from dataclasses import fields

    from ..adapters.noise_files.chains import save_chain
    from ..adapters.noise_files.sources import check_ours_or_new, save_noise
    from ..workflows.analysis import Analysis
    from ..workflows.sections import Extras

    options.check_out_folder(arguments.out)
    if arguments.out and arguments.noise == "fit":
        check_ours_or_new(Path(arguments.out, "noise.json"))
    marginalising = bool(arguments.chain or arguments.draws)
    extras = options.pick(arguments, *(field.name for field in fields(Extras) if field.name != "residuals"))
    if arguments.full:
        extras |= {key: extras[key] or value for key, value in (_FULL | {"predictive": marginalising}).items()}
    if arguments.out:
        extras |= {"spectrum": True, "residuals": True}
    Extras(**extras).check(marginalising=marginalising)
    names = ("amplitude", "gamma", "modes", "red_modes", "span", "pattern", "exact_red", "free_gamma", "dm_noise")
    settings = options.pick(arguments, *names, "chain", "draws", "burn", "seed", "waive", "jobs")
    analysis = Analysis(options.load_pulsars(arguments), arguments.noise, **settings)
    if arguments.out and arguments.noise == "fit" and not arguments.exact_red:
        save_noise(analysis.noise, analysis.pulsars, Path(arguments.out, "noise.json"))
    if arguments.out and analysis.chain is not None and not arguments.chain:
        save_chain(analysis.chain, Path(arguments.out, "chain.npz"))
    options.deliver(analysis.result(**extras), arguments)
