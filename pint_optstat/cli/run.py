"""the statistic and all that follows from it"""

import argparse
from typing import Any

from ..statistics import registry
from ..statistics.part import Option
from . import flags, options, output

_FEW_MODES = 200  # which fit in any memory, so that the files need not be counted first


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
    draws.add_argument(
        "--nmodel", metavar="K", type=options.index, help="use the rows of model K in a model-selection chain"
    )
    draws.add_argument(
        "--bayesephem",
        metavar="SET",
        help="enterprise's tables for a chain's orbital elements, by name or path (default: setIII)",
    )
    more = parser.add_argument_group("further statistics")
    for option in registry.options().values():
        (draws if "draws" in option.needs else more).add_argument(
            f"--{option.name.replace('_', '-')}", **_settings(option)
        )
    options.add_loading(parser)


def _settings(option: Option) -> dict[str, Any]:
    remarks = {
        f"default: {option.default}": option.default,
        f"alone: {option.alone}": option.alone and option.alone is not True,
        f"at most {option.most:,}": option.most,
        "on with --out": option.report,
    }
    shown = "; ".join(remark for remark, applies in remarks.items() if applies)
    text = f"{option.help} ({shown})" if shown else option.help
    if option.kind == "switch":
        return {"action": "store_true", "help": text}
    kind = {
        "count": options.count if option.default is not None else options.index,
        "real": options.real,
        "reals": options.reals,
        "path": str,
        "names": lambda text: text.split(","),
    }[option.kind]
    optional = {"nargs": "?", "const": option.alone} if option.alone else {}
    return {"metavar": option.metavar, "type": kind, "default": option.default, "help": text, **optional}


def execute(arguments: argparse.Namespace) -> None:
    """Refuse bad options and a bad output folder before any slow work; then load, analyse, and print or save."""

    from ..adapters.loading import count_pulsars
    from ..adapters.noise_files.key_conventions import load_key_convention
    from ..report.folders import FIT_NAMES
    from ..report.results import Result
    from ..support.progress import expect
    from ..workflows.analysis.analysis import Analysis
    from ..workflows.analysis.durations import expected_seconds
    from ..workflows.settings import Settings

    given = options.pick(arguments, *(name for name in Settings.option_names() if name != "checkpoint"))
    settings, extras = Settings(**given), options.pick(arguments, *registry.options())
    if arguments.out:
        extras |= {name: option.report for name, option in registry.options().items() if option.report}
    request, folder = registry.resolve(extras, marginalising=settings.marginalising)[0], None
    randomness = settings.sampling or any(
        request[name] for name in ("sky_scrambles", "phase_shifts", "sky_map", "lmax", "single_source")
    )
    flags.warn_if_idle(arguments, "seed", unless=randomness, when="as nothing is drawn at random")
    if arguments.out:
        noises = arguments.noise if isinstance(arguments.noise, list) else [arguments.noise]
        folder = Result._folder(arguments.out, owns_fit=True, inputs=[*noises, *filter(None, [arguments.chain])])
        made = [name for name, wanted in zip(FIT_NAMES, (settings.fitting, settings.sampling), strict=True) if wanted]
        folder.check(
            [*Result._usual_names(*registry.figures_left_out(request, marginalising=settings.marginalising)), *made]
        )
    if settings.noise_model:
        load_key_convention(settings.noise_model)  # a fault in it is refused before the pulsars are loaded
    if (settings.modes or 0) + (settings.red_modes or 0) > _FEW_MODES:
        settings.check_size(count_pulsars(getattr(arguments, "sources", None) or arguments.paths))
    pulsars = options.load_pulsars(arguments)
    registry.check_array(request, len(pulsars))
    expect(expected_seconds(len(pulsars), settings, request, figures=bool(folder)))
    with output.checkpoints(arguments, folder) as checkpoint:
        analysis = Analysis(pulsars, checkpoint=checkpoint, **given)
        result = analysis.result(**extras)
        made_here = analysis.noise if settings.fitting else None, analysis.chain if settings.sampling else None
        output.deliver(
            result, arguments, folder, output.fit_files(analysis.pulsars, *made_here, FIT_NAMES) if folder else {}
        )
