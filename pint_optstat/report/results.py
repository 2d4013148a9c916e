"""The results of each job. Their fields are declared here, so that an editor completes them and mypy checks them."""

from __future__ import annotations

from pathlib import Path
from typing import Any, TypeVar

from ..statistics import registry
from ..statistics.anisotropy import AnisotropyPart
from ..statistics.bayes_factor import BayesFactorPart
from ..statistics.binned import BinnedPart, PatternCurve
from ..statistics.components import ComponentsPart
from ..statistics.distributions.resampled import ResampledPart
from ..statistics.draws import DrawsPart
from ..statistics.growth import GrowthPart
from ..statistics.leave_one_out import LeaveOneOutPart
from ..statistics.limits import LimitsPart
from ..statistics.noise_spectra import NoiseSpectraPart
from ..statistics.npmv import NpmvPart
from ..statistics.null import NullPart
from ..statistics.pair_covariant import PairCovariantPart
from ..statistics.part import Figure
from ..statistics.releases import ReleasesPart, SharedPulsar, draw_signals
from ..statistics.residuals import Residuals
from ..statistics.single_source import SingleSourcePart
from ..statistics.spectrum import SpectrumPart
from ..statistics.systematics import SystematicsPart
from ..support.records import Record, declared
from . import figures, other_plots, page, summaries
from .document import Document
from .parts import CampaignRow, CheckRow, Difference, NoiseSummary, Pair, SharedEpoch, Side, Swap, Verdict
from .tables import pairs_csv

Part = TypeVar("Part", bound=Record)


class Result(Document):
    """The optimal statistic of an array, with all that was asked for beside it.

    Read `verdict` first. The numbers beside it are at fixed noise, and those over noise draws are in `draws`. A part
    that was not computed raises an AttributeError that says how to ask for it.
    """

    kind = "result"
    verdict: Verdict
    amplitude_squared: float
    sigma: float
    snr: float
    p_value: float
    log10_p_value: float
    gaussian_sigma: float
    amplitude: float | None
    expected_snr: float
    log_likelihood: float
    pattern: str
    gamma: float
    common_amplitude: float
    common_amplitude_source: str
    modes: int | None
    basis_size: int
    span: float
    noise: NoiseSummary
    pulsars: list[str]
    toas: list[int]
    spans: list[float]
    positions: list[list[float]]
    reduced_chi2: list[float]
    pairs: list[Pair]
    binned: BinnedPart
    pattern_curve: PatternCurve
    draws: DrawsPart
    log_likelihood_ratio: float
    bayes_factor: BayesFactorPart
    null: NullPart
    npmv: NpmvPart
    sky_scrambles: ResampledPart
    phase_shifts: ResampledPart
    components: ComponentsPart
    systematics: SystematicsPart
    single_source: SingleSourcePart
    pair_covariant: PairCovariantPart
    limits: LimitsPart
    per_frequency: SpectrumPart
    per_frequency_narrowband: SpectrumPart
    anisotropy: AnisotropyPart
    releases: ReleasesPart
    leave_one_out: LeaveOneOutPart
    growth: GrowthPart
    noise_spectra: NoiseSpectraPart
    whitened_residuals: list[Residuals]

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
        return files | {name: text.encode("utf-8", "backslashreplace") for name, text in texts.items()}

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
    noise: str
    noise_assumed: list[str]
    shared_epochs: list[SharedEpoch]

    def __repr__(self) -> str:
        return summaries.check_summary(self)


class Comparison(Document):
    """Two versions of one data set. `shared` has the pulsars of which the sides share no TOA."""

    kind = "comparison"
    pulsars: list[Difference]
    only_a: list[str]
    only_b: list[str]
    statistics: dict[str, Side | None]
    swaps: list[Swap]
    shared: list[SharedPulsar]

    def __repr__(self) -> str:
        return summaries.comparison_summary(self)

    @classmethod
    def _every_figure(cls) -> tuple[Figure, ...]:
        return (
            Figure("differences", "pulsars", "Residual differences", other_plots.differences, single=False),
            Figure("swaps", "swaps", "Who accounts for the gap", other_plots.swaps),
            Figure(
                "signals", "shared", "Signals", lambda figure, each: draw_signals(figure, each.shared), single=False
            ),
        )


class CampaignResult(Document):
    """Many injections and recoveries. The estimates are Â², by amplitude and realisation."""

    kind = "campaign"
    pulsars: list[str]
    toas: list[int]
    amplitudes: list[float]
    assumed_amplitude: float | None
    gamma: float
    pattern: str
    modes: int | None
    real_noise: bool
    seed: int
    realisations: int
    resumed_realisations: int
    summaries: list[CampaignRow]
    signal_estimates: list[list[float]]
    null_estimates: list[list[float]]
    noise: str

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
    amplitude: float
    gamma: float
    pulsar_count: int
    years: list[float]
    time_domain: list[float]
    frequency_integral: list[float]
    regime: list[str]
    kappa: float
    kappa_prime: float
    target_snr: float
    years_to_target: float | None
    closed_form: list[float]
    weak: list[float]
    intermediate: list[float | None]
    late_time: list[float]
    rms_threshold: list[float]
    chi_squared: float
    cadence: float
    error: float
    pulsars: list[str]
    end_mjd: list[float]
    signal_dominated_pulsars: list[int]
    more_years_to_target: float | None
    noise: str

    def __repr__(self) -> str:
        return summaries.forecast_summary(self)

    @classmethod
    def _every_figure(cls) -> tuple[Figure, ...]:
        return (Figure("forecast", "years", "Forecast", other_plots.forecast),)
