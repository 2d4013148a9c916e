"""Whether a fitted noise model lacks terms that would move the answer."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from ...data.patterns import Pattern
from ...engine.array import ArrayModel, resolve_array
from ...inference.fit.array_fit import best_common
from ...inference.posterior.common_search import searched_power_law
from ...inference.search.screening import screened
from ...noise.bases import fourier_basis
from ...noise.model import NoiseModel, PulsarNoise
from ...statistics.pairs.correlations import Pairs
from ...support.errors import Note
from ...support.parallel import parallel_map
from ...support.phrases import some_of

LACKS_TERMS = "noise model lacks terms"
_MOVED_SNR = 0.5
_MOVED_SHARE = 0.1  # of a high S/N
_MOVED_POWER = 2.0  # in the common A², as a factor and in units of σ₀
_WORDS = {"dm": "DM noise", "solar_wind": "a solar wind", "outlier": "outliers", "scattering": "scattering"}


def lacking_notes(model: ArrayModel, fitted: NoiseModel, pattern: Pattern, *, amplitude_is_free: bool) -> list[Note]:
    """`model` is the array reduced under the `fitted` noise. A note withholds the verdict if the answer moves."""
    if not (fitted.common_modes and fitted.span and model.common.is_power_law):
        return []
    pulsars, search = model.pulsars, searched_power_law(fourier_basis(fitted.common_modes, fitted.span), model.gamma)
    common = search.at((np.log10(max(model.amplitude, 1e-30)), model.gamma))

    def screen(index: int) -> tuple[list[str], PulsarNoise]:
        return screened(pulsars[index], fitted[pulsars[index].name], common, len(pulsars))

    if any(each.basis is None for own in fitted.pulsars.values() for each in own.processes):
        return []
    found = dict(
        zip(
            (each.name for each in pulsars),
            parallel_map(screen, range(len(pulsars)), model.jobs, "Testing the noise"),
            strict=True,
        )
    )
    names = defaultdict[str, list[str]](list)
    for name, (kinds, _) in found.items():
        for kind in kinds:
            names[_WORDS.get(kind, f"a {kind}")].append(name)
    if not names:
        return []
    fuller = fitted.with_pulsars({name: noise for name, (_, noise) in found.items()})
    amplitude = best_common(pulsars, fuller, search, model.jobs)[0].amplitude if amplitude_is_free else model.amplitude
    before, after = (
        Pairs.of(each.filtered()).estimate(pattern)
        for each in (model, resolve_array(replace(model.plan, noise=fuller), amplitude))
    )
    low, high = sorted([amplitude**2, model.amplitude**2])
    moves = abs(after.snr - before.snr) > max(_MOVED_SNR, _MOVED_SHARE * abs(before.snr))
    moves = moves or (high > _MOVED_POWER * low and high - low > _MOVED_POWER * after.sigma)
    what = "; ".join(f"{kind} in {some_of(own)}" for kind, own in names.items())
    text = (
        f"the data show what the fit lacks ({what}). Allowing for that takes the S/N from {before.snr:.2f} to "
        f"{after.snr:.2f}, and the common amplitude from {model.amplitude:.2g} to {amplitude:.2g}; use `noise='auto'`"
    )
    values = {"terms": dict(names), "snr": after.snr, "common_amplitude": amplitude}
    return [
        Note("warning" if moves else "info", "", text, "misfit", LACKS_TERMS, values, withholds_verdict=bool(moves))
    ]
