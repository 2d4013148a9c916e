"""Whether each P describes its pulsar. σ₀ and every p-value hold only if it does."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...data.patterns import Pattern, cross_pattern
from ...data.pulsar import Pulsar
from ...engine.filters import FilteredData
from ...support.errors import Note
from ...support.types import Array
from ..distributions.cross_form import CrossForm
from ..distributions.quadratic_form import QuadraticForm
from .health import DmFit

# A misfit counts if it is both too large to ignore and too unlikely to be chance.
_POOR_CHI2 = 1.5
_CHI2_SIGMAS = 6
_CHANCE = 1e-4  # for the whole array
_TOO_LOUD = 1.4
_TOO_QUIET = 0.2
_SHARE_THAT_MATTERS = 0.02
# The chance of so high an S/N under the model's own background, below which the model is said to lack power.
_EXCESS_CHANCE = 0.005
_EXCESS_CHANCE_IF_SUSPECTED = 0.16


class Misfit(NamedTuple):
    """`power_ratio` is the power that the pulsars show in the background's band, over what the model allows, with
    each weighted as the statistic weights it. The S/N is inflated by about as much. `faults` void the verdict.
    """

    power_ratio: float
    faults: list[str]
    notes: list[Note]


def _tails(weights: Array, value: float, chance: float) -> tuple[bool, bool]:
    """Whether a weighted sum of χ² is improbably low, and improbably high."""
    form = QuadraticForm(weights[weights > 1e-9 * weights.max()])
    if abs(value - form.mean) < 2 * form.deviation and value > form.mean * _TOO_QUIET:
        return False, False
    return (
        (value <= 0 or form.cumulative(value) < chance, False)
        if value < form.mean
        else (False, form.survival(value) < chance)
    )


def _too_high_and_low(chi2: Array, freedom: Array) -> tuple[Array, Array]:
    """For each reduced χ², whether it is so."""
    scatter = _CHI2_SIGMAS * np.sqrt(2 / freedom)
    return chi2 > np.maximum(_POOR_CHI2, 1 + scatter), chi2 < np.minimum(1 / _POOR_CHI2, np.exp(-scatter))


def _reduced_dm_chi2(fits: Sequence[DmFit | None]) -> tuple[Array, Array]:
    """And the degrees of freedom. A pulsar without DM measurements, or whose fit absorbs them, gets 1 for both."""
    chi2, freedom = np.array([fit if fit and fit.dm_degrees_of_freedom >= 1 else (1, 1) for fit in fits], float).T
    return chi2 / freedom, freedom


def dm_notes(name: str, fit: DmFit | None) -> list[Note]:
    """A warning if a pulsar's wideband DM measurements scatter more or less than their noise model says."""
    chi2, freedom = _reduced_dm_chi2([fit])
    if not np.any(_too_high_and_low(chi2, freedom)):
        return []
    text = (
        f"its wideband DM measurements have a reduced chi2 of {chi2[0]:.3g}; check their DMEFAC, and whether the DM "
        "changes within a DMX bin"
    )
    return [Note("warning", name, text, "misfit", "wideband DMs do not fit")]


def _chi2_faults(pulsars: Sequence[Pulsar], chi2: Array, freedom: Array, shares: Array, whose: str) -> list[str]:
    """`shares` are the pulsars' in the statistic."""
    faults = []
    for wrong in _too_high_and_low(chi2, freedom):
        if np.sum((shares * np.abs(chi2 - 1))[wrong]) > _SHARE_THAT_MATTERS:
            worst = int(np.argmax(wrong * np.abs(np.log(chi2.clip(1e-300)))))
            others = f", and is off in {wrong.sum() - 1} more" if wrong.sum() > 1 else ""
            faults.append(f"the reduced chi2{whose} is {chi2[worst]:.3g} in {pulsars[worst].name}{others}")
    return faults


def chi2_of_toas(chi2: Array, freedom: Array, dm_fits: Sequence[DmFit | None]) -> tuple[Array, Array]:
    """From the reduced χ² and the degrees of freedom of each pulsar's whole data, those of its TOAs."""
    dm_chi2, dm_freedom = np.array([fit or (0, 0) for fit in dm_fits], float).T
    left = (freedom - dm_freedom).clip(1e-9)
    return np.where(dm_freedom > 0, (chi2 * freedom - dm_chi2) / left, chi2), left


def misfit(
    pulsars: Sequence[Pulsar],
    filtered: FilteredData,
    chi2: Array,
    freedom: Array,
    dm_fits: Sequence[DmFit | None],
    pattern: Pattern,
    *,
    searched: bool,
) -> Misfit:
    """`chi2` is each pulsar's over its degrees of `freedom`, and `dm_fits` the share of any wideband DMs in those.

    `searched` is whether the data chose the terms.
    """
    chi2, freedom = chi2_of_toas(chi2, freedom, dm_fits)
    remedy = "look at its residuals with the check command" if searched else "try `noise='auto'`"
    partners = np.tensordot(cross_pattern(pattern, filtered.positions) ** 2, filtered.Z, 1)
    weights = np.linalg.eigvalsh(filtered.L.transpose(0, 2, 1) @ partners @ filtered.L).clip(0)
    shown, expected = np.einsum("ia,iab,ib->i", filtered.X, partners, filtered.X), weights.sum(axis=1)
    ratio, shares = float(shown.sum() / expected.sum()), expected / expected.sum()
    high, low = _too_high_and_low(chi2, freedom)
    red = np.array(
        [
            power > 2 * own.sum() > 0 and _tails(own, power, _CHANCE / len(pulsars))[1]
            for own, power in zip(weights, shown, strict=True)
        ]
    )
    too_quiet, too_loud = _tails(weights.ravel(), shown.sum(), _CHANCE)
    faults = []
    if (too_loud and ratio > _TOO_LOUD) or np.sum((shown - expected)[red]) > (_TOO_LOUD - 1) / 2 * expected.sum():
        faults.append(f"the pulsars hold {ratio:.3g} times the low-frequency power that it allows")
    if too_quiet and ratio < _TOO_QUIET:
        faults.append(f"the pulsars hold only {ratio:.2g} of the low-frequency power that it assumes")
    faults += _chi2_faults(pulsars, chi2, freedom, shares, "")
    faults += _chi2_faults(pulsars, *_reduced_dm_chi2(dm_fits), shares, " of the wideband DMs")
    notes = [
        Note("warning", pulsars[index].name, f"the residuals are {text}; {remedy}", "misfit")
        for wrong, text in (
            (high | red, "louder than the noise model, which inflates the significance"),
            (low, "quieter than the noise model, which hides any signal"),
        )
        for index in np.flatnonzero(wrong).tolist()
    ]
    notes += [note for pulsar, fit in zip(pulsars, dm_fits, strict=True) for note in dm_notes(pulsar.name, fit)]
    return Misfit(ratio, faults, notes)


def shows_excess_power(form: CrossForm, *, suspected: bool) -> bool:
    """Whether Â² is over twice the A² inside P, and too high for a background of that amplitude.

    Red noise that has absorbed a background also pulls Â² down. So where that is `suspected`, 1σ of excess will do.
    """
    if form.snr <= 2 * form.expected_snr:
        return False
    return form.under_signal().survival(form.snr) < (_EXCESS_CHANCE_IF_SUSPECTED if suspected else _EXCESS_CHANCE)
