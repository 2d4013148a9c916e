"""What every statistic is given: a reduced array, and its noise draws if it has any."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from ...data.patterns import Pattern
from ...engine.array import ArrayModel
from ...engine.filters import FilteredData
from ...inference.chain import Chain, median_index
from ...inference.evidence.models import CommonModels
from ...noise.bases import FourierBasis, fourier_basis
from ...noise.model import common_power_law
from ...support.errors import Note
from ...support.types import Array
from ..distributions.cross_form import CrossForm
from ..distributions.quadratic_form import QuadraticForm
from ..noise_checks.health import DmFit, dm_fits
from ..noise_checks.misfit import shows_excess_power
from ..noise_checks.truncation import Tail, tail_of
from ..pairs.correlations import Estimate, Pairs
from ..pairs.covariance import PairCovariance, covariance_of
from ..pairs.fourier import FourierFiltered
from .draw_set import DrawSet


@dataclass(frozen=True)
class AnalysedArray:
    """What several statistics share is worked out on first use, once."""

    model: ArrayModel
    pattern: Pattern
    seed: int
    draws: DrawSet | None = None
    misread: tuple[Note, ...] = ()
    """Warnings that the data prefer another reading of the noise model's keys."""
    common_is_left_over: bool = False
    """Whether the common amplitude is only what each pulsar's own red noise, fitted without it, has left."""
    models: CommonModels | None = None
    """The posterior, if this run sampled it, with and without correlations."""
    correlated: Chain | None = None
    """The correlated model's chain, if that was asked for."""
    split_by: Callable[[str], tuple[Any, list[dict[str, Array]], list[Note]]] | None = None
    """Repeats the analysis on each part of the data."""
    _views: dict[FourierBasis, FourierFiltered] = field(default_factory=dict)

    @cached_property
    def filtered(self) -> FilteredData:
        return self.model.filtered()

    @cached_property
    def pairs(self) -> Pairs:
        return Pairs.of(self.filtered)

    @cached_property
    def estimate(self) -> Estimate:
        return self.pairs.estimate(self.pattern)

    @cached_property
    def form(self) -> CrossForm:
        return CrossForm(self.filtered, self.pattern)

    @cached_property
    def null(self) -> QuadraticForm:
        return self.form.null()

    @cached_property
    def tail(self) -> Tail | None:
        """The common power that the model's Fourier modes leave out, at the louder of its own and the draws' level."""
        model = self.model
        if not isinstance(model.basis, FourierBasis):
            return None
        laws = [(model.amplitude, model.gamma)]
        if self.draws and self.draws.engine.draws.common.process.is_power_law:
            row = median_index(self.draws.engine.amplitudes)
            laws.append((self.draws.engine.amplitudes[row], self.draws.engine.gammas[row]))
        tails = filter(None, (tail_of(model.pulsars, model.noise, common_power_law(model.basis, *law)) for law in laws))
        return max(tails, key=lambda tail: tail.snr, default=None)

    @cached_property
    def dm_fits(self) -> list[DmFit | None]:
        return dm_fits(self.model, [self.model.noise[each.name] for each in self.model.pulsars], self.model.common)

    @cached_property
    def lacks_signal_power(self) -> bool:
        """Whether the correlations show far more power than the common process in P has."""
        return shows_excess_power(self.form, suspected=self.common_is_left_over)

    @cached_property
    def draws_lack_signal_power(self) -> bool:
        return self.draws is not None and shows_excess_power(self.draws.median_form, suspected=False)

    @property
    def absorption_notes(self) -> list[Note]:
        if not self.lacks_signal_power:
            return []
        text = (
            f"the correlations show far more power (A^2 = {self.estimate.amplitude_squared:.3g}) than the model's "
            f"common process has (A^2 = {self.model.amplitude**2:.3g}), as when noise fitted one pulsar at a time has "
            "absorbed a background; so no pair-covariant error or anisotropy p-value is given at fixed noise"
        )
        remedy = "" if self.draws else "; `draws` samples the two together"
        return [Note("warning", "", text + remedy, "noise")]

    @cached_property
    def covariance(self) -> PairCovariance:
        return covariance_of(self.filtered, self.pattern)

    def fourier_basis(self, modes: int | None, otherwise: int) -> FourierBasis:
        return fourier_basis(modes or self.model.fourier_modes or otherwise, self.model.span)

    def on_fourier(self, basis: FourierBasis) -> FourierFiltered:
        if basis not in self._views:
            model = self.model.including(basis)
            self._views[basis] = FourierFiltered.of(model.positions, model.whitened().pulsars, basis, model.template)
        return self._views[basis]
