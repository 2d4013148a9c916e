"""The paper's dense matrices, from whatever the other public functions take."""

from typing import Any

from ..adapters.loading import load
from ..adapters.noise_files.sources import NoiseSource
from ..engine import dense
from ..noise.model import NoiseModel
from .data import Data, as_pulsars, loading_among
from .keywords import passing_on
from .noise_choice.choice import load_noise


class DenseArray(dense.DenseArray):
    """The paper's matrices and statistics. Pulsars are indexed in the order of their sorted names.

    Args:
        pulsars: as `load` gives them, or paths for it.
        noise: a fit, or anything that `load_noise` takes. By default the TOA errors alone.
        **options: those of `load`, and these. `amplitude` is that of the common process inside each P; with 0, a free
            spectrum that `noise` states takes its place. `gamma`, `modes` and `span` (seconds) are as in `Analysis`.
            `memory_limit` is in bytes, by default half the machine's.
    """

    @passing_on(dense.DenseArray, load)
    def __init__(self, pulsars: Data, noise: NoiseSource | None = None, **options: Any) -> None:
        pulsars = as_pulsars(pulsars, **loading_among(options))
        model = noise if noise is None or isinstance(noise, NoiseModel) else load_noise(noise, pulsars)
        super().__init__(model.without_outliers(pulsars) if model else pulsars, model, **options)
