"""Whether a noise model lacks terms that would move the answer."""

from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from ...data.patterns import Pattern, cross_pattern
from ...data.pulsar import Pulsar
from ...data.units import DEFAULT_RED_MODES
from ...engine.array import ArrayModel, Reducer, filter_template
from ...engine.plan import with_kernel_bases
from ...engine.whitener import reduce_roughly
from ...inference.fit.array_fit import best_common
from ...inference.posterior.common_search import searched_power_law
from ...inference.search.pulsar_search import refitted
from ...inference.search.screening import Screened, screened, with_dm_noise
from ...inference.search.terms.base import SEARCH_TERMS
from ...inference.timing_errors import lacking_parameters_note
from ...noise.bases import FourierBasis, fourier_basis
from ...noise.model import NoiseModel, PulsarNoise
from ...noise.process import Process
from ...noise.timing_columns import with_spare_columns
from ...statistics.noise_checks.truncation import Tail
from ...statistics.pairs.correlations import Estimate, Pairs
from ...support.errors import Note
from ...support.parallel import parallel_map, threaded_map
from ...support.phrases import some_of

LACKS_TERMS = "noise model lacks terms"
_MOVED_SNR = 1.0  # its own scatter
_MOVED_SHARE = 0.1  # of a high S/N
_MOVED_POWER = 2.0  # in the common A², as a factor and in units of σ₀
_MOVED_ERROR, _WORTH_A_SEARCH = 1.25, 1.1  # factors in σ₀; the second for a new common amplitude
_MOST_REFITS, _SETTLED = 3, 0.2  # rounds of a fit, and the change in ln A that ends them
_WORDS = {term.name: term.words for term in SEARCH_TERMS.values()} | {"outlier": "outliers"}


def moves_snr(before: float, after: float) -> bool:
    return abs(after - before) > max(_MOVED_SNR, _MOVED_SHARE * abs(before))


def lacking_notes(model: ArrayModel, pattern: Pattern, tail: Tail | None, *, amplitude_is_free: bool) -> list[Note]:
    """A note withholds the verdict if allowing for what the model's noise lacks would move the answer."""
    pulsars, noise = model.pulsars, model.noise
    if noise.made_by == "search":  # which has looked for all of it
        return []
    is_a_fit = noise.made_by == "fit"

    # Common power past the last mode is no fault of a pulsar's own noise.
    common = tail.whole if tail and tail.is_plain else model.common
    filtered = model.filtered()
    weights = np.sum(cross_pattern(pattern, model.positions) ** 2 * filtered.overlaps, axis=1)
    shares = 2 * weights / (weights.sum() or 1)

    def screen(index: int) -> Screened:
        own = noise[pulsars[index].name].with_terms(*model.processes(pulsars[index]))
        try:
            return screened(pulsars[index], own, common, len(pulsars), shares[index], is_a_fit=is_a_fit)
        except (FloatingPointError, np.linalg.LinAlgError):  # so loud a model is for the tests of χ² to judge
            return Screened([], own, own)

    looks = threaded_map(screen, range(len(pulsars)), model.jobs, "Testing the noise")
    return _parameter_notes(model, looks, pattern) + _noise_notes(
        model, looks, pattern, amplitude_is_free=amplitude_is_free
    )


def _parameter_notes(model: ArrayModel, looks: Sequence[Screened], pattern: Pattern) -> list[Note]:
    lacking = {each.name: look.parameters for each, look in zip(model.pulsars, looks, strict=True) if look.parameters}
    if not lacking:
        return []
    mended = replace(model, pulsars=[with_spare_columns(each, lacking.get(each.name, ())) for each in model.pulsars])
    before, after = (
        Pairs.of(model.filtered()).estimate(pattern).snr,
        _estimate(mended, model.noise, lacking, pattern).snr,
    )
    consequence = f"; fitting all such takes the S/N from {before:.2f} to {after:.2f}"
    notes = [lacking_parameters_note(name, own, consequence) for name, own in lacking.items()]
    return [replace(note, withholds_verdict=moves_snr(before, after)) for note in notes]


