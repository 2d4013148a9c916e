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


class NoiseSummary(Record):
    """`terms` counts the pulsars that have each kind. `assumed` says how a dictionary's keys were read."""

    source: str
    terms: dict[str, int]
    summary: str
    assumed: list[str] = ABSENT


class Pair(Record):
    """Two pulsars' correlation. `sigma` is None if the pair holds no information."""

    a: str
    b: str
    angle: float
    rho: float
    sigma: float | None


class Provenance(Record):
    """`inputs` and `resources` give the SHA-256 of each file, clock file and ephemeris."""

    created: str
    versions: dict[str, str]
    options: dict[str, Any]
    timing: list[str]
    ephemeris: list[str]
    clock: list[str]
    inputs: dict[str, str]
    resources: dict[str, str]


class OutlyingEpoch(Record):
    """The offset in seconds that one day's TOAs at one site share, beyond the noise model."""

    mjd: float
    site: str
    offset: float
    sigmas: float


class SharedEpoch(Record):
    """An outlying epoch that several pulsars share at one site."""

    mjd: float
    site: str
    pulsars: list[str]
    offset: float


class CheckRow(Record):
    """One pulsar. `log_likelihood` is that of its G-projected data, in full."""

    name: str
    toas: int
    dm_measurements: int
    span_years: float
    parameters: int
    rank: int
    rms: float
    post_fit_rms: float
    chi2: float
    degrees_of_freedom: int
    refit_gain: float
    converged: bool
    ephemeris: str | None
    clock: str | None
    toas_beyond_clocks: int | None
    mends: list[str]
    ignored: list[str]
    ignored_lines: int
    noise_warnings: list[str]
    log_likelihood: float = ABSENT
    outlying_epochs: list[OutlyingEpoch] = ABSENT


class Difference(Record):
    """One pulsar on both sides. Differences are B less A, after each side's timing fit on the shared TOAs."""

    a: str
    b: str
    toas_a: int
    toas_b: int
    matched: int
    position_offset: float
    rms_difference: float | None
    max_difference: float | None
    mjd: list[float]
    difference: list[float]


class Side(Record):
    """The statistic of one side of a comparison."""

    amplitude_squared: float
    sigma: float
    snr: float
    p_value: float
    common_amplitude: float
    noise: str
    trusted: bool = ABSENT


class Swap(Record):
    """The change in A's S/N when this pulsar alone becomes as it is in B."""

    pulsar: str
    snr_change: float | None


class CampaignRow(Record):
    """One injected amplitude. Signal runs hold the correlated background; null runs the same power, uncorrelated."""

    amplitude: float
    sigma: float
    expected_snr: float
    threshold: float
    mean: float
    bias: float
    bias_error: float
    spread: float
    null_mean: float
    null_spread: float
    false_alarm_probability: float
    exact_false_alarm_probability: float
    detection_probability: float
