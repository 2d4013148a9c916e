"""What joining releases in phase gains in expected S/N."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...data.pulsar import Pulsar, sorted_by_name
from ...data.units import DEFAULT_GAMMA
from ...engine.array import Reducer, resolve_array
from ...engine.plan import plan_array
from ...noise.model import NoiseModel
from ...noise.parameters import key_of
from ...statistics.inputs.analysed_array import AnalysedArray
from ...support.errors import Note

USUAL_AMPLITUDE, _USUAL_MODES = 2e-15, 14
_WORTH_JOINING = 1.1
_COVERS_THE_SPAN = 0.8


def expected_snr(
    pulsars: Sequence[Pulsar], noise: NoiseModel, amplitude: float, modes: int | None, jobs: int | None
) -> float:
    plan = plan_array(
        sorted_by_name(pulsars), noise, gamma=DEFAULT_GAMMA, modes=modes or _USUAL_MODES, span=None, jobs=jobs
    )
    return amplitude**2 / AnalysedArray(resolve_array(plan, amplitude, Reducer()), "hd", 0, None).estimate.sigma


def joining_advice(pulsars: Sequence[Pulsar], noise: NoiseModel, jobs: int | None) -> list[Note]:
    """From the spin alone, which is most of the gain. Releases that cover the same years have none to speak of."""
    in_phase = [_with_one_spin(each) if _has_releases_in_turn(each) else each for each in pulsars]
    if all(each is other for each, other in zip(in_phase, pulsars, strict=True)):
        return []
    amplitude = noise.common_amplitude or USUAL_AMPLITUDE
    stacked, joined = (expected_snr(each, noise, amplitude, None, jobs) for each in (pulsars, in_phase))
    text = (
        f"joining the releases in phase would raise the expected S/N from {stacked:.2g} to about {joined:.2g}; see "
        "the combine command"
    )
    return [Note("warning", "", text, "option")] if joined > _WORTH_JOINING * stacked else []


def _has_releases_in_turn(pulsar: Pulsar) -> bool:
    if len(pulsar.origin.parts) < 2 or any(
        part.origin.timing not in ("pint", "tempo2") for part in pulsar.origin.parts
    ):
        return False
    return max(np.ptp(pulsar.times[rows]) for rows in pulsar.release_rows().values()) < _COVERS_THE_SPAN * pulsar.span


def _with_one_spin(pulsar: Pulsar) -> Pulsar:
    spins = {key_of(part.release.name, key) for part in pulsar.origin.parts for key in ("F0", "F1")}
    kept = [index for index, name in enumerate(pulsar.parameters) if name not in spins]
    elapsed = (pulsar.times - pulsar.times.mean()) / pulsar.span
    return replace(
        pulsar,
        design_matrix=np.column_stack([pulsar.design_matrix[:, kept], elapsed, elapsed**2]),
        parameters=(*(pulsar.parameters[index] for index in kept), "F0", "F1"),
        dm=pulsar.dm and pulsar.dm._replace(design_matrix=np.pad(pulsar.dm.design_matrix[:, kept], ((0, 0), (0, 2)))),
    )
