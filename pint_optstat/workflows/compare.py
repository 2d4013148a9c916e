"""Two versions of one data set, side by side."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..adapters.noise_files.sources import NoiseSource
from ..adapters.releases.merging import merge
from ..adapters.releases.toa_matching import match_toas
from ..data.provenance import provenance
from ..data.pulsar import Pulsar, Release, canonical_name, same_pulsar, sorted_by_name, time_range
from ..data.units import DAY, DEFAULT_GAMMA
from ..engine.array import reduce_array
from ..engine.design import post_fit, weighted_rms
from ..engine.filters import FilteredData
from ..engine.plan import plan_array
from ..noise.bases import KernelBasis
from ..noise.model import NoiseModel, common_power_law
from ..report.results import Comparison
from ..statistics.pairs.correlations import Pairs
from ..statistics.releases import SharedPulsar, shared_pulsars
from ..support.errors import Note, require
from ..support.types import Array
from .analysis import Analysis, Data, as_pulsars
from .keywords import passing_on
from .noise import default_basis, load_noise, with_spin_noise
from .notes import gathered_notes
from .release_noise import join_releases

_MOST_PLOTTED = 400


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


@passing_on(Analysis)
def compare(
    a: Data,
    b: Data,
    *,
    noise_a: NoiseSource = "par",
    noise_b: NoiseSource = "par",
    **options: Any,
) -> Comparison:
    """Match pulsars and TOAs, and give the residual differences, both statistics and each pulsar's part in the gap.

    Where the sides share a pulsar but none of its TOAs, their achromatic signals are tested for agreement. Other
    keywords are those of `Analysis`, for both sides.

    Returns:
        The differences by pulsar in seconds, and each side's statistic.
    """
    a, b = sorted_by_name(as_pulsars(a)), sorted_by_name(as_pulsars(b))
    matches = _match_pulsars(a, b)
    require(matches, "the two sides share no pulsar; give two versions of one data set")
    notes, statistics, analyses, files = [], {}, [], dict[str, str]()
    by_side, noises = {}, {}
    for side, pulsars, noise in (("a", a, noise_a), ("b", b, noise_b)):
        own = gathered_notes(pulsars)
        if len(pulsars) > 1:
            analysis = Analysis(pulsars, noise, **options)
            analyses.append(analysis)
            files |= analysis.noise.files
            result = analysis.result()
            own, noises[side] = result.notes, analysis.noise
            statistics[side] = analysis.estimate._asdict() | {
                "snr": analysis.estimate.snr,
                "p_value": result.p_value,
                "trusted": result.verdict.trusted,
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
    rows = [_difference(a[first], b[second]) for first, second in matches.items()]
    agreement = {}
    if disjoint := [
        (a[first], b[second]) for (first, second), row in zip(matches.items(), rows, strict=True) if not row["matched"]
    ]:
        reading = {
            name: options[name] for name in ("red_modes", "span", "waive", "noise_model", "jobs") if name in options
        }
        models = [
            noises.get(side) or load_noise(source, own, **reading)
            for side, own, source in (("a", a, noise_a), ("b", b, noise_b))
        ]
        agreement["shared"], more = _agreement(
            disjoint, models, analyses[0].model.amplitude if analyses else None, options
        )
        notes += more
    return Comparison.create(
        pulsars=rows,
        **agreement,
        only_a=[pulsar.name for index, pulsar in enumerate(a) if index not in matches],
        only_b=[pulsar.name for index, pulsar in enumerate(b) if index not in matches.values()],
        statistics={side: statistics.get(side) for side in "ab"},
        swaps=_swaps(analyses[0], analyses[1], matches) if len(analyses) == 2 else [],
        notes=list(dict.fromkeys(notes)),
        provenance=provenance([*a, *b], {}, files),
    )


def _agreement(
    pairs: Sequence[tuple[Pulsar, Pulsar]],
    models: Sequence[NoiseModel],
    amplitude: float | None,
    options: dict[str, Any],
) -> tuple[list[SharedPulsar], list[Note]]:
    """The two sides as two releases, which always share spin noise of their own fitting."""
    releases, jobs = [Release("A"), Release("B")], options.get("jobs")
    merged = [merge(list(zip(releases, pair, strict=True))) for pair in pairs]
    gamma, amplitude = options.get("gamma") or DEFAULT_GAMMA, options.get("amplitude", amplitude) or amplitude or 0.0
    stated = {
        release: replace(
            model.with_pulsars(
                {
                    pair[side].name: with_spin_noise(model[pair[side].name], default_basis(merged, None, None))
                    for pair in pairs
                }
            ),
            common_amplitude=amplitude,
            common_gamma=gamma,
            common_shape=None,
        )
        for side, (release, model) in enumerate(zip(releases, models, strict=True))
    }
    noise = join_releases(merged, stated, None, jobs)
    return shared_pulsars(
        merged,
        noise,
        KernelBasis(*time_range(merged), 128),
        common_power_law(default_basis(merged, None, None), amplitude, gamma),
        jobs,
    )


def _swaps(first: Analysis, second: Analysis, matches: dict[int, int]) -> list[dict[str, Any]]:
    """What A's S/N does when one pulsar alone becomes as it is in B: changed, dropped or added. Largest first."""
    start, span = time_range([*first.pulsars, *second.pulsars])
    kernel = KernelBasis(start, span, max(first.model.kernel.modes, second.model.kernel.modes))
    shared: dict[str, Any] = {
        "gamma": first.gamma,
        "modes": first.model.fourier_modes,
        "span": first.model.span,
        "jobs": first.jobs,
    }

    def on_shared_basis(side: Analysis) -> FilteredData:
        plan, common = replace(plan_array(side.pulsars, side.noise, **shared), kernel=kernel), side.model.common
        return reduce_array(
            plan, side.model.amplitude if common.is_power_law else replace(common, basis=plan.basis)
        ).filtered()

    ours, theirs = on_shared_basis(first), on_shared_basis(second)
    width = max(ours.z.shape[1], theirs.z.shape[1])

    def joined(name: str) -> Array:
        parts = [getattr(each, name) for each in (ours, theirs)]
        return np.concatenate(
            [np.pad(part, [(0, 0)] * (part.ndim - 1) + [(0, width - part.shape[-1])]) for part in parts]
        )

    both = FilteredData(np.vstack([ours.positions, theirs.positions]), joined("L"), joined("z"), 0.0)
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
