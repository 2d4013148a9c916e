"""Parameters that a timing model plainly lacks. Every check tries these before it blames the noise."""

from collections.abc import Sequence

import numpy as np

from ..data.pulsar import Pulsar
from ..engine.plan import whitener_of
from ..engine.whitener import Whitener
from ..noise.model import PulsarNoise
from ..noise.timing_columns import SpareColumn, over_all_data, spare_columns, with_column
from ..support.errors import Note
from ..support.types import Array
from . import thresholds

LACKS_PARAMETERS = "timing model lacks parameters"
_ABSORBED = 1e-7  # of a column's length; with less left, the design matrix has it already


def chi2_gains(whitener: Whitener, noise: PulsarNoise, spare: Sequence[SpareColumn]) -> Array:
    """What χ² would lose by each of these parameters alone, at this noise."""
    pulsar = whitener.pulsar
    if not spare:
        return np.empty(0)
    columns = over_all_data(pulsar, np.hstack([each.columns for each in spare]))
    sizes = np.linalg.norm(columns / np.sqrt(whitener.white.variances)[:, None], axis=0)
    whitened = whitener(np.column_stack([columns / sizes.clip(1e-300), noise.corrected(pulsar)]))
    ends, gains = np.cumsum([each.columns.shape[1] for each in spare]), []
    for own in np.split(whitened[:, :-1], ends[:-1], axis=1):
        directions, lengths, _ = np.linalg.svd(own, full_matrices=False)
        gains.append(np.sum((whitened[:, -1] @ directions[:, lengths > _ABSORBED]) ** 2))
    return np.array(gains)


def candidates(pulsar: Pulsar) -> list[SpareColumn]:
    """All but F2, which is red noise by another name until the noise is fitted again, as the fit command does."""
    return [each for each in spare_columns(pulsar) if each.key != "F2"]


def mended_whitener(whitener: Whitener, noise: PulsarNoise) -> tuple[Whitener, list[str]]:
    """For the pulsar with the parameters that it plainly lacks, and their names, the plainest first."""
    names: list[str] = []
    for _ in range(thresholds.MOST_LACKING_PARAMETERS):
        pulsar = whitener.pulsar
        spare = candidates(pulsar)
        if not len(gains := chi2_gains(whitener, noise, spare)) or gains.max() < thresholds.LACKING_PARAMETER_CHI2:
            break
        # Under noise that is far too quiet, every column gains much.
        chi2 = np.sum(whitener(noise.corrected(pulsar)[:, None]) ** 2)
        rest = (chi2 - gains.max()) / max(len(pulsar.data) - whitener.rank - 1, 1)
        if gains.max() < thresholds.LACKING_PARAMETER_CHI2 * rest or (rest > 1.5 and gains.max() < 0.1 * chi2):
            break
        best = spare[int(np.argmax(gains))]
        names.append(best.name)
        whitener = whitener_of(with_column(pulsar, best), noise)
    return whitener, names


def lacking_parameters_note(pulsar: str, names: Sequence[str], consequence: str = "") -> Note:
    """The warning that a pulsar lacks these parameters. `consequence` follows on in its sentence."""
    text = (
        f"the timing model lacks {', '.join(names)}, or holds it at a wrong value, which is no fault of the noise"
        f"{consequence}; see the fit command"
    )
    return Note("warning", pulsar, text, "timing", LACKS_PARAMETERS, {"name": ", ".join(names), "parameters": names})
