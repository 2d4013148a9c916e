"""Why two versions of a data set differ: what their inputs show, then what their residuals' shape does."""

from collections.abc import Sequence
from typing import Any, get_args

import numpy as np

from ...adapters.timing_files.par import is_noise_key
from ...data.pulsar import Pulsar, origins_of
from ...noise.model import NoiseModel
from .matched import CauseKind, MatchedPulsar
from .noise_causes import add_noise_causes
from .package_causes import add_package_causes
from .parameter_causes import add_fitted_columns, add_inferred_parameters, add_stated_parameters, loaded_par
from .shapes import add_inferred_shapes
from .stated_causes import add_stated_causes, lone_toas

_MAY_MOVE_RESIDUALS = ("ephemeris", "time_standard", "parameter")
_TIMING_FLAGS = ("site", "frequency", "backend", "to", "addsat", "radd", "padd", "phase", "pn", "pnadd", "dm", "dmo")


def find_causes(
    pairs: Sequence[MatchedPulsar], lone: dict[str, list[Pulsar]], noises: Sequence[NoiseModel] | None
) -> list[dict[str, Any]]:
    """One row for each cause and pulsar. `lone` are the pulsars that only side A or B has."""
    rows = [
        row for side, own in lone.items() for each in own for row in lone_toas(each, np.empty(0, int), side, each.name)
    ]
    for pair in pairs:
        rows += lone_toas(pair.whole_a, pair.rows_a, "A", pair.whole_a.name)
        rows += lone_toas(pair.whole_b, pair.rows_b, "B", pair.whole_a.name)
    pairs, without_par_files, not_timed_here = [pair for pair in pairs if len(pair.rows_a)], [], []
    for pair in pairs:
        add_stated_causes(pair)
        if noises:
            add_noise_causes(pair, *noises, same_toas=not rows)
        if not add_stated_parameters(pair):
            add_fitted_columns(pair)
            without_par_files.append(pair)
        add_package_causes(pair)
        if not (pair.a.corrections and pair.b.corrections):
            not_timed_here.append(pair)
    for pair, free in zip(not_timed_here, add_inferred_shapes(not_timed_here), strict=True):
        # What the fit absorbs of any other cause would pass for a change of parameters.
        is_settled = not (
            _unsized(pair, ("ephemeris", "time_standard")) or pair.is_notable(pair.post_fit(pair.remainder))
        )
        if is_settled and any(pair is each for each in without_par_files):
            add_inferred_parameters(pair, free)
    for pair in pairs:
        _close(pair)
        rows += pair.causes
    return sorted(rows, key=lambda row: (get_args(CauseKind).index(row["kind"]), row["pulsar"]))


def _unsized(pair: MatchedPulsar, kinds: Sequence[str]) -> list[dict[str, Any]]:
    return [cause for cause in pair.causes if cause["kind"] in kinds and cause["size"] is None]


def _may_move_residuals(pair: MatchedPulsar, flag: str) -> bool:
    """Whether a timing package computes with the flag, or a par file selects by it; without par files, any may."""
    pars = [loaded_par(origin) for origin in origins_of([pair.a, pair.b])]
    selecting = {
        each.fields[0]
        for par in filter(None, pars)
        for each in par.statements
        if each.fields and not is_noise_key(each.key)
    }
    return flag in _TIMING_FLAGS or f"-{flag}" in selecting or not any(pars)


def _close(pair: MatchedPulsar) -> None:
    """What is left goes to a named cause whose effect could not be worked out, and else is unexplained."""
    rest, open_causes = pair.post_fit(pair.remainder), _unsized(pair, _MAY_MOVE_RESIDUALS)
    if len(open_causes) == 1:
        open_causes[0] |= pair.sizes(pair.remainder - np.median(pair.remainder))
    if open_causes or not pair.is_notable(rest):
        return
    largest = np.abs(rest) > 0.3 * np.abs(rest).max()
    for cause in (each for each in _unsized(pair, ["flags"]) if _may_move_residuals(pair, each["name"])):
        backends = pair.a.backends.values[np.unique(pair.a.backends.codes[largest])]
        if pair.a.corrections and pair.b.corrections or set(backends.tolist()) <= set(cause["backends"]):
            cause |= pair.sizes(rest)
            return
    text = "the residuals differ after the timing fit, most on these dates, for no cause that was found"
    pair.add("unexplained", "residuals", text, largest, **pair.sizes(rest))
