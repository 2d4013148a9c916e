"""Two versions of one data set, side by side."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..adapters.noise_files.sources import NoiseSource
from ..conventions import DAY, Array
from ..engine.array import ArrayModel
from ..engine.design import post_fit, weighted_rms
from ..engine.filters import Filtered
from ..errors import Note, require
from ..noise.bases import KernelBasis
from ..provenance import provenance
from ..pulsar import Pulsar, canonical_name, same_pulsar, sorted_by_name, time_range
from ..report.results import Comparison
from ..statistics.shared.pairs import Pairs
from .analysis import Analysis
from .notes import gathered_notes, misfit_notes

# Packages differ over whether a site time includes TIME offsets of a second or so; TCB is 20 s from TDB.
_SITE_SECONDS, _BARYCENTRE_SECONDS = 2.5, 30.0
_FREQUENCY_SHARE = 2e-5
_NEIGHBOURS = 6
_MOST_PLOTTED = 400


def match_toas(first: Pulsar, second: Pulsar) -> tuple[Array, Array]:
    """Rows of the TOAs that the two share, by time and frequency, each used once and the closest first."""
    from scipy.spatial import cKDTree

    at_site = first.observations is not None and second.observations is not None

    def places(pulsar: Pulsar) -> Array:
        times = (
            pulsar.observations.times / _SITE_SECONDS
            if at_site and pulsar.observations
            else pulsar.times / _BARYCENTRE_SECONDS
        )
        # The error only breaks ties, between backends that recorded the same pulse.
        return np.column_stack(
            [times, np.log(pulsar.frequencies.clip(max=1e9)) / _FREQUENCY_SHARE, 1e-3 * np.log(pulsar.errors)]
        )

    distances, neighbours = cKDTree(places(second)).query(places(first), _NEIGHBOURS, distance_upper_bound=1.0)
    partner, taken = np.full(len(first.times), -1), set()
    for flat in np.argsort(distances, axis=None, kind="stable")[: np.isfinite(distances).sum()].tolist():
        row, other = flat // _NEIGHBOURS, int(neighbours.flat[flat])
        if partner[row] < 0 and other not in taken:
            partner[row] = other
            taken.add(other)
    rows = np.flatnonzero(partner >= 0)
    return rows, partner[rows]


def _difference(first: Pulsar, second: Pulsar) -> dict[str, Any]:
    """Each side is fitted with its own timing model, on the shared TOAs and with the first side's weights."""
    rows, partners = match_toas(first, second)
    row: dict[str, Any] = {
        "a": first.name,
        "b": second.name,
        "toas_a": len(first.times),
        "toas_b": len(second.times),
        "matched": len(rows),
        "position_offset": 2 * np.arcsin(np.linalg.norm(first.position - second.position) / 2),
        "rms_difference": None,
        "max_difference": None,
        "mjd": [],
        "difference": [],
    }
    if len(rows):
        errors = first.errors[rows]
        ours, theirs = (
            post_fit(each.design_matrix[at], each.residuals[at], errors)
            for each, at in ((first, rows), (second, partners))
        )
        difference = theirs - ours
        shown = np.argsort(first.times[rows])[:: -(-len(rows) // _MOST_PLOTTED)]
        row |= {"rms_difference": weighted_rms(difference, errors), "max_difference": np.abs(difference).max()}
        row |= {"mjd": first.times[rows][shown] / DAY, "difference": difference[shown]}
    return row


def _match_pulsars(first: Sequence[Pulsar], second: Sequence[Pulsar]) -> dict[int, int]:
    """By name, and then, as for a B and a J name, by position and spin."""
    names = {canonical_name(pulsar.name): index for index, pulsar in enumerate(second)}
    matches = {index: names[canonical_name(p.name)] for index, p in enumerate(first) if canonical_name(p.name) in names}
    for index, pulsar in enumerate(first):
        free = [
            place for place, other in enumerate(second) if place not in matches.values() and same_pulsar(pulsar, other)
        ]
        if index not in matches and len(free) == 1:
            matches[index] = free[0]
    return dict(sorted(matches.items()))


def compare(
    a: Sequence[Pulsar],
    b: Sequence[Pulsar],
    *,
    noise_a: NoiseSource = "par",
    noise_b: NoiseSource = "par",
    **options: Any,
) -> Comparison:
    """Match pulsars and TOAs, and give the residual differences, both statistics and each pulsar's part in the gap.

    Other keywords are those of `Analysis`, for both sides.
    """
    a, b = sorted_by_name(a), sorted_by_name(b)
    matches = _match_pulsars(a, b)
    require(matches, "the two sides share no pulsar; give two versions of one data set")
    notes, statistics, analyses, files = [], {}, [], dict[str, str]()
    by_side = {}
    for side, pulsars, noise in (("a", a, noise_a), ("b", b, noise_b)):
        own = gathered_notes(pulsars)
        if len(pulsars) > 1:
            analysis = Analysis(pulsars, noise, **options)
            analyses.append(analysis)
            files |= analysis.noise.files
            own = gathered_notes(analysis.pulsars, analysis.noise.notes, analysis.notes, misfit_notes(analysis.model))
            statistics[side] = analysis.estimate._asdict() | {
                "snr": analysis.estimate.snr,
                "p_value": analysis.null_distribution().survival(analysis.estimate.snr),
                "common_amplitude": analysis.model.amplitude,
                "noise": analysis.noise.describe(),
            }
        by_side[side] = own
        if len(pulsars) == 1:
            notes.append(Note("info", "", f"side {side.upper()} has one pulsar, and so no statistic"))
    shared = set(by_side["a"]) & set(by_side["b"])
    notes += [
        note if note in shared else replace(note, text=f"in {side.upper()}, {note.text}")
        for side, own in by_side.items()
        for note in own
    ]
    return Comparison.create(
        pulsars=[_difference(a[first], b[second]) for first, second in matches.items()],
        only_a=[pulsar.name for index, pulsar in enumerate(a) if index not in matches],
        only_b=[pulsar.name for index, pulsar in enumerate(b) if index not in matches.values()],
        statistics={side: statistics.get(side) for side in "ab"},
        swaps=_swaps(analyses[0], analyses[1], matches) if len(analyses) == 2 else [],
        notes=list(dict.fromkeys(notes)),
        provenance=provenance([*a, *b], {}, files),
    )


def _swaps(first: Analysis, second: Analysis, matches: dict[int, int]) -> list[dict[str, Any]]:
    """What A's S/N does when one pulsar alone becomes as it is in B: changed, dropped or added. Largest first."""
    start, span = time_range([*first.pulsars, *second.pulsars])
    kernel = KernelBasis(start, span, max(first.model.kernel.modes, second.model.kernel.modes))
    shared: dict[str, Any] = {
        "gamma": first.gamma,
        "modes": first.model.fourier_modes,
        "span": first.model.span,
        "kernel": kernel,
    }
    ours, theirs = (
        ArrayModel(each.pulsars, each.noise, amplitude=each.model.amplitude, jobs=first.jobs, **shared).filtered()
        for each in (first, second)
    )
    width = max(ours.z.shape[1], theirs.z.shape[1])

    def joined(name: str) -> Array:
        parts = [getattr(each, name) for each in (ours, theirs)]
        return np.concatenate(
            [np.pad(part, [(0, 0)] * (part.ndim - 1) + [(0, width - part.shape[-1])]) for part in parts]
        )

    both = Filtered(np.vstack([ours.positions, theirs.positions]), joined("L"), joined("z"), 0.0)
    count, products = len(first.pulsars), both.X @ both.X.T

    def snr(members: list[int]) -> float:
        pairs = Pairs.from_matrices(
            both.positions[members], *(matrix[np.ix_(members, members)] for matrix in (products, both.overlaps))
        )
        return pairs.estimate(first.pattern).snr if pairs.informative.any() else np.nan

    everyone = list(range(count))
    versions = {
        pulsar.name: [
            *everyone[:index],
            *everyone[index + 1 :],
            *([count + matches[index]] if index in matches else []),
        ]
        for index, pulsar in enumerate(first.pulsars)
    }
    versions |= {
        p.name: [*everyone, count + index] for index, p in enumerate(second.pulsars) if index not in matches.values()
    }
    base = snr(everyone)
    changes = [{"pulsar": name, "snr_change": snr(members) - base} for name, members in versions.items()]
    return sorted(changes, key=lambda change: -abs(np.nan_to_num(change["snr_change"])))
