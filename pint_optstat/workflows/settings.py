"""The settings of an analysis, checked once and frozen."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..adapters.noise_files.sources import as_sources
from ..data.patterns import pattern_values, usual_spelling
from ..data.quantities import span_seconds
from ..data.units import DEFAULT_GAMMA
from ..inference.search.steering import Steering
from ..noise.bases import MOST_FOURIER_MODES
from ..noise.spectra.base import spectrum_named
from ..noise.spectra.power_law import check_amplitude, check_gamma
from ..noise.stated_priors import StatedPriors
from ..statistics.part import Request
from ..support.errors import Note, check_count, require
from ..support.memory import check_memory
from ..support.parallel import worker_count
from ..support.seeds import stream
from .noise_request import NoiseRequest
from .options import AnalysisOptions

MOST_DRAWS = 10**6
_MATRICES_A_PULSAR = 3  # of modes by modes, held at once


@dataclass(frozen=True, kw_only=True)
class Settings(AnalysisOptions):
    """`Analysis` says what each means. Whatever is wrong with them shows here, before a fit has taken its minutes."""

    fourier_only: bool = False  # whether no statistic follows, so that no exact kernel is needed

    def __post_init__(self) -> None:
        for name, most in (("modes", MOST_FOURIER_MODES), ("red_modes", MOST_FOURIER_MODES), ("draws", MOST_DRAWS)):
            check_count(name, value := getattr(self, name), most)
            object.__setattr__(self, name, value and int(value))
        object.__setattr__(self, "span", span_seconds(self.span))
        object.__setattr__(self, "pattern", usual_spelling(self.pattern))
        object.__setattr__(self, "waive", (self.waive,) if isinstance(self.waive, str) else tuple(self.waive))
        check_gamma(
            DEFAULT_GAMMA if self.gamma is None else self.gamma, exact=self.modes is None and not self.fourier_only
        )
        check_amplitude(self.amplitude or 0.0)
        pattern_values(self.pattern, np.array([1.0]))
        worker_count(self.jobs)
        stream(self.seed)
        require(
            self.gamma is None or not self.free_gamma, "`gamma` fixes what `free_gamma=True` frees; give one of them"
        )
        require(
            self.fitting or self.sampling or not self.free_gamma,
            "`free_gamma=True` needs `noise='fit'` or `draws`; add one",
        )
        require(self.fitting or not self.dm_noise, "`dm_noise=True` says what to fit, so it needs `noise='fit'`")
        require(
            self.fitting or self.sampling or not StatedPriors.of(self.prior).patterns,
            "`prior` is for what we fit or sample, so it needs `noise='fit'`, or `draws` without `chain`",
        )
        self.noise_request(StatedPriors.of(self.prior))
        require(self.sampling or not self.population, "`population=True` needs `draws` without `chain`")
        require(self.sampling or not self.sample_white, "`sample_white=True` needs `draws` without `chain`")
        if self.common_spectrum is not None:
            is_free = spectrum_named(self.common_spectrum).is_free
            require(
                not (is_free and self.free_gamma), "a free `common_spectrum` has no gamma; leave out `free_gamma=True`"
            )
            self._check_sampled_on_modes("`common_spectrum`")
        if self.correlated:
            self._check_sampled_on_modes("`correlated=True`")

    def _check_sampled_on_modes(self, option: str) -> None:
        require(self.sampling, f"{option} is for a posterior that we sample, so it needs `draws` without `chain`")
        require(
            self.modes or self.fourier_only,
            f"{option} needs the common process on Fourier modes, not on the exact kernel; give `modes`, such as 14",
        )

    def check_request(self, request: Request) -> None:
        """Refuse a further statistic that these settings cannot give."""
        if request["dropout"]:
            self._check_sampled_on_modes("`dropout=True`")

    def noise_request(self, priors: StatedPriors) -> NoiseRequest:
        names = "noise_model red_modes span exact_red waive amplitude modes dm_noise jobs checkpoint"
        return NoiseRequest.of(
            self.noise,
            gamma=None if self.free_gamma else DEFAULT_GAMMA if self.gamma is None else self.gamma,
            priors=priors,
            steering=Steering.of(self.require, self.forbid),
            **{name: getattr(self, name) for name in names.split()},
        )

    @property
    def fitting(self) -> bool:
        return any(each in ("fit", "auto") for each in as_sources(self.noise) if isinstance(each, str))

    @property
    def sampling(self) -> bool:
        return self.chain is None and self.draws is not None

    @property
    def marginalising(self) -> bool:
        return self.chain is not None or self.draws is not None

    def check_size(self, pulsars: int) -> None:
        """Refuse, before anything is loaded or fitted, a basis whose matrices would not fit in memory."""
        varied_modes = self.red_modes if self.fitting or self.marginalising else None
        for name, modes in (("modes", self.modes), ("red_modes", varied_modes)):
            needed = _MATRICES_A_PULSAR * 8.0 * pulsars * (2 * (modes or 0)) ** 2
            check_memory(f"a basis of {modes} modes on {pulsars} pulsars", needed, f"give fewer `{name}`")

    def idle_notes(self) -> list[Note]:
        idle = {
            name: "`chain`"
            for name in ("burn", "nmodel", "bayesephem")
            if getattr(self, name) is not None and self.chain is None
        }
        return [
            Note("warning", "", f"`{name}` has no effect without {other}", "option") for name, other in idle.items()
        ]
