"""Two versions of one data set, side by side."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...adapters.cuts import CutSource, apply_cuts, parse_cuts
from ...adapters.noise_files.sources import NoiseSource
from ...adapters.releases.merging import merge
from ...data.identity import canonical_name, same_pulsar
from ...data.provenance import provenance
from ...data.pulsar import Pulsar, Release, sorted_by_name, time_range
from ...data.units import DAY, DEFAULT_GAMMA
from ...engine.design import post_fit, weighted_rms
from ...noise.bases import KernelBasis
from ...noise.model import NoiseModel, common_power_law
from ...report.results import Comparison
from ...statistics.rivals.releases import SharedPulsar, shared_pulsars
from ...support.errors import Note, require
from ..analysis.analysis import Analysis
from ..data import Data, as_pulsars, loading_among
from ..keywords import passing_on
from ..noise_choice.choice import load_noise
from ..noise_choice.release_noise import join_releases
from ..noise_choice.usual_terms import default_basis, with_spin_noise
from ..notes import cut_entries, gathered_notes
from .causes import find_causes
from .matched import MatchedPulsar
from .sides import describe_side
from .swaps import swaps


def _difference(pair: MatchedPulsar) -> dict[str, Any]:
    """Each side is fitted with its own timing model, on the shared TOAs and with the first side's weights."""
    first, second, rows, partners = pair.whole_a, pair.whole_b, pair.rows_a, pair.rows_b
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
        shown = np.argsort(first.times[rows])
        row |= {"rms_difference": weighted_rms(difference, errors), "max_difference": np.abs(difference).max()}
        row |= {"mjd": first.times[rows][shown] / DAY, "difference": difference[shown]}
        row |= {"backends": pair.a.backends.values, "backend": pair.a.backends.codes[shown]}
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
    only: CutSource | None = None,
    drop: CutSource | None = None,
    **options: Any,
) -> Comparison:
    """Match pulsars and TOAs, name what causes each difference, and give both statistics.

    Where the sides share a pulsar but none of its TOAs, their achromatic signals are tested for agreement.

    Args:
        a: one side's pulsars, or paths for `load`.
        b: the other side's.
        noise_a: side A's noise, as for `Analysis`.
        noise_b: side B's.
        only: as for `load`; it cuts both sides.
        drop: likewise.
        **options: keywords of `Analysis` and of `load`, for both sides.

    Returns:
        The `causes`, the differences by pulsar in seconds, each side's statistic and each pulsar's part in the gap.
    """
    loading = loading_among(options, "waive", "jobs")
    a, b = sorted_by_name(as_pulsars(a, **loading)), sorted_by_name(as_pulsars(b, **loading))
    kept = apply_cuts([*a, *b], parse_cuts(only, drop))
    a, b = ([each.pulsar for each in side if each] for side in (kept[: len(a)], kept[len(a) :]))
    matches = _match_pulsars(a, b)
    require(matches, "the two sides share no pulsar; give two versions of one data set")
    notes, statistics, analyses, files = [], {}, [], dict[str, str]()
    by_side, noises = {}, {}
    reading = {name: options[name] for name in ("red_modes", "span", "waive", "noise_model", "jobs") if name in options}
    for side, pulsars, noise in (("a", a, noise_a), ("b", b, noise_b)):
        own = gathered_notes(pulsars, NoiseModel())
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
            noises[side] = load_noise(noise, pulsars, **reading)
            notes.append(Note("info", "", f"side {side.upper()} has one pulsar, and so no statistic"))
    shared = set(by_side["a"]) & set(by_side["b"])
    notes += [
        note if note in shared else replace(note, text=f"in {side.upper()}, {note.text}")
        for side, own in by_side.items()
        for note in own
    ]
    pairs = [MatchedPulsar(a[first], b[second]) for first, second in matches.items()]
    rows, models = list(map(_difference, pairs)), [noises["a"], noises["b"]]
    lone = {
        "A": [pulsar for index, pulsar in enumerate(a) if index not in matches],
        "B": [pulsar for index, pulsar in enumerate(b) if index not in matches.values()],
    }
    both_fitted = all(model.source in ("fit", "auto") for model in models)  # then it differs as the data do
    agreement = {}
    if disjoint := [(pair.whole_a, pair.whole_b) for pair in pairs if not len(pair.rows_a)]:
        agreement["shared"], more = _agreement(
            disjoint, models, analyses[0].model.amplitude if analyses else None, options
        )
        notes += more
    return Comparison.create(
        sides={"a": describe_side(a, noises["a"]), "b": describe_side(b, noises["b"])},
        causes=find_causes(pairs, lone, None if both_fitted else models),
        pulsars=rows,
        **agreement,
        **cut_entries([*a, *b]),
        only_a=[pulsar.name for pulsar in lone["A"]],
        only_b=[pulsar.name for pulsar in lone["B"]],
        statistics={side: statistics.get(side) for side in "ab"},
        swaps=swaps(analyses[0], analyses[1], matches) if len(analyses) == 2 else [],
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
