"""Iterate the weighted least-squares fit, on the par file's own text, until it has converged."""

from typing import NamedTuple

import numpy as np

from ...data.pulsar import Pulsar
from ...engine.design import least_squares, post_fit, weighted_rms
from ...support.errors import InputError, Note
from ..timing_files.par import ParFile
from .timer import Timer

_MOST_ITERATIONS = 12
_CONVERGED = 1e-2  # gain in χ², in units of the reduced χ²
# Far from linear when poorly measured. They stay in the design matrix even when a step has to hold them.
DELICATE: tuple[str, ...] = ("SINI", "M2", "H3", "H4", "STIGMA", "KIN", "KOM", "SHAPMAX", "MTOT")


class Refit(NamedTuple):
    par: ParFile
    pulsar: Pulsar
    notes: list[Note]


def _chi2(pulsar: Pulsar, columns: list[int]) -> float:
    rest = post_fit(pulsar.data_design[:, columns], pulsar.data, pulsar.data_errors)
    return float(np.sum((rest / pulsar.data_errors) ** 2))


def _free_columns(pulsar: Pulsar) -> list[int]:
    """The columns that no line of the par file holds, and that therefore stay linear."""
    return [pulsar.parameters.index(name) for name in pulsar.origin.added_columns]


def refit(timer: Timer, par: ParFile) -> Refit:
    pulsar = first = timer.connected_pulsar(par)
    converged = False
    for _ in range(_MOST_ITERATIONS):
        current, best = _chi2(pulsar, _free_columns(pulsar)), _chi2(pulsar, list(range(len(pulsar.parameters))))
        converged = current - best < _CONVERGED * max(1, best / len(pulsar.data))
        stepped = None if converged else _step(timer, par, pulsar, current)
        if stepped is None:
            break
        par, pulsar = stepped
    before, after = (weighted_rms(each.residuals, each.errors) * 1e6 for each in (first, pulsar))
    text = f"refitted by weighted least squares, from {before:.4g} to {after:.4g} us rms"
    notes = [Note("mend", pulsar.name, text, code="refitted by weighted least squares")]
    if not converged:
        text = (
            f"the refit stopped short: a linear fit would lower chi2 by {current - best:.3g} more; check whether it "
            "wants a parameter such as SINI or M2 outside its physical range"
        )
        notes.append(Note("warning", pulsar.name, text, "refit"))
    return Refit(par, pulsar.with_notes(*notes), notes)


def _step(timer: Timer, par: ParFile, pulsar: Pulsar, current: float) -> tuple[ParFile, Pulsar] | None:
    handles = dict(timer.handles)
    for held, length in (((), 1.0), (DELICATE, 1.0), (DELICATE, 0.3), (DELICATE, 0.1)):
        moving = [index for index, name in enumerate(pulsar.parameters) if name not in held]
        errors = pulsar.data_errors
        offsets = least_squares(pulsar.data_design[:, moving] / errors[:, None], pulsar.data / errors)
        names = (pulsar.parameters[index] for index in moving)
        steps = {handles[name]: length * offset for name, offset in zip(names, offsets, strict=True) if name in handles}
        trial = par.stepped(steps)
        try:
            moved = timer.pulsar(trial)
        except InputError:  # the step left the physical range
            continue
        if _chi2(moved, _free_columns(moved)) < current - _CONVERGED / 10:
            return trial, moved
    return None
