"""Each pulsar's part in the gap between two sides' S/N."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...data.pulsar import time_range
from ...engine.array import reduce_array
from ...engine.filters import FilteredData
from ...engine.plan import plan_array
from ...noise.bases import KernelBasis
from ...statistics.pairs.correlations import Pairs
from ...support.types import Array
from ..analysis.analysis import Analysis


def swaps(first: Analysis, second: Analysis, matches: dict[int, int]) -> list[dict[str, Any]]:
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
