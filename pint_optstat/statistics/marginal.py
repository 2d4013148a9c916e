"""The statistic at each of many noise draws (Vigeland et al., arXiv:1805.12188)."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..conventions import Array
from ..engine.draws import DrawEngine
from ..inference.chain import spread_rows
from ..parallel import parallel_map
from ..patterns import Pattern, pair_angles, pattern_name, pattern_values
from .shared.cross_form import CrossForm
from .shared.pair_covariance import pair_covariance
from .shared.pairs import Pairs

_PREDICTIVE_SHARE = 1e-6
_PREDICTIVE_ROWS = 1000


class Marginalised(NamedTuple):
    """One entry for each draw. `components` are the joint fit's amplitudes and errors, by pattern."""

    amplitude_squared: Array
    sigma: Array
    snr: Array
    log_likelihood: Array
    components: dict[str, dict[str, Array]]
    pair_rho: Array | None
    pair_sigma: Array | None


def marginalise(
    engine: DrawEngine, pattern: Pattern = "hd", components: Sequence[Pattern] = (), jobs: int | None = None
) -> Marginalised:
    angles = pair_angles(engine.model.positions)
    patterns = np.column_stack([pattern_values(each, angles) for each in (pattern, *components)])
    count = len(engine.draws.amplitudes)
    batches = np.split(np.arange(count), range(engine.batch_size, count, engine.batch_size))
    parts = parallel_map(partial(_batch, engine, patterns), batches, jobs, "Noise draws")
    projections, normal, log_likelihood, *pairs = (np.concatenate(part) for part in zip(*parts, strict=True))
    information = normal[:, 0, 0]
    spread = np.linalg.inv(normal[:, 1:, 1:])
    amplitudes = np.einsum("dab,db->da", spread, projections[:, 1:])
    return Marginalised(
        amplitude_squared=projections[:, 0] / information,
        sigma=information**-0.5,
        snr=projections[:, 0] / np.sqrt(information),
        log_likelihood=log_likelihood,
        components={
            pattern_name(each): {"amplitude_squared": amplitudes[:, index], "sigma": np.sqrt(spread[:, index, index])}
            for index, each in enumerate(components)
        },
        pair_rho=pairs[0] if pairs else None,
        pair_sigma=pairs[1] if pairs else None,
    )


def _batch(engine: DrawEngine, patterns: Array, rows: Array) -> tuple[Array, ...]:
    terms = engine.pair_terms(rows)
    count = patterns.shape[1]
    normal = terms.weights @ (patterns[:, :, None] * patterns[:, None, :]).reshape(-1, count**2)
    summary = (terms.products @ patterns, normal.reshape(-1, count, count), terms.log_likelihood)
    if not engine.precise_pairs:
        return summary
    pairs = Pairs(np.empty(0), terms.products, terms.weights)
    return (*summary, pairs.rho, pairs.sigma)


def over_draws(engine: DrawEngine, function: Callable[[int], Any], most: int, jobs: int | None, label: str) -> Array:
    """A costly function of a draw's row, on evenly spaced draws."""
    rows = spread_rows(len(engine.draws.amplitudes), most)
    return np.array(parallel_map(function, rows.tolist(), jobs, label))


def draw_p_value(engine: DrawEngine, pattern: Pattern, row: int) -> float:
    form = CrossForm(engine.filtered(row), pattern, negligible_share=_PREDICTIVE_SHARE, most_rows=_PREDICTIVE_ROWS)
    return form.null().survival(form.snr)


def draw_pair_covariant(engine: DrawEngine, pattern: Pattern, row: int) -> tuple[float, float]:
    filtered = engine.filtered(row)
    fit = Pairs.of(filtered).components([pattern], pair_covariance(filtered, pattern))
    return float(fit.amplitude_squared[0]), float(fit.sigma[0])
