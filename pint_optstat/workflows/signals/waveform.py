"""A delay of known shape in every pulsar: any waveform that can be sampled."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...adapters.text_files.toml_files import TEXT
from ...noise.parameters import values_by_name
from ...noise.waveforms import SHAPES, Waveform
from ...support.errors import require
from .kind import PARAMETERS, Drawn, Scene, Signal


class WaveformSignal(Signal):
    kind = "waveform"
    keys = {"shape": TEXT, "parameters": PARAMETERS}
    needed = tuple(keys)
    gravitational = False

    def read(self) -> None:
        shape, stated = self.stated["shape"], self.stated["parameters"]
        require(shape in SHAPES, f"{self.where}: its shape is {shape!r}; choose from {', '.join(SHAPES)}")
        known = [each.name for each in SHAPES[shape].parameters]
        require(stated.keys() <= set(known), f"{self.where}: the parameters of {shape} are {', '.join(known)}")
        self._waveform = Waveform(shape, shape, values_by_name(SHAPES[shape].parameters, stated, self.where))

    def draw(self, values: Mapping[str, Any], scene: Scene, seed: int) -> Drawn:
        series, dms = {}, {}
        for pulsar in scene.pulsars:
            series[pulsar.name], dms[pulsar.name] = np.split(self._waveform.delay(pulsar), [len(pulsar.times)])
        return Drawn(series, dms=dms)
