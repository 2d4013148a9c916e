"""sample one binary with its pulsar terms, and map the limits on any"""

import argparse

from ..statistics.part import Option
from ..workflows.options import NOISE_OPTIONS
from . import options, output

_OWN = (
    Option("draws", "size", "sample the noise too, and keep N draws (default: fixed noise)"),
    Option("frequencies", "reals", "the only ones that the wave may have", metavar="HZ,..."),
    Option("band", "reals", "or else its range, in Hz (default: 1e-9,1e-7)", metavar="LOW,HIGH"),
    Option("target", "reals", "a galaxy's position, in degrees", metavar="RA,DEC"),
    Option("sky_map", "size", "HEALPix resolution of the limits (default: 2)", metavar="NSIDE"),
    Option("chirp_mass", "real", "in solar masses, for the limits on the distance (default: 1e9)", 1e9, "M"),
    Option("correlated", "switch", "give the common process Hellings-Downs correlations", False),
    Option("truth", "text", "score the posterior against this injection record, or its folder", metavar="DIR"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_paths(parser)
    parser.add_argument("--out", metavar="DIR", help="write JSON, CSV, the chain, figures, LaTeX and source.html")
    for option in _OWN:
        options.add_option(parser, option)
    options.add_declared(parser, "seed")
    options.add_noise_choice(
        parser,
        free_gamma="fit or sample the common spectral index too",
        modes="Fourier modes of the common process (default: 30)",
    )
    options.add_loading(parser)


def execute(arguments: argparse.Namespace) -> None:
    from ..report.source import SourceResult
    from ..workflows.models.source import search_source

    names = ("noise", "seed", *(each.name for each in _OWN), *NOISE_OPTIONS)
    output.deliver_sampled(search_source, SourceResult, arguments, options.pick(arguments, *names))
