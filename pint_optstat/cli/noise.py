"""fit each pulsar's noise with a common process, and sample their posterior"""

import argparse
import sys
from pathlib import Path
from typing import Any

from . import flags, options, output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_paths(parser)
    parser.add_argument(
        "--out",
        metavar="PATH",
        help="a folder for noise.json, chain.npz and with auto a page for each pulsar; or the name of a .json file",
    )
    parser.add_argument(
        "--write-par", metavar="DIR", help="write a copy of the data set whose par files state the fitted noise"
    )
    parser.add_argument("--single", action="store_true", help="fit each pulsar alone, with no common process")
    parser.add_argument("--gamma", metavar="G", type=options.real, help="of the common process (default: 13/3)")
    parser.add_argument("--draws", metavar="N", type=options.count, help="sample N posterior draws too")
    parser.add_argument(
        "--noise",
        metavar="SOURCE",
        action=options.Repeatable,
        help="fit the terms of this noise, not the usual ones; auto finds them",
    )
    options.add_noise_model(parser)
    options.add_fitting(parser)
    options.add_declared(parser, "pattern")
    options.add_basis(parser, modes="Fourier modes of the common process (default: as many as the red noise)")
    options.add_loading(parser)


def _folder(arguments: argparse.Namespace) -> Any:
    from ..report.folders import FIT_NAMES
    from ..report.results import Result

    if arguments.out is None:
        return None
    path, names = Path(arguments.out), FIT_NAMES
    if path.suffix.lower() == ".json":
        path, names = path.parent, (path.name, f"{path.stem}_chain.npz")
    inputs = arguments.noise if isinstance(arguments.noise, list) else list(filter(None, [arguments.noise]))
    folder = Result._folder(path, owns_fit=True, fit_names=names, inputs=inputs)
    folder.check(names[: 2 if arguments.draws else 1])
    return folder


def execute(arguments: argparse.Namespace) -> None:
    from dataclasses import replace

    from ..support.storage import check_new_folder
    from ..workflows.checking.par_copies import check_has_par_files, write_par_copies
    from ..workflows.noise_choice import explain
    from ..workflows.noise_choice.noise_run import fit_and_sample
    from ..workflows.settings import Settings

    names = "gamma free_gamma dm_noise modes red_modes span draws seed jobs noise_model waive prior sample_white"
    names += " correlated common_spectrum pattern population require forbid scheduler"
    sources = arguments.noise if isinstance(arguments.noise, list) else list(filter(None, [arguments.noise]))
    settings = Settings(noise=[*sources, "fit"], fourier_only=True, **options.pick(arguments, *names.split()))
    flags.warn_if_idle(arguments, "pattern", unless=arguments.correlated, when="without `correlated=True`")
    flags.warn_if_idle(arguments, "seed", unless=arguments.draws, when="without `draws`")
    flags.warn_if_idle(
        arguments,
        "gamma free_gamma modes",
        unless=arguments.draws or not arguments.single,
        when="without a common process",
    )
    if arguments.write_par:
        check_new_folder(arguments.write_par)
    folder, pulsars = _folder(arguments), options.load_pulsars(arguments)
    if arguments.write_par:
        check_has_par_files(pulsars)
    # Pages that are there already must not outlive the fit that they show.
    with_pages = folder and Path(arguments.out).suffix.lower() != ".json"
    with_pages = with_pages and ("auto" in sources or (folder.path / explain.VALUES_NAME).exists())
    if with_pages:
        explain.pages_folder(folder.path, pulsars)
    with output.checkpoints(arguments, folder) as checkpoint:
        fit, chain, priors = fit_and_sample(
            pulsars, replace(settings, checkpoint=checkpoint), joint=not arguments.single
        )
        ending = "Nothing was saved; give --out to keep the fit."
        if folder:
            files = output.fit_files(pulsars, fit.model, chain, folder.fit_names)
            ending = (
                "Wrote "
                f"{' and '.join(str(folder.path / name) for name in files)}{output.moved_aside(folder.write(files))}"
            )
        if with_pages:
            arguments.notes += explain.write_pages(pulsars, fit.model, folder.path, chain, settings.seed, settings.jobs)
            ending += f"\nEach pulsar has a page: see {folder.path / 'noise.html'}"
        if arguments.write_par:
            arguments.notes += write_par_copies(pulsars, fit.model, arguments.write_par)
    _report(arguments, pulsars, fit, chain, priors, ending)


def _report(arguments: argparse.Namespace, pulsars: Any, fit: Any, chain: Any, priors: Any, ending: str) -> None:
    from ..adapters.noise_files.writing import dictionary_from_model
    from ..data.provenance import provenance
    from ..report.summaries import noise_summary
    from ..support.storage import json_text, plain, stamp
    from ..workflows.notes import cut_entries, gathered_notes

    notes = gathered_notes(
        fit.model.without_outliers(pulsars), fit.model, chain.notes if chain else (), arguments.notes
    )
    if not arguments.json:
        print(f"{flags.as_flags(noise_summary(fit, chain, notes), arguments.keywords)}\n\n{ending}")
        return
    document = {
        **stamp("noise_fit"),
        "noise": dictionary_from_model(fit.model, pulsars),
        "log_likelihoods": fit.log_likelihoods,
        "converged": fit.converged,
        "priors": priors,
        **({"noise_choice": fit.model.choice} if fit.model.choice else {}),
        "chain": chain and {"sampler": chain.details, "columns": chain.columns},
        **cut_entries(pulsars),
        "notes": flags.as_flags(plain(notes), arguments.keywords),
        "provenance": provenance(pulsars, output.recorded_options(arguments)),
    }
    sys.stdout.write(json_text(document))
