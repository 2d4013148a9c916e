"""The typed parts of results, beside those that the statistics declare."""

from __future__ import annotations

from typing import Any

from ..records import ABSENT, Record


class Verdict(Record):
    """What the first sentence says. Unless it is `trusted`, `reasons` say how the noise model fails, and there is
    no `finding`. If `marginalised`, `snr` is the draws' median and its p-value that of the fixed-noise null.
    `power_ratio` is the low-frequency power in the data over that in the model.
    """

    trusted: bool
    reasons: list[str]
    finding: str | None
    marginalised: bool
    snr: float
    p_value: float
    log10_p_value: float | None
    gaussian_sigma: float | None
    power_ratio: float | None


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
