"""What every statistic is given: a reduced array, and its noise draws if it has any."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from ...engine.array import ArrayModel
from ...engine.filters import Filtered
from ...noise.bases import FourierBasis, fourier_basis
from ...patterns import Pattern
from .cross_form import CrossForm
from .draw_set import DrawSet
from .fourier import FourierFiltered
from .pair_covariance import PairCovariance, covariance_of
from .pairs import Estimate, Pairs
from .quadratic_form import QuadraticForm


@dataclass(frozen=True)
class Subject:
    """What several statistics share is worked out on first use, once."""

    model: ArrayModel
    pattern: Pattern
    seed: int
    draws: DrawSet | None = None
    _views: dict[FourierBasis, FourierFiltered] = field(default_factory=dict)

    @cached_property
    def filtered(self) -> Filtered:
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
    def covariance(self) -> PairCovariance:
        return covariance_of(self.filtered, self.pattern)

    def fourier_basis(self, modes: int | None, otherwise: int) -> FourierBasis:
        return fourier_basis(modes or self.model.fourier_modes or otherwise, self.model.span)

    def on_fourier(self, basis: FourierBasis) -> FourierFiltered:
        if basis not in self._views:
            model = self.model.including(basis)
            self._views[basis] = FourierFiltered.of(model.positions, model.reduced, model.common, basis, model.template)
        return self._views[basis]
