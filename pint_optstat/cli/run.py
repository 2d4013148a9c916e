"""the statistic and all that follows from it"""

import argparse

from ..statistics import registry
from ..workflows.options import NAMES
from . import flags, options, output

_FEW_MODES = 200  # which fit in any memory, so that the files need not be counted first


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_paths(parser)
    parser.add_argument("--out", metavar="DIR", help="write JSON, CSV, figures and report.html")
    model = parser.add_argument_group("model")
    options.add_model(model)
    options.add_declared(model, "pattern exact_red")
    options.add_fitting(model)
    draws = parser.add_argument_group("marginalising over noise")
    options.add_declared(draws, "chain draws burn nmodel bayesephem")
    more = parser.add_argument_group("further statistics")
    for option in registry.options().values():
        options.add_option(draws if "draws" in option.needs else more, option)
    options.add_loading(parser)


def execute(arguments: argparse.Namespace) -> None:
    """Refuse bad options and a bad output folder before any slow work; then load, analyse, and print or save."""

    from ..adapters.chains.exports import CEFFYL_NAMES
    from ..adapters.chains.files import chain_bytes
    from ..adapters.loading import count_pulsars
    from ..adapters.noise_files.key_conventions import load_key_convention
    from ..report.folders import CORRELATED_NAME, FIT_NAMES
    from ..report.results import Result
    from ..support.progress import expect
    from ..workflows.analysis.analysis import Analysis
    from ..workflows.analysis.durations import expected_seconds
    from ..workflows.settings import Settings

    given = options.pick(arguments, *(name for name in NAMES if name != "checkpoint"))
    settings, extras = Settings(**given), options.pick(arguments, *registry.options())
    if arguments.out:
        extras |= {name: option.report for name, option in registry.options().items() if option.report}
    request, folder = registry.resolve(extras, marginalising=settings.marginalising)[0], None
    settings.check_request(request)
    randomness = settings.sampling or any(
        request[name] for name in ("sky_scrambles", "phase_shifts", "sky_map", "lmax", "single_source")
    )
    flags.warn_if_idle(arguments, "seed", unless=randomness, when="as nothing is drawn at random")
    if arguments.out:
        noises = arguments.noise if isinstance(arguments.noise, list) else [arguments.noise]
        folder = Result._folder(arguments.out, owns_fit=True, inputs=[*noises, *filter(None, [arguments.chain])])
        made = [name for name, wanted in zip(FIT_NAMES, (settings.fitting, settings.sampling), strict=True) if wanted]
        made += [CORRELATED_NAME] * settings.correlated + [*CEFFYL_NAMES] * (settings.common_spectrum == "free")
        folder.check(
            [*Result._usual_names(*registry.figures_left_out(request, marginalising=settings.marginalising)), *made]
        )
    if settings.noise_model:
        load_key_convention(settings.noise_model)  # a fault in it is refused before the pulsars are loaded
    if (settings.modes or 0) + (settings.red_modes or 0) > _FEW_MODES:
        settings.check_size(count_pulsars(getattr(arguments, "sources", None) or arguments.paths))
    pulsars = options.load_pulsars(arguments)
    registry.check_array(request, len(pulsars), settings.draws if settings.sampling else None)
    expect(expected_seconds(len(pulsars), settings, request, figures=bool(folder)))
    with output.checkpoints(arguments, folder) as checkpoint:
        analysis = Analysis(pulsars, checkpoint=checkpoint, **given)
        result = analysis.result(**extras)
        made_here = analysis.noise if settings.fitting else None, analysis.chain if settings.sampling else None
        files = output.fit_files(analysis.pulsars, *made_here, FIT_NAMES) if folder else {}
        if folder and analysis.correlated_chain:
            files[CORRELATED_NAME] = chain_bytes(analysis.correlated_chain)
        output.deliver(result, arguments, folder, files)
