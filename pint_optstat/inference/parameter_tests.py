"""Whether a timing model should gain or lose a parameter: what ln L gains by it, with the noise fitted again.

Red noise can stand in for F2, and white noise for much else, so a test at fixed noise would find too much.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import chdtrc

from ..data.pulsar import Pulsar
from ..data.units import DEFAULT_RED_MODES
from ..engine.plan import whitener_of
from ..noise.bases import FourierBasis
from ..noise.continuous import with_continuous_spin_noise
from ..noise.model import PulsarNoise, spin_noise
from ..noise.timing_columns import SpareColumn, spare_columns, with_column
from .fit.pulsar_fit import fit_pulsar
from .fit.usual_white import usual_white
from .posterior.likelihood import PulsarLikelihood
from .thresholds import ADVISED_P_VALUE
from .timing_errors import chi2_gains
from .timing_fit import with_columns

_ALWAYS_KEPT = ("PX",)
_DROPPABLE = re.compile(r"PX|F2|FD\d|FB[1-9]\d*|PBDOT|A1DOT|EDOT|OMDOT|EPS[12]DOT|H3|M2")
_SHAPE_OF_THE_SHAPIRO_DELAY = ("SINI", "H4", "STIGMA", "SHAPMAX")
# In χ² at fixed noise. Below the first no refit could make a parameter significant, nor above the second undo one.
_WORTH_A_REFIT, _BEYOND_DOUBT = 5.0, 60.0
_MOST_ADDED = 8


class ParameterTest(NamedTuple):
    """`p_value` is the chance that noise alone gains as much by this parameter."""

    parameter: str
    p_value: float
    advice: Literal["add", "drop", "keep"]  # "keep" leaves the model as it is
    backend: str = ""  # of a JUMP


def parameter_tests(pulsar: Pulsar, noise: PulsarNoise, values: Mapping[str, float]) -> list[ParameterTest]:
    """Each parameter is tested with those that are advised before it, so that one fault is not found twice.

    Args:
        pulsar: at its best fit.
        noise: its model, which is given red and white noise to refit if it has none.
        values: of the fitted parameters, in the units of their design columns.
    """
    tests, free = [], _free_noise(pulsar, noise)
    stated, doubted = list(values), set[str]()
    while spare := [each for each in spare_columns(pulsar) if each.name not in doubted]:
        gains = chi2_gains(whitener_of(pulsar, noise), noise, spare)
        p_values = np.array([_p_value(gain, each) for gain, each in zip(gains, spare, strict=True)])
        best = spare[int(np.argmax(gains))]
        if gains.max() < _WORTH_A_REFIT or len(doubted) >= _MOST_ADDED:
            tests += [ParameterTest(each.key, p, "keep", each.backend) for each, p in zip(spare, p_values, strict=True)]
            break
        gain, free = _gain_with_refits(pulsar, best, free)
        is_advised = _p_value(gain, best) < ADVISED_P_VALUE
        tests.append(ParameterTest(best.key, _p_value(gain, best), "add" if is_advised else "keep", best.backend))
        doubted.add(best.name)
        pulsar, noise = with_column(pulsar, best) if is_advised else pulsar, free
    present = (name for name in stated if _DROPPABLE.fullmatch(name) and _is_last_of_its_series(name, pulsar))
    return tests + [_drop_test(pulsar, name, values[name], noise, free) for name in present]


def _p_value(gain: float, spare: SpareColumn) -> float:
    return float(chdtrc(spare.columns.shape[1], max(gain, 0)))


def _is_last_of_its_series(name: str, pulsar: Pulsar) -> bool:
    match = re.fullmatch(r"(F|FD|FB)(\d+)", name)
    return not (match and f"{match[1]}{int(match[2]) + 1}" in pulsar.parameters)


def _free_noise(pulsar: Pulsar, noise: PulsarNoise) -> PulsarNoise:
    if not (noise.intrinsic and noise.intrinsic.is_diagonal):
        noise = noise.with_terms(spin_noise(FourierBasis(pulsar.span, DEFAULT_RED_MODES)))
    return with_continuous_spin_noise(noise.with_white(noise.white or usual_white(pulsar)), pulsar.span)


def _gain_with_refits(pulsar: Pulsar, spare: SpareColumn, noise: PulsarNoise) -> tuple[float, PulsarNoise]:
    """Twice the gain in ln L, and the noise of the model that this favours."""
    with_it = fit_pulsar(PulsarLikelihood(with_column(pulsar, spare), noise), noise).noise
    at_that_noise = float(chi2_gains(whitener_of(pulsar, with_it), with_it, [spare])[0])
    likelihood = PulsarLikelihood(pulsar, with_it)
    without = fit_pulsar(likelihood, with_it)
    taken_up = 2 * max(without.log_likelihood - likelihood(likelihood.parameters_of(with_it))[0], 0)
    gain = at_that_noise - taken_up
    return gain, with_it if _p_value(gain, spare) < ADVISED_P_VALUE else without.noise


def _drop_test(pulsar: Pulsar, name: str, value: float, noise: PulsarNoise, free: PulsarNoise) -> ParameterTest:
    column = pulsar.design_matrix[:, pulsar.parameters.index(name)]
    gone = {name, *(_SHAPE_OF_THE_SHAPIRO_DELAY if name in ("H3", "M2") else ())}
    at_zero = replace(with_columns(pulsar, set(pulsar.parameters) - gone), residuals=pulsar.residuals + value * column)
    spare = SpareColumn(name, column[:, None])
    gain = float(chi2_gains(whitener_of(at_zero, noise), noise, [spare])[0])
    is_kept = name in _ALWAYS_KEPT or (name == "M2" and "KIN" in pulsar.parameters)
    if _WORTH_A_REFIT < gain < _BEYOND_DOUBT and not is_kept:
        gain = _gain_with_refits(at_zero, spare, free)[0]
    p_value = _p_value(gain, spare)
    return ParameterTest(name, p_value, "keep" if is_kept or p_value < ADVISED_P_VALUE else "drop")
