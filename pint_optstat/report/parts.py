"""The typed parts of results, beside those that the statistics declare."""

from __future__ import annotations

from typing import Any

from ..support.records import ABSENT, Record


class Verdict(Record):
    """What the first sentence says. With noise draws it rests on them, and otherwise on the fixed noise."""

    trusted: bool
    """Whether the result can say if there is a background."""
    reasons: list[str]
    """Why it cannot: the noise model fails, a rival explains the correlations, or an approximation breaks down."""
    finding: str | None
    """One of "not significant", "evidence" (3σ) and "strong evidence" (5σ); None unless `trusted`."""
    marginalised: bool
    """Whether the numbers here are over noise draws."""
    snr: float
    """The headline S/N: the median over the draws, or else that at fixed noise."""
    p_value: float
    """The chance of a higher S/N from uncorrelated noise; with draws, under the draw that has the median."""
    log10_p_value: float | None
    """Its logarithm, which holds where the p-value itself underflows."""
    gaussian_sigma: float | None
    """The one-sided Gaussian deviation that has this p-value."""
    power_ratio: float | None
    """The low-frequency power in the data over that in the noise model."""
    noise_faults: list[str] = ABSENT
    """Those of the `reasons` that are faults of the noise model."""
    rival: str | None = ABSENT
    """What explains the correlations better than a background: "monopole", "dipole" or "single source"."""
    joint_snr: dict[str, float] = ABSENT
    """The S/N of the pattern, the monopole and the dipole when they are fitted together."""
    caveats: list[str] = ABSENT
    """What else the first sentence warns of, without withholding the finding."""


class Headline(Record):
    """The figures to quote."""

    snr: float
    """The S/N."""
    p_value: float
    """The chance of a higher S/N from uncorrelated noise."""
    gaussian_sigma: float | None
    """The one-sided Gaussian deviation that has this p-value."""
    amplitude_squared: float
    """Â², the estimate of the squared strain amplitude."""
    noise: str
    """Whether they are medians "over draws" or at "fixed noise"."""


class NoiseSummary(Record):
    """The noise model that a result rests on."""

    source: str
    """Where it came from."""
    terms: dict[str, int]
    """For each kind of term, how many pulsars have it."""
    summary: str
    """The same as one line."""
    assumed: list[str] = ABSENT
    """How a dictionary's keys were read."""


class Pair(Record):
    """Two pulsars' correlation."""

    _columns = {"angle": "rad"}

    a: str
    """The first pulsar by name."""
    b: str
    """The second."""
    angle: float
    """Between them, in radians."""
    rho: float
    """ρ, their correlated power, whose mean is A² times the Hellings-Downs value."""
    sigma: float | None
    """The error of ρ without a signal, or None if the pair holds no information."""


class Provenance(Record):
    """What made a result."""

    created: str
    """The time of the run."""
    versions: dict[str, str]
    """Of the packages."""
    options: dict[str, Any]
    """Those of the run."""
    timing: list[str]
    """What computed the residuals."""
    ephemeris: list[str]
    """The solar-system ephemerides that were used."""
    clock: list[str]
    """The time standards."""
    inputs: dict[str, str]
    """The SHA-256 of each input file."""
    resources: dict[str, str]
    """That of each clock file and ephemeris."""


class OutlyingEpoch(Record):
    """The offset in seconds that one day's TOAs at one site share, beyond the noise model."""

    _columns = {"offset": "s"}

    mjd: float
    """The day."""
    site: str
    """The observatory."""
    offset: float
    """In seconds."""
    sigmas: float
    """The offset over its error."""


class SharedEpoch(Record):
    """An outlying epoch that several pulsars share at one site."""

    _columns = {"offset": "s"}

    mjd: float
    """The day."""
    site: str
    """The observatory."""
    pulsars: list[str]
    """Those that show it."""
    offset: float
    """In seconds."""


class CheckRow(Record):
    """How well the timing and noise models describe one pulsar."""

    _columns = {"span_years": "yr", "rms": "s", "post_fit_rms": "s"}

    name: str
    """The pulsar's."""
    toas: int
    """The number of TOAs."""
    dm_measurements: int
    """The number of wideband DMs."""
    span_years: float
    """From the first TOA to the last."""
    parameters: int
    """The columns of the design matrix."""
    rank: int
    """How many of them are independent."""
    rms: float
    """The weighted rms of the residuals, in seconds."""
    post_fit_rms: float
    """The same after one more linear timing fit."""
    chi2: float
    """Under the noise model."""
    degrees_of_freedom: int
    """The data less the rank."""
    refit_gain: float
    """The χ² that one more timing fit would remove."""
    converged: bool
    """Whether that gain is no more than chance would give."""
    ephemeris: str | None
    """The solar-system ephemeris that was used."""
    clock: str | None
    """The time standard."""
    toas_beyond_clocks: int | None
    """How many TOAs lie outside a clock file."""
    mends: list[str]
    """How many changes the readers made."""
    ignored: list[str]
    """How many notes tell of something ignored."""
    ignored_lines: int
    """How many lines of its files were ignored."""
    noise_warnings: list[str]
    """How many warnings its noise model has."""
    log_likelihood: float = ABSENT
    """Of the data that the timing fit leaves, with every constant."""
    dm_chi2: float = ABSENT
    """The share of `chi2` that wideband DM measurements have. The rest is the TOAs'."""
    dm_degrees_of_freedom: float = ABSENT
    """Their share of `degrees_of_freedom`."""
    outlying_epochs: list[OutlyingEpoch] = ABSENT
    """The days whose TOAs share an offset."""


