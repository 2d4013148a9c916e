"""One array under one noise model, and every statistic of it."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..adapters.loading import PathLike
from ..adapters.noise_files.sources import NoiseSource, load_noise
from ..conventions import DEFAULT_GAMMA, DEFAULT_RED_MODES, Array
from ..engine.array import ArrayModel, fourier_basis, prepare
from ..engine.filters import Filtered
from ..errors import Note, require
from ..inference.chain import Chain
from ..noise.bases import FourierBasis
from ..noise.spectra import check_amplitude, check_gamma
from ..patterns import Pattern, pattern_values
from ..pulsar import Pulsar, sorted_by_name, time_range
from ..report.results import Result
from ..statistics import growth, limits, resampling
from ..statistics.binned import Binned, binned_correlations
from ..statistics.shared import pair_covariance as covariance
from ..statistics.shared.cross_form import CrossForm
from ..statistics.shared.pairs import Components, Estimate, Pairs
from ..statistics.shared.quadratic_form import QuadraticForm
from ..statistics.spectrum import FourierFiltered, Spectrum, per_frequency
from .marginalisation import Marginalisation
from .sections import Extras, result_of

SPECTRUM_MODES = 14


class Analysis:
    """The optimal statistic of an array. The work that all methods share is done once, here.

    noise: "par", "none", "fit", a file or folder, an enterprise dictionary or a `NoiseModel`.
    amplitude: of the common process inside each P. By default the noise model's, else its most likely value.
    gamma: by default the noise model's gw_gamma, else 13/3. With `free_gamma` a fit or sampler finds it.
    modes: Fourier frequencies for the common process. By default the exact kernel is used.
    red_modes, span: the basis of a dictionary's red noise, and T in seconds.
    chain, draws, burn: marginalise over a chain, thinned to `draws`; with `draws` alone one is sampled.
    """

    def __init__(
        self,
        pulsars: Sequence[Pulsar],
        noise: NoiseSource = "par",
        *,
        amplitude: float | None = None,
        gamma: float | None = None,
        modes: int | None = None,
        red_modes: int | None = None,
        span: float | None = None,
        pattern: Pattern = "hd",
        exact_red: bool = False,
        free_gamma: bool = False,
        dm_noise: bool = False,
        chain: Chain | PathLike | None = None,
        draws: int | None = None,
        burn: float | None = None,
        seed: int = 0,
        waive: Collection[str] = (),
        jobs: int | None = None,
    ) -> None:
        # Whatever is wrong with the options should show before a fit has taken its minutes.
        prepare(pulsars, exact=False)
        check_gamma(DEFAULT_GAMMA if gamma is None else gamma, exact=modes is None)
        check_amplitude(amplitude or 0.0)
        pattern_values(pattern, np.array([1.0]))
        fitting, sampling = isinstance(noise, str) and noise == "fit", bool(chain is None and draws is not None)
        require(gamma is None or not free_gamma, "--gamma fixes what --free-gamma frees; give one of them")
        require(fitting or sampling or not free_gamma, "--free-gamma needs --noise fit or --draws; add one")
        require(fitting or not dm_noise, "--dm-noise says what to fit, so it needs --noise fit")
        require(draws is None or draws >= 1, f"{draws} draws; give 1 or more")
        pulsars = sorted_by_name(pulsars)
        self.pattern, self.seed, self.jobs = pattern, seed, jobs
        self.notes: list[Note] = []
        self.options: dict[str, Any] = {
            "amplitude": amplitude,
            "gamma": gamma,
            "modes": modes,
            "red_modes": red_modes,
            "span": span,
        }
        if chain is not None and not isinstance(chain, Chain):
            from ..adapters.noise_files.chains import load_chain

            chain = load_chain(chain, burn=burn)
        basis: dict[str, Any] = {"modes": modes, "red_modes": red_modes, "span": span, "jobs": jobs}
        if fitting:
            from ..inference.fit import fit_noise

            fit_gamma = None if free_gamma else DEFAULT_GAMMA if gamma is None else gamma
            noise = fit_noise(pulsars, gamma=fit_gamma, amplitude=amplitude, dm_noise=dm_noise, **basis).model
        self.noise = load_noise(noise, pulsars, red_modes=red_modes, span=span, exact_red=exact_red, waive=waive)
        self.gamma = self._choose_gamma(gamma, exact=modes is None)
        span = self.noise.span if span is None else span
        if sampling:
            from ..inference.sampler import sample_noise

            chain = sample_noise(
                pulsars, self.noise, draws or 0, gamma=None if free_gamma else self.gamma, seed=seed, **basis
            )
        self.marginalisation = None
        if isinstance(chain, Chain):
            red_basis = self._chain_basis(chain, pulsars, red_modes, span)
            self.marginalisation = Marginalisation(
                pulsars, self.noise, chain, red_basis, draws, self.gamma, gamma is not None, modes, pattern, jobs
            )
            self.noise = self.marginalisation.completed(self.noise)
        self.amplitude_source = "given" if amplitude is not None else "maximum likelihood"
        if amplitude is None and self.noise.common_amplitude is not None:
            amplitude, self.amplitude_source = self.noise.common_amplitude, "joint fit" if fitting else "noise file"
        earlier = self.marginalisation.widest_model if self.marginalisation else None
        self.model = ArrayModel(
            pulsars,
            self.noise,
            amplitude=amplitude,
            gamma=self.gamma,
            modes=modes,
            span=span,
            earlier=earlier,
            jobs=jobs,
        )
        self.filtered: Filtered = self.model.filtered()
        self.pairs = Pairs.of(self.filtered)
        self.estimate: Estimate = self.pairs.estimate(pattern)

    def _choose_gamma(self, given: float | None, *, exact: bool) -> float:
        stated = self.noise.common_gamma
        gamma = given if given is not None else DEFAULT_GAMMA if stated is None else stated
        if stated is not None and abs(stated - (DEFAULT_GAMMA if given is None else given)) > 0.01:
            if given is None:
                self.notes.append(Note("info", "", f"gamma {stated:.4g} is the noise model's gw_gamma"))
            else:
                self.notes.append(
                    Note("warning", "", f"the noise model's common amplitude was fitted at gamma {stated:.4g}")
                )
        # A fit may end on a bound of its range, where the exact kernel just fails to exist.
        return float(np.clip(gamma, 1.001, 6.999)) if exact and 1 <= gamma <= 7 else gamma

    def _chain_basis(
        self, chain: Chain, pulsars: Sequence[Pulsar], red_modes: int | None, span: float | None
    ) -> FourierBasis:
        stated = fourier_basis(
            chain.details.get("red_modes", DEFAULT_RED_MODES), chain.details.get("span", time_range(pulsars)[1])
        )
        chosen = fourier_basis(red_modes or stated.modes, span or stated.span)
        if chain.details and (chosen.modes != stated.modes or abs(chosen.span / stated.span - 1) > 1e-3):
            self.notes.append(
                Note("warning", "", "the chain was sampled on another red-noise basis than it is used on")
            )
        return chosen

    def __repr__(self) -> str:
        return f"<Analysis of {len(self.pulsars)} pulsars: S/N {self.estimate.snr:.2f}>"

    @property
    def pulsars(self) -> list[Pulsar]:
        return self.model.pulsars

    @property
    def chain(self) -> Chain | None:
        return self.marginalisation.chain if self.marginalisation else None

    def result(self, **extras: Any) -> Result:
        """The result, with any of the costly parts that `docs/reference.md` lists, such as `limits=0.95`."""
        return result_of(self, Extras(**extras))

    @cached_property
    def _form(self) -> CrossForm:
        return CrossForm(self.filtered, self.pattern)

    def null_distribution(self) -> QuadraticForm:
        """The exact distribution of the S/N without correlations: `survival`, `gaussian_sigma`, `threshold`."""
        return self._form.null()

    def npmv(self) -> tuple[float, QuadraticForm]:
        """The Neyman-Pearson minimum-variance statistic and its null distribution."""
        return self._form.npmv()

    def sky_scrambles(self, count: int, *, max_match: float = 0.2, weighted: bool = False) -> resampling.Resampled:
        """The S/N on random skies. `weighted` measures the match with the pairs' weights."""
        return resampling.sky_scrambles(
            self.pairs,
            len(self.pulsars),
            count,
            seed=self.seed,
            max_match=max_match,
            weighted=weighted,
            pattern=self.pattern,
        )

    def phase_shifts(self, count: int, *, fixed_sigma: bool = True, modes: int | None = None) -> resampling.Resampled:
        """The S/N with random phases, on the template's Fourier modes or, with the exact kernel, on `modes`."""
        view = self._fourier_view(self.fourier_basis(modes, DEFAULT_RED_MODES))
        return resampling.phase_shifts(
            view, count, seed=self.seed, fixed_sigma=fixed_sigma, pattern=self.pattern, jobs=self.jobs
        )

    def components(
        self, patterns: Sequence[Pattern] = ("hd", "monopole", "dipole"), *, pair_covariant: bool = False
    ) -> Components:
        """Patterns fitted together; one pattern gives its own statistic."""
        return self.pairs.components(patterns, self.pair_covariance if pair_covariant else None)

    @cached_property
    def pair_covariance(self) -> Array:
        """The covariance of the pairs' ρ under a background of the amplitude inside P."""
        return covariance.pair_covariance(self.filtered, self.pattern)

    def binned(self, bins: int | None = None, *, pair_covariant: bool = False) -> Binned:
        return binned_correlations(self.pairs, bins, self.pair_covariance if pair_covariant else None, self.pattern)

    def fourier_basis(self, modes: int | None, otherwise: int = SPECTRUM_MODES) -> FourierBasis:
        return fourier_basis(modes or self.model.fourier_modes or otherwise, self.model.span)

    def _fourier_view(self, basis: FourierBasis) -> FourierFiltered:
        self.model = self.model.including(basis)
        return FourierFiltered.of(self.model.positions, self.model.reduced, self.model.common, basis, self.gamma)

    def spectrum(self, modes: int | None = None, *, narrowband: bool = False) -> Spectrum:
        """The correlated power at each Fourier frequency."""
        return per_frequency(self._fourier_view(self.fourier_basis(modes)), narrowband=narrowband, pattern=self.pattern)

    def limits(self, confidence: float = 0.95) -> limits.Limits:
        """An upper limit and a central interval on the amplitude, with each pulsar's own noise held fixed."""
        return limits.neyman_limits(self.model.modes, confidence, self.pattern)

    def leave_one_out(self) -> dict[str, Estimate]:
        """The statistic without each pulsar, at the same noise."""
        estimates = zip(*self.pairs.leave_one_out(len(self.pulsars), self.pattern), strict=True)
        return {
            pulsar.name: Estimate(*map(float, values)) for pulsar, values in zip(self.pulsars, estimates, strict=True)
        }

    def growth(self, steps: int = 10) -> growth.Growth:
        """The statistic of the data up to each of `steps` dates."""
        return growth.growth(self.model, steps, self.pattern)


def optimal_statistic(pulsars: Sequence[Pulsar], noise: NoiseSource = "par", **options: Any) -> Result:
    """The result of `Analysis(pulsars, noise, **options)`, in one call."""
    return Analysis(pulsars, noise, **options).result()
