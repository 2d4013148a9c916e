"""A pulsar that several releases have, as one: its TOAs are stacked and its design matrix is block-diagonal."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from ..conventions import DAY
from ..engine.design import unit_columns, with_spin_columns
from ..errors import Note, require
from ..flags import FlagColumn, Flags
from ..noise.parameters import key_of
from ..pulsar import RELEASE_FLAG, DMMeasurements, Observations, Origin, Part, Pulsar, Release, SunGeometry, same_pulsar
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
        group.append((release, pulsar))
    return groups


def without_repeats(group: Sequence[Member], prefer: Sequence[str]) -> tuple[list[Member], list[str]]:
    """Where `prefer` names a release, the other's copy of an observation goes. Also what is left undecided."""

    def rank(index: int) -> int:
        return [*prefer, group[index][0].name].index(group[index][0].name)

    dropped, notes, undecided = [np.zeros(len(pulsar.times), dtype=bool) for _, pulsar in group], [], []
    for pair in combinations(range(len(group)), 2):
        kept, other = sorted(pair, key=rank)
        (release, pulsar), (other_release, other_pulsar) = group[kept], group[other]
        if (rows := repeated_observations(pulsar, other_pulsar)[1]).any():
            text = f"{rows.sum()} TOAs of {other_release.name} are from observations that {release.name} has too"
            if rank(kept) == rank(other):
                undecided.append(f"{pulsar.name}: {text} (first at MJD {other_pulsar.times[rows].min() / DAY:.1f})")
            dropped[other] |= rows
            notes.append(Note("ignored", pulsar.name, f"{text}, and are left out"))
    members = []
    for (release, pulsar), rows in zip(group, dropped, strict=True):
        rest = pulsar.take(np.flatnonzero(~rows)) if rows.any() and not rows.all() else pulsar
        if rows.all() or (rows.any() and len(rest.times) <= np.linalg.matrix_rank(unit_columns(rest.design_matrix))):
            notes += [
                Note(
                    "ignored",
                    pulsar.name,
                    f"the {np.sum(~rows)} other TOAs of {release.name}, too few for its timing model",
                )
            ] * (not rows.all())
        else:
            members.append((release, rest))
    return [(release, pulsar.with_notes(*notes)) for release, pulsar in members], undecided


def _labelled(release: Release, pulsar: Pulsar) -> Flags:
    label = FlagColumn(RELEASE_FLAG, np.array([release.name]), np.zeros(len(pulsar.times), np.int32))
    return Flags([*(column for column in pulsar.flags.columns if column.name != RELEASE_FLAG), label])


def merge(group: Sequence[Member]) -> Pulsar:
    if len(group) == 1:
        release, pulsar = group[0]
        origin = replace(pulsar.origin, parts=(Part(release, pulsar.name, pulsar.origin),))
        return replace(pulsar, flags=_labelled(release, pulsar), origin=origin)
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
    flags = Flags.stacked([_labelled(*member) for member in labelled], counts)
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
        if each is leading or "stored position" not in note.text
    ]
    notes.append(Note("info", leading.name, f"merged from {' and '.join(release.name for release in releases)}"))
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
        origin=Origin(
            files={path: digest for each in pulsars for path, digest in each.origin.files.items()},
            timing="merged",
            spin_frequency=leading.origin.spin_frequency,
            resources={name: digest for each in pulsars for name, digest in each.origin.resources.items()},
            toas_beyond_clocks=sum(each.origin.toas_beyond_clocks for each in pulsars),
            ignored_lines=sum(each.origin.ignored_lines for each in pulsars),
            added_columns=tuple(
                key_of(release.name, name) for release, each in labelled for name in each.origin.added_columns
            ),
            notes=tuple(dict.fromkeys(notes)),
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
