"""The result of comparing models of the shared signal."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..statistics.amplitude.reference import ReferenceAmplitude
from ..statistics.part import Figure, Table
from ..support.records import ABSENT, Record
from .model_figures import FIGURES
from .paged import PagedDocument

_SIGNS = {"upper": "< ", "lower": "> ", None: ""}


class Band(Record):
    """A curve's median over the draws, and its 90% range."""

    at: list[float]
    """Angles in radians, or frequencies in Hz."""
    low: list[float]
    """The 5% quantile."""
    median: list[float]
    """The median."""
    high: list[float]
    """The 95% quantile."""


class ModelRow(Record):
    """One model of the shared signal."""

    name: str
    """As it was given."""
    log10_bayes_factor: float
    """Over the uncorrelated power law."""
    error: float
    """The Monte Carlo error of that."""
    bound: str | None
    """upper or lower, if that number is only a bound."""
    posterior: dict[str, list[float]]
    """The draws of its shared parameters, by column."""
    owed_to_prior: dict[str, float]
    """For each parameter that only one of the two has, what log10 B would gain if its prior just held its posterior."""
    spectrum: Band = ABSENT
    """log10 ρ of all its processes together, in seconds."""
    curve: Band = ABSENT
    """The first process's correlations, if they are free."""
    reference_amplitude: ReferenceAmplitude = ABSENT
    """Of the first process, with `reference_frequency`."""


class ModelComparison(PagedDocument):
    """Models of the shared signal, with their Bayes factors and posteriors."""

    kind = "models"
    models: list[ModelRow]
    """In the order given, after the uncorrelated one if that was not."""
    free_spectrum: list[list[float]]
    """Draws of log10 ρ for each frequency, if any model is not a power law."""
    pulsars: list[str]
    """Their names."""
    noise: str
    """The noise model, in a line."""
    priors: dict[str, Any]
    """Of each column that was sampled."""

    @classmethod
    def _every_figure(cls) -> tuple[Figure, ...]:
        return FIGURES

    def _figures(self) -> dict[str, Figure]:
        has_curve = any("curve" in row for row in self.models)
        return {name: each for name, each in super()._figures().items() if has_curve or name != "curves"}

    def _headline(self) -> str:
        best, *others = sorted(self.models, key=lambda row: -row.log10_bayes_factor)
        if not others:
            return f"Only {best.name} was sampled; name another model to compare it with."
        lead, error = best.log10_bayes_factor - others[0].log10_bayes_factor, np.hypot(best.error, others[0].error)
        if lead < max(0.5, 2 * error):
            return f"The data do not decide between {best.name} and {others[0].name}, which fit best."
        factor = f"{10**lead:.3g}" if lead < 4 else f"10^{lead:.1f}"
        return (
            f"The data prefer {best.name}, by {'at least' if best.bound or others[0].bound else 'a factor of'} "
            f"{factor} over {others[0].name}."
        )

    def _tables(self) -> dict[str, Table]:
        factors = [
            [
                row.name,
                f"{_SIGNS[row.bound]}{row.log10_bayes_factor:.2f}",
                "-" if row.bound else f"{row.error:.2f}",
                f"{sum(row.owed_to_prior.values()):+.1f}",
            ]
            for row in self.models
        ]
        parameters = [
            [row.name, column, *(f"{value:.3f}" for value in np.quantile(draws, [0.5, 0.05, 0.95]))]
            for row in self.models
            for column, draws in row.posterior.items()
        ]
        for row in (each for each in self.models if "reference_amplitude" in each):
            strain = row.reference_amplitude
            parameters.append(
                [
                    row.name,
                    f"strain at {strain.frequency:.3g} Hz",
                    *(f"{strain[key]:.3g}" for key in ("median", "low", "high")),
                ]
            )
        return {
            "Bayes factors over the uncorrelated power law": Table(
                ["model", "log10 B", "error", "gain from the narrowest priors"], factors
            ),
            "Posteriors": Table(["model", "parameter", "median", "5%", "95%"], parameters),
        }

    def _macros(self) -> dict[str, Any]:
        return {
            f"{row.name}_{key}{'_' + row.bound + '_bound' if row.bound else ''}": row[key]
            for row in self.models
            for key in ("log10_bayes_factor", "error")
        }
