"""Run a campaign on local cores or a cluster, with a checkpoint."""

import time
import warnings
from collections.abc import Sequence
from contextlib import closing, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...adapters.checkpoint import read_checkpoint, write_checkpoint
from ...adapters.noise_files.sources import NoiseSource
from ...data.provenance import provenance
from ...data.pulsar import Pulsar, sorted_by_name, time_range
from ...data.quantities import span_seconds
from ...data.units import DEFAULT_GAMMA
from ...noise.spectra.power_law import equivalent_power
from ...report.results import CampaignResult
from ...simulation.campaign import BATCH_SIZE, CampaignPlan, FurtherSignals
from ...support.cluster import cluster_stream
from ...support.errors import Note, check_count, require
from ...support.parallel import parallel_stream
from ...support.progress import with_progress
from ...support.storage import locked
from ...support.types import Array, PathLike
from ..data import Data, as_pulsars, loading_among
from ..keywords import passing_on
from ..noise_choice.choice import load_noise
from ..notes import cut_entries, gathered_notes
from ..signals.kind import Scene
from ..signals.listing import Seeds, SignalList, SignalSource, load_signals

_DRAWS_FOR_THE_MEAN = 1000
_CHECKPOINT_SECONDS = 1.0
MOST_REALISATIONS = 10**7  # over all amplitudes


def check_realisations(realisations: int, amplitudes: Sequence[float]) -> None:
    """Refuse more realisations than can be stored."""
    check_count("realisations", realisations, MOST_REALISATIONS // max(len(amplitudes), 1), least=2)


@passing_on(CampaignPlan)
def campaign(
    pulsars: Data,
    amplitudes: Sequence[float] = (),
    *,
    seed: int,
    realisations: int = 1000,
    noise: NoiseSource = "par",
    threshold: float = 3.0,
    false_alarm: float | None = None,
    checkpoint: PathLike | None = None,
    scheduler: str | None = None,
    jobs: int | None = None,
    noise_model: PathLike | None = None,
    signals: SignalSource | None = None,
    **plan_options: Any,
) -> CampaignResult:
    """Inject and recover a background `realisations` times at each amplitude, with a null run beside each.

    Args:
        pulsars: as `load` gives them, or paths for it.
        amplitudes: strains at one cycle a year.
        seed: of every realisation.
        realisations: at each amplitude.
        noise: what is drawn, and assumed: a fit, or anything that `load_noise` takes.
        threshold: the S/N above which a run is a detection.
        false_alarm: a probability that sets the threshold instead.
        checkpoint: a file of finished runs, which is resumed if it exists.
        scheduler: the address of a Dask scheduler.
        jobs: worker processes.
        noise_model: what a dictionary's keys mean.
        signals: as for `inject`. They are drawn anew in each run, with or without `amplitudes`. A null run has them
            too, but with no correlations in a background or a population, whose mean power counts towards each row's
            amplitude.
        **plan_options: keywords of `load`, for paths; and `gamma`, `pattern` (what is injected), `modes`, `span` (in
            seconds), `assumed_amplitude` (inside P; by default the injected one) and `real_noise`.

    Returns:
        Â² of every run, and for each amplitude its bias, spread and detection probability.
    """
    listed, loading = load_signals(signals), loading_among(plan_options)
    amplitudes = [0.0] if listed and not len(amplitudes) else amplitudes
    check_realisations(realisations, amplitudes)
    require(false_alarm is None or 0 < false_alarm < 1, "the false-alarm probability must lie between 0 and 1")
    pulsars, realisations, plan_options["span"] = (
        as_pulsars(pulsars, jobs=jobs, **loading),
        int(realisations),
        span_seconds(plan_options.get("span")),
    )
    model = load_noise(
        noise, pulsars, span=plan_options["span"], noise_model=noise_model, jobs=jobs, waive=loading.get("waive", ())
    )
    pulsars = model.without_outliers(pulsars)
    further, notes = _further_signals(listed, pulsars, seed, plan_options.get("gamma", DEFAULT_GAMMA))
    plan = CampaignPlan(pulsars, model, amplitudes, further, seed=seed, jobs=jobs, **plan_options)
    with locked(Path(checkpoint), "another campaign", wait=3) if checkpoint else nullcontext():
        estimates, resumed = _run_batches(plan, realisations, checkpoint, scheduler, jobs)
    return CampaignResult.create(
        **plan.settings,
        realisations=realisations,
        resumed_realisations=min(resumed * BATCH_SIZE, realisations),
        summaries=plan.summarise(estimates, threshold=threshold, false_alarm=false_alarm),
        signal_estimates=estimates[:, 0].T,
        null_estimates=estimates[:, 1].T,
        noise=model.describe(),
        **cut_entries(pulsars),
        notes=gathered_notes(pulsars, model, plan.notes, notes),
        provenance=provenance(pulsars, {}, model.files, listed.files),
    )


def _further_signals(
    listed: SignalList, pulsars: Sequence[Pulsar], seed: int, gamma: float
) -> tuple[FurtherSignals | None, list[Note]]:
    if not listed:
        return None, []
    scene, span = Scene(sorted_by_name(pulsars), 1), time_range(pulsars)[1]
    first = listed.realise(scene, Seeds(seed))
    strains = [listed.strains(scene, Seeds(seed, number + 1)) for number in range(_DRAWS_FOR_THE_MEAN)]
    power = float(np.mean([sum(equivalent_power(*each, span, gamma) for each in own) for own in strains]))
    described = [
        {key: each[key] for key in ("name", "kind", "stated")}
        | {key: each[key] for key in ("background", "binaries") if key in each and not each["stated"]}
        | {"sha256": sorted(listed.signals[each["name"]].files.values())}
        for each in first.records
    ]
    text = (
        f"each row's amplitude includes the mean power of the listed backgrounds, which is that of A = {power**0.5:.3g}"
    )
    notes = [*first.notes, *([Note("info", "", text)] if power else [])]
    return FurtherSignals(partial(_both_runs, listed, scene, seed), power, described), notes


def _both_runs(listed: SignalList, scene: Scene, seed: int, index: int) -> list[dict[str, Array]]:
    seeds = Seeds(seed, index + 1)
    realised = listed.realise(scene, seeds)
    return list(map(realised.with_dms, (realised.total(scene), listed.without_correlations(scene, seeds, realised))))


def _run_batches(
    plan: CampaignPlan, realisations: int, checkpoint: PathLike | None, scheduler: str | None, jobs: int | None
) -> tuple[Array, int]:
    """The estimates, and how many batches of them the checkpoint had."""
    batches = read_checkpoint(Path(checkpoint), plan) if checkpoint else {}
    wanted = range(-(-realisations // BATCH_SIZE))
    missing = [index for index in wanted if index not in batches]
    resumed, saved_at = len(wanted) - len(missing), time.monotonic()
    source = (
        cluster_stream(plan.batch, missing, scheduler)
        if scheduler and missing
        else parallel_stream(plan.batch, missing, jobs)
    )
    try:
        with closing(source), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            finished = source if scheduler else zip(missing, source, strict=True)
            for index, estimates in with_progress(finished, "Campaign batches", len(missing), resumed):
                batches[index] = estimates
                if checkpoint and time.monotonic() - saved_at > _CHECKPOINT_SECONDS:
                    write_checkpoint(Path(checkpoint), plan, batches)
                    saved_at = time.monotonic()
    finally:
        if checkpoint and batches and missing:
            write_checkpoint(Path(checkpoint), plan, batches)
    return np.concatenate([batches[index] for index in wanted])[:realisations], resumed