class Difference(Record):
    """One pulsar on both sides. Differences are B less A, after each side's timing fit on the shared TOAs."""

    _columns = {"position_offset": "rad", "rms_difference": "s", "max_difference": "s"}

    a: str
    """Its name on side A."""
    b: str
    """Its name on side B."""
    toas_a: int
    """Its TOAs on side A."""
    toas_b: int
    """Its TOAs on side B."""
    matched: int
    """The TOAs that both sides have."""
    position_offset: float
    """The angle between the two positions, in radians."""
    rms_difference: float | None
    """Of the residuals, in seconds."""
    max_difference: float | None
    """The largest, in seconds."""
    mjd: list[float]
    """The dates of `difference`."""
    difference: list[float]
    """The residuals' difference at every shared TOA, in seconds."""
    backends: list[str] = ABSENT
    """The names of A's backends."""
    backend: list[int] = ABSENT
    """The place in that list of each TOA's."""


class Cause(Record):
    """One reason why the two sides differ, in one pulsar."""

    pulsar: str
    """Its name, on side A if that has it."""
    kind: str
    """ephemeris, time_standard, clock_file, parameter, toas, times, errors, flags, noise or unexplained."""
    name: str
    """The file, parameter, flag or noise term. An inferred clock step has its site."""
    mjd: list[float]
    """The first and the last date that it touches."""
    toas: int
    """How many TOAs that is."""
    backends: list[str]
    """Their backends."""
    size: float | None
    """B less A, where that is largest; or a count, or a ratio."""
    unit: str
    """Of `size`."""
    post_fit_rms: float | None
    """What the timing fit leaves of it, in seconds."""
    inferred: bool
    """Whether it was told from the residuals' shape, and not read from the files."""
    text: str
    """The difference in words."""


class SideInputs(Record):
    """What one side of a comparison is."""

    place: str
    """The folder of its files."""
    pulsars: int
    """How many it has."""
    toas: int
    """Their TOAs."""
    software: list[str]
    """What made its residuals, with the version."""
    ephemeris: list[str]
    """Those that its files record."""
    clock: list[str]
    """Likewise, the time standards."""
    noise: str
    """The noise model, in a line."""
    resources: dict[str, str]
    """The SHA-256 of each clock file and ephemeris, by name."""


class Side(Record):
    """The statistic of one side of a comparison."""

    amplitude_squared: float
    """Â², the estimate of the squared strain amplitude."""
    sigma: float
    """σ₀, the scatter of Â² if the pulsars were uncorrelated."""
    snr: float
    """The S/N, Â² / σ₀."""
    p_value: float
    """From the exact null distribution."""
    common_amplitude: float
    """The amplitude inside P."""
    noise: str
    """The noise model, in a line."""
    trusted: bool = ABSENT
    """Whether that model describes the data."""


class Swap(Record):
    """The change in A's S/N when this pulsar alone becomes as it is in B."""

    pulsar: str
    """Its name."""
    snr_change: float | None
    """The new S/N less the old."""


class CampaignRow(Record):
    """One injected amplitude. Signal runs hold the correlated background; null runs the same power, uncorrelated."""

    amplitude: float
    """The injected A."""
    sigma: float
    """σ₀, the scatter of Â² if the pulsars were uncorrelated."""
    expected_snr: float
    """A² / σ₀."""
    threshold: float
    """The S/N above which a run counts as a detection."""
    mean: float
    """Of Â² over the signal runs."""
    bias: float
    """How far that mean is from the injected A²."""
    bias_error: float
    """The standard error of the bias."""
    spread: float
    """The standard deviation of Â² over the signal runs."""
    null_mean: float
    """Of Â² over the null runs."""
    null_spread: float
    """Its standard deviation there."""
    false_alarm_probability: float
    """The share of null runs above the threshold."""
    exact_false_alarm_probability: float
    """The same from the exact null distribution."""
    detection_probability: float
    """The share of signal runs above the threshold."""


class CutRow(Record):
    """What one cut removed of what the earlier ones had left."""

    option: str
    """Either only or drop."""
    key: str
    """Such as "pulsar", "mjd" or a flag's name."""
    value: str
    """What was given for it; the alternatives of several `only` are joined by " or "."""
    toas: int
    """How many went. A par and tim file that `pulsar` removes are not read, and their TOAs not counted."""
    toas_by_pulsar: dict[str, int]
    """The same for each pulsar."""
    pulsars: list[str]
    """Those of which it left nothing, or too little for the timing model."""


class TimeRow(Record):
    """One pulsar's telescope time, in hours a year."""

    pulsar: str
    """Its name."""
    hours: float
    """As planned."""
    snr_for_an_hour: float
    """What one more hour in each planned year would add to the final S/N."""
    proposed_hours: float
    """In the proposed split."""
    proposed_cadence: float
    """The epochs a year that this makes."""


class TelescopeTime(Record):
    """Where more time would help, and the best split of a fixed total."""

    total_hours: float
    """A year."""
    even_snr: float
    """The final S/N if every observed pulsar gets the same time."""
    proposed_snr: float
    """That under the proposed split, in which a pulsar has from a quarter to four times an even share."""
    beats_even: bool
    """Whether it gains 5% or more. Less would not show even in a thousand realisations."""
    ranking: list[TimeRow]
    """The pulsar for which an hour buys most comes first."""


class PlanRow(Record):
    """One plan's forecast. It has the other keys of a real array's forecast too."""

    name: str
    """As the plan states it. The first is the forecast's own."""
    snr: float
    """The expected S/N at its end."""
    years: list[float]
    """The spans at which the S/N is given."""
    time_domain: list[float]
    """The expected S/N at each."""
    hours_a_year: float
    """Of telescope time."""
    more_years_to_target: float | None
    """From the last real TOA."""
    telescope_time: TelescopeTime = ABSENT
    """Under this plan."""
