"""A pulsar from a libstempo object, which stays unchanged."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...data.flags import Flags
from ...data.pulsar import NoiseLine, Observations, Origin, Pulsar
from ...data.units import DAY
from ...support.errors import Note
from ...support.types import Array
from ..text_files.lines import parse_number
from ..timing_files.par import Statement, is_noise_key, read_par
from ..timing_files.phase import require_connected

_OBLIQUITY = np.radians(84381.4059 / 3600)  # tempo2's


def _unscaled(errors: Array, statements: Sequence[Statement]) -> Array:
    """libstempo keeps a backend's EFAC and EQUAD out of the errors, but not the global ones."""
    values = {each.key: parse_number(each.word, each.key) for each in statements if each.key.startswith("TNGLOBALE")}
    if values.get("TNGLOBALEQ"):
        errors = np.sqrt((errors**2 - 100 ** values["TNGLOBALEQ"]).clip(0))
    return errors / (values.get("TNGLOBALEF") or 1.0)


def from_libstempo(pulsar: Any) -> Pulsar:
    """A pulsar from a libstempo `tempopulsar`, less the TOAs that tempo2 leaves out of its fit.

    Args:
        pulsar: libstempo's object, whose residuals and design matrix are taken as they stand.
    """
    name = pulsar.name
    kept = ~np.asarray(pulsar.deletedmask(), dtype=bool)
    present = pulsar.pars(which="set")
    for key, sign in (("START", 1), ("FINISH", -1)):
        if key in present and pulsar[key].fit:
            kept &= sign * np.asarray(pulsar.stoas - pulsar[key].val, dtype=float) > -1e-5
    residuals, design = np.array(pulsar.residuals(), dtype=float), np.array(pulsar.designmatrix(), dtype=float)
    position = np.array(pulsar.psrPos, dtype=float).mean(axis=0)
    if "ELONG" in present:
        cosine, sine = np.cos(_OBLIQUITY), np.sin(_OBLIQUITY)
        position = np.array([[1, 0, 0], [0, cosine, -sine], [0, sine, cosine]]) @ position
    par = Path(pulsar.parfile)
    statements = read_par(par).statements if par.is_file() else []
    flags: Mapping[str, Any] = {flag: np.array(pulsar.flagvals(flag), dtype=str) for flag in pulsar.flags()}
    notes = [] if kept.all() else [Note("ignored", name, f"{np.sum(~kept)} TOAs that tempo2 marks as deleted")]
    if "pp_dm" in flags:
        notes.append(Note("warning", name, "wideband DMs are not used with tempo2; load the files through PINT"))
    if not par.is_file():
        notes.append(Note("warning", name, f"{par} is gone, so its noise statements are not known"))
    frequencies = np.array(pulsar.ssbfreqs(), dtype=float) / 1e6
    parameters = ("Offset", *pulsar.pars())
    converted = Pulsar(
        name=name,
        position=position,
        times=np.array(pulsar.toas() * DAY, dtype=float),
        residuals=residuals,
        errors=_unscaled(np.array(pulsar.toaerrs, dtype=float) * 1e-6, statements),
        frequencies=np.where(frequencies > 0, frequencies, np.inf),
        design_matrix=design,
        flags=Flags.encode(flags),
        parameters=parameters if len(parameters) == design.shape[1] else (),
        observations=Observations(
            np.array(pulsar.telescope(), dtype=str), np.array(pulsar.stoas * DAY, float), np.array(pulsar.freqs, float)
        ),
        origin=Origin(
            timing="tempo2",
            ephemeris=pulsar.ephemeris,
            tempo2_dialect=True,
            spin_frequency=float(pulsar["F0"].val),
            pulse_numbers="pn" in flags,
            added_columns=("Offset",),
            noise_lines=tuple(
                NoiseLine(s.key, s.fields, f"{par.name} line {s.line}") for s in statements if is_noise_key(s.key)
            ),
        ),
    )
    converted = converted.take(np.flatnonzero(kept)).with_notes(*notes)
    return require_connected(converted)
