"""The options and the output that `inject` and `simulate` share."""

import argparse
import math
import sys
from pathlib import Path
from typing import Any

from ..support.errors import require
from . import flags, options


def add_signals(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--signals",
        metavar="FILE.toml",
        help="a list of signals: backgrounds, binaries, a population, memory, noise, a glitch or any series",
    )


def add_background(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("background")
    size = group.add_mutually_exclusive_group()
    size.add_argument("--amplitude", metavar="A", type=options.real, help="characteristic strain at 1/yr")
    size.add_argument("--omega", type=options.real, help="energy density Omega_gw at 1/yr")
    size.add_argument("--spectrum", metavar="FILE", help="a table of frequency in Hz and spectrum")
    slope = group.add_mutually_exclusive_group()
    slope.add_argument(
        "--gamma", metavar="G", type=options.real, help="spectral index of the residuals (default: 13/3)"
    )
    slope.add_argument("--alpha", type=options.real, help="spectral index of the strain, (3 - gamma) / 2")
    group.add_argument(
        "--spectrum-kind",
        choices=("strain", "psd", "omega"),
        default="strain",
        help="what the table holds (default: strain)",
    )
    group.add_argument("--spectrum-bins", action="store_true", help="its rows are the centres of bins, such as k/T")
    group.add_argument(
        "--hubble", metavar="H0", type=options.real, default=67.4, help="km/s/Mpc, for Omega_gw (default: 67.4)"
    )
    group.add_argument("--pattern", default="hd", help="hd, monopole, dipole, uncorrelated or legendreN (default: hd)")
    sky = group.add_mutually_exclusive_group()
    sky.add_argument(
        "--point-source", metavar="RA,DEC", type=options.reals, help="the power comes from this direction, in degrees"
    )
    sky.add_argument(
        "--sky-power", metavar="FILE", help="or from this HEALPix map of power, a value a line in ring order"
    )
    group.add_argument(
        "--anisotropic-share",
        metavar="SHARE",
        type=options.real,
        default=1.0,
        help="of the power; the rest is isotropic (default: 1)",
    )


def add_binaries(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("binaries")
    group.add_argument(
        "--binaries",
        metavar="FILE.csv",
        help="circular binaries, with the columns ra, dec, inclination, polarisation, phase (degrees), frequency (Hz), "
        "chirp_mass (solar masses) and distance (Mpc)",
    )
    group.add_argument(
        "--binary-epoch", metavar="MJD", type=options.real, help="of their frequencies and phases (default: 53000)"
    )
    group.add_argument(
        "--pulsar-distance",
        metavar="KPC",
        type=_distances,
        help="one for all, or NAME=KPC,NAME=KPC (default: from each pulsar's files, else 1)",
    )
    group.add_argument("--no-pulsar-term", action="store_true", help="inject the Earth term alone")


def _distances(text: str) -> float | dict[str, float]:
    if "=" not in text:
        return options.real(text)
    pairs = (part.rpartition("=") for part in text.split(","))
    return {name.strip(): options.real(value) for name, _, value in pairs}


def binaries(arguments: argparse.Namespace) -> Any:
    """None if the options ask for no binaries."""
    from ..adapters.text_files.binary_tables import load_binaries

    idle = "binary_epoch pulsar_distance no_pulsar_term"
    flags.warn_if_idle(arguments, idle, unless=arguments.binaries, when="without `binaries`")
    if arguments.binaries is None:
        return None
    return load_binaries(
        arguments.binaries,
        epoch=arguments.binary_epoch,
        pulsar_distance=arguments.pulsar_distance,
        pulsar_term=not arguments.no_pulsar_term,
    )


def background(arguments: argparse.Namespace) -> Any:
    """None if the options ask for no background."""
    from ..adapters.text_files.tables import read_sky_map

    isotropic, source, share = _isotropic(arguments), arguments.point_source, arguments.anisotropic_share
    omega = arguments.omega is not None or arguments.spectrum_kind == "omega"
    flags.warn_if_idle(arguments, "hubble", unless=omega, when="without an energy density")
    flags.warn_if_idle(arguments, "spectrum_kind spectrum_bins", unless=arguments.spectrum, when="without `spectrum`")
    flags.warn_if_idle(
        arguments, "gamma alpha pattern point_source sky_power", unless=isotropic, when="without a background"
    )
    flags.warn_if_idle(
        arguments, "anisotropic_share", unless=source or arguments.sky_power, when="without a source or a map"
    )
    if isotropic and source:
        require(len(source) == 2, "--point-source takes RA,DEC in degrees")
        return isotropic.from_source(*map(math.radians, source), share=share)
    if isotropic and arguments.sky_power:
        return isotropic.from_sky_map(read_sky_map(Path(arguments.sky_power)), share=share)
    return isotropic


def _isotropic(arguments: argparse.Namespace) -> Any:
    from ..adapters.text_files.tables import read_spectrum_table
    from ..simulation.background import Background

    shape = options.pick(arguments, "gamma", "alpha", "pattern")
    if arguments.spectrum:
        require(
            arguments.gamma is None and arguments.alpha is None,
            "--spectrum sets the shape itself; leave out --gamma and --alpha",
        )
        table = read_spectrum_table(Path(arguments.spectrum))
        return Background.from_table(
            *table,
            kind=arguments.spectrum_kind,
            hubble=arguments.hubble,
            pattern=arguments.pattern,
            bins=arguments.spectrum_bins,
        )
    if arguments.omega is not None:
        return Background.from_omega(arguments.omega, hubble=arguments.hubble, **shape)
    return None if arguments.amplitude is None else Background.power_law(arguments.amplitude, **shape)


def announce(injection: Any, arguments: argparse.Namespace) -> None:
    from ..report.injection_summary import injection_summary
    from ..support.storage import json_text, plain

    record = injection.record | {
        "notes": flags.as_flags([*injection.record["notes"], *plain(arguments.notes)], arguments.keywords)
    }
    if arguments.json:
        sys.stdout.write(json_text(record))
        return
    print(
        flags.as_flags(
            injection_summary(record, injection.folder, getattr(arguments, "truth", None)), arguments.keywords
        )
    )
