"""A pulsar from PINT's objects in memory, which stay unchanged."""

import copy
from pathlib import Path
from typing import Any

import numpy as np

from ...data.flags import Flags
from ...data.pulsar import DMMeasurements, NoiseLine, Observations, Origin, Pulsar, SunGeometry
from ...data.units import DAY
from ...support.errors import require
from ...support.types import Array
from ..noise_files.par_noise import centred
from ..text_files.lines import TextFile, split_lines
from ..timing_files.par import ParFile
from ..timing_files.phase import nearest_turns, require_connected
from .evaluate import counted_turns, dm_derivatives, evaluate, position_of, residuals_of, stack_columns, wind_power_of
from .session import pint_session
from .sites import with_site_name


def from_pint(model: Any, toas: Any) -> Pulsar:
    """A pulsar from PINT's `(model, toas)`, with the noise statements of the model.

    Args:
        model: a PINT `TimingModel`. Its free parameters give the design matrix.
        toas: its `TOAs`, narrowband or wideband.
    """
    require(model.UNITS.value != "TCB", "the timing model is in TCB; load it with allow_tcb=True to convert it")
    with pint_session(offline=False):
        model, toas = copy.deepcopy(model), copy.copy(toas)
        toas.table = toas.table.copy(copy_data=False)  # PINT adds columns as it works
        name = model.PSR.value or "unnamed"
        evaluated = evaluate(model, toas, lambda parameter: name)
        noise_text = "".join(part.print_par() for part in getattr(model, "NoiseComponent_list", []))
        if "TNCHROMIDX" in model.params:  # kept with the chromatic delay, but the chromatic noise's index too
            noise_text += model.TNCHROMIDX.as_parfile_line()
        rows = list(toas.table["flags"])
        flags = Flags.encode(
            {key: [row.get(key, "") for row in rows] for key in dict.fromkeys(k for r in rows for k in r)}
        )
        columns = evaluated.columns | _unfitted_jump_blocks(model, flags)
        dm = _pint_wideband(model, toas, flags, list(columns))
        position = position_of(model)
    added = np.asarray(toas.table["delta_pulse_number"], dtype=float)
    numbers = np.asarray(toas.table["pulse_number"]) if "pulse_number" in toas.table.colnames else np.array(np.nan)
    numbered = bool(np.isfinite(numbers).all()) and model.TRACK.value != "0"
    turns = counted_turns(evaluated, numbers, added) if numbered else nearest_turns(evaluated.fractions + added)
    errors = toas.get_errors().to_value("s").astype(float)
    require((errors > 0).all(), f"{name}: TOA {np.argmin(errors > 0) + 1} has an error that is zero or NaN; correct it")
    statements = ParFile(TextFile(Path(name), split_lines(noise_text))).statements
    parallax, parallax_error = (
        (float(model.PX.value or 0), float(model.PX.uncertainty_value or 0)) if "PX" in model.params else (0.0, 0.0)
    )
    pulsar = Pulsar(
        name=name,
        position=position,
        times=evaluated.times,
        residuals=residuals_of(evaluated, turns),
        errors=errors,
        frequencies=evaluated.frequencies,
        design_matrix=np.column_stack(list(columns.values())),
        flags=flags,
        parameters=tuple(columns),
        observations=Observations(
            np.array(toas.table["obs"]), toas.get_mjds().value * DAY, np.array(toas.get_freqs().to_value("MHz"))
        ),
        dm=dm,
        sun=_sun(toas, position),
        origin=Origin(
            timing="pint",
            ephemeris=toas.ephem and toas.ephem.upper(),
            spin_frequency=float(model.F0.value),
            spin_derivative=float(model.F1.value or 0) if "F1" in model.params else None,
            spin_epoch=float(model.PEPOCH.value or 0) * DAY or None,
            pulse_numbers=numbered,
            wind_power=wind_power_of(model),
            distance=1 / parallax if parallax > max(3 * parallax_error, 0) else None,
            added_columns=("Offset", *(key for key in columns if key.startswith("TIM_JUMP"))),
            noise_lines=tuple(with_site_name(NoiseLine(s.key, s.fields, f"{name}'s model")) for s in statements),
        ),
    )
    return require_connected(centred(pulsar))


def _sun(toas: Any, position: Array) -> SunGeometry | None:
    """The observatory stands in for the Earth's centre, which moves a solar-wind delay by 4e-5 of itself."""
    site, to_sun = (toas.table[name].quantity.to_value("km") / 299792.458 for name in ("ssb_obs_pos", "obs_sun_pos"))
    return SunGeometry(site + to_sun, site, np.tile(position, (len(site), 1))) if site.any(axis=1).all() else None


def _unfitted_jump_blocks(model: Any, flags: Flags) -> dict[str, Array]:
    """Columns for the tim file's JUMP blocks, which PINT leaves as flags until it is asked."""
    if "tim_jump" not in flags:
        return {}
    known = {model[name].key_value[0] for name in model.params if getattr(model[name], "key", None) == "-tim_jump"}
    blocks = flags["tim_jump"]
    return {f"TIM_JUMP{block}": -1.0 * (blocks == block) for block in np.unique(blocks) if block and block not in known}


def _pint_wideband(model: Any, toas: Any, flags: Flags, names: list[str]) -> DMMeasurements | None:
    if "pp_dm" not in flags:
        return None
    rows = np.flatnonzero(flags["pp_dm"] != "")
    require("pp_dme" in flags and all(flags["pp_dme"][rows]), "every -pp_dm flag needs an error in -pp_dme; add it")
    measured, errors = (flags[key][rows].astype(float) for key in ("pp_dm", "pp_dme"))
    residuals = np.asarray(measured - model.total_dm(toas).value[rows], dtype=float)
    return DMMeasurements(rows, residuals, errors, stack_columns(dm_derivatives(model, toas, names), names, rows))
