"""Phases, barycentric times and the design matrix from PINT, on one chain of delays."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...data.units import DAY
from ...support.errors import InputError, require
from ...support.types import Array
from .internals import shortcuts_hold
from .memo import worked_out_once


class Evaluated(NamedTuple):
    """`columns` are seconds of residual for one unit of each fitted parameter, and `dm_column` for one of DM."""

    whole_turns: Array
    fractions: Array
    spin_frequencies: Array
    times: Array
    frequencies: Array
    columns: dict[str, Array]
    dm_column: Array


def position_of(model: Any) -> Array:
    require(hasattr(model, "ssb_to_psb_xyz_ICRS"), "the timing model has no position; add astrometry")
    return np.asarray(model.ssb_to_psb_xyz_ICRS().value, dtype=float).reshape(3)


def wind_power_of(model: Any) -> float:
    """The power of the distance from the Sun as which the model's solar wind thins out."""
    return float(model.SWP.value) if "SWM" in model.params and model.SWM.value == 1 else 2.0


def rotation_to_ecliptic(model: Any) -> Array:
    from pint.pulsar_ecliptic import OBL

    cosine, sine = np.cos(OBL[model.ECL.value]).value, np.sin(OBL[model.ECL.value]).value
    return np.array([[1, 0, 0], [0, cosine, sine], [0, -sine, cosine]])


def add_ecliptic_velocity(model: Any, toas: Any) -> None:
    """A rotation of a column at hand, for which PINT would place the observatory all over again."""
    if "AstrometryEcliptic" in model.components:
        toas.table["ssb_obs_vel_ecl"] = toas.table["ssb_obs_vel"].quantity @ rotation_to_ecliptic(model).T


def evaluate(model: Any, toas: Any, where: Callable[[str], str], *, interpolates: bool = False) -> Evaluated:
    """`where` gives the place of a parameter, for a message. `interpolates` is that of `worked_out_once`."""
    from pint.utils import taylor_horner_deriv

    noise = set(model.get_params_of_component_type("NoiseComponent"))
    free = [name for name in model.free_params if name not in noise and name != "PHOFF"]
    unfittable = sorted(set(free) - set(model.fittable_params))
    if unfittable:
        raise InputError(
            f"{where(unfittable[0])}: PINT cannot fit {', '.join(unfittable)}; set the fit flag to 0, or use "
            "`timing='tempo2'`"
        )
    add_ecliptic_velocity(model, toas)
    spin = float(model.F0.value)

    def column(name: str) -> Array:
        derivative = model.d_phase_d_param(
            toas, chain.total_delay, name, **({"chain": chain} if shortcuts_hold() else {})
        )
        return np.asarray(-derivative.to_value(model[name].units ** -1) / spin, dtype=float)

    with worked_out_once(model, toas, interpolates=interpolates) as chain:
        phase = model.phase(toas, abs_phase=False)
        columns = {"Offset": np.full(len(toas), 1 / spin)} | {name: column(name) for name in free}
        dm_column = column("DM") if "DispersionDM" in model.components else np.zeros(len(toas))
    before_orbit = (
        delay
        for component, delay in zip(model.DelayComponent_list, chain.acc_delays, strict=True)
        if component.category.startswith("pulsar_system")
    )
    times = np.asarray(toas.table["tdbld"]) * DAY - next(before_orbit, chain.total_delay).to_value("s")
    spin_terms = [0.0, *(float(term.value) for term in model.get_spin_terms())]
    return Evaluated(
        whole_turns=np.asarray(phase.int.value),
        fractions=np.asarray(phase.frac.value, dtype=float),
        spin_frequencies=taylor_horner_deriv(model.get_dt(toas, 0).to_value("s").astype(float), spin_terms),
        times=times.astype(float),
        frequencies=np.asarray(model.barycentric_radio_freq(toas).to_value("MHz"), dtype=float),
        columns=columns,
        dm_column=dm_column,
    )


def counted_turns(evaluated: Evaluated, pulse_numbers: Array, added_turns: Array) -> Array:
    """Residual phases against given pulse numbers, whose origin is arbitrary."""
    whole = evaluated.whole_turns - pulse_numbers
    return np.asarray(whole - np.median(whole), dtype=float) + evaluated.fractions + added_turns


def residuals_of(evaluated: Evaluated, turns: Array) -> Array:
    return (turns - np.median(turns)) / evaluated.spin_frequencies


def dm_derivatives(model: Any, toas: Any, names: list[str]) -> dict[str, Array]:
    """The change of the model's DM with each of these parameters that moves it."""
    return {name: np.asarray(model.d_dm_d_param(toas, name).value, float) for name in names if name in model.dm_derivs}


def stack_columns(columns: dict[str, Array], names: list[str], rows: Array) -> Array:
    """The named columns at these rows, zero where `columns` has none."""
    matrix = np.zeros((len(rows), len(names)))
    for index, name in enumerate(names):
        if name in columns:
            matrix[:, index] = columns[name][rows]
    return matrix
