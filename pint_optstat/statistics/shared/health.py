"""How well one pulsar's timing model and noise model describe its data."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...conventions import DAY, Array
from ...engine.array import red_processes
from ...engine.design import least_squares, post_fit, weighted_rms
from ...engine.reduction import Reduced, reduce_pulsar, triangle
from ...noise.bases import KernelBasis, Process
from ...noise.model import PulsarNoise
from ...noise.white import WhiteNoise
from ...pulsar import Pulsar

_CHECK_MODES = 128


class Health(NamedTuple):
    """`refit_gain` is the χ² that another iteration of the fit would remove, in units of the reduced χ²."""

    rank: int
    rms: float
    post_fit_rms: float
    chi2: float
    degrees_of_freedom: int
    refit_gain: float
    converged: bool


def health(pulsar: Pulsar, noise: PulsarNoise) -> Health:
    kernel = KernelBasis(float(pulsar.times.min()), pulsar.span, _CHECK_MODES)
    red = red_processes(noise, kernel)
    # Without names, as in some feather files, the offset is the one column known to stay free.
    free = [pulsar.parameters.index(name) for name in pulsar.origin.added_columns if name in pulsar.parameters]
    unfitted = replace(
        pulsar,
        design_matrix=np.column_stack([np.ones(len(pulsar.times)), pulsar.design_matrix[:, free]]),
        dm=pulsar.dm and pulsar.dm._replace(design_matrix=np.pad(pulsar.dm.design_matrix[:, free], ((0, 0), (1, 0)))),
    )

    def fit(terms: PulsarNoise, processes: list[Process]) -> tuple[Reduced, float]:
        before, after = (
            reduce_pulsar(each, terms.white, [process.basis for process in processes]).absorb(processes)
            for each in (unfitted, pulsar)
        )
        return after, max(before.chi2 - after.chi2, 0) / max(1, after.chi2 / after.degrees_of_freedom)

    # The par file's weights are not known, so it counts as converged if it is so under any likely choice.
    reduced, gain = fit(noise, red)
    gain = min([gain, *(fit(terms, [])[1] for terms in {PulsarNoise(), PulsarNoise(noise.white)} - {noise})])
    fitted = post_fit(pulsar.data_design, pulsar.data, pulsar.data_errors)[: len(pulsar.times)]
    return Health(
        rank=reduced.rank,
        rms=weighted_rms(pulsar.residuals, pulsar.errors),
        post_fit_rms=weighted_rms(fitted, pulsar.errors),
        chi2=reduced.chi2,
        degrees_of_freedom=reduced.degrees_of_freedom,
        refit_gain=gain,
        converged=bool(gain < reduced.rank + 4 * np.sqrt(2 * reduced.rank)),
    )


def whitened_residuals(pulsar: Pulsar, noise: PulsarNoise, processes: list[Process]) -> tuple[Array, Array]:
    """MJDs and whitened residuals after the timing model and the likeliest red noise, summed over each day.

    Under the right model they scatter by a little less than one.
    """
    factors = [
        process.amplitude * process.basis.scale(process.basis.columns(pulsar), process.gamma) for process in processes
    ]
    whitened = WhiteNoise(pulsar, noise.white).whiten(np.column_stack([pulsar.data_design, *factors, pulsar.data]))
    prior = np.eye(whitened.shape[1])[pulsar.design_matrix.shape[1] : -1]
    upper = triangle(np.vstack([whitened, prior]))
    rest = (whitened[:, -1] - whitened[:, :-1] @ least_squares(upper[:, :-1], upper[:, -1]))[: len(pulsar.times)]
    days, day_of, counts = np.unique(pulsar.times // DAY, return_inverse=True, return_counts=True)
    return days + 0.5, np.bincount(day_of, rest) / np.sqrt(counts)
