"""How well one pulsar's timing model and noise model describe its data."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...data.pulsar import Pulsar
from ...data.units import DAY
from ...engine.design import post_fit, weighted_rms
from ...engine.plan import with_kernel_bases
from ...engine.whitener import Whitener
from ...noise.bases import KernelBasis
from ...noise.model import PulsarNoise
from ...noise.weights import weighted
from ...support.types import Array

_CHECK_MODES = 128
_EPOCHS_AT_ONCE = 256
NOTABLE_SIGMAS = 3.0


class Health(NamedTuple):
    """`refit_gain` is the χ² that another iteration of the fit would remove, in units of the reduced χ²."""

    rank: int
    rms: float
    post_fit_rms: float
    chi2: float
    degrees_of_freedom: int
    refit_gain: float
    converged: bool
    log_likelihood: float


class Epoch(NamedTuple):
    """The offset, in seconds, that one day's TOAs at one site share beyond what the noise model allows for."""

    mjd: float
    site: str
    offset: float
    sigmas: float


def whitener_of(pulsar: Pulsar, noise: PulsarNoise) -> Whitener:
    return Whitener(
        pulsar, noise, with_kernel_bases(noise, KernelBasis(float(pulsar.times.min()), pulsar.span, _CHECK_MODES))
    )


def health(whitener: Whitener, noise: PulsarNoise) -> Health:
    pulsar = whitener.pulsar
    # Without names, as in some feather files, the offset is the one column known to stay free.
    free = [pulsar.parameters.index(name) for name in pulsar.origin.added_columns if name in pulsar.parameters]
    unfitted = replace(
        pulsar,
        design_matrix=np.column_stack([np.ones(len(pulsar.times)), pulsar.design_matrix[:, free]]),
        dm=pulsar.dm and pulsar.dm._replace(design_matrix=np.pad(pulsar.dm.design_matrix[:, free], ((0, 0), (1, 0)))),
    )
    freedom = len(pulsar.data) - whitener.rank

    def fit(terms: PulsarNoise) -> tuple[float, float]:
        fitted, data = whitener if terms is noise else whitener_of(pulsar, terms), terms.corrected(pulsar)[:, None]
        before, after = (float(np.sum(each(data) ** 2)) for each in (whitener_of(unfitted, terms), fitted))
        return after, max(before - after, 0) / max(1, after / freedom)

    # The par file's weights are not known, so it counts as converged if it is so under any likely choice.
    chi2, gain = fit(noise)
    gain = min([gain, *(fit(terms)[1] for terms in {PulsarNoise(), PulsarNoise(noise.white)} - {noise})])
    fitted = post_fit(pulsar.data_design, pulsar.data, pulsar.data_errors)[: len(pulsar.times)]
    return Health(
        rank=whitener.rank,
        rms=weighted_rms(pulsar.residuals, pulsar.errors),
        post_fit_rms=weighted_rms(fitted, pulsar.errors),
        chi2=chi2,
        degrees_of_freedom=freedom,
        refit_gain=gain,
        converged=bool(gain < whitener.rank + 4 * np.sqrt(2 * whitener.rank)),
        log_likelihood=whitener.log_likelihood(noise.corrected(pulsar)),
    )


def notable_epochs(whitener: Whitener, noise: PulsarNoise) -> list[Epoch]:
    """The days that stand out by three sigmas or more, the worst first.

    Each is fitted out before the next is judged, since one bad day also drags its neighbours. Where the noise model
    is too quiet throughout, sigmas are those of the days' own scatter.
    """
    pulsar, seen = whitener.pulsar, whitener.pulsar.observations
    times = pulsar.times if seen is None else seen.times
    sites, site_of = np.unique(np.full(len(times), "") if seen is None else seen.sites, return_inverse=True)
    keys, epoch_of = np.unique(times // DAY * len(sites) + site_of, return_inverse=True)
    blocks = np.split(np.arange(len(keys)), range(_EPOCHS_AT_ONCE, len(keys), _EPOCHS_AT_ONCE))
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
