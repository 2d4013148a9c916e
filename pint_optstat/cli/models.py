"""compare models of the shared signal by their Bayes factors"""

import argparse

from ..workflows.options import NOISE_OPTIONS
from . import options, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_paths(parser)
    parser.add_argument(
        "--model",
        metavar="NAME",
        dest="models",
        nargs="+",
        action="extend",
        required=True,
        help="none, or processes joined by +, each PATTERN or PATTERN:SPECTRUM; or a TOML file",
    )
    parser.add_argument("--draws", metavar="N", type=options.count, required=True, help="to keep of each model")
    parser.add_argument("--reference-frequency", metavar="HZ", type=options.real, help="give each model's strain there")
    parser.add_argument("--out", metavar="DIR", help="write JSON, figures, LaTeX and models.html")
    options.add_declared(parser, "seed sample_white population")
    options.add_noise_choice(
        parser,
        free_gamma="sample the spectral index of every power law",
        modes="Fourier modes of the shared processes (default: 30)",
    )
    options.add_loading(parser)


def execute(arguments: argparse.Namespace) -> None:
    from ..report.model_comparison import ModelComparison
    from ..workflows.models.comparing import compare_models

    names = ("noise", "models", "draws", "reference_frequency", "seed", "sample_white", "population", *NOISE_OPTIONS)
    output.deliver_sampled(compare_models, ModelComparison, arguments, options.pick(arguments, *names))
