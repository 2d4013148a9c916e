"""Where a pulsar's search starts, and what it has changed of a model that was stated."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...data.pulsar import Pulsar
from ...data.units import DAY
from ...engine.plan import whitener_of
from ...noise.bases import FourierBasis
from ...noise.model import NoiseModel, PulsarNoise, spin_noise
from ...noise.process import Process
from ...noise.timing_columns import with_column
from ...noise.waveforms import Waveform
from ...support.errors import Note
from .. import thresholds, timing_errors
from ..fit.usual_white import usual_white, with_equads_as
from .pulsar_search import refitted
from .steering import Steering
from .terms.base import SPIN_NOISE, candidates, has_bands
from .terms.dispersion import dm_noise, is_taken_by_dmx
from .white_priors import with_telescope_priors

_WORTH_A_REFIT = 9.0  # in χ² at noise that was fitted without the parameter, and so has absorbed much of it


def starting_noise(pulsar: Pulsar, stated: PulsarNoise, basis: FourierBasis, steering: Steering) -> PulsarNoise:
    """The usual white noise, at any stated values; the stated terms; spin and DM noise; and what is required."""
    known = {(term.kind, term.rows(pulsar).tobytes()): term for term in with_equads_as("tnequad", stated).white}
    usual = with_equads_as("tnequad", PulsarNoise(tuple(usual_white(pulsar)))).white
    white = [replace(term, value=known.get((term.kind, term.rows(pulsar).tobytes()), term).value) for term in usual]
    spin = stated.intrinsic or spin_noise(basis)
    terms = {spin.name: (SPIN_NOISE.name, spin if spin.basis else replace(spin, basis=basis))}
    for term, process in candidates(pulsar):
        is_usual = term.is_standing and has_bands(pulsar) and not is_taken_by_dmx(pulsar)
        if is_usual or stated.find(process.name) or steering.requires(pulsar.name, term.name, process.name):
            own = stated.find(process.name)
            terms[process.name] = term.name, own.in_enterprise_units() if isinstance(own, Process) else process
    others: list[Process | Waveform] = [*stated.processes, *stated.waveforms]
    kinds: dict[str, tuple[str, Process | Waveform]] = {each.name: (_kind_of(each), each) for each in others}
    kinds.update(terms)
    kept = (each for kind, each in kinds.values() if not steering.forbids(pulsar.name, kind, each.name))
    return with_telescope_priors(PulsarNoise((*white, *kept), complete=True))


def _kind_of(term: Process | Waveform) -> str:
    return term.shape if isinstance(term, Waveform) else getattr(term.basis, "name", term.name)


def keeps_silent_dm_noise(pulsar: Pulsar, noise: PulsarNoise, steering: Steering) -> bool:
    """In one band DM noise is red noise by another name. It stays, silent, for the draws to weigh."""
    name = dm_noise(pulsar).name
    is_barred = noise.find(name) or steering.forbids(pulsar.name, "dm", name)
    return not (has_bands(pulsar) or is_barred or is_taken_by_dmx(pulsar))


def lacking_parameters(pulsar: Pulsar, noise: PulsarNoise) -> list[str]:
    """The timing parameters that are plain once the noise has been fitted with them."""
    names: list[str] = []
    while len(names) < thresholds.MOST_LACKING_PARAMETERS and (spare := timing_errors.candidates(pulsar)):
        gains = timing_errors.chi2_gains(whitener_of(pulsar, noise), noise, spare)
        if gains.max() < _WORTH_A_REFIT:
            break
        best = spare[int(np.argmax(gains))]
        fuller = with_column(pulsar, best)
        quieter = refitted(fuller, noise, None)[1]
        if (
            timing_errors.chi2_gains(whitener_of(pulsar, quieter), quieter, [best])[0]
            < thresholds.LACKING_PARAMETER_CHI2
        ):
            break
        pulsar, noise, names = fuller, quieter, [*names, best.name]
    return names


def beside_the_stated(
    rows: list[dict[str, Any]], pulsar: Pulsar, kept: PulsarNoise, stated: NoiseModel
) -> list[dict[str, Any]]:
    """Each row with whether its term was `stated`, and whether the search has `changed` that by adding or dropping it.

    A stated term of a kind that the search does not weigh gets a row too.
    """
    own, listed = stated[pulsar.name], {row["name"] for row in rows}
    others: list[Process | Waveform] = [*own.processes, *own.waveforms]
    for term in (each for each in others if each.name not in listed):
        head = {"pulsar": pulsar.name, "term": _kind_of(term), "name": term.name or _kind_of(term)}
        rows = [*rows, {**head, "probability": None, "kept": bool(kept.find(term.name)), "stated": True}]
    seen, junk = pulsar.observations or pulsar, stated.outliers.get(pulsar.name)
    junk_dates = set((seen.times[junk.mask(pulsar)] / DAY).tolist()) if junk else set()
    for row in rows:
        row.setdefault("stated", row["mjd"] in junk_dates if "mhz" in row else bool(own.find(row["name"])))
        row["changed"] = row["stated"] != row["kept"]
    return rows


def change_notes(rows: Iterable[Mapping[str, Any]]) -> list[Note]:
    changes: dict[str, list[str]] = {}
    for row in (each for each in rows if each["changed"]):
        changes.setdefault(row["pulsar"], []).append(f"{'added' if row['kept'] else 'dropped'} {row['name']}")
    notes = [
        Note("info", name, f"the search has {', '.join(dict.fromkeys(own))}", "noise") for name, own in changes.items()
    ]
    return notes or [Note("info", "", "the search has kept the stated terms, and found no others", "noise")]
