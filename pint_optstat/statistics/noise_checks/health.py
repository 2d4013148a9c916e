"""How well one pulsar's timing model and noise model describe its data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...data.units import DAY
from ...engine.array import ArrayModel
from ...engine.design import post_fit, weighted_rms
from ...engine.plan import with_kernel_bases
from ...engine.whitener import Whitener
from ...noise.model import PulsarNoise
from ...noise.process import Process
from ...noise.weights import weighted
from ...support.types import Array

_COLUMNS_AT_ONCE = 256
NOTABLE_SIGMAS = 3.0


class Health(NamedTuple):
    rank: int
    rms: float
    post_fit_rms: float
    chi2: float
    degrees_of_freedom: int
    log_likelihood: float


class DmFit(NamedTuple):
    """The wideband DM measurements' share of χ², and what is expected of it."""

    dm_chi2: float
    dm_degrees_of_freedom: float


class Epoch(NamedTuple):
    """The offset, in seconds, that one day's TOAs at one site share beyond what the noise model allows for."""

    mjd: float
    site: str
    offset: float
    sigmas: float


def health(whitener: Whitener, noise: PulsarNoise) -> Health:
    pulsar, data = whitener.pulsar, noise.corrected(whitener.pulsar)
    fitted = post_fit(pulsar.data_design, pulsar.data, pulsar.data_errors)[: len(pulsar.times)]
    return Health(
        rank=whitener.rank,
        rms=weighted_rms(pulsar.residuals, pulsar.errors),
        post_fit_rms=weighted_rms(fitted, pulsar.errors),
        chi2=float(np.sum(whitener(data[:, None]) ** 2)),
        degrees_of_freedom=len(data) - whitener.rank,
        log_likelihood=whitener.log_likelihood(data),
    )


def dm_fit(whitener: Whitener, noise: PulsarNoise) -> DmFit:
    """Of a wideband pulsar. The rest of its χ² and of its degrees of freedom are the TOAs'."""
    pulsar = whitener.pulsar
    rows = np.arange(len(pulsar.times), len(pulsar.data))
    chi2 = np.sum(whitener(noise.corrected(pulsar)[:, None])[rows] ** 2)
    # A whitened datum's expected square is what the fit and the processes leave of a unit step in it.
    freedom, errors = 0.0, np.sqrt(whitener.white.variances)
    for block in np.split(rows, range(_COLUMNS_AT_ONCE, len(rows), _COLUMNS_AT_ONCE)):
        freedom += float(np.sum(whitener((np.arange(len(errors))[:, None] == block) * errors[:, None]) ** 2))
    return DmFit(float(chi2), freedom)


def dm_fits(model: ArrayModel, noises: Sequence[PulsarNoise], common: Process) -> list[DmFit | None]:
    """For each pulsar of the array that has wideband DMs, their fit under its noise and the common process."""
    return [
        dm_fit(Whitener(pulsar, noise, [*with_kernel_bases(noise, model.kernel), common]), noise) if pulsar.dm else None
        for pulsar, noise in zip(model.pulsars, noises, strict=True)
    ]


def notable_epochs(whitener: Whitener, noise: PulsarNoise) -> list[Epoch]:
    """The days that stand out by three sigmas or more, the worst first.

    Each is fitted out before the next is judged, since one bad day also drags its neighbours. Where the noise model
    is too quiet throughout, sigmas are those of the days' own scatter.
    """
    pulsar, seen = whitener.pulsar, whitener.pulsar.observations
    times = pulsar.times if seen is None else seen.times
    sites, site_of = np.unique(np.full(len(times), "") if seen is None else seen.sites, return_inverse=True)
    keys, epoch_of = np.unique(times // DAY * len(sites) + site_of, return_inverse=True)
    blocks = np.split(np.arange(len(keys)), range(_COLUMNS_AT_ONCE, len(keys), _COLUMNS_AT_ONCE))
    columns = np.hstack(
        [whitener(weighted((epoch_of[:, None] == block).astype(float), pulsar, 0.0)) for block in blocks]
    )
    along, power = whitener(noise.corrected(pulsar)[:, None])[:, 0] @ columns, np.einsum("ij,ij->j", columns, columns)
    mjds, floor, found = np.bincount(epoch_of, times) / np.bincount(epoch_of) / DAY, 1e-6 * power, list[Epoch]()
    taken: list[Array] = []
    while len(found) < len(keys) // 4 and (usable := power > floor).any():
        sigmas = np.where(usable, along, 0) / np.sqrt(np.where(usable, power, 1))
        sigmas /= max(1.0, 1.4826 * float(np.median(np.abs(sigmas[usable]))))
        if abs(sigmas[worst := int(np.argmax(np.abs(sigmas)))]) < NOTABLE_SIGMAS:
            break
        found.append(
            Epoch(
                float(mjds[worst]),
                str(sites[int(keys[worst]) % len(sites)]),
                float(along[worst] / power[worst]),
                float(sigmas[worst]),
            )
        )
        taken.append((columns[:, worst] @ columns - sum(each * each[worst] for each in taken)) / np.sqrt(power[worst]))
        along, power = along - taken[-1] * along[worst] / np.sqrt(power[worst]), power - taken[-1] ** 2
    return found