def _noise_notes(
    model: ArrayModel, looks: Sequence[Screened], pattern: Pattern, *, amplitude_is_free: bool
) -> list[Note]:
    pulsars, noise, filtered = model.pulsars, model.noise, model.filtered()
    is_a_fit = noise.made_by == "fit"
    found = {pulsar.name: look for pulsar, look in zip(pulsars, looks, strict=True) if look.lacking}
    if not found:
        return []
    names = defaultdict[str, list[str]](list)
    for name, look in found.items():
        for kind in look.lacking:
            names[_WORDS.get(kind, f"a {kind}")].append(name)
    plainer = noise.with_pulsars({name: look.without for name, look in found.items()})
    fuller = noise.with_pulsars({name: look.with_them for name, look in found.items()})
    amplitude, distorted = model.amplitude, any(look.refitted for look in looks)
    stated, after = Pairs.of(filtered).estimate(pattern), _estimate(model, fuller, found, pattern)
    before = _estimate(model, plainer, found, pattern) if distorted and not is_a_fit else stated
    error_ratio = max(after.sigma / before.sigma, before.sigma / after.sigma)
    snr, moves = stated.snr + after.snr - before.snr, error_ratio > _MOVED_ERROR
    worth_a_search = distorted and (is_a_fit or error_ratio > _WORTH_A_SEARCH)
    if amplitude_is_free and model.common.is_power_law and worth_a_search:
        amplitude *= _change_of_amplitude(model, plainer, fuller)
        low, high = sorted([amplitude**2, model.amplitude**2])
        moves = moves or (high > _MOVED_POWER * low and high - low > _MOVED_POWER * after.sigma)
    moves = moves or moves_snr(stated.snr, snr)
    what = "; ".join(f"{kind} in {some_of(own)}" for kind, own in names.items())
    text = (
        f"the data show what the noise model lacks ({what}). Allowing for that takes the S/N at fixed noise from "
        f"{stated.snr:.2f} to {snr:.2f}, changes its error by a factor {after.sigma / before.sigma:.2f}"
    )
    if amplitude != model.amplitude:
        text += f", and takes the common amplitude from {model.amplitude:.2g} to {amplitude:.2g}"
    text += "; use `noise='auto'`" if moves else "; that is too little to matter"
    values = {"terms": dict(names), "snr": snr, "common_amplitude": amplitude}
    return [
        Note("warning" if moves else "info", "", text, "misfit", LACKS_TERMS, values, withholds_verdict=bool(moves))
    ]


def _estimate(model: ArrayModel, noise: NoiseModel, changed: Collection[str], pattern: Pattern) -> Estimate:
    """With these pulsars under this noise."""
    reduce = reduce_roughly if isinstance(model.basis, FourierBasis) else Reducer()
    reduced = [
        reduce(pulsar, noise[pulsar.name], with_kernel_bases(noise[pulsar.name], model.kernel), [model.basis])
        if pulsar.name in changed
        else each
        for pulsar, each in zip(model.pulsars, model.reduced, strict=True)
    ]
    absorbed = [each.narrowed(model.basis).absorb([model.common]) for each in reduced]
    return Pairs.of(filter_template(model.positions, absorbed, model.template)).estimate(pattern)


def _change_of_amplitude(model: ArrayModel, plainer: NoiseModel, fuller: NoiseModel) -> float:
    """The best common amplitude under the fuller noise, fitted again, over that under the plainer."""
    search = searched_power_law(fourier_basis(model.fourier_modes or DEFAULT_RED_MODES, model.span), model.gamma)
    before = best_common(model.pulsars, plainer, search, model.jobs)[0].amplitude
    common = best_common(model.pulsars, fuller, search, model.jobs)[0]
    # The common process has taken up the DM noise of pulsars in which none stands out, so each is offered some.
    fuller = _each_refitted(model, fuller, common, with_dm_noise)
    for _ in range(_MOST_REFITS):
        last, common = common, best_common(model.pulsars, fuller, search, model.jobs)[0]
        if abs(np.log(common.amplitude / last.amplitude)) < _SETTLED:
            break
        fuller = _each_refitted(model, fuller, common, lambda _, noise, __: noise)
    return common.amplitude / max(before, model.amplitude)


def _each_refitted(
    model: ArrayModel, noise: NoiseModel, common: Process, start: Callable[[Pulsar, PulsarNoise, Process], PulsarNoise]
) -> NoiseModel:
    def refit(index: int) -> PulsarNoise:
        pulsar = model.pulsars[index]
        return refitted(pulsar, start(pulsar, noise[pulsar.name], common), common)[1]

    fits = parallel_map(refit, range(len(model.pulsars)), model.jobs, "Fitting what the noise lacks")
    return noise.with_pulsars({pulsar.name: fit for pulsar, fit in zip(model.pulsars, fits, strict=True)})
