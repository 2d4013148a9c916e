"""The results of each job. Their fields are declared here, so that an editor completes them and mypy checks them."""

from __future__ import annotations

from pathlib import Path
from statistics import median
from typing import Any, TypeVar

import numpy as np

from ..statistics import registry
from ..statistics.amplitude.draws import DrawsPart
from ..statistics.amplitude.limits import LimitsPart
from ..statistics.amplitude.pair_covariant import PairCovariantPart
from ..statistics.amplitude.posterior import PosteriorPart
from ..statistics.amplitude.spectrum import SpectrumPart
from ..statistics.amplitude.truth import TruthPart
from ..statistics.distributions.resampled import ResampledPart
from ..statistics.noise_checks.noise_choice import ChoiceRow
from ..statistics.noise_checks.noise_spectra import NoiseSpectraPart
from ..statistics.noise_checks.residuals import Residuals
from ..statistics.part import NO_NOISE, Figure, Table
from ..statistics.rivals.dropout import DropoutPart
from ..statistics.rivals.growth import GrowthPart
from ..statistics.rivals.leave_one_out import LeaveOneOutPart
from ..statistics.rivals.releases import ReleasesPart, SharedPulsar, draw_signals
from ..statistics.rivals.single_source import SingleSourcePart
from ..statistics.rivals.systematics import SystematicsPart
from ..statistics.shape.anisotropy import AnisotropyPart
from ..statistics.shape.binned import BinnedPart, PatternCurve
from ..statistics.shape.components import ComponentsPart
from ..statistics.significance.bayes_factor import BayesFactorPart
from ..statistics.significance.npmv import NpmvPart
from ..statistics.significance.null import NullPart
from ..support.records import Record, declared
from . import comparison_page, comparison_text, figures, forecast_text, other_plots, page, summaries
from .document import Document
from .parts import (
    CampaignRow,
    Cause,
    CheckRow,
    Difference,
    Headline,
    NoiseSummary,
    Pair,
    PlanRow,
    SharedEpoch,
    Side,
    SideInputs,
    Swap,
    TelescopeTime,
    Verdict,
)
from .tables import pairs_csv
from .wording import key_figures, verdict_of

Part = TypeVar("Part", bound=Record)


