"""All that an injection adds: a background, binaries, or both."""

from collections.abc import Sequence
from typing import NamedTuple

from ..data.pulsar import Pulsar
from ..support.types import Array
from .background import Background
from .binaries import Binaries
from .synthesis import background_series


class Signal(NamedTuple):
    """A background of zero amplitude stands for none."""

    background: Background
    binaries: Binaries | None

    @classmethod
    def of(cls, background: Background | None, binaries: Binaries | None) -> "Signal":
        return cls(background or Background.power_law(0.0), binaries)

    def series(self, pulsars: Sequence[Pulsar], *, seed: int, jobs: int | None = None) -> dict[str, Array]:
        """For each pulsar's name, seconds at each of its TOAs."""
        series = background_series(pulsars, self.background, seed=seed)
        if self.binaries is None:
            return series
        return {name: series[name] + own for name, own in self.binaries.series(pulsars, jobs=jobs).items()}
