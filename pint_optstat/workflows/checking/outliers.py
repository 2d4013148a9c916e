"""Epochs that stand out, and those that several pulsars share at one site, which is the mark of a clock fault."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...statistics.noise_checks.health import Epoch
from ...support.errors import Note

OUTLYING_SIGMAS = 5.0
_SAME_EPOCH_DAYS = 1.5
_LISTED = 5


def outlier_notes(name: str, epochs: Sequence[Epoch]) -> list[Note]:
    shown = [
        f"MJD {each.mjd:.1f} ({each.offset * 1e6:+.2g} us, {abs(each.sigmas):.0f} sigma)" for each in epochs[:_LISTED]
    ]
    more = f" and {len(epochs) - _LISTED} more" if len(epochs) > _LISTED else ""
    return (
        [
            Note(
                "warning",
                name,
                f"outlying epochs: {', '.join(shown)}{more}",
                "timing",
                "outlying epochs",
                {"epochs": len(epochs)},
            )
        ]
        if epochs
        else []
    )


def shared_epochs(notable: Mapping[str, Sequence[Epoch]]) -> list[dict[str, Any]]:
    """Around each outlying epoch, the other pulsars that are off the same way at the same site."""
    left = sorted(
        ((name, epoch) for name, own in notable.items() for epoch in own), key=lambda pair: -abs(pair[1].sigmas)
    )
    found = []
    while left and abs((first := left[0][1]).sigmas) >= OUTLYING_SIGMAS:
        near = [
            (name, epoch)
            for name, epoch in left
            if epoch.site == first.site
            and abs(epoch.mjd - first.mjd) < _SAME_EPOCH_DAYS
            and epoch.offset * first.offset > 0
        ]
        left, names = [pair for pair in left if pair not in near], sorted({name for name, _ in near})
        if len(names) > 2 or len({name for name, epoch in near if abs(epoch.sigmas) > 4}) > 1:
            found.append(
                {
                    "mjd": first.mjd,
                    "site": first.site,
                    "pulsars": names,
                    "offset": np.median([epoch.offset for _, epoch in near]),
                }
            )
    return found


def clock_notes(shared: Sequence[Mapping[str, Any]]) -> list[Note]:
    return [
        Note(
            "warning",
            "",
            f"{len(each['pulsars'])} pulsars share an outlying epoch at MJD {each['mjd']:.1f}"
            f"{' at ' + each['site'] if each['site'] else ''}, of about {each['offset'] * 1e6:+.2g} us "
            f"({', '.join(each['pulsars'])}); that points to a clock fault, so check the site's clock file",
            "clock",
        )
        for each in shared
    ]