class Result(Document):
    """The optimal statistic of an array, with all that was asked for beside it.

    Read `verdict` first, and quote `headline`. The numbers at the top level, such as `snr`, are always at fixed noise,
    and those over noise draws are in `draws`. A part that was not computed raises an AttributeError that says how to
    ask for it. A part is also found under the name of its option: `spectrum` is `per_frequency`.
    """

    kind = "result"
    _aliases = {
        "spectrum": "per_frequency",
        "narrowband": "per_frequency_narrowband",
        "pair_covariance": "pair_covariant",
        "sky_map": "anisotropy",
        "lmax": "anisotropy",
        "residuals": "whitened_residuals",
        "bins": "binned",
        "prior": "priors",
    }
    verdict: Verdict
    """What the first sentence says, and why."""
    amplitude_squared: float
    """Â², the estimate of the squared strain amplitude, at fixed noise."""
    sigma: float
    """σ₀, the scatter of Â² if the pulsars were uncorrelated."""
    snr: float
    """Â² / σ₀ at fixed noise. With draws, quote `headline.snr` instead."""
    p_value: float
    """The chance of a higher S/N from uncorrelated noise, at fixed noise."""
    log10_p_value: float
    """Its logarithm."""
    gaussian_sigma: float
    """The one-sided Gaussian deviation that has this p-value."""
    amplitude: float | None
    """√Â², or None if Â² is negative."""
    expected_snr: float
    """The mean S/N under a background of `common_amplitude`."""
    log_likelihood: float
    """Of the uncorrelated model, up to a constant that the white noise and timing model set."""
    pattern: str
    """The correlations that were looked for."""
    gamma: float
    """The spectral index of the residuals' power law."""
    common_amplitude: float
    """A of the uncorrelated common process (CURN) in each pulsar's noise."""
    common_amplitude_source: str
    """Where that value came from."""
    modes: int | None
    """The Fourier modes of the common process, or None for the exact kernel."""
    basis_size: int
    """The columns of its basis."""
    span: float
    """The period T of the Fourier modes, in seconds."""
    noise: NoiseSummary
    """The noise model."""
    pulsars: list[str]
    """Their names, sorted. Every list by pulsar has this order."""
    toas: list[int]
    """The number of each pulsar's TOAs."""
    spans: list[float]
    """Each pulsar's span, in seconds."""
    positions: list[list[float]]
    """Unit vectors in ICRS: (pulsars, 3)."""
    reduced_chi2: list[float]
    """Of each pulsar under the fixed noise."""
    reduced_toa_chi2: list[float]
    """Where the array has wideband data, the same for the TOAs alone."""
    reduced_dm_chi2: list[float | None]
    """And for the wideband DM measurements alone."""
    pairs: list[Pair]
    """The correlation of each pair."""
    binned: BinnedPart
    """Those correlations in bins of angle."""
    pattern_curve: PatternCurve
    """The pattern against angle."""
    priors: dict[str, Any]
    """Of each column that was fitted or sampled: the bounds of a uniform prior, or a table with its kind."""
    draws: DrawsPart
    """The statistic at each noise draw (NMOS), with `chain` or `draws`."""
    posterior: PosteriorPart
    """Draws of the common process's spectrum: with `correlated=True`, in the correlated model."""
    dropout: DropoutPart
    """Each pulsar's support for the common process and for the correlations, with `dropout=True`."""
    log_likelihood_ratio: float
    """ln Λ at fixed noise, correlated over uncorrelated, with `bayes_factor=True`."""
    bayes_factor: BayesFactorPart
    """For correlations, with that keyword and draws."""
    null: NullPart
    """The distribution of the S/N without correlations."""
    npmv: NpmvPart
    """The Neyman-Pearson minimum-variance statistic, with `npmv=True`."""
    sky_scrambles: ResampledPart
    """The S/N on random skies, with `sky_scrambles=N`."""
    phase_shifts: ResampledPart
    """The S/N with random phases, with `phase_shifts=N`."""
    components: ComponentsPart
    """Several patterns fitted together (MCOS)."""
    systematics: SystematicsPart
    """The statistic with clock and ephemeris errors allowed for, with `systematics=True`."""
    single_source: SingleSourcePart
    """The search for one binary, with `single_source=True`."""
    pair_covariant: PairCovariantPart
    """The amplitude with an error that holds under a signal, with `pair_covariance=True`."""
    limits: LimitsPart
    """Limits on A, with `limits=0.95`."""
    truth: TruthPart
    """What was injected beside what was recovered, with `truth=DIR`."""
    per_frequency: SpectrumPart
    """The correlated power at each frequency (PFOS), with `spectrum=True`."""
    per_frequency_narrowband: SpectrumPart
    """The same without assuming a spectrum at the other frequencies."""
    anisotropy: AnisotropyPart
    """Sky maps, with `sky_map` or `lmax`."""
    releases: ReleasesPart
    """The statistic by release, for an array file of several."""
    leave_one_out: LeaveOneOutPart
    """The statistic without each pulsar."""
    growth: GrowthPart
    """The statistic against the last date used, with `growth=N`."""
    noise_choice: list[ChoiceRow]
    """Each process that was weighed and each event that was found, with `noise="auto"`."""
    noise_spectra: NoiseSpectraPart
    """The spectra of the fixed noise model."""
    whitened_residuals: list[Residuals]
    """For each pulsar, with `residuals=True`."""

    @property
    def headline(self) -> Headline:
        """The figures that the summary leads with: medians over the draws, or without draws those at fixed noise."""
        verdict, over_draws = self.verdict, "draws" in self
        return Headline(
            snr=verdict.snr,
            p_value=verdict.p_value,
            gaussian_sigma=verdict.gaussian_sigma,
            amplitude_squared=median(self.draws.amplitude_squared) if over_draws else self.amplitude_squared,
            noise="over draws" if over_draws else "fixed noise",
        )

    def plot_contours(self, ax: Any = None) -> Any:
        """The posterior of A and γ in each model that was sampled, on a new figure or in the axes `ax`."""
        return self.plot("contours", ax=ax)

    def plot_violins(self, ax: Any = None) -> Any:
        """The free spectrum under the power law, on a new figure or in the axes `ax`."""
        return self.plot("violins", ax=ax)

    def plot_dropout(self, ax: Any = None) -> Any:
        """The dropout factors, on a new figure or in the axes `ax`."""
        return self.plot("dropout", ax=ax)

    def part(self, kind: type[Part]) -> Part:
        """The part of this type. For a statistic of your own, which has no line above for mypy to go by."""
        return self[next(key for key, each in self._kinds().items() if each is kind)]

    @classmethod
    def _kinds(cls) -> dict[str, Any]:
        return {key: kind for each in registry.statistics() for key, kind in each.results.items()} | declared(cls)

    def __repr__(self) -> str:
        return summaries.result_summary(self)

    def _repr_html_(self) -> str:
        return page.overview(self, figures.rendered({"correlations": self._figures()["correlations"]}, self))

    @classmethod
    def _every_figure(cls) -> tuple[Figure, ...]:
        return tuple(figure for each in registry.statistics() for figure in each.figures)

    def _files(self, jobs: int | None = 1) -> dict[str, bytes]:
        files = super()._files(jobs)
        texts = {"pairs.csv": pairs_csv(self.pairs), "report.html": page.report_page(self, files)}
        return (
            files
            | {name: text.encode("utf-8", "backslashreplace") for name, text in texts.items()}
            | self._for_ceffyl()
        )

    def _tables(self) -> dict[str, Table]:
        shown = (statistic for statistic in registry.statistics() if statistic.is_in(self))
        figures = [[row.label, row.value, row.noise] for rows in key_figures(self).values() for row in rows]
        own = {
            each.title + f" ({index + 1})" * bool(index): table
            for each in shown
            for index, table in enumerate(each.tables(self))
        }
        return {"Key figures": Table(["quantity", "value", "noise"], figures), **own}

    def _macros(self) -> dict[str, Any]:
        """The plain names are those of the first sentence. With draws, the fixed noise's figures say that they are."""
        if "verdict" not in self:  # as in a result of the first release
            return super()._macros()
        numbers, draws = super()._macros(), self.posterior if "posterior" in self else dict[str, Any]()
        fixed = {f"fixed_{key}": numbers.pop(key) for key in list(numbers) if "draws" in self and key in self}
        spread = {
            f"{name}_{label}": float(np.quantile(draws[name], level))
            for name in ("log10_A", "gamma")
            for label, level in (("median", 0.5), ("low", 0.05), ("high", 0.95))
            if name in draws
        }
        return {**dict(self.headline), "pulsars": len(self.pulsars), **spread, **fixed} | {
            key: value for key, value in numbers.items() if key not in self.headline
        }

    def _doubt(self) -> str:
        return "" if verdict_of(self).trusted else "This result has no verdict, and is not to be quoted"

    def _for_ceffyl(self) -> dict[str, bytes]:
        """A free spectrum under one uniform prior makes the result's folder one that ceffyl reads."""
        from ..adapters.chains.exports import ceffyl_files, shared_uniform_prior

        if not ("posterior" in self and "log10_rho" in self.posterior and "priors" in self):
            return {}
        frequencies, draws = np.array(self.posterior.frequency), np.array(self.posterior.log10_rho)
        prior = shared_uniform_prior([self.priors.get(f"gw_log10_rho_{index}") for index in range(len(frequencies))])
        return ceffyl_files(frequencies, draws, prior) if prior else {}

    @classmethod
    def _written_without_a_list(cls, folder: Path) -> list[str]:
        marks = {"pairs.csv": pairs_csv(cls.load(folder).pairs), "report.html": page.EYEBROW}
        found = (
            name
            for name, mark in marks.items()
            if (folder / name).is_file() and mark.encode() in (folder / name).read_bytes()
        )
        return [*super()._written_without_a_list(folder), *found]

    @classmethod
    def _usual_names(cls, *left_out: str) -> list[str]:
        return [*super()._usual_names(*left_out), "pairs.csv", "report.html"]


