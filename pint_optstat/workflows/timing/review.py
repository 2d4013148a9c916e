"""What a timing group looks at in a solution: its residuals, whitened and averaged by epoch, and its DM."""

import numpy as np

from ...adapters.timing_files.par import ParFile
from ...adapters.timing_files.par_traits import ParTraits
from ...data.flags import FlagColumn
from ...data.pulsar import Pulsar
from ...data.units import DAY, DISPERSION_CONSTANT
from ...engine.plan import whitener_of
from ...noise.model import PulsarNoise
from ...report.solution_pages import Review
from ...support.types import Array
from .vetting import site_mjds


def review_of(pulsar: Pulsar, noise: PulsarNoise, par: ParFile, by: Array | None = None) -> Review:
    """TOAs are grouped by backend, or `by` these labels."""
    count, whitener, mjds = len(pulsar.times), whitener_of(pulsar, noise), site_mjds(pulsar)
    whitened = whitener(noise.corrected(pulsar)[:, None])[:count, 0]
    weights, backends = (
        1 / whitener.white.variances[:count],
        pulsar.backends if by is None else FlagColumn.encode("", by),
    )
    _, first, epoch_of = np.unique(
        mjds // 1 * len(backends.values) + backends.codes, return_index=True, return_inverse=True
    )
    totals = np.bincount(epoch_of, weights)

    def by_epoch(values: Array) -> Array:
        return np.bincount(epoch_of, weights * values) / totals

    phases = _orbital_phases(pulsar, ParTraits(par))
    return Review(
        mjds=by_epoch(mjds),
        backends=backends.values[backends.codes[first]],
        residuals=by_epoch(pulsar.residuals),
        errors=totals**-0.5,
        whitened=np.bincount(epoch_of, np.sqrt(weights) * whitened) / np.sqrt(totals),
        phases=None if phases is None else phases[first],
        by_toa=np.array([(pulsar.observations or pulsar).frequencies, whitened]),
        dms=_dms(pulsar, noise, par, whitener.weighted(noise.corrected(pulsar), 0, np.random.default_rng(0))[:, 0]),
    )


def _orbital_phases(pulsar: Pulsar, traits: ParTraits) -> Array | None:
    number = traits.number_of
    orbits_a_second = number("FB0") or 1 / (DAY * (number("PB") or np.inf))
    epoch = DAY * (number("TASC") or number("T0") or 0)
    return (pulsar.times - epoch) * orbits_a_second % 1 if orbits_a_second else None


def _dms(pulsar: Pulsar, noise: PulsarNoise, par: ParFile, weighted: Array) -> Array | None:
    """Rows of MJD and of DM less the par file's: its DMX, or else the mean of its DM noise given the data."""
    last = ParTraits(par).last
    bins = [
        key[4:] for key in last if key.startswith("DMX_") and {f"DMXR1_{key[4:]}", f"DMXR2_{key[4:]}"} <= last.keys()
    ]
    if bins:
        low, high, values = (
            [par.number(last[f"{prefix}_{each}"]) for each in bins] for prefix in ("DMXR1", "DMXR2", "DMX")
        )
        return np.array([np.add(low, high) / 2, values])
    processes = [each for each in noise.processes if each.basis and each.weight.chromatic_index == 2]
    factors = [each.factor(each.resolved_basis.columns(pulsar)) for each in processes]
    if not factors:
        return None
    delays = np.sum([each @ (each.T @ weighted) for each in factors], axis=0)[: len(pulsar.times)]
    return np.array([site_mjds(pulsar), delays * pulsar.frequencies**2 / DISPERSION_CONSTANT])
