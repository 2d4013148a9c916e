"""A step in one pulsar's spin frequency."""

from collections.abc import Mapping
from typing import Any

from ...adapters.text_files.toml_files import TEXT
from ...data.units import DAY
from ...support.errors import require
from .kind import DATE, Drawn, Scene, Signal, number


class GlitchSignal(Signal):
    """After a spin-up the pulses come early, by (Δν / ν) (t − t₀)."""

    kind = "glitch"
    keys = {"pulsar": TEXT, "mjd": DATE, "step": number(-1e-3, 1e-3, "Hz"), "relative_step": number(-1e-5, 1e-5)}
    needed = ("pulsar", "mjd")
    amplitudes = ("step", "relative_step")
    gravitational = False

    def read(self) -> None:
        require(
            ("step" in self.stated) != ("relative_step" in self.stated),
            f"{self.where}: a glitch has a step in Hz, or a relative_step over the spin frequency; give one of them",
        )

    def draw(self, values: Mapping[str, Any], scene: Scene, seed: int) -> Drawn:
        pulsar, relative = self.pulsar_named(values["pulsar"], scene), values.get("relative_step")
        if relative is None:
            spin = pulsar.origin.spin_frequency
            require(spin, f"{self.where}: the data do not state {pulsar.name}'s spin frequency; give relative_step")
            relative = values["step"] / spin
        ramp = -relative * (pulsar.times - values["mjd"] * DAY).clip(0)
        return Drawn({pulsar.name: ramp}, notes=self.date_notes(values["mjd"], [pulsar]))
