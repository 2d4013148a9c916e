"""fit each pulsar's noise with a common process, and sample their posterior"""

import argparse
import os
import sys
from pathlib import Path
from typing import Any

from ..errors import require
from . import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_paths(parser)
    parser.add_argument(
        "--out", metavar="PATH", help="a folder for noise.json and chain.npz, or the name of a .json file"
    )
    parser.add_argument("--single", action="store_true", help="fit each pulsar alone, with no common process")
    parser.add_argument("--gamma", metavar="G", type=options.real, help="of the common process (default: 13/3)")
    parser.add_argument("--draws", metavar="N", type=options.count, help="sample N posterior draws too")
    options.add_fitting(parser)
    options.add_basis(parser, common_default="as many as the red noise")
    options.add_loading(parser)


def _targets(out: str | None) -> tuple[Path, Path] | None:
    if out is None:
        return None
    path = Path(out)
    if path.suffix.lower() == ".json":
        targets = path, path.with_name(f"{path.stem}_chain.npz")
    else:
        targets = path / "noise.json", path / "chain.npz"
    options.check_out_folder(os.fspath(targets[0].parent))
    return targets


def execute(arguments: argparse.Namespace) -> None:
    from ..adapters.noise_files.chains import save_chain
    from ..adapters.noise_files.sources import check_ours_or_new, save_noise
    from ..conventions import DEFAULT_GAMMA
    from ..inference.fit import fit_noise
    from ..inference.sampler import sample_noise

    require(
        arguments.gamma is None or not arguments.free_gamma, "--gamma fixes what --free-gamma frees; give one of them"
    )
    if targets := _targets(arguments.out):
        check_ours_or_new(targets[0])
    pulsars = options.load_pulsars(arguments)
    gamma = None if arguments.free_gamma else DEFAULT_GAMMA if arguments.gamma is None else arguments.gamma
    shared: dict[str, Any] = options.pick(arguments, "modes", "red_modes", "span", "jobs") | {"gamma": gamma}
    fit = fit_noise(pulsars, joint=not arguments.single, dm_noise=arguments.dm_noise, **shared)
    written = []
    if targets:
        save_noise(fit.model, pulsars, targets[0])
        written.append(targets[0])
    chain = (
        sample_noise(pulsars, fit.model, arguments.draws, seed=arguments.seed, **shared) if arguments.draws else None
    )
    if targets and chain:
        save_chain(chain, targets[1])
        written.append(targets[1])
    _report(arguments, pulsars, fit, chain, written)


def _report(arguments: argparse.Namespace, pulsars: Any, fit: Any, chain: Any, written: list[Path]) -> None:
    from ..adapters.noise_files.dictionary import dictionary_from_model
    from ..provenance import provenance
    from ..report.summaries import noise_summary
    from ..storage import json_text, stamp
    from ..workflows.notes import gathered_notes

    notes = gathered_notes(pulsars, fit.model.notes, chain.notes if chain else ())
    if not arguments.json:
        ending = (
            f"Wrote {' and '.join(map(str, written))}" if written else "Nothing was saved; give --out to keep the fit."
        )
        print(f"{noise_summary(fit, chain, notes)}\n\n{ending}")
        return
    document = {
        **stamp("noise_fit"),
        "noise": dictionary_from_model(fit.model, pulsars),
        "log_likelihoods": fit.log_likelihoods,
        "converged": fit.converged,
        "chain": chain and {"sampler": chain.details, "columns": chain.columns},
        "notes": notes,
        "provenance": provenance(pulsars, options.recorded_options(arguments)),
    }
    sys.stdout.write(json_text(document))