class CheckResult(Document):
    """What was read, mended or ignored, and how well each pulsar's models describe it."""

    kind = "check"
    pulsars: list[CheckRow]
    """A row for each."""
    noise: str
    """The noise model, in a line."""
    noise_assumed: list[str]
    """How a dictionary's keys were read."""
    shared_epochs: list[SharedEpoch]
    """Outlying days that point to a clock fault."""
    noise_choice: list[ChoiceRow]
    """What was weighed and found, with `noise="auto"`."""

    def __repr__(self) -> str:
        return summaries.check_summary(self)


class Comparison(Document):
    """Two versions of one data set."""

    kind = "comparison"
    sides: dict[str, SideInputs]
    """What "a" and "b" are."""
    causes: list[Cause]
    """A row for each cause of a difference and each pulsar that it touches."""
    pulsars: list[Difference]
    """A row for each pulsar that both sides have."""
    only_a: list[str]
    """The pulsars that only side A has."""
    only_b: list[str]
    """Those that only side B has."""
    statistics: dict[str, Side | None]
    """Each side's statistic."""
    swaps: list[Swap]
    """Each pulsar's part in the gap between them."""
    shared: list[SharedPulsar]
    """A test of agreement for each pulsar of which the sides share no TOA."""

    def __repr__(self) -> str:
        return comparison_text.comparison_summary(self)

    def _files(self, jobs: int | None = 1) -> dict[str, bytes]:
        files = super()._files(jobs)
        return files | {
            "comparison.html": comparison_page.comparison_page(self, files).encode("utf-8", "backslashreplace")
        }

    @classmethod
    def _usual_names(cls, *left_out: str) -> list[str]:
        return [*super()._usual_names(*left_out), "comparison.html"]

    @classmethod
    def _every_figure(cls) -> tuple[Figure, ...]:
        return (
            Figure(
                "differences",
                "pulsars",
                "Residual differences",
                other_plots.differences,
                other_plots.differences_caption,
                single=False,
                noise=NO_NOISE,
            ),
            Figure(
                "swaps",
                "swaps",
                "Who accounts for the gap",
                other_plots.swaps,
                "Side A's S/N, changed by taking one pulsar at a time from side B.",
                noise=NO_NOISE,
            ),
            Figure(
                "signals",
                "shared",
                "Signals",
                lambda figure, each: draw_signals(figure, each.shared),
                single=False,
                noise=NO_NOISE,
            ),
        )


