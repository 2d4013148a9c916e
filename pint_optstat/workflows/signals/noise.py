"""A draw of a noise file's terms, on top of the residuals that the data have."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...adapters.text_files.toml_files import TEXT
from ...data.pulsar import Pulsar
from ...noise.model import NoiseModel, PulsarNoise
from ...simulation.synthesis import noise_data
from ...support.errors import Note
from ...support.types import Array
from ..noise_choice.choice import load_noise
from .kind import Drawn, Scene, Signal


class NoiseSignal(Signal):
    """Only what the file states is added, so a TOA's own error is drawn again only where it has an EFAC."""

    kind = "noise"
    keys = {
        "file": TEXT,
        "noise_model": TEXT,
        "red_modes": (lambda value: type(value) is int and value > 0, "a whole number of 1 or more"),
    }
    needed = paths = ("file",)
    gravitational = False
    is_random = True

    def read(self) -> None:
        self._read_for: tuple[Sequence[Pulsar], NoiseModel] | None = None

    def _model(self, pulsars: Sequence[Pulsar]) -> NoiseModel:
        """What a key means depends on the pulsars, so the file is read when they are known."""
        if self._read_for is None or self._read_for[0] is not pulsars:
            options: dict[str, Any] = {key: self.stated.get(key) for key in ("noise_model", "red_modes")}
            self._read_for = pulsars, load_noise(self.stated["file"], pulsars, **options)
            self.files = dict(self._read_for[1].files)
        return self._read_for[1]

    def draw(self, values: Mapping[str, Any], scene: Scene, seed: int) -> Drawn:
        model = self._model(scene.pulsars)
        model = model if scene.uncorrected else model.with_marks_as_outliers()
        series, dms = {}, {}
        for pulsar in scene.pulsars:
            if (own := model[pulsar.name]).terms:
                data = noise_data(pulsar, own, seed=seed, errors=_errors_with_efac(pulsar, own))
                series[pulsar.name], dms[pulsar.name] = np.split(data, [len(pulsar.times)])
        # Such a file need not cover every pulsar or TOA, which is what the notes on noise warn of.
        notes = [note for note in model.notes if note.topic != "noise"]
        return Drawn(series, {"noise": model.describe()}, [*notes, *common_process_notes(model)], dms)


def _errors_with_efac(pulsar: Pulsar, noise: PulsarNoise) -> Array:
    scaled = np.zeros(len(pulsar.data), dtype=bool)
    for term in noise.white:
        scaled[term.rows(pulsar)] |= term.is_factor
    return pulsar.data_errors * np.where(scaled, 1.0, 1e-9)


def common_process_notes(model: NoiseModel) -> list[Note]:
    """Only each pulsar's own terms are drawn from a noise model."""
    if not (model.common_amplitude or model.common_shape):
        return []
    size = f" (A = {model.common_amplitude:.3g})" if model.common_amplitude else ""
    text = (
        f"the common process{size} of the noise in {model.source} is left out; to have it, inject "
        "it as a background, with `pattern='uncorrelated'` if it is to be noise"
    )
    return [Note("warning", "", text, "noise")]
