"""A pulsar that several releases have, as one: its TOAs are stacked and its design matrix is block-diagonal."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from ...data.flags import FlagColumn, Flags
from ...data.identity import difference_of_stars, same_pulsar
from ...data.pulsar import (
    RELEASE_FLAG,
    Corrections,
    DMMeasurements,
    Observations,
    Origin,
    Part,
    Pulsar,
    Release,
    SunGeometry,
)
from ...data.units import DAY
from ...engine.design import unit_columns, with_spin_columns
from ...noise.parameters import key_of
from ...support.errors import Note, require
from .toa_matching import repeated_observations

Member = tuple[Release, Pulsar]


def backend_in(release: str, backend: str) -> str:
    """Two releases may use one name for backends whose noise differs."""
    return key_of(release, backend)


def group_members(members: Iterable[Member]) -> list[list[Member]]:
    groups: list[list[Member]] = []
    for release, pulsar in members:
        group = next((each for each in groups if any(same_pulsar(pulsar, other) for _, other in each)), None)
        if group is None:
            groups.append(group := [])
        require(release not in dict(group), f"pulsar {pulsar.name} is twice in release {release.name}; keep one")
        for other_release, other in group:
            difference = difference_of_stars(other, pulsar)
            require(
                not difference,
                f"{other.name} of release {other_release.name} and {pulsar.name} of {release.name} are not one star, "
                f"as {difference}; correct the name, or leave one out",
            )
        group.append((release, pulsar))
    return groups


def without_repeats(group: Sequence[Member], prefer: Sequence[str]) -> tuple[list[Member], list[str]]:
    """One pulsar's releases, each less the observations that a release earlier in `prefer` has too.

    Also returns a line for each two releases that still share an observation, as `prefer` names neither.
    """

    def rank(index: int) -> int:
        return [*prefer, group[index][0].name].index(group[index][0].name)

    kept, notes, undecided = [np.ones(len(pulsar.times), dtype=bool) for _, pulsar in group], [], []
    # In order of rank, so that by the time two unranked releases meet, they have lost what the ranked ones hold.
    for first, second in combinations(sorted(range(len(group)), key=rank), 2):
        (release, pulsar), (other_release, other) = group[first], group[second]
        if not kept[first].any():
            continue
        remaining = pulsar if kept[first].all() else pulsar.take(np.flatnonzero(kept[first]))
        repeats = repeated_observations(remaining, other)[1] & kept[second]
        if repeats.any():
            what = f"TOAs of {other_release.name} are from observations that {release.name} has too"
            text = f"{(count := int(repeats.sum()))} {what}"
            if rank(first) == rank(second):
                undecided.append(f"{pulsar.name}: {text} (first at MJD {other.times[repeats].min() / DAY:.1f})")
            kept[second] &= ~repeats
            notes.append(
                Note(
                    "ignored",
                    pulsar.name,
                    f"{text}, and are left out",
                    "",
                    f"{what}, and are left out",
                    {"toas": count},
                )
            )
    members = []
    for (release, pulsar), rows in zip(group, kept, strict=True):
        if rows.all():
            members.append((release, pulsar))
        elif rows.any():
            rest = pulsar.take(np.flatnonzero(rows))
            if len(rest.times) > np.linalg.matrix_rank(unit_columns(rest.design_matrix)):
                members.append((release, rest))
            else:
                text = f"the {rows.sum()} other TOAs of {release.name}, too few for its timing model"
                notes.append(Note("ignored", pulsar.name, text))
    return [(release, pulsar.with_notes(*notes)) for release, pulsar in members], undecided


def labelled_flags(release: Release, pulsar: Pulsar) -> Flags:
    """The pulsar's flags, and one that names its release."""
    label = FlagColumn(RELEASE_FLAG, np.array([release.name]), np.zeros(len(pulsar.times), np.int32))
    return Flags([*(column for column in pulsar.flags.columns if column.name != RELEASE_FLAG), label])