class CampaignResult(Document):
    """Many injections and recoveries."""

    kind = "campaign"
    pulsars: list[str]
    """Their names."""
    toas: list[int]
    """The number of TOAs."""
    amplitudes: list[float]
    """The injected values of A."""
    assumed_amplitude: float | None
    """The amplitude inside P, or None for the injected one."""
    gamma: float
    """The spectral index."""
    pattern: str
    """The injected correlations."""
    modes: int | None
    """Fourier modes, or None for the exact kernel."""
    real_noise: bool
    """Whether the real residuals were kept."""
    seed: int
    """Of every draw."""
    signals: list[dict[str, Any]]
    """The listed signals, as they were stated, with `signals`."""
    realisations: int
    """At each amplitude."""
    resumed_realisations: int
    """How many came from a checkpoint."""
    summaries: list[CampaignRow]
    """A row for each amplitude."""
    signal_estimates: list[list[float]]
    """Â² of the signal runs: (amplitudes, realisations)."""
    null_estimates: list[list[float]]
    """Â² of the null runs, likewise."""
    noise: str
    """The noise model."""

    def __repr__(self) -> str:
        return summaries.campaign_summary(self)

    @classmethod
    def _every_figure(cls) -> tuple[Figure, ...]:
        return (
            Figure("histogram", "summaries", "Estimates", other_plots.histogram),
            Figure("recovery", "summaries", "Recovery", other_plots.recovery, single=False),
        )


class Forecast(Document):
    """The expected S/N against time. The scaling laws are there for an ideal array, and dates for a real one."""

    kind = "forecast"
    array: str
    """Whether the array is ideal or real."""
    amplitude: float
    """The background's A."""
    gamma: float
    """Its spectral index."""
    pulsar_count: int
    """The number of pulsars."""
    years: list[float]
    """The spans at which the S/N is given."""
    time_domain: list[float]
    """The expected S/N at each, from the statistic itself. Simulations bear this out, so quote it."""
    snr: float
    """The last of those."""
    plans: list[PlanRow]
    """This forecast and each other plan, with `plan`."""
    hours_a_year: float
    """Of telescope time, at half an hour an epoch unless a plan says otherwise."""
    telescope_time: TelescopeTime
    """Which pulsars repay more time, and a proposed split."""
    frequency_integral: list[float]
    """The paper's integral over frequency. It ignores most of the timing fit, so for real pulsars it is too high."""
    regime: list[str]
    """The paper's name for the signal's strength at each."""
    kappa: float
    """The paper's κ."""
    kappa_prime: float
    """The paper's κ′."""
    target_snr: float
    """The S/N that is waited for."""
    years_to_target: float | None
    """The span that reaches it, if one does."""
    closed_form: list[float]
    """The paper's closed form of the S/N."""
    weak: list[float]
    """Its law for a weak signal."""
    intermediate: list[float | None]
    """Its law for the intermediate regime."""
    late_time: list[float]
    """Its law at late times."""
    rms_threshold: list[float]
    """The TOA error, in seconds, below which the lowest frequency is dominated by the signal."""
    chi_squared: float
    """The sum of the pairs' squared Hellings-Downs values."""
    cadence: float
    """TOAs a year."""
    error: float
    """Of a TOA, in seconds."""
    pulsars: list[str]
    """Their names."""
    end_mjd: list[float]
    """The date at which each span ends."""
    signal_dominated_pulsars: list[int]
    """How many pulsars the signal dominates by then."""
    more_years_to_target: float | None
    """From the last real TOA."""
    noise: str
    """The noise model."""

    def __repr__(self) -> str:
        return forecast_text.forecast_summary(self)

    @classmethod
    def _every_figure(cls) -> tuple[Figure, ...]:
        return (Figure("forecast", "years", "Forecast", other_plots.forecast),)
