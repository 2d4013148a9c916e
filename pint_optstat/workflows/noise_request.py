"""What the user asked of the noise. It is met one way: read what is stated, then fit or search, then vary."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from ..adapters.noise_files.sources import NoiseSource, OneSource, as_sources
from ..data.units import DEFAULT_GAMMA
from ..inference.search.steering import Steering
from ..noise.stated_priors import StatedPriors
from ..support.errors import require
from ..support.types import PathLike

Step = Literal["fit", "search"]


@dataclass(frozen=True, kw_only=True)
class NoiseRequest:
    """The arguments are those of `load_noise` and `fit_noise`, with the steps taken out of the sources."""

    sources: tuple[OneSource, ...] = ()
    step: Step | None = None
    # How the sources are read.
    noise_model: PathLike | None = None
    red_modes: int | None = None
    span: float | None = None
    exact_red: bool = False
    waive: Collection[str] = ()
    # What a step finds.
    joint: bool = True
    gamma: float | None = DEFAULT_GAMMA  # None if it is free
    amplitude: float | None = None
    modes: int | None = None
    dm_noise: bool = False
    priors: StatedPriors = field(default_factory=StatedPriors)
    steering: Steering = field(default_factory=Steering)
    # How the work is done.
    jobs: int | None = None
    checkpoint: Path | None = None

    @classmethod
    def of(cls, source: NoiseSource, *, at_least: Step | None = None, **options: Any) -> NoiseRequest:
        """From sources among which "fit" and "auto" may stand. `at_least` is the step if they name none."""
        listed = as_sources(source) if source or not at_least else []
        words = [each for each in listed if isinstance(each, str)]
        step = "search" if "auto" in words else "fit" if "fit" in words else at_least
        sources = tuple(each for each in listed if not (isinstance(each, str) and each in ("fit", "auto")))
        checkpoint = options.pop("checkpoint", None)
        request = cls(sources=sources, step=step, checkpoint=Path(checkpoint) if checkpoint else None, **options)
        require(step == "search" or not request.steering, "`require` and `forbid` steer `noise='auto'`; add that")
        return request
