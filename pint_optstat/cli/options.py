"""Options that several commands share."""

import argparse
import math
from typing import Any

from ..data.units import YEAR
from ..statistics.part import Option
from ..support.errors import require
from ..workflows.options import NOISE_OPTIONS, OPTIONS


def real(text: str) -> float:
    """A finite number, or a fraction such as 13/3."""
    top, _, bottom = text.partition("/")
    try:
        value = float(top) / float(bottom or 1)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not math.isfinite(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number")
    return value


def count(text: str, least: int = 1) -> int:
    """A whole number of 1 or more; 1e5 will do."""
    value = real(text)
    if value < least or value != int(value):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of {least} or more")
    return int(value)


def index(text: str) -> int:
    return count(text, 0)


def seed(text: str) -> int:
    if not (text.isascii() and text.isdigit()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of 0 or more")
    return int(text)


def years_in_seconds(text: str) -> float:
    if real(text) <= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive number of years")
    return real(text) * YEAR


def reals(text: str) -> list[float]:
    return [real(part) for part in text.split(",")]


class Repeatable(argparse.Action):
    """One value as it is, and several as a list."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, value: Any, option_string: Any = None) -> None:
        seen = vars(namespace).setdefault("repeated", {}).setdefault(self.dest, [])
        seen.append(value)
        setattr(namespace, self.dest, value if len(seen) == 1 else list(seen))


def add_paths(
    parser: argparse.ArgumentParser,
    needed: bool = True,
    what: str = "a folder, a par, feather or HDF5 file, or an array file (.toml)",
) -> None:
    parser.add_argument("paths", nargs="+" if needed else "*", metavar="PATH", help=what)


def add_loading(parser: argparse.ArgumentParser, refit: str | None = "iterate the timing fit before going on") -> None:
    group = parser.add_argument_group("loading")
    group.add_argument(
        "--ephem",
        metavar="NAME",
        help="ephemeris name, .bsp kernel or tempo2 ephemeris file (default: each par file's)",
    )
    group.add_argument("--clock", metavar="NAME", help="time standard, such as TT(BIPM2021) (default: each par file's)")
    group.add_argument(
        "--clock-dir",
        metavar="DIR",
        action=Repeatable,
        help="the IPTA clock repository, tempo2's clock folder or a flat folder; several are searched in order",
    )
    group.add_argument(
        "--only",
        metavar="KEY=VALUE",
        action="append",
        help="keep just these TOAs. KEY is pulsar, site, backend, a flag's name, or mjd or mhz with LOW,HIGH; * is "
        "any text",
    )
    group.add_argument("--drop", metavar="KEY=VALUE", action="append", help="leave these out; both can be repeated")
    group.add_argument("--offline", action="store_true", help="never touch the network")
    group.add_argument("--timing", choices=("pint", "tempo2"), default="pint", help="timing package (default: pint)")
    group.add_argument(
        "--dialect",
        choices=("pint", "tempo"),
        help="whose meaning par files have unless marked as tempo2's (default: tempo's files are recognised)",
    )
    group.add_argument(
        "--waive",
        metavar="TERM",
        action="extend",
        type=lambda text: text.split(","),
        default=[],
        help="leave out a par-file term that cannot be modelled",
    )
    if refit:
        group.add_argument("--refit", action="store_true", help=refit)
    group.add_argument(
        "--fix-positions", action="store_true", help="take a feather file's position from its timing model"
    )
    group.add_argument("--jobs", metavar="N", type=count, help="worker processes (default: every core)")
    group.add_argument("--no-cache", action="store_true", help="neither read nor write the cache of loaded pulsars")
    group.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
    group.add_argument("--verbose", action="store_true", help="show PINT's or tempo2's log")


def _settings(option: Option) -> dict[str, Any]:
    remarks = {
        f"default: {option.default}": option.default or option.kind == "seed",
        f"alone: {option.alone}": option.alone and option.alone is not True,
        f"at most {option.most:,}": option.most,
        "on with --out": option.report,
    }
    shown = "; ".join(remark for remark, applies in remarks.items() if applies)
    text = f"{option.help} ({shown})" if shown else option.help
    if option.kind == "switch":
        return {"action": "store_true", "help": text}
    kind: Any = {
        "count": count if option.default is not None else index,
        "real": real,
        "reals": reals,
        "text": str,
        "texts": str,
        "sources": str,
        "size": count,
        "years": years_in_seconds,
        "seed": seed,
        "names": lambda text: text.split(","),
    }[option.kind]
    optional: dict[str, Any] = {"nargs": "?", "const": option.alone} if option.alone else {}
    if option.kind in ("texts", "sources"):
        optional["action"] = "append" if option.kind == "texts" else Repeatable
    default = [] if option.default == () else option.default
    return {"metavar": option.metavar, "type": kind, "default": default, "help": text, **optional}


def add_option(parser: Any, option: Option) -> None:
    parser.add_argument(f"--{option.name.replace('_', '-')}", **_settings(option))


def add_declared(parser: Any, names: str, **other_help: str) -> None:
    """Flags for these options of an analysis. A command in which one means less gives it `other_help`."""
    for option in map(OPTIONS.__getitem__, names.split()):
        add_option(parser, option._replace(help=other_help.get(option.name, option.help)))


def add_noise(parser: Any) -> None:
    add_declared(
        parser,
        "noise noise_model",
        noise="par, none, fit, auto, or a noise file or folder; several are merged in order",
    )


def add_noise_model(parser: Any) -> None:
    add_declared(parser, "noise_model")


def add_basis(parser: Any, **other_help: str) -> None:
    add_declared(parser, "modes red_modes span", **other_help)


def add_model(parser: Any) -> None:
    add_declared(parser, "noise noise_model amplitude gamma modes red_modes span")


def add_noise_choice(parser: argparse.ArgumentParser, **other_help: str) -> None:
    """All that chooses a fixed noise model."""
    other_help = {"free_gamma": "fit the common spectral index too"} | other_help
    add_declared(parser.add_argument_group("noise"), " ".join(["noise", *NOISE_OPTIONS]), **other_help)


def add_fitting(parser: Any) -> None:
    add_declared(
        parser,
        "free_gamma dm_noise prior sample_white correlated common_spectrum population require forbid seed scheduler",
    )


def add_ideal_array(parser: Any, years: float, years_help: str = "span") -> None:
    parser.add_argument("--pulsars", metavar="N", type=count, help="a number of random pulsars, in place of PATH")
    parser.add_argument("--years", metavar="T", type=real, default=years, help=f"{years_help} (default: {years:g})")
    parser.add_argument("--cadence", metavar="C", type=real, default=20.0, help="epochs a year (default: 20)")
    parser.add_argument(
        "--error",
        metavar="NS",
        type=reals,
        default=[100.0],
        help="TOA error in ns, or a range LOW,HIGH over pulsars (default: 100)",
    )


def schedule(arguments: argparse.Namespace, **more: Any) -> Any:
    from ..simulation.arrays import Schedule

    errors = [value * 1e-9 for value in arguments.error]
    require(len(errors) <= 2, "--error takes one value or a range LOW,HIGH")
    return Schedule(
        years=arguments.years,
        cadence=arguments.cadence,
        error=errors[0],
        most_error=errors[1] if errors[1:] else None,
        **more,
    )


def check_one_array(arguments: argparse.Namespace) -> None:
    require(bool(arguments.paths) != bool(arguments.pulsars), "give either PATH or --pulsars N")


def pick(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names}


def loading(arguments: argparse.Namespace) -> dict[str, Any]:
    names = "ephem clock clock_dir offline timing dialect waive fix_positions jobs verbose only drop"
    return pick(arguments, *names.split())


def load_pulsars(arguments: argparse.Namespace, paths: Any = None, **overrides: Any) -> Any:
    from ..adapters.loading import load

    options = loading(arguments) | {key: value for key, value in overrides.items() if value is not None}
    return load(
        paths or getattr(arguments, "sources", None) or arguments.paths,
        cache=not arguments.no_cache,
        refit=arguments.refit,
        **options,
    )


def load_noise(arguments: argparse.Namespace, pulsars: Any) -> Any:
    from ..workflows.noise_choice.choice import load_noise as load

    basis: dict[str, Any] = {name: getattr(arguments, name, None) for name in ("red_modes", "span")}
    return load(arguments.noise, pulsars, **pick(arguments, "waive", "noise_model", "jobs"), **basis)
