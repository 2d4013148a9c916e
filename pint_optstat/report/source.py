"""The result of a search for one binary."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..adapters.chains.files import chain_bytes
from ..inference.chain import Chain
from ..statistics.part import Figure, Table
from ..support.records import Record
from .paged import PagedDocument
from .source_figures import FIGURES, SHOWN
from .tables import csv_text

LIMITS_NAME, CHAIN_NAME = "source_limits.csv", "source_chain.npz"
_EVIDENCE = 10  # a Bayes factor
_RIVALS = {
    "uncorrelated": "an uncorrelated process alone",
    "binary": "a binary beside an uncorrelated process",
    "hd": "a Hellings-Downs background alone",
    "hd+binary": "a binary beside a Hellings-Downs background",
}


class SourceFactor(Record):
    """A Bayes factor."""

    value: float
    """The factor itself, up to 10³⁰⁴."""
    error: float
    """Its Monte Carlo error."""
    log10: float
    """Its logarithm."""
    bound: str | None
    """upper or lower, if it is only a bound."""


def _factor_text(factor: SourceFactor) -> str:
    is_moderate = abs(factor.log10) < 4
    size = f"{factor.value:.3g}" if is_moderate else f"10^{factor.log10:.1f}"
    if factor.bound:
        return f"{'over' if factor.bound == 'lower' else 'under'} {size}"
    return f"{size} +- {factor.error:.2g}" if is_moderate else size


class SourceLimits(Record):
    """95% limits, under a uniform prior on the strain."""

    frequency: list[float]
    """In Hz."""
    ra: list[float]
    """Of each direction, in radians: HEALPix's ring order, or the target."""
    dec: list[float]
    """Likewise."""
    strain: list[list[float]]
    """The upper limit, by frequency and direction."""
    sky_averaged: list[float]
    """By frequency, for a binary in any of the directions."""
    distance: list[list[float]]
    """The lower limit on the luminosity distance, in Mpc, by frequency and direction."""
    chirp_mass: float
    """For that, in solar masses."""


class SourceResult(PagedDocument):
    """One binary's Bayes factor and posterior, and the limits on any."""

    kind = "source"
    bayes_factor: SourceFactor
    """Of a binary beside the common process, over that process alone."""
    correlated: bool
    """Whether that process has Hellings-Downs correlations."""
    rivals: dict[str, SourceFactor]
    """If so: uncorrelated, binary, hd and hd+binary, each over the first."""
    posterior: dict[str, list[float]]
    """Draws of frequency (Hz), ra, dec (radians), log10_mc, log10_h, cos_inclination, polarisation and phase."""
    effective_sample_size: dict[str, float]
    """Of the chains that those were thinned from."""
    sky_area: float
    """That holds 90% of the posterior, in square degrees."""
    evidence: list[dict[str, Any]]
    """Each pulsar's mean log_likelihood_gain from the binary, the highest first; and log10_dropout, which is roughly
    how far log10 of the Bayes factor would fall without it."""
    waveforms: list[dict[str, Any]]
    """For the first few: mjd, and residuals, errors and the likeliest waveform in seconds."""
    limits: SourceLimits
    """On the strain and the distance."""
    truth: list[dict[str, Any]]
    """With `truth`: each parameter as injected, and the rank of that among the draws, from 0 to 1."""
    pulsars: list[str]
    """Their names."""
    positions: list[list[float]]
    """Their unit vectors."""
    noise: str
    """The noise model, in a line."""
    priors: dict[str, Any]
    """Of each column that was sampled."""

    @classmethod
    def _every_figure(cls) -> tuple[Figure, ...]:
        return FIGURES

    def _figures(self) -> dict[str, Figure]:
        has_map = len(self.limits.ra) > 1
        return {name: each for name, each in super()._figures().items() if has_map or name != "source_limit_map"}

    def _headline(self) -> str:
        factor = self.bayes_factor
        over = "a Hellings-Downs background" if self.correlated else "an uncorrelated process"
        size = _factor_text(factor)
        found = "A binary is neither found nor ruled out" if factor.bound == "lower" else "No binary is found"
        if factor.value > _EVIDENCE and factor.bound != "upper":
            found = f"There is evidence for a binary at {1e9 * np.median(self.posterior['frequency']):.3g} nHz"
        sentence = f"{found}: its Bayes factor over {over} alone is {size}."
        if not self.correlated:
            return sentence + " A background can pass for one, so try the correlated model." * (
                factor.value > _EVIDENCE
            )
        best, second, *_ = sorted(self.rivals, key=lambda name: -self.rivals[name].log10)
        lead = self.rivals[best].log10 - self.rivals[second].log10
        return f"The data prefer {_RIVALS[best]}{', though barely' * (lead < 0.5)}. {sentence}"

    def _tables(self) -> dict[str, Table]:
        draws = [
            [label, *(f"{scale * each:.4g}" for each in np.quantile(self.posterior[key], [0.5, 0.05, 0.95]))]
            for key, (label, scale) in SHOWN.items()
        ]
        limits = zip(
            self.limits.frequency, self.limits.sky_averaged, self.limits.strain, self.limits.distance, strict=True
        )
        tables = {
            f"The posterior, of which 90% lies in {self.sky_area:.0f} square degrees": Table(
                ["parameter", "median", "5%", "95%"], draws
            ),
            "The pulsars that carry most": Table(
                ["pulsar", "gain in ln L", "log10 B lost without it"],
                [
                    [row["pulsar"], f"{row['log_likelihood_gain']:.2f}", f"{row['log10_dropout']:.1f}"]
                    for row in self.evidence[:6]
                ],
            ),
            f"95% limits; distances are for a chirp mass of {self.limits.chirp_mass:.2g} suns": Table(
                ["nHz", "strain, any direction", "strain, best direction", "Mpc, best direction"],
                [
                    [f"{1e9 * frequency:.3g}", f"{anywhere:.2g}", f"{min(strains):.2g}", f"{max(distances):.3g}"]
                    for frequency, anywhere, strains, distances in limits
                ],
            ),
        }
        if self.correlated:
            rows = [[_RIVALS[name], f"{each.log10:.2f}", each.bound or ""] for name, each in self.rivals.items()]
            tables = {"Bayes factors over the first": Table(["model", "log10 B", "bound"], rows)} | tables
        if "truth" in self:
            rows = [
                [
                    SHOWN[row["parameter"]][0],
                    f"{SHOWN[row['parameter']][1] * row['injected']:.4g}",
                    f"{row['rank']:.2f}",
                ]
                for row in self.truth
            ]
            tables["The injection"] = Table(["parameter", "injected", "share of draws below"], rows)
        return tables

    def _files(self, jobs: int | None = 1) -> dict[str, bytes]:
        limits, keys = self.limits, ("frequency_hz", "ra_deg", "dec_deg", "strain", "distance_mpc")
        rows = (
            dict(zip(keys, (frequency, *values), strict=True))
            for frequency, strains, distances in zip(limits.frequency, limits.strain, limits.distance, strict=True)
            for values in zip(
                np.degrees(limits.ra).tolist(), np.degrees(limits.dec).tolist(), strains, distances, strict=True
            )
        )
        chain = Chain({f"source_{key}": np.array(each) for key, each in self.posterior.items()})
        return super()._files(jobs) | {LIMITS_NAME: csv_text(rows, keys).encode(), CHAIN_NAME: chain_bytes(chain)}

    @classmethod
    def _usual_names(cls, *left_out: str) -> list[str]:
        return [*super()._usual_names(*left_out), LIMITS_NAME, CHAIN_NAME]
