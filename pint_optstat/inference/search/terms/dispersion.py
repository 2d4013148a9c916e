"""DM noise: the interstellar medium's, in proportion to ν⁻²."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....data.pulsar import Pulsar
from ....engine.design import post_fit
from ....noise.process import Process
from ....noise.weights import Weight
from ... import thresholds
from .base import SearchTerm, faint_power_law, register


def dm_noise(pulsar: Pulsar) -> Process:
    return faint_power_law("dm_gp", pulsar.span, Weight(2.0))


def is_taken_by_dmx(pulsar: Pulsar) -> bool:
    """Whether the timing fit absorbs the slow modes that hold nearly all of a DM process's power."""
    columns, errors = replace(dm_noise(pulsar).fourier, modes=5).columns(pulsar), pulsar.data_errors
    left = post_fit(pulsar.data_design, columns, errors)
    return bool(
        np.sum((left / errors[:, None]) ** 2) < thresholds.LEFT_BY_DMX * np.sum((columns / errors[:, None]) ** 2)
    )


@register
class Dispersion(SearchTerm):
    name, words = "dm", "DM noise"
    is_standing = counts_modes = has_look_alikes = is_screened = True

    def processes(self, pulsar: Pulsar) -> Iterator[Process]:
        yield dm_noise(pulsar)
