"""Write signals into a copy of a data set. In a tim file only the MJDs and wideband DMs change."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...adapters.cuts import cut_keywords
from ...adapters.loading import Loaded, as_paths, load, load_members, load_options
from ...adapters.noise_files.sources import NoiseSource, as_sources
from ...adapters.releases.array_file import array_file_among
from ...adapters.releases.merging import group_members, merge
from ...adapters.text_files.binary_tables import BinarySource
from ...data.provenance import provenance
from ...data.pulsar import Pulsar, sorted_by_name
from ...simulation.background import Background
from ...support.errors import Note, check_count, require
from ...support.storage import check_new_folder
from ...support.types import PathLike
from ..keywords import passing_on
from ..noise_choice.choice import load_noise
from ..signals.listing import Seeds, SignalList, SignalSource, load_signals
from .record import earlier_injections, earlier_notes, generation_after
from .writing import Folders, Injection, InjectionPlan, Target

IN_MEMORY = "a model in memory"
MOST_DATA_SETS = 10**6


@passing_on(load)
def inject(
    paths: PathLike | Iterable[PathLike],
    background: Background | None = None,
    *,
    seed: int,
    out: PathLike,
    replace_noise: NoiseSource | None = None,
    refit: bool = False,
    jobs: int | None = None,
    cache: bool = True,
    noise_model: PathLike | None = None,
    binaries: BinarySource | None = None,
    signals: SignalSource | None = None,
    realisations: int | None = None,
    truth: PathLike | None = None,
    **loading: Any,
) -> Injection:
    """Write a copy of a data set with a background, binaries or any list of signals in its TOAs.

    Par and tim files are copied with only their MJDs changed, and feather and HDF5 files with only their residuals.
    Noise goes into wideband DM measurements too. An array file gets a folder for each release, and a copy of itself.
    Other keywords are those of `load`; TOAs that `only` or `drop` cut are commented out in the copy.

    Args:
        paths: the data, as for `load`.
        background: a background to inject.
        seed: of every signal, and of any new noise.
        out: a new folder.
        replace_noise: take the real residuals out, and put a draw from this noise in.
        refit: write par files that are refitted to the new TOAs.
        jobs: worker processes.
        cache: read and write the cache of loaded pulsars.
        noise_model: what the keys of `replace_noise` mean.
        binaries: a CSV file, a table, or what `load_binaries` gives.
        signals: a TOML file of signals, or a list of dictionaries with its keys, backgrounds and binaries.
        realisations: write so many data sets, in the folders realisation-0001 and so on of `out`.
        truth: a new folder for the record, which then is not with the data.
        **loading: keywords of `load`.

    Returns:
        The `folder`, each pulsar's `signal` and whole `shift` in seconds, each of the `signals` alone, and the `record`
        of injection.json.

    Examples:
        >>> inject("testdata/demo", Background.power_law(2e-15), seed=1, out="injected", offline=True)
        <Injection into 36 pulsars, in injected>
    """
    folders, listed = checked_folders(out, truth), load_signals(signals, background, binaries)
    check_count("realisations", realisations, MOST_DATA_SETS)
    require(
        listed or replace_noise is not None,
        "there is nothing to inject; give a background, `binaries`, `signals` or `replace_noise`",
    )
    require(
        (realisations or 1) == 1 or listed.is_random or replace_noise is not None,
        "nothing is drawn at random, so every realisation would be the same; leave out `realisations`",
    )
    plan = plan_injection(paths, listed, replace_noise, noise_model, refit=refit, jobs=jobs, cache=cache, **loading)
    earlier = earlier_injections(plan.pulsars, seed, truth)
    seeds = Seeds(seed, generation=generation_after(earlier, seed))
    plan.record |= {"earlier": earlier} if earlier else {}
    plan.notes = earlier_notes(earlier, seeds.generation, replaced=replace_noise is not None)
    if truth and replace_noise is None:
        text = "anyone who has the original TOAs can subtract them; a blind challenge needs `replace_noise`"
        plan.notes.append(Note("warning", "", text, "option"))
    return plan.write(seeds, folders, jobs, realisations and int(realisations))


def checked_folders(out: PathLike, truth: PathLike | None) -> Folders:
    """Both must be new, and neither within the other."""
    check_new_folder(out)
    if truth is None:
        return Folders(Path(out))
    check_new_folder(truth)
    data, apart = Path(out).resolve(), Path(truth).resolve()
    require(
        not (apart.is_relative_to(data) or data.is_relative_to(apart)),
        f"`truth` is {truth}, which is not apart from the data in {out}; name a folder beside that one",
    )
    return Folders(Path(out), Path(truth))


def plan_injection(
    paths: PathLike | Iterable[PathLike],
    signals: SignalList,
    replace_noise: NoiseSource | None = None,
    noise_model: PathLike | None = None,
    *,
    refit: bool = False,
    jobs: int | None = None,
    cache: bool = True,
    **loading: Any,
) -> InjectionPlan:
    """Load the data and the noise, and note down every option that a repeat will need."""
    require(
        replace_noise is not None or not noise_model, "`noise_model` is for `replace_noise`; add that, or leave it out"
    )
    given, options = as_paths(paths), load_options(**loading)
    array = array_file_among(given)
    pulsars, targets = _targets(load_members(given, array, options, jobs=jobs, cache=cache))
    noise = None
    if replace_noise is not None:
        noise = load_noise(
            replace_noise, sorted_by_name(pulsars), waive=options.waive, noise_model=noise_model, jobs=jobs
        )
    settings = {
        "paths": [os.path.abspath(path) for path in given],
        "replace_noise": _source_name(replace_noise),
        "refit": refit,
        "clock_dir": options.clock_dirs if len(options.clock_dirs) > 1 else next(iter(options.clock_dirs), None),
        **{key: getattr(options, key) for key in ("ephem", "offline", "timing", "waive")},
        **({"fix_positions": True} if options.fix_positions else {}),
        **{key: value for key in ("dialect", "clock") if (value := getattr(options, key))},
        **cut_keywords(options.cuts),
    }
    if noise_model:
        settings["noise_model"] = os.path.abspath(noise_model) if os.path.exists(noise_model) else noise_model
    made_from = provenance(pulsars, settings, noise.files if noise else {})
    made_from["inputs"] = {os.path.abspath(path): digest for path, digest in made_from["inputs"].items()}
    record = {**({"replaced_noise": noise.describe()} if noise else {}), "provenance": made_from}
    return InjectionPlan(targets, pulsars, signals, noise, record, refit=refit, given=given, array=array)


def _targets(members: Sequence[Loaded]) -> tuple[list[Pulsar], list[Target]]:
    """Every copy of an observation takes the signal, so none is left out here."""
    by_pulsar = {id(member.pulsar): member for member in members}
    groups = group_members((member.release, member.pulsar) for member in members if member.release)
    pulsars = [merge(group) for group in groups] or [member.pulsar for member in members]
    targets = [Target(member, member.pulsar.name, slice(None)) for member in members if not member.release]
    for pulsar, group in zip(pulsars, groups, strict=False):
        ends = np.cumsum([len(part.times) for _, part in group]).tolist()
        targets += [
            Target(by_pulsar[id(part)], pulsar.name, slice(end - len(part.times), end))
            for (_, part), end in zip(group, ends, strict=True)
        ]
    return pulsars, targets


def _source_name(source: NoiseSource | None) -> str | list[str] | None:
    if source is None:
        return None
    sources = as_sources(source)
    names = [
        str(each) if each in ("par", "none", "fit", "auto") else os.path.abspath(each)
        for each in sources
        if isinstance(each, str | os.PathLike)
    ]
    return IN_MEMORY if len(names) < len(sources) else names if len(names) > 1 else names[0]
