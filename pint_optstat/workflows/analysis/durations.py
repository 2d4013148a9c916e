"""How long the stages of a run should take, roughly, so that the progress display can tell the time left."""

from collections.abc import Hashable
from enum import Enum

from ...statistics import registry
from ...statistics.part import Request
from ..settings import Settings

Stage = Enum("Stage", "FITTING SAMPLING FIGURES")
FITTING, SAMPLING, FIGURES = Stage.FITTING, Stage.SAMPLING, Stage.FIGURES
# Seconds for each pulsar. The display corrects them by the pace of the stages that are done.
_FITTING_SECONDS = 0.7
_SAMPLING_SECONDS = 0.3  # for 1,000 draws
_STATISTIC_SECONDS = 0.01  # at fixed noise
_FIGURE_SECONDS = 0.15


def expected_seconds(pulsars: int, settings: Settings, request: Request, *, figures: bool) -> dict[Hashable, float]:
    """By stage; a statistic is its own."""
    stages: dict[Hashable, float] = {
        each: each.seconds_a_pulsar if settings.marginalising else _STATISTIC_SECONDS
        for each in registry.statistics()
        if each.wanted(request)
    }
    if settings.fitting:
        stages[FITTING] = _FITTING_SECONDS
    if settings.sampling:
        stages[SAMPLING] = (
            _SAMPLING_SECONDS * min(max((settings.draws or 0) / 1000, 0.7), 2) * (1 + 4 * settings.correlated)
        )
    if figures:
        stages[FIGURES] = _FIGURE_SECONDS
    return {name: pulsars * seconds for name, seconds in stages.items()}
