"""Run a campaign on local cores or a cluster, with a checkpoint."""

import time
import warnings
from collections.abc import Sequence
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from ..adapters.checkpoint import read_checkpoint, write_checkpoint
from ..adapters.noise_files.sources import NoiseSource
from ..data.provenance import provenance
from ..data.quantities import span_seconds
from ..report.results import CampaignResult
from ..simulation.campaign import BATCH_SIZE, CampaignPlan
from ..support.cluster import cluster_stream
from ..support.errors import check_count, require
from ..support.parallel import parallel_stream
from ..support.progress import with_progress
from ..support.storage import locked
from ..support.types import Array, PathLike
from .analysis import Data, as_pulsars
from .keywords import passing_on
from .noise import load_noise
from .notes import gathered_notes

_CHECKPOINT_SECONDS = 1.0
MOST_REALISATIONS = 10**7  # over all amplitudes


def check_realisations(realisations: int, amplitudes: Sequence[float]) -> None:
    """Refuse more realisations than can be stored."""
    check_count("realisations", realisations, MOST_REALISATIONS // max(len(amplitudes), 1), least=2)


@passing_on(CampaignPlan)
def campaign(
    pulsars: Data,
    amplitudes: Sequence[float],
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
    **plan_options: Any,
) -> CampaignResult:
    """Inject and recover a background `realisations` times at each amplitude, with a null run beside each.

    A run is a detection if its S/N passes `threshold`, or the level that `false_alarm` sets. A `checkpoint` file
    that exists is resumed. `scheduler` is a Dask address. Other keywords: `gamma`, `pattern` (what is injected),
    `modes`, `span`, `assumed_amplitude` (inside P; by default the injected one) and `real_noise`.

    Returns:
        Â² of every run, and for each amplitude its bias, spread and detection probability.
    """
    check_realisations(realisations, amplitudes)
    require(false_alarm is None or 0 < false_alarm < 1, "the false-alarm probability must lie between 0 and 1")
    pulsars, realisations, plan_options["span"] = (
        as_pulsars(pulsars),
        int(realisations),
        span_seconds(plan_options.get("span")),
    )
    model = load_noise(noise, pulsars, span=plan_options["span"], noise_model=noise_model, jobs=jobs)
    plan = CampaignPlan(pulsars, model, amplitudes, seed=seed, jobs=jobs, **plan_options)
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
        notes=gathered_notes(pulsars, model.notes, plan.notes),
        provenance=provenance(pulsars, {}, model.files),
    )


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
