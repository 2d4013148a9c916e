"""Correlations binned in angle."""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..conventions import Array
from ..errors import require
from ..patterns import Pattern, pattern_values
from .shared.pairs import Pairs


class Binned(NamedTuple):
    """`template` is the pattern averaged with each bin's weights; χ² is about its best-fitting multiple."""

    angle: Array
    edges: Array
    pairs: Array
    rho: Array
    sigma: Array
    covariance: Array
    template: Array
    amplitude_squared: float
    chi2: float
    degrees_of_freedom: int
    p_value: float
    pair_covariant: bool


def binned_correlations(
    pairs: Pairs, bins: int | None = None, covariance: Array | None = None, pattern: Pattern = "hd"
) -> Binned:
    """The least-variance mean of ρ in bins of equal numbers of pairs."""
    usable = np.flatnonzero(pairs.informative)
    bins = min(15, int(np.ceil(np.sqrt(len(usable) / 2)))) if bins is None else bins
    require(1 <= bins <= len(usable), f"{bins} bins for {len(usable)} pairs; give from 1 to that many")
    groups = np.array_split(usable[np.argsort(pairs.angles[usable], kind="stable")], bins)
    weights = np.zeros((bins, len(pairs.angles)))
    for row, members in zip(weights, groups, strict=True):
        if covariance is None:
            row[members] = pairs.weights[members]
        else:
            row[members] = np.linalg.solve(covariance[np.ix_(members, members)], np.ones(len(members)))
        row /= row.sum()
    if covariance is None:
        spread = np.diag([1 / pairs.weights[members].sum() for members in groups])
    else:
        spread = weights @ covariance @ weights.T
    rho, template = weights @ pairs.rho, weights @ pattern_values(pattern, pairs.angles)
    weighted = np.linalg.solve(spread, template)
    amplitude_squared = float(weighted @ rho / (weighted @ template))
    misfit = rho - amplitude_squared * template
    chi2 = float(misfit @ np.linalg.solve(spread, misfit))
    return Binned(
        angle=np.array([np.average(pairs.angles[members], weights=pairs.weights[members]) for members in groups]),
        edges=pairs.angles[[*(members[0] for members in groups), groups[-1][-1]]],
        pairs=np.array([len(members) for members in groups]),
        rho=rho,
        sigma=np.sqrt(spread.diagonal()),
        covariance=spread,
        template=template,
        amplitude_squared=amplitude_squared,
        chi2=chi2,
        degrees_of_freedom=bins - 1,
        p_value=float(special.chdtrc(bins - 1, chi2)) if bins > 1 else np.nan,
        pair_covariant=covariance is not None,
    )
