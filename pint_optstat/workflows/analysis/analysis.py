"""One array under one noise model, and every statistic of it."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...adapters.chains.files import ChainSource
from ...adapters.loading import load
from ...adapters.noise_files.sources import NoiseSource
from ...data.patterns import Pattern
from ...data.pulsar import Pulsar
from ...data.quantities import in_unit
from ...data.sky import pixel_centres
from ...data.units import DEFAULT_RED_MODES
from ...noise.bases import FourierBasis
from ...noise.stated_priors import PriorSource
from ...report.results import Result
from ...statistics import registry
from ...statistics.amplitude.limits import Limits, limits_of
from ...statistics.amplitude.spectrum import USUAL_MODES, Spectrum, per_frequency
from ...statistics.distributions.quadratic_form import QuadraticForm
from ...statistics.distributions.resampled import Resampled
from ...statistics.pairs.correlations import Components, Estimate
from ...statistics.pairs.covariance import FormedCovariance, pair_covariance
from ...statistics.rivals.growth import Growth, growth
from ...statistics.rivals.single_source import SEARCH_NSIDE, checked_frequencies, default_frequencies, search
from ...statistics.shape.binned import Binned, binned_correlations
from ...statistics.shape.components import USUAL_PATTERNS
from ...statistics.shared_signals.f_statistics import FStatistics
from ...statistics.significance.bayes_factor import fixed_ratio
from ...statistics.significance.phase_shifts import phase_shifts
from ...statistics.significance.sky_scrambles import sky_scrambles
from ...support import errors
from ...support.parallel import single_threaded
from ...support.types import Array, PathLike
from ..data import Data, as_pulsars, loading_among
from ..keywords import passing_on
from ..options import NAMES
from ..settings import Settings
from .result import result_of
from .steps import analyse


class Analysis:
    """The optimal statistic of an array. The work that all methods share is done once, here.

    Args:
        pulsars: as `load` gives them, or paths for it.
        noise: "par", "none", "fit", "auto", a file or folder, an enterprise dictionary, a fit or a `NoiseModel`. A list
            is merged in order; with "fit" in it, the others say which terms to fit.
        amplitude: of the common process inside each P. By default the noise model's, else its most likely value.
        gamma: its spectral index. By default the noise model's gw_gamma, else 13/3.
        modes: Fourier frequencies for the common process. By default the exact kernel is used.
        red_modes: Fourier frequencies of a dictionary's or a fit's red noise.
        span: the period T of the Fourier modes, in seconds or as a quantity.
        pattern: "hd", "monopole", "dipole", "legendreN" or a function of angle.
        exact_red: put red noise on the exact kernel too.
        free_gamma: let a fit or the sampler find the common spectral index.
        dm_noise: fit DM noise too.
        chain: marginalise over this chain, the one at this path, or a table or dictionary of draws.
        draws: thin the chain to so many rows; without a chain, sample them.
        burn: drop this fraction, or number, of the chain's first rows.
        seed: of every random draw.
        waive: par-file terms that may be left out.
        jobs: worker processes; results do not depend on it.
        noise_model: what a dictionary's keys mean: "enterprise", "ppta-dr3", "epta-dr2" or a TOML file.
        nmodel: use the rows of this model in a model-selection chain.
        checkpoint: a folder in which the sampler and "auto" keep their progress, so that an interrupted call resumes.
        bayesephem: the tables that a chain's orbital elements refer to: "setIII", "setIII_1980", "orbel"
            or "orbel-v2" from an installed enterprise, or the path of its jupiter-SET-xyz-svd.npy.
        prior: "NAME=LOW,HIGH", a list of those, or a dictionary. NAME is a chain's column, with * for any text.
        sample_white: sample each EFAC, EQUAD and ECORR too, which takes far longer.
        correlated: sample the model with the correlations of `pattern` too, as `correlated_chain`. It needs `draws`
            and `modes`. The statistic's own draws stay those of the uncorrelated model.
        common_spectrum: of the common process that is sampled: "free", "turnover", "corner", "broken", "running"
            or "power_law".
        population: draw the pulsars' red noise from a normal population, whose means and widths are sampled too.
        require: with "auto", "PULSAR=TERM" or a list of those, with * for any text: terms that are always kept.
        forbid: likewise, terms that are never used.
        scheduler: the address of a Dask scheduler, on whose workers the noise is fitted, searched and sampled.
        **loading: keywords of `load`, for paths.
    """

    @passing_on(load)
    def __init__(
        self,
        pulsars: Data,
        noise: NoiseSource = "par",
        *,
        amplitude: float | None = None,
        gamma: float | None = None,
        modes: int | None = None,
        red_modes: int | None = None,
        span: Any = None,
        pattern: Pattern = "hd",
        exact_red: bool = False,
        free_gamma: bool = False,
        dm_noise: bool = False,
        chain: ChainSource | None = None,
        draws: int | None = None,
        burn: float | None = None,
        seed: int = 0,
        waive: Collection[str] = (),
        jobs: int | None = None,
        noise_model: PathLike | None = None,
        nmodel: int | None = None,
        checkpoint: PathLike | None = None,
        bayesephem: PathLike | None = None,
        prior: PriorSource | None = None,
        sample_white: bool = False,
        correlated: bool = False,
        common_spectrum: str | None = None,
        population: bool = False,
        require: str | Collection[str] = (),
        forbid: str | Collection[str] = (),
        scheduler: str | None = None,
        **loading: Any,
    ) -> None:
        given = locals()
        settings = Settings(**{name: given[name] for name in NAMES})
        self._prepared = prepared = analyse(
            as_pulsars(pulsars, waive=waive, jobs=jobs, **loading), settings, partial(_plain_result, settings)
        )
        self._analysed = analysed = prepared.analysed
        self.model, self.marginalisation = analysed.model, analysed.draws
        self.pulsars, self.noise, self.gamma = self.model.pulsars, self.model.noise, self.model.gamma
        self.filtered, self.pairs, self.estimate = analysed.filtered, analysed.pairs, analysed.estimate
        self.chain = analysed.draws.chain if analysed.draws else None
        self.correlated_chain = analysed.correlated
        self.pattern, self.seed, self.jobs = settings.pattern, seed, jobs
        self.amplitude_source, self.notes = prepared.amplitude_source, prepared.notes
        self.options = {name: getattr(settings, name) for name in ("amplitude", "gamma", "modes", "red_modes", "span")}

    def __repr__(self) -> str:
        return f"<Analysis of {len(self.pulsars)} pulsars: S/N {self.estimate.snr:.2f}>"

    @passing_on(statistics=True)
    def result(self, **extras: Any) -> Result:
        """The result, with any further statistics, such as `limits=0.95` or `full=True`."""
        return result_of(self._prepared, extras)

    def null_distribution(self) -> QuadraticForm:
        """The exact distribution of the S/N without correlations: `survival`, `gaussian_sigma`, `threshold`."""
        return self._analysed.null

    def npmv(self) -> tuple[float, QuadraticForm]:
        """The Neyman-Pearson minimum-variance statistic and its null distribution."""
        return self._analysed.form.npmv()

    def log_likelihood_ratio(self) -> float:
        """ln Λ at fixed noise: the full likelihood with correlations over that without."""
        return fixed_ratio(self._analysed)

    def sky_scrambles(self, count: int, *, max_match: float = 0.2, weighted: bool = False) -> Resampled:
        """The S/N on random skies. `weighted` measures the match with the pairs' weights."""
        return sky_scrambles(
            self.pairs,
            len(self.pulsars),
            count,
            seed=self.seed,
            max_match=max_match,
            weighted=weighted,
            pattern=self.pattern,
        )

    def phase_shifts(self, count: int, *, fixed_sigma: bool = True, modes: int | None = None) -> Resampled:
        """The S/N with random phases, on the template's Fourier modes or, with the exact kernel, on `modes`."""
        view = self._analysed.on_fourier(self.fourier_basis(modes, DEFAULT_RED_MODES))
        return phase_shifts(view, count, seed=self.seed, fixed_sigma=fixed_sigma, pattern=self.pattern, jobs=self.jobs)

    def components(
        self, patterns: Pattern | Sequence[Pattern] = USUAL_PATTERNS, *, pair_covariant: bool = False
    ) -> Components:
        """Patterns fitted together; one pattern gives its own statistic."""
        listed = patterns.split(",") if isinstance(patterns, str) else [patterns] if callable(patterns) else patterns
        return self.pairs.components(listed, self._analysed.covariance if pair_covariant else None)

    @cached_property
    def pair_covariance(self) -> Array:
        """The covariance of the pairs' ρ under a background of the amplitude inside P. Refused if it would not fit."""
        formed = vars(self._analysed).get("covariance")
        return formed.matrix if isinstance(formed, FormedCovariance) else pair_covariance(self.filtered, self.pattern)

    def binned(self, bins: int | None = None, *, pair_covariant: bool = False) -> Binned:
        """The correlations in bins of equal numbers of pairs."""
        return binned_correlations(
            self.pairs, bins, self._analysed.covariance if pair_covariant else None, self.pattern
        )

    def fourier_basis(self, modes: int | None, otherwise: int = USUAL_MODES) -> FourierBasis:
        """The Fourier basis of `modes` frequencies; else the common process's, else that of `otherwise`."""
        return self._analysed.fourier_basis(modes, otherwise)

    def spectrum(self, modes: int | None = None, *, narrowband: bool = False) -> Spectrum:
        """The correlated power at each Fourier frequency."""
        view = self._analysed.on_fourier(self.fourier_basis(modes))
        return per_frequency(view, narrowband=narrowband, pattern=self.pattern)

    def limits(self, confidence: float = 0.95) -> Limits:
        """An upper limit and a central interval on the amplitude, with each pulsar's own noise held fixed."""
        return limits_of(self._analysed, confidence)

    def single_source(self, frequencies: Any = None, *, ra: Any = None, dec: Any = None) -> FStatistics:
        """Fp and Fe for one circular binary, at fixed noise. `result(single_source=True)` adds their significance.

        Args:
            frequencies: of the wave, in Hz or as a quantity. By default a grid up to 100 nHz.
            ra: right ascensions of the directions to try, in radians or as a quantity.
            dec: their declinations. By default the directions are 768 HEALPix pixels.

        Returns:
            `fp` by frequency, and `fe` by frequency and direction.
        """
        errors.require((ra is None) == (dec is None), "`ra` and `dec` go together; give both or neither")
        given = checked_frequencies(frequencies)
        places: Any = pixel_centres(SEARCH_NSIDE)
        if ra is not None:
            places = np.broadcast_arrays(np.ravel(in_unit(ra, "rad", "ra")), np.ravel(in_unit(dec, "rad", "dec")))
        with single_threaded():
            return search(self.model, default_frequencies(self.model) if given is None else given, *places).statistics()

    def leave_one_out(self) -> dict[str, Estimate]:
        """The statistic without each pulsar, at the same noise."""
        estimates = zip(*self.pairs.leave_one_out(len(self.pulsars), self.pattern), strict=True)
        return {
            pulsar.name: Estimate(*map(float, values)) for pulsar, values in zip(self.pulsars, estimates, strict=True)
        }

    def growth(self, steps: int = 10) -> Growth:
        """The statistic of the data up to each of `steps` dates."""
        return growth(self.model, steps, self.pattern)


def _plain_result(settings: Settings, pulsars: Sequence[Pulsar]) -> Result:
    return result_of(analyse(pulsars, replace(settings, correlated=False)), {})


@passing_on(Analysis, load, statistics=True)
def optimal_statistic(pulsars: Data, noise: NoiseSource = "par", **options: Any) -> Result:
    """The result in one call.

    Args:
        pulsars: as `load` gives them, or paths for it.
        noise: "par", "none", "fit", "auto", a file or folder, an enterprise dictionary, a fit or a `NoiseModel`.
        **options: keywords of `Analysis`, its `result` and `load`.
    """
    settings = {name: options.pop(name) for name in NAMES if name in options}
    loading = loading_among(options)
    checked = Settings(noise=noise, **settings)
    request = registry.resolve(options, marginalising=checked.marginalising)[0]
    checked.check_request(request)
    pulsars = as_pulsars(pulsars, waive=checked.waive, jobs=checked.jobs, **loading)
    registry.check_array(request, len(pulsars), checked.draws if checked.sampling else None)
    return Analysis(pulsars, noise, **settings).result(**options)