def merge(group: Sequence[Member]) -> Pulsar:
    if len(group) == 1:
        release, pulsar = group[0]
        origin = replace(pulsar.origin, parts=(Part(release, pulsar.name, pulsar.origin),))
        return replace(pulsar, flags=labelled_flags(release, pulsar), origin=origin)
    releases, pulsars = [release for release, _ in group], [with_spin_columns(pulsar) for _, pulsar in group]
    # Some tools store a B1950 position under a B name.
    leading, counts = (
        min(pulsars, key=lambda pulsar: not pulsar.name.startswith("J")),
        [len(each.times) for each in pulsars],
    )
    labelled = list(zip(releases, pulsars, strict=True))
    backends = [
        np.array([backend_in(release.name, name) for name in each.backends.values])[each.backends.codes]
        for release, each in labelled
    ]
    flags = Flags.stacked([labelled_flags(*member) for member in labelled], counts)
    flags = Flags(
        [
            *(each for each in flags.columns if each.name != "backend_flags"),
            FlagColumn.encode("backend_flags", np.concatenate(backends)),
        ]
    )
    seen = [
        each.observations or Observations(np.full(len(each.times), ""), each.times, each.frequencies)
        for each in pulsars
    ]
    suns = [each.sun or SunGeometry(*np.full((3, len(each.times), 3), np.nan)) for each in pulsars]
    notes = [
        replace(note, subject=leading.name) if note.subject else note
        for each in pulsars
        for note in each.origin.notes
        if each is leading or note.topic != "position"
    ]
    notes.append(Note("info", leading.name, f"merged from {' and '.join(release.name for release in releases)}"))
    corrections = [each.corrections for each in pulsars if each.corrections]
    with_distance = next((each.origin for each in pulsars if each.origin.distance), leading.origin)
    return Pulsar(
        name=leading.name,
        position=leading.position,
        design_matrix=block_diag(*(each.design_matrix for each in pulsars)),
        parameters=tuple(
            key_of(release.name, str(name))
            for release, each in labelled
            for name in each.parameters or range(each.design_matrix.shape[1])
        ),
        flags=flags,
        observations=Observations(*map(np.concatenate, zip(*seen, strict=True))),
        sun=SunGeometry(*map(np.concatenate, zip(*suns, strict=True))) if any(each.sun for each in pulsars) else None,
        dm=_stacked_dms(pulsars),
        corrections=Corrections.stacked(corrections) if len(corrections) == len(pulsars) else None,
        origin=Origin(
            files={path: digest for each in pulsars for path, digest in each.origin.files.items()},
            timing="merged",
            spin_frequency=leading.origin.spin_frequency,
            spin_derivative=leading.origin.spin_derivative,
            spin_epoch=leading.origin.spin_epoch,
            distance=with_distance.distance,
            distance_error=with_distance.distance_error,
            resources={name: digest for each in pulsars for name, digest in each.origin.resources.items()},
            toas_beyond_clocks=sum(each.origin.toas_beyond_clocks for each in pulsars),
            ignored_lines=sum(each.origin.ignored_lines for each in pulsars),
            added_columns=tuple(
                key_of(release.name, name) for release, each in labelled for name in each.origin.added_columns
            ),
            notes=tuple(dict.fromkeys(notes)),
            cuts=leading.origin.cuts,
            cut_toas=tuple(aside for each in pulsars for aside in each.origin.cut_toas),
            parts=tuple(Part(release, each.name, each.origin) for release, each in labelled),
        ),
        **{
            name: np.concatenate([getattr(each, name) for each in pulsars])
            for name in ("times", "residuals", "errors", "frequencies")
        },
    )


def _stacked_dms(pulsars: Sequence[Pulsar]) -> DMMeasurements | None:
    if not any(each.dm for each in pulsars):
        return None
    dms = [
        each.dm or DMMeasurements(np.empty(0, int), np.empty(0), np.empty(0), each.design_matrix[:0])
        for each in pulsars
    ]
    starts = np.cumsum([0, *(len(each.times) for each in pulsars)])
    return DMMeasurements(
        np.concatenate([dm.rows + start for dm, start in zip(dms, starts, strict=False)]),
        np.concatenate([dm.residuals for dm in dms]),
        np.concatenate([dm.errors for dm in dms]),
        block_diag(*(dm.design_matrix for dm in dms)),
    )


def split(pulsar: Pulsar) -> dict[Release, Pulsar]:
    """The pulsar as each release has it, under that release's name for it and for its backends."""
    rows, parts = pulsar.release_rows(), {}
    require(rows, f"{pulsar.name} is from no release of the array file; list its files there")
    if len(pulsar.origin.parts) == 1:
        return {part.release: replace(pulsar, origin=part.origin) for part in pulsar.origin.parts}
    for part in pulsar.origin.parts:
        if part.release.name in rows:
            own = pulsar.take(np.flatnonzero(rows[part.release.name]))
            backends = [name[len(part.release.name) + 1 :] for name in own.flags["backend_flags"].tolist()]
            flags = Flags(
                [
                    *(each for each in own.flags.columns if each.name != "backend_flags"),
                    FlagColumn.encode("backend_flags", backends),
                ]
            )
            parts[part.release] = replace(own, name=part.name, flags=flags, origin=part.origin)
    return parts
